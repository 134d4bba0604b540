//! Searches that are killed or stopped, and resumed from their checkpoint files.

use crate::counted_loops::failed_tries;
use crate::models::{as_test, late_starter, relay, tickets, Model, MODELS};
use crate::support::{assert_same, search, settings, try_search};
use dcdpor::choose;
use dcdpor::model::{Builder, Cut, Failure, FailureKind, Report};
use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// A checkpoint file's path, in a folder of its own that goes when the test ends.
struct Scratch(PathBuf);

impl Scratch {
    fn new(name: &str) -> Self {
        let folder = format!("{name}-{}", std::process::id());
        Self(
            Path::new(env!("CARGO_TARGET_TMPDIR"))
                .join(folder)
                .join("search"),
        )
    }

    fn folder(&self) -> &Path {
        self.0.parent().unwrap()
    }

    fn write(&self, bytes: &[u8]) {
        fs::create_dir_all(self.folder()).unwrap();
        fs::write(&self.0, bytes).unwrap();
    }

    fn builder(&self, change: impl FnOnce(&mut Builder)) -> Builder {
        with(|builder| {
            builder.checkpoint_file = Some(self.0.clone());
            change(builder);
        })
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        _ = fs::remove_dir_all(self.folder());
    }
}

fn with(change: impl FnOnce(&mut Builder)) -> Builder {
    settings(|builder| {
        builder.spin_limit = 100;
        change(builder);
    })
}

/// One start of a test with this model.
fn start<T: Ord + Send>(
    builder: &Builder,
    model: impl Fn() -> T + Sync,
) -> Result<(BTreeSet<T>, Report), Failure> {
    as_test("saved", || try_search(builder, &model))
}

/// Starts the search until it removes its file. Returns all its outcomes, its last report, and how
/// many starts it took.
fn until_done<T: Ord + Send>(builder: &Builder, model: fn() -> T) -> (BTreeSet<T>, Report, usize) {
    let mut outcomes = BTreeSet::new();
    for starts in 1..1000 {
        let (reached, report) = start(builder, model).unwrap();
        outcomes.extend(reached);
        if !builder.checkpoint_file.as_ref().unwrap().exists() {
            return (outcomes, report, starts);
        }
        assert!(!report.complete);
    }
    panic!("the search does not get on");
}

const CHILD_MODEL: &str = "CHECKPOINTS_CHILD_MODEL";
const CHILD_RUNS: &str = "CHECKPOINTS_CHILD_RUNS";
const KILLED: [Model; 3] = [|| tickets(3), || relay(8), late_starter];

/// Prints each outcome, and after so many runs stands still, to be killed in the middle of one.
#[test]
#[ignore = "other tests run this in a child process"]
fn child() {
    let number = |name| std::env::var(name).map_or(usize::MAX, |text| text.parse().unwrap());
    let (model, most) = (
        KILLED[number(CHILD_MODEL) % KILLED.len()],
        number(CHILD_RUNS),
    );
    let runs = AtomicUsize::new(0);
    let result = with(|_| {}).try_check(|| {
        let outcome = model();
        if runs.fetch_add(1, Relaxed) == most {
            // It also ends if its parent does.
            _ = std::io::stdin().read_line(&mut String::new());
            std::process::exit(1);
        }
        writeln!(std::io::stdout(), "\noutcome {outcome:?}").unwrap();
    });
    assert!(result.is_ok(), "{}", result.unwrap_err());
}

/// Kills the child again and again until it gets to the end. Returns its outcomes and the kills.
fn kill_until_done(model: usize, variables: &[(&str, String)]) -> (BTreeSet<String>, usize) {
    let scratch = Scratch::new(&format!(
        "killed-{model}-{}",
        variables.first().map_or("", |it| it.0)
    ));
    let mut outcomes = BTreeSet::new();
    for kills in 0..100 {
        // The kill comes at any moment between these two counts of runs.
        let (soonest, latest) = (70 + 13 * kills, 85 + 13 * kills);
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--exact", "checkpoints::child", "--ignored"])
            .env(CHILD_MODEL, model.to_string())
            .env(CHILD_RUNS, latest.to_string())
            .env("DCDPOR_CHECKPOINT_FILE", &scratch.0)
            .env("DCDPOR_CHECKPOINT_INTERVAL", "9")
            .envs(variables.iter().cloned())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (mut runs, mut rest) = (0, String::new());
        for line in BufReader::new(child.stdout.take().unwrap()).lines() {
            let line = line.unwrap();
            let Some(outcome) = line
                .strip_prefix("outcome ")
                .filter(|it| it.ends_with("]]"))
            else {
                rest += &line;
                continue;
            };
            outcomes.insert(outcome.to_owned());
            runs += 1;
            if runs == soonest {
                child.kill().unwrap();
            }
        }
        let status = child.wait().unwrap();
        assert!(status.success() || runs >= soonest, "{status}: {rest}");
        if status.success() {
            let left = fs::read_dir(scratch.folder()).map_or(0, Iterator::count);
            assert_eq!(left, 0, "a finished search leaves no file");
            return (outcomes, kills);
        }
    }
    panic!("the search does not get on");
}

fn assert_kills_lose_nothing(models: [usize; 2], bound: Option<usize>, shards: usize) {
    for (index, model) in models.map(|index| (index, KILLED[index])) {
        let builder = with(|builder| builder.preemption_bound = bound);
        let (expected, _) = search(&builder, || format!("{:?}", model()));
        let (mut reached, mut all_kills) = (BTreeSet::new(), 0);
        for share in 1..=shards {
            let bound = bound.map(|bound| ("DCDPOR_MAX_PREEMPTIONS", bound.to_string()));
            let shard = (shards > 1).then(|| ("DCDPOR_SHARD", format!("{share}/{shards}")));
            let variables: Vec<_> = bound.into_iter().chain(shard).collect();
            let (outcomes, kills) = kill_until_done(index, &variables);
            reached.extend(outcomes);
            all_kills += kills;
        }
        assert!(all_kills >= 3, "model {index} was killed {all_kills} times");
        assert_same(&reached, &expected, &format!("model {index}"));
    }
}

#[test]
fn a_killed_search_resumes_and_loses_nothing() {
    assert_kills_lose_nothing([0, 1], None, 1);
}

#[test]
fn a_killed_search_under_a_bound_resumes_and_loses_nothing() {
    assert_kills_lose_nothing([0, 2], Some(3), 1);
}

#[test]
fn killed_shards_resume_and_lose_nothing() {
    assert_kills_lose_nothing([0, 1], None, 2);
}

#[test]
fn a_search_stopped_by_max_permutations_goes_on_by_that_many_runs() {
    let scratch = Scratch::new("max-permutations");
    let builder = scratch.builder(|builder| builder.max_permutations = Some(11));
    for (name, model) in MODELS {
        let (expected, whole) = search(&with(|_| {}), model);
        let (reached, report, starts) = until_done(&builder, model);
        assert_same(&reached, &expected, name);
        assert_eq!(
            (report.classes, report.complete),
            (whole.classes, true),
            "{name}"
        );
        assert_eq!(starts as u64, report.runs.div_ceil(11), "{name}");
    }
}

#[test]
fn stopped_searches_and_shards_under_a_bound_lose_nothing() {
    let scratch = Scratch::new("bound");
    // Each start forgets the states seen, without which the relay's six threads take too long.
    for (name, model) in MODELS.into_iter().filter(|&(name, _)| name != "relay") {
        let bounded = with(|builder| builder.preemption_bound = Some(2));
        let (expected, whole) = search(&bounded, model);
        for count in [1, 2] {
            let shares = (1..=count).flat_map(|share| {
                let builder = scratch.builder(|builder| {
                    builder.preemption_bound = Some(2);
                    builder.shard = Some((share, count));
                    builder.max_permutations = Some(whole.runs as usize / 4 + 1);
                });
                until_done(&builder, model).0
            });
            assert_same(&shares.collect(), &expected, &format!("{name} in {count}"));
        }
    }
}

#[test]
fn stopped_searches_and_shards_of_a_long_loop_lose_nothing_and_stay_incomplete() {
    let (scratch, model) = (Scratch::new("long-loop"), || (tickets(1), failed_tries(70)));
    for bound in [None, Some(1)] {
        let (expected, whole) = search(&with(|builder| builder.preemption_bound = bound), model);
        for count in [1, 2] {
            let (mut reached, mut cuts) = (BTreeSet::new(), Vec::new());
            for share in 1..=count {
                let builder = scratch.builder(|builder| {
                    builder.preemption_bound = bound;
                    builder.shard = Some((share, count));
                    builder.max_permutations = Some(whole.runs as usize / 8);
                });
                let (outcomes, report, starts) = until_done(&builder, model);
                assert!(starts > 1 || count > 1);
                reached.extend(outcomes);
                cuts.extend(report.cuts);
            }
            // Each start may see a round more before it learns that the loop is long.
            let missed: Vec<_> = expected.difference(&reached).collect();
            assert!(missed.is_empty(), "{bound:?} in {count}: {missed:?}");
            let is_gap = |cut: &Cut| matches!(cut, Cut::BusyLoop(_) | Cut::BeforeCheckpoint);
            assert!(cuts.iter().any(is_gap), "{cuts:?}");
        }
    }
}

#[test]
fn a_search_with_no_time_at_all_still_gets_on_by_a_run() {
    let scratch = Scratch::new("max-duration");
    let builder = scratch.builder(|builder| builder.max_duration = Some(Duration::ZERO));
    let (reached, report, starts) = until_done(&builder, || tickets(1));
    assert_eq!((reached.len(), report.classes, starts), (6, 6, 6));
    assert!(report.complete);
}

#[test]
fn workers_that_are_stopped_again_and_again_count_each_class_once() {
    let scratch = Scratch::new("jobs");
    for (name, model) in MODELS {
        let (expected, whole) = search(&with(|_| {}), model);
        for (jobs, interval) in [(2, 7), (5, 1000)] {
            let builder = scratch.builder(|builder| {
                (builder.jobs, builder.checkpoint_interval) = (jobs, interval);
                builder.max_permutations = Some(whole.runs as usize / 9 + 1);
            });
            let (reached, report, _) = until_done(&builder, model);
            assert_same(&reached, &expected, name);
            assert_eq!(
                (report.classes, report.complete),
                (whole.classes, true),
                "{name}"
            );
        }
    }
}

#[test]
fn a_search_with_a_checkpoint_file_runs_on_all_its_workers() {
    let scratch = Scratch::new("workers");
    let (workers, _) = start(&scratch.builder(|builder| builder.jobs = 2), || {
        tickets(4);
        format!("{:?}", std::thread::current().id())
    })
    .unwrap();
    assert_eq!(workers.len(), 2);
}

#[test]
fn killed_workers_resume_and_lose_nothing() {
    for bound in ["none", "3"] {
        let builder = with(|builder| builder.preemption_bound = bound.parse().ok());
        let (expected, _) = search(&builder, || format!("{:?}", KILLED[0]()));
        let variables = [
            ("DCDPOR_JOBS", "3"),
            ("DCDPOR_MAX_PREEMPTIONS", bound),
            ("DCDPOR_STALE_BOUND", "all"),
        ];
        let (reached, _) = kill_until_done(0, &variables.map(|(name, value)| (name, value.into())));
        assert_same(&reached, &expected, bound);
    }
}

#[test]
fn a_failed_search_resumes_at_its_failing_run() {
    let scratch = Scratch::new("failure");
    let entered = AtomicUsize::new(0);
    let fail = || {
        let result = start(&scratch.builder(|_| {}), || {
            entered.fetch_add(1, Relaxed);
            assert_ne!([(); 3].map(|()| choose(0..5)), [4, 3, 2]);
        });
        (result.unwrap_err().runs(), entered.swap(0, Relaxed))
    };
    assert_eq!(fail(), (118, 118));
    // The first run, and one for each turn on the way.
    assert_eq!(fail(), (118, 4));
}

#[test]
fn what_was_left_out_before_a_checkpoint_is_not_forgotten() {
    let scratch = Scratch::new("gaps");
    let builder = scratch.builder(|builder| builder.max_permutations = Some(3));
    let (_, report, _) = until_done(&builder, || {
        if choose(0..8) == 1 {
            dcdpor::skip_branch();
            choose(0..2);
        }
    });
    assert_eq!(report.cuts, [Cut::BeforeCheckpoint]);
}

fn three_digits() -> [u8; 3] {
    [(); 3].map(|()| choose(0..10))
}

/// Saved by `three_digits`, in a test named "saved", after 987 runs.
const VERSION_1: &[u8] = include_bytes!("version-1.checkpoint");
const VERSION_2: &[u8] = include_bytes!("version-2.checkpoint");
/// Saved likewise by `late_starter`, after 40 runs.
const VERSION_1_WITH_LOOPS: &[u8] = include_bytes!("version-1-loops.checkpoint");

/// The settings under which `VERSION_2` was saved.
fn as_saved(builder: &mut Builder) {
    builder.loop_rounds = 3;
}

#[test]
fn a_version_1_file_opens_and_its_search_starts_again() {
    let scratch = Scratch::new("version-1");
    scratch.write(VERSION_1);
    let (reached, report) = start(&scratch.builder(|_| {}), three_digits).unwrap();
    assert_eq!(
        (reached.len(), report.classes, report.complete),
        (1000, 1000, true)
    );
}

#[test]
fn a_version_1_file_of_a_model_with_loops_loses_no_class() {
    let scratch = Scratch::new("version-1-loops");
    scratch.write(VERSION_1_WITH_LOOPS);
    let (expected, whole) = search(&with(|_| {}), late_starter);
    let (reached, report) = start(&scratch.builder(|_| {}), late_starter).unwrap();
    assert_same(&reached, &expected, "resumed");
    assert_eq!((report.classes, report.complete), (whole.classes, true));
}

#[test]
fn the_user_is_told_that_a_version_1_search_starts_again() {
    let output = Command::new(std::env::current_exe().unwrap())
        .arg("checkpoints::a_version_1_file")
        .output()
        .unwrap();
    let told = String::from_utf8_lossy(&output.stderr);
    assert_eq!(
        told.matches("so the search starts again").count(),
        2,
        "{told}"
    );
}

#[test]
fn a_version_2_file_opens() {
    let scratch = Scratch::new("version-2");
    scratch.write(VERSION_2);
    let (reached, report) = start(&scratch.builder(as_saved), three_digits).unwrap();
    let on_the_way = [0, 900, 980].into_iter();
    let digits = |n: u32| [n / 100, n / 10 % 10, n % 10].map(|digit| digit as u8);
    assert_eq!(reached, on_the_way.chain(987..1000).map(digits).collect());
    assert_eq!((report.classes, report.complete), (1000, true));
}

#[test]
fn a_file_opens_after_an_editor_has_saved_it() {
    let scratch = Scratch::new("resaved");
    let text = String::from_utf8_lossy(VERSION_2).replace('\n', "\r\n");
    scratch.write(format!("\u{feff}{}", text.trim_end()).as_bytes());
    let (reached, report) = start(&scratch.builder(as_saved), three_digits).unwrap();
    assert_eq!((reached.len(), report.classes), (16, 1000));
}

#[test]
fn a_file_that_does_not_fit_is_refused_and_left_as_it_is() {
    let scratch = Scratch::new("refused");
    let assert_refused = |bytes: &[u8], words, check: &dyn Fn() -> Option<Failure>| {
        scratch.write(bytes);
        let failure = check().expect(words);
        let (message, path) = (failure.message(), scratch.0.to_str().unwrap());
        assert_eq!(failure.kind(), FailureKind::Setting);
        assert!(
            message.contains(words) && message.contains(path),
            "{message}"
        );
        assert_eq!(fs::read(&scratch.0).unwrap(), bytes);
    };
    let builder = scratch.builder(as_saved);
    let same_model = || start(&builder, three_digits).err();
    let edited = |from, to| {
        String::from_utf8_lossy(VERSION_1)
            .replace(from, to)
            .into_bytes()
    };
    assert_refused(b"", "damaged", &same_model);
    assert_refused(b"\xff\0notes", "damaged", &same_model);
    assert_refused(&VERSION_1[..VERSION_1.len() / 2], "damaged", &same_model);
    assert_refused(&edited("runs 987", "runs 988"), "damaged", &same_model);
    assert_refused(
        &edited("checkpoint 1", "checkpoint 3"),
        "another version",
        &same_model,
    );

    let other_model = || start(&builder, || tickets(1)).err();
    let other_test = || as_test("other", || try_search(&builder, three_digits).err());
    let bounded = scratch.builder(|builder| builder.preemption_bound = Some(1));
    let other_settings = || start(&bounded, three_digits).err();
    let fewer_choices = || start(&builder, || [(); 3].map(|()| choose(0..5))).err();
    for saved in [VERSION_1, VERSION_2] {
        assert_refused(saved, "another model", &other_model);
        assert_refused(saved, "another model", &other_test);
        assert_refused(saved, "other code or settings", &other_settings);
    }
    assert_refused(VERSION_2, "the code has changed", &fewer_choices);
}

#[test]
fn a_file_that_cannot_be_used_fails_the_search() {
    let scratch = Scratch::new("unusable");
    scratch.write(b"a file, where a folder is needed");
    let builder = scratch.builder(|builder| {
        builder.checkpoint_file = Some(scratch.0.join("search"));
        builder.checkpoint_interval = 1;
    });
    let failure = start(&builder, three_digits).unwrap_err();
    assert_eq!(failure.kind(), FailureKind::Setting);
    assert!(failure.message().contains("checkpoint file"), "{failure}");
}
