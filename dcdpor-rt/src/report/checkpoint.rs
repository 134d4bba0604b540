//! The checkpoint file: a few lines of text, the first its version and the last its checksum.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use super::checksum::checksum;

const MAGIC: &str = "dcdpor checkpoint ";
/// Bounds what a wrong path can make us read, in bytes.
const LARGEST: u64 = 256 << 20;
const DAMAGED: &str = "is damaged, or is not a dcdpor checkpoint";

/// How far a search has come.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Checkpoint {
    /// A fingerprint of the model and of the settings that shape its search.
    pub model: u64,
    pub runs: u64,
    pub classes: u64,
    pub events: u64,
    /// The part already searched left something out.
    pub gaps: bool,
    /// The budget of a bounded search for stale reads, and whether it has cut anything.
    pub stale_reads: u32,
    pub stale_cut: bool,
    /// The number of the first job that was not begun.
    pub next: u32,
    pub tasks: Vec<Task>,
}

/// What one worker had left of its job.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Task {
    /// The number of the job.
    pub origin: u32,
    /// What the worker had seen of loops.
    pub loops: Vec<u32>,
    /// The way from the job's start to the next run: at each turn a depth, an alternative, and a hash
    /// of the events before it.
    pub path: Vec<[u32; 3]>,
    /// The depths at which the later alternatives are done, or are another task's.
    pub closed: Vec<u32>,
}

/// What a checkpoint file holds.
#[derive(Debug, PartialEq)]
pub(crate) enum Saved {
    Nothing,
    /// A search that guessed at loops, none of whose work can be trusted.
    Version1,
    Current(Checkpoint),
}

/// Where a checkpoint is written before it takes the file's place. The name is always the same, so
/// that kills do not pile drafts up.
fn draft(path: &Path, model: u64) -> OsString {
    let mut draft = path.as_os_str().to_owned();
    draft.push(format!(".{model:x}.tmp"));
    draft
}

impl Checkpoint {
    /// Removes the file, and the draft that a kill may have left.
    pub fn remove(path: &Path, model: u64) {
        let _ = fs::remove_file(path);
        let _ = fs::remove_file(draft(path, model));
    }

    /// Replaces the file in one step, so that a kill leaves the old checkpoint or the new one.
    pub fn save(&self, path: &Path) -> Result<(), String> {
        let draft = draft(path, self.model);
        let replace = || {
            fs::create_dir_all(path.parent().unwrap_or(Path::new("")))?;
            let mut file = File::create(&draft)?;
            file.write_all(self.encode().as_bytes())?;
            file.sync_all()?;
            fs::rename(&draft, path)
        };
        replace().map_err(|error| {
            let _ = fs::remove_file(&draft);
            format!("cannot write the checkpoint file {}: {error}. Set checkpoint_file to a writable path.", path.display())
        })
    }

    /// It never changes the file. `old` is the model's fingerprint under version 1, if that is known.
    pub fn load(path: &Path, model: u64, old: Option<u64>) -> Result<Saved, String> {
        let mut bytes = Vec::new();
        let problem =
            match File::open(path).and_then(|file| file.take(LARGEST).read_to_end(&mut bytes)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Saved::Nothing),
                Err(error) => format!("cannot be read ({error})"),
                Ok(_) => match Checkpoint::decode(&bytes) {
                    Ok((theirs, Saved::Version1)) if old.is_none_or(|old| old == theirs) => {
                        return Ok(Saved::Version1)
                    }
                    Ok((theirs, saved @ Saved::Current(_))) if theirs == model => return Ok(saved),
                    Ok(_) => {
                        "is from another model, or from this one with other code or settings".into()
                    }
                    Err(problem) => problem.into(),
                },
            };
        Err(format!(
            "the checkpoint file {} {problem}. It was left as it is. Delete it to start afresh, or \
             set checkpoint_file (DCDPOR_CHECKPOINT_FILE) to another path.",
            path.display()
        ))
    }

    fn encode(&self) -> String {
        let Checkpoint {
            model,
            runs,
            classes,
            events,
            gaps,
            stale_reads,
            stale_cut,
            next,
            tasks,
        } = self;
        let list =
            |numbers: &[u32]| -> String { numbers.iter().map(|it| format!(" {it}")).collect() };
        let turn = |[depth, number, check]: &[u32; 3]| format!(" {depth}:{number}:{check}");
        let task = |task: &Task| {
            let (origin, loops, closed) = (task.origin, list(&task.loops), list(&task.closed));
            let path: String = task.path.iter().map(turn).collect();
            format!("task {origin}\nloops{loops}\npath{path}\nclosed{closed}\n")
        };
        let tasks: String = tasks.iter().map(task).collect();
        seal(format!(
            "{MAGIC}2\nmodel {model}\nruns {runs}\nclasses {classes}\nevents {events}\ngaps {gaps}\n\
             stale_reads {stale_reads}\nstale_cut {stale_cut}\nnext {next}\n{tasks}"
        ))
    }

    /// The fingerprint of the file's model, and what it holds.
    fn decode(bytes: &[u8]) -> Result<(u64, Saved), &'static str> {
        let text = super::pasted::text(bytes).ok_or(DAMAGED)?;
        let (version, body) = text
            .strip_prefix(MAGIC)
            .and_then(|rest| rest.split_once('\n'))
            .ok_or(DAMAGED)?;
        if version.parse::<u32>().is_ok_and(|version| version > 2) {
            return Err("is from another version of dcdpor");
        }
        let sealed = text
            .rfind("checksum ")
            .filter(|&end| seal(text[..end].into()) == text);
        let model = body
            .lines()
            .next()
            .and_then(|line| line.strip_prefix("model ")?.parse().ok());
        let saved = match version {
            "1" => Some(Saved::Version1),
            _ => Checkpoint::parse(body).map(Saved::Current),
        };
        sealed.and(model).zip(saved).ok_or(DAMAGED)
    }

    fn parse(body: &str) -> Option<Checkpoint> {
        let mut lines = body.lines();
        let mut field = |name: &str| Some(lines.next()?.strip_prefix(name)?.trim_start());
        let numbers = |text: &str, separator| -> Option<Vec<u32>> {
            text.split_terminator(separator)
                .map(|number: &str| number.parse().ok())
                .collect()
        };
        let turn = |turn: &str| numbers(turn, ':')?.try_into().ok();
        let mut checkpoint = Checkpoint {
            model: field("model")?.parse().ok()?,
            runs: field("runs")?.parse().ok()?,
            classes: field("classes")?.parse().ok()?,
            events: field("events")?.parse().ok()?,
            gaps: field("gaps")?.parse().ok()?,
            stale_reads: field("stale_reads")?.parse().ok()?,
            stale_cut: field("stale_cut")?.parse().ok()?,
            next: field("next")?.parse().ok()?,
            tasks: Vec::new(),
        };
        while let Some(origin) = field("task") {
            checkpoint.tasks.push(Task {
                origin: origin.parse().ok()?,
                loops: numbers(field("loops")?, ' ')?,
                path: field("path")?
                    .split_whitespace()
                    .map(turn)
                    .collect::<Option<_>>()?,
                closed: numbers(field("closed")?, ' ')?,
            });
        }
        Some(checkpoint)
    }
}

fn seal(body: String) -> String {
    format!("{body}checksum {:08x}\n", checksum(body.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::samples::Random;

    const VERSION_1: &str = "dcdpor checkpoint 1\nmodel 42\nruns 20000\nclasses 19990\ngaps false\ntask 3\npath 0:2 17:1\nchecksum 3694a9c6\n";

    const VERSION_2: &str = "dcdpor checkpoint 2\nmodel 42\nruns 20000\nclasses 19990\nevents 700000\ngaps false\nstale_reads 1\nstale_cut true\nnext 4\ntask 3\nloops 0 77 1 6\npath 0:2:5 17:1:9\nclosed 0 4\nchecksum ef10a330\n";

    fn sample() -> Checkpoint {
        Checkpoint {
            model: 42,
            runs: 20_000,
            classes: 19_990,
            events: 700_000,
            gaps: false,
            stale_reads: 1,
            stale_cut: true,
            next: 4,
            tasks: vec![Task {
                origin: 3,
                loops: vec![0, 77, 1, 6],
                path: vec![[0, 2, 5], [17, 1, 9]],
                closed: vec![0, 4],
            }],
        }
    }

    #[test]
    fn each_version_keeps_its_meaning() {
        assert_eq!(
            Checkpoint::decode(VERSION_1.as_bytes()),
            Ok((42, Saved::Version1))
        );
        assert_eq!(sample().encode(), VERSION_2);
        assert_eq!(
            Checkpoint::decode(VERSION_2.as_bytes()),
            Ok((42, Saved::Current(sample())))
        );
        let newer = VERSION_2.replace("checkpoint 2", "checkpoint 3");
        assert!(Checkpoint::decode(newer.as_bytes())
            .unwrap_err()
            .contains("another version"));
    }

    #[test]
    fn damaged_files_are_refused() {
        let mut random = Random(6);
        for _ in 0..5000 {
            let damaged = random.damage(VERSION_2.as_bytes());
            assert_eq!(
                Checkpoint::decode(&damaged).is_ok(),
                crate::report::pasted::text(&damaged).as_deref() == Some(VERSION_2)
            );
        }
    }

    #[test]
    fn a_file_loads_for_its_own_model_alone_and_is_left_as_it_is() {
        let folder = std::env::temp_dir().join(format!("dcdpor-checkpoint-{}", std::process::id()));
        let path = folder.join("search");
        assert_eq!(Checkpoint::load(&path, 42, None), Ok(Saved::Nothing));
        let at_root = Checkpoint {
            tasks: vec![],
            ..sample()
        };
        at_root.save(&path).unwrap();
        assert_eq!(
            Checkpoint::load(&path, 42, None),
            Ok(Saved::Current(at_root))
        );
        sample().save(&path).unwrap();
        assert_eq!(
            Checkpoint::load(&path, 42, None),
            Ok(Saved::Current(sample()))
        );
        assert!(Checkpoint::load(&path, 43, None)
            .unwrap_err()
            .contains("another model"));
        assert!(sample()
            .save(&path.join("below a file"))
            .unwrap_err()
            .contains("cannot write"));
        assert_eq!(fs::read_to_string(&path).unwrap(), VERSION_2);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        fs::remove_dir_all(folder).unwrap();
    }
}
