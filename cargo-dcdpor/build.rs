//! Lists the sources that the command carries with it: the facades, the host and the runtime.
//! `runtime/` has links to the last, which `cargo package` replaces with copies.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs, io};

fn list(path: &Path, name: &str, out: &mut String) -> io::Result<()> {
    if path.is_file() {
        _ = writeln!(out, "({name:?}, include_str!({path:?})),");
        return Ok(());
    }
    let mut entries = fs::read_dir(path)?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(fs::DirEntry::file_name);
    entries.iter().try_for_each(|entry| {
        let name = format!("{name}/{}", entry.file_name().to_string_lossy());
        list(&entry.path(), &name, out)
    })
}

fn main() -> io::Result<()> {
    let variable = |name| env::var(name).map_err(io::Error::other);
    let root = variable("CARGO_MANIFEST_DIR")?;
    let mut out = String::from("&[");
    for (path, name) in [
        ("facade", "facade"),
        ("host", "host"),
        ("runtime/src", "dcdpor-rt/src"),
        ("runtime/manifest.toml", "dcdpor-rt/Cargo.toml"),
    ] {
        let path = Path::new(&root).join(path);
        println!("cargo::rerun-if-changed={}", path.display());
        list(&path, name, &mut out)?;
    }
    fs::write(
        Path::new(&variable("OUT_DIR")?).join("sources.rs"),
        out + "]",
    )
}
