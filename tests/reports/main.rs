//! What a failing model tells its user.
//!
//! `cases` has one failing test per kind of report. `snapshot` and `replay` run those again in child
//! processes, as a user would, and read what they print. After a deliberate change to the reports,
//! run with `UPDATE_SNAPSHOTS=1` and read the difference.

mod advice;
mod cases;
mod child;
mod crashes;
mod environment;
mod forgotten;
mod logging;
mod misuse;
mod names;
mod pasting;
mod picture;
mod recovery;
mod replay;
mod snapshot;
mod steps;
mod weak_links;
