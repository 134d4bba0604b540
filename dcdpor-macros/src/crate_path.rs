//! Finds the name under which the crate being compiled knows dcdpor.
//!
//! An attribute macro has no `$crate`. But it runs inside the compiler, whose `--extern name=file`
//! arguments give the answer after cargo has applied renames, workspaces, targets and patches.

use std::path::Path;

use proc_macro::TokenStream;

use crate::tokens::{fill, Arguments};

/// The `crate = path` argument, or else the dependency's name.
pub fn crate_path(arguments: &mut Arguments) -> TokenStream {
    match arguments.take("crate") {
        Some(argument) => argument.value,
        None => fill(&format!("::r#{}", extern_name(&compiler_arguments())), &[]),
    }
}

fn compiler_arguments() -> Vec<String> {
    let expand = |argument: String| match argument
        .strip_prefix('@')
        .and_then(|file| std::fs::read_to_string(file).ok())
    {
        Some(lines) => lines.lines().map(String::from).collect(),
        None => vec![argument],
    };
    std::env::args_os()
        .filter_map(|argument| argument.into_string().ok())
        .flat_map(expand)
        .collect()
}

fn extern_name(arguments: &[String]) -> &str {
    let externs = || {
        arguments
            .iter()
            .zip(arguments.iter().skip(1))
            .filter_map(|(before, argument)| {
                let value = if before == "--extern" {
                    argument
                } else {
                    argument.strip_prefix("--extern=")?
                };
                let (name, file) = value.split_once('=')?;
                let library = Path::new(file).file_stem()?.to_str()?.split('-').next()?;
                Some((name.rsplit(':').next()?, library))
            })
    };
    let name_of = |wanted| {
        externs()
            .find(|(_, library)| *library == wanted)
            .map(|(name, _)| name)
    };
    // Without dcdpor itself, this macro was reached through the package that stands in for loom.
    name_of("libdcdpor")
        .or_else(|| name_of("libloom"))
        .unwrap_or("dcdpor")
}

#[cfg(test)]
mod tests {
    fn name(line: &str) -> String {
        super::extern_name(&line.split(' ').map(String::from).collect::<Vec<_>>()).into()
    }

    #[test]
    fn the_name_follows_the_library_file() {
        assert_eq!(
            name("rustc --extern loom=d/libloom-1.rlib --extern checker=d/libdcdpor-2.rmeta"),
            "checker"
        );
        assert_eq!(name("rustc --extern=priv:loom=d/libdcdpor.rlib"), "loom");
        assert_eq!(
            name("rustc --extern rt=d/libdcdpor_rt-1.rlib --extern loom=d/libloom-1.rlib"),
            "loom"
        );
        assert_eq!(name("an-editor"), "dcdpor");
    }
}
