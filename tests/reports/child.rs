//! Runs one test of this binary in a fresh process.

use std::process::Command;

/// What `cases::model` prints each time that its closure is entered.
pub const ENTERED: &str = "entered the closure";

pub struct Output {
    pub passed: bool,
    /// The signal that killed it.
    #[cfg(unix)]
    pub signal: Option<i32>,
    /// Stdout, and then stderr.
    pub text: String,
}

/// Runs `test` with output capture off, and with no settings but `variables`.
pub fn run(test: &str, variables: &[(&str, &str)]) -> Output {
    run_with(&[test, "--nocapture"], variables)
}

pub fn run_with(arguments: &[&str], variables: &[(&str, &str)]) -> Output {
    let output = run_even_to_abort(arguments, variables);
    // A test that fails still lets the harness finish. An abort does not.
    let finished = output.text.contains("test result:") && !output.text.contains("running 0 tests");
    assert!(finished, "{}", output.text);
    output
}

pub fn run_even_to_abort(arguments: &[&str], variables: &[(&str, &str)]) -> Output {
    let mut command = Command::new(std::env::current_exe().unwrap());
    output(command.arg("--exact").args(arguments), variables)
}

/// Runs any command with no settings but `variables`.
pub fn output(command: &mut Command, variables: &[(&str, &str)]) -> Output {
    for (name, _) in std::env::vars_os() {
        if ["DCDPOR_", "LOOM_", "RUST_"]
            .iter()
            .any(|prefix| name.to_string_lossy().starts_with(prefix))
        {
            command.env_remove(name);
        }
    }
    let output = command.envs(variables.iter().copied()).output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    Output {
        passed: output.status.success(),
        #[cfg(unix)]
        signal: std::os::unix::process::ExitStatusExt::signal(&output.status),
        text,
    }
}

impl Output {
    pub fn entries(&self) -> usize {
        self.text.matches(ENTERED).count()
    }

    /// The rest of the first line that holds `label`.
    pub fn after(&self, label: &str) -> &str {
        let rest = self
            .text
            .lines()
            .find_map(|line| Some(line.split_once(label)?.1));
        rest.unwrap_or_else(|| panic!("no {label:?} in:\n{}", self.text))
    }

    pub fn token(&self) -> &str {
        self.after("  DCDPOR_REPLAY=").split(' ').next().unwrap()
    }

    /// The failure report, without what depends on the machine or on the order of the search.
    pub fn report(&self) -> String {
        let lines = self
            .text
            .lines()
            .skip_while(|line| !line.starts_with("dcdpor: "));
        let mut report = String::new();
        for line in lines {
            match line.split_once(" of the model at ") {
                Some((_, place)) => report += &format!("Run N of the model at {place}\n"),
                None if line.starts_with("Picture: ") => report += "Picture: PATH\n",
                None if line.starts_with("  DCDPOR_REPLAY=") => {
                    return report + "  DCDPOR_REPLAY=TOKEN COMMAND\n"
                }
                None => report += &format!("{line}\n"),
            }
        }
        panic!("no report in:\n{}", self.text)
    }

    #[track_caller]
    pub fn assert_says(&self, words: &str) {
        assert!(self.text.contains(words), "no {words:?} in:\n{}", self.text);
    }
}
