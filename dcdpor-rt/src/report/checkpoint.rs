//! The checkpoint file: a few lines of text, the first its version and the last its checksum.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::Path;

use super::checksum::checksum;

const MAGIC: &str = "dcdpor checkpoint ";
const VERSION: &str = "1";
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
    /// The part already searched left something out.
    pub gaps: bool,
    pub task: u32,
    /// The way from the root of the search to the next run: at each turn a depth, an alternative,
    /// and whether a switch of threads there is free, which is written as `!`.
    pub path: Vec<(u32, u32, bool)>,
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

    /// Gives `None` if there is no such file. It never changes the file.
    pub fn load(path: &Path, model: u64) -> Result<Option<Checkpoint>, String> {
        let mut bytes = Vec::new();
        let problem =
            match File::open(path).and_then(|file| file.take(LARGEST).read_to_end(&mut bytes)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
                Err(error) => format!("cannot be read ({error})"),
                Ok(_) => match Checkpoint::decode(&bytes) {
                    Ok(checkpoint) if checkpoint.model == model => return Ok(Some(checkpoint)),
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
            gaps,
            task,
            path,
        } = self;
        let path: String = path
            .iter()
            .map(|&(depth, number, free)| {
                format!(" {depth}:{number}{}", if free { "!" } else { "" })
            })
            .collect();
        let body = format!("{MAGIC}{VERSION}\nmodel {model}\nruns {runs}\nclasses {classes}\ngaps {gaps}\ntask {task}\npath{path}\n");
        format!("{body}checksum {:08x}\n", checksum(body.as_bytes()))
    }

    fn decode(bytes: &[u8]) -> Result<Checkpoint, &'static str> {
        let text = super::pasted::text(bytes).ok_or(DAMAGED)?;
        let (version, body) = text
            .strip_prefix(MAGIC)
            .and_then(|rest| rest.split_once('\n'))
            .ok_or(DAMAGED)?;
        if version != VERSION && version.parse::<u32>().is_ok() {
            return Err("is from another version of dcdpor");
        }
        // Writing it again checks the checksum and every byte around the numbers.
        Checkpoint::parse(body)
            .filter(|checkpoint| checkpoint.encode() == text)
            .ok_or(DAMAGED)
    }

    fn parse(body: &str) -> Option<Checkpoint> {
        let mut lines = body.lines();
        let mut field = |name: &str| Some(lines.next()?.strip_prefix(name)?.trim_start());
        let turn = |turn: &str| {
            let (depth, number) = turn.trim_end_matches('!').split_once(':')?;
            Some((
                depth.parse().ok()?,
                number.parse().ok()?,
                turn.ends_with('!'),
            ))
        };
        Some(Checkpoint {
            model: field("model")?.parse().ok()?,
            runs: field("runs")?.parse().ok()?,
            classes: field("classes")?.parse().ok()?,
            gaps: field("gaps")?.parse().ok()?,
            task: field("task")?.parse().ok()?,
            path: field("path")?
                .split_whitespace()
                .map(turn)
                .collect::<Option<_>>()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::samples::Random;

    const VERSION_1: &str = "dcdpor checkpoint 1\nmodel 42\nruns 20000\nclasses 19990\ngaps false\ntask 3\npath 0:2 17:1\nchecksum 3694a9c6\n";

    fn sample() -> Checkpoint {
        Checkpoint {
            model: 42,
            runs: 20_000,
            classes: 19_990,
            gaps: false,
            task: 3,
            path: vec![(0, 2, false), (17, 1, false)],
        }
    }

    #[test]
    fn a_version_1_file_keeps_its_meaning() {
        assert_eq!(sample().encode(), VERSION_1);
        assert_eq!(Checkpoint::decode(VERSION_1.as_bytes()), Ok(sample()));
        let free = Checkpoint {
            path: vec![(4, 1, true)],
            ..sample()
        };
        assert!(free.encode().contains("path 4:1!\n"));
        assert_eq!(Checkpoint::decode(free.encode().as_bytes()), Ok(free));
        let newer = VERSION_1.replace("checkpoint 1", "checkpoint 2");
        assert!(Checkpoint::decode(newer.as_bytes())
            .unwrap_err()
            .contains("another version"));
    }

    #[test]
    fn damaged_files_are_refused() {
        let mut random = Random(6);
        for _ in 0..5000 {
            let damaged = random.damage(VERSION_1.as_bytes());
            assert_eq!(
                Checkpoint::decode(&damaged).is_ok(),
                crate::report::pasted::text(&damaged).as_deref() == Some(VERSION_1)
            );
        }
    }

    #[test]
    fn a_file_loads_for_its_own_model_alone_and_is_left_as_it_is() {
        let folder = std::env::temp_dir().join(format!("dcdpor-checkpoint-{}", std::process::id()));
        let path = folder.join("search");
        assert_eq!(Checkpoint::load(&path, 42), Ok(None));
        Checkpoint {
            path: vec![],
            ..sample()
        }
        .save(&path)
        .unwrap();
        assert_eq!(Checkpoint::load(&path, 42).unwrap().unwrap().path, []);
        sample().save(&path).unwrap();
        assert_eq!(Checkpoint::load(&path, 42), Ok(Some(sample())));
        assert!(Checkpoint::load(&path, 43)
            .unwrap_err()
            .contains("another model"));
        assert!(sample()
            .save(&path.join("below a file"))
            .unwrap_err()
            .contains("cannot write"));
        assert_eq!(fs::read_to_string(&path).unwrap(), VERSION_1);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        fs::remove_dir_all(folder).unwrap();
    }
}
