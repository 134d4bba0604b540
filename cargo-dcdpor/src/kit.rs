//! The kit: the host and the facades, built by the user's compiler from sources that the command
//! carries.
//!
//! Cargo does not know that crates depend on the facades. So their folder, which also has the
//! user's build, is named by a hash of the compiler, the facades and the flags.

use crate::arguments::Arguments;
use crate::{cannot, rustc, tool, Result, TARGET};
use std::collections::BTreeSet;
use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, io};

/// The names by which cargo runs this program as those tools.
pub const RUSTC: &str = "dcdpor-rustc";
pub const RUSTDOC: &str = "dcdpor-rustdoc";
/// The variable that names the kit's folder.
pub const FOLDER: &str = "CARGO_DCDPOR_KIT";
pub const FACADES: [&str; 3] = ["core", "std", "test"];
/// The file of options with which to link the host.
pub const LINKING: &str = "linking";
/// The file of those options for the optimiser that the compiler accepts.
pub const OPTIMISING: &str = "optimising";

const OLDEST: &str = env!("CARGO_PKG_RUST_VERSION");
const HOST: &str = "libdcdpor_host.so";
const SOURCES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/sources.rs"));
const MANIFEST: &str = r#"[package]
name = "dcdpor-host"
edition = "2021"

[lib]
path = "host/lib.rs"
crate-type = ["cdylib"]

[dependencies]
backtrace = "0.3"
dcdpor-rt = { path = "dcdpor-rt" }
libc = "0.2"

[profile.host]
inherits = "release"
opt-level = 3
panic = "unwind"
lto = "thin"

# The rest is hardly used, and so is built fast.
[profile.host.package]
"*" = { opt-level = 0 }
generator = { opt-level = 3 }
addr2line = { opt-level = 1 }
backtrace = { opt-level = 1 }
gimli = { opt-level = 1 }

[workspace]
"#;

pub struct Kit {
    pub folder: PathBuf,
}

fn hash(value: impl Hash) -> String {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    format!("{:08x}", hasher.finish() as u32)
}

/// Leaves a file alone if it has this text, so that cargo does not build it again.
fn write(path: &Path, text: &str) -> Result<()> {
    if fs::read_to_string(path).is_ok_and(|old| old == text) {
        return Ok(());
    }
    let folder = path.parent().unwrap_or(path);
    let written = fs::create_dir_all(folder).and_then(|()| fs::write(path, text));
    written.map_err(cannot("write", path))
}

/// What a command prints, or as an error what it complains of.
fn output(command: &mut Command) -> Result<String> {
    let program = PathBuf::from(command.get_program());
    let output = command.output().map_err(cannot("run", &program))?;
    match output.status.success() {
        true => Ok(String::from_utf8_lossy(&output.stdout).into()),
        false => Err(String::from_utf8_lossy(&output.stderr).trim().into()),
    }
}

/// Those of LLVM's options that the compiler knows, one to a line.
fn accepted(options: &[&str]) -> String {
    let is_known = |option: &&&str| {
        let mut rustc = Command::new(tool("RUSTC", "rustc"));
        output(rustc.args([option, "--print=cfg"])).is_ok()
    };
    let known = options.iter().filter(is_known);
    known.map(|option| format!("{option}\n")).collect()
}

/// The runtime's manifest, without what it takes from a workspace.
fn runtime_manifest(original: &str) -> String {
    let mut manifest = "[package]\nname = \"dcdpor-rt\"\nedition = \"2021\"\n".to_owned();
    let mut is_wanted = false;
    for line in original.lines() {
        if line.starts_with('[') {
            let wanted = ["[dependencies", "[features", "[target"];
            is_wanted = wanted.iter().any(|table| line.starts_with(table));
        }
        if is_wanted {
            manifest += &format!("{line}\n");
        }
    }
    manifest
}

/// The release that `rustc -vV` names, if that is older than the host's sources need.
fn too_old(compiler: &str) -> Option<&str> {
    let mut lines = compiler.lines();
    let release = lines.find_map(|line| line.strip_prefix("release: "))?;
    let minor = |release: &str| release.split('.').nth(1)?.parse::<u32>().ok();
    (minor(release)? < minor(OLDEST)?).then_some(release)
}

/// Where a host with this hash is kept for the user's other projects.
fn cached_host(hash: &str) -> Option<PathBuf> {
    let folder = |name| Some(PathBuf::from(env::var_os(name)?)).filter(|path| path.is_absolute());
    let cache = folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))?;
    Some(cache.join("dcdpor").join(format!("{hash}.so")))
}

/// Replaces a file at one stroke, as a test may be running on the old one.
fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let new = path.with_extension(std::process::id().to_string());
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    fs::write(&new, bytes)?;
    fs::rename(&new, path)
}

impl Kit {
    /// Builds in `root` whatever is not there yet.
    pub fn build(root: &Path, arguments: &Arguments) -> Result<Kit> {
        let compiler = output(Command::new(tool("RUSTC", "rustc")).arg("-vV"))?;
        let host = compiler
            .lines()
            .find_map(|line| line.strip_prefix("host: "));
        if host != Some(TARGET) {
            let host = host.unwrap_or("an unknown platform");
            return Err(format!(
                "`cargo dcdpor` works only on {TARGET}, and this compiler is for {host}. Models \
                 written with the dcdpor library work here"
            ));
        }
        if let Some(release) = too_old(&compiler) {
            return Err(format!(
                "`cargo dcdpor` needs Rust {OLDEST} or later, and this project uses {release}. Try \
                 `cargo +stable dcdpor test`"
            ));
        }
        fs::create_dir_all(root).map_err(cannot("create", root))?;
        let root = root.canonicalize().map_err(cannot("find", root))?;
        // Two commands may share a target folder.
        let lock = File::create(root.join("lock")).and_then(|file| file.lock().map(|()| file));
        let _lock = lock.map_err(cannot("lock", &root))?;
        let facades = SOURCES
            .iter()
            .filter(|(name, _)| name.starts_with("facade/"));
        let name = hash((&compiler, facades.collect::<Vec<_>>(), rustc::SOURCE, &root));
        let kit = Kit {
            folder: root.join(name),
        };
        let (stamp, version) = (kit.folder.join("version"), hash(SOURCES));
        if fs::read_to_string(&stamp).ok().as_ref() != Some(&version) {
            let sources = root.join("sources");
            unpack(&sources)?;
            kit.build_facades(&sources)?;
            write(&kit.folder.join(OPTIMISING), &accepted(&rustc::KEEP_APART))?;
            kit.add_host(&sources, &compiler, arguments)?;
            write(&stamp, &version)?;
        }
        kit.link_tools()?;
        Ok(kit)
    }

    fn build_facades(&self, sources: &Path) -> Result<()> {
        fs::create_dir_all(&self.folder).map_err(cannot("create", &self.folder))?;
        for name in FACADES {
            let mut rustc = Command::new(tool("RUSTC", "rustc"));
            rustc
                .current_dir(sources)
                .arg(format!("facade/{name}/lib.rs"));
            rustc.args([
                "--edition=2021",
                "--crate-type=rlib",
                "--cap-lints=allow",
                "-Copt-level=1",
            ]);
            rustc
                .arg(format!("--crate-name=dcdpor_{name}"))
                .args(rustc::INSTRUMENT);
            // Reports skip the frames of std, which they tell by this path.
            rustc.args(["-Cdebuginfo=1", "--remap-path-prefix=facade=/rustc/dcdpor"]);
            rustc.arg("--out-dir").arg(&self.folder);
            for earlier in FACADES.iter().take_while(|other| **other != name) {
                rustc.arg(rustc::facade(
                    &format!("dcdpor_{earlier}"),
                    earlier,
                    &self.folder,
                ));
            }
            if !self.folder.join(format!("libdcdpor_{name}.rlib")).exists() {
                output(&mut rustc).map_err(|error| {
                    format!("this compiler cannot instrument code as dcdpor needs; Rust 1.95 can. It said:\n{error}")
                })?;
            }
        }
        Ok(())
    }

    fn add_host(&self, sources: &Path, compiler: &str, arguments: &Arguments) -> Result<()> {
        let profile = env::vars_os()
            .filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_PROFILE_HOST_"));
        let cached = cached_host(&hash((
            compiler,
            SOURCES,
            MANIFEST,
            profile.collect::<BTreeSet<_>>(),
        )));
        let library = match cached.as_ref().and_then(|path| fs::read(path).ok()) {
            Some(library) if library.starts_with(b"\x7fELF") => library,
            _ => {
                if !arguments.has(&["-q", "--quiet"]) {
                    eprintln!("    Building dcdpor's runtime, once for this compiler");
                }
                let library = build_host(sources, arguments.has(&["--offline", "--frozen"]))?;
                // Without a cache, each target folder builds its own.
                _ = cached.map(|path| replace(&path, &library));
                library
            }
        };
        let path = self.folder.join(HOST);
        replace(&path, &library).map_err(cannot("write", &path))?;
        write(&self.folder.join(LINKING), &wrapping(&library))
    }

    fn link_tools(&self) -> Result<()> {
        let own = env::current_exe().map_err(cannot("find", Path::new("cargo-dcdpor")))?;
        for link in [RUSTC, RUSTDOC].map(|name| self.folder.join(name)) {
            if fs::read_link(&link).ok().as_ref() != Some(&own) {
                _ = fs::remove_file(&link);
                #[cfg(unix)]
                std::os::unix::fs::symlink(&own, &link).map_err(cannot("create", &link))?;
            }
        }
        Ok(())
    }

    /// Makes a run of cargo use the kit.
    pub fn equip(&self, cargo: &mut Command) {
        cargo
            .env(FOLDER, &self.folder)
            .env(rustc::OUTER_WRAPPER, tool("RUSTC_WRAPPER", ""))
            .env("RUSTC_WRAPPER", self.folder.join(RUSTC))
            .env(crate::rustdoc::REAL, tool("RUSTDOC", "rustdoc"))
            .env("RUSTDOC", self.folder.join(RUSTDOC))
            // A configured one would be shared with the user's own builds.
            .env("CARGO_BUILD_BUILD_DIR", self.folder.join("build"));
    }
}

fn build_host(sources: &Path, offline: bool) -> Result<Vec<u8>> {
    let build = |more: &[&str]| {
        let mut cargo = Command::new(tool("CARGO", "cargo"));
        cargo.args([
            "build",
            "--profile=host",
            "--target",
            TARGET,
            "--manifest-path",
        ]);
        cargo.arg(sources.join("Cargo.toml")).args(more);
        cargo.arg("--target-dir").arg(sources.join("target"));
        // The project's flags, patches and vendored sources are not meant for the host.
        cargo
            .current_dir("/")
            .env("CARGO_ENCODED_RUSTFLAGS", "--cap-lints=allow");
        output(&mut cargo)
    };
    // Installing the command has fetched all that this needs.
    let built =
        build(&["--offline"]).or_else(|error| if offline { Err(error) } else { build(&[]) });
    built.map_err(|error| format!("cannot build dcdpor's runtime:\n{error}"))?;
    let built = sources.join("target").join(TARGET).join("host").join(HOST);
    fs::read(&built).map_err(cannot("read", &built))
}

/// Removes the files beneath `name` that another version of the command has left.
fn prune(root: &Path, name: &str) {
    let path = root.join(name);
    for entry in fs::read_dir(&path).into_iter().flatten().flatten() {
        prune(root, &format!("{name}/{}", entry.file_name().display()));
    }
    if SOURCES.iter().all(|source| source.0 != name) {
        _ = fs::remove_file(path);
    }
}

fn unpack(folder: &Path) -> Result<()> {
    ["facade", "host", "dcdpor-rt"]
        .iter()
        .for_each(|name| prune(folder, name));
    for &(name, text) in SOURCES {
        match name {
            "dcdpor-rt/Cargo.toml" => write(&folder.join(name), &runtime_manifest(text))?,
            _ => write(&folder.join(name), text)?,
        }
    }
    write(&folder.join("Cargo.toml"), MANIFEST)
}

/// The linker's options that send to the host each function of the C library that it wraps.
fn wrapping(library: &[u8]) -> String {
    let symbols = library.split(|&byte| byte == 0);
    let names = symbols.filter_map(|symbol| str::from_utf8(symbol.strip_prefix(b"__wrap_")?).ok());
    let is_function = |name: &&str| name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let names: BTreeSet<_> = names
        .filter(is_function)
        .filter(|name| *name != "main")
        .collect();
    names
        .iter()
        .map(|name| format!("-Wl,--wrap={name}\n"))
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_old_compiler_is_named() {
        assert_eq!(super::too_old("rustc\nrelease: 1.80.1\n"), Some("1.80.1"));
        assert_eq!(super::too_old("rustc\nrelease: 1.100.0-nightly\n"), None);
    }

    #[test]
    fn an_option_that_llvm_lacks_is_left_out() {
        let options = ["-Cllvm-args=-no-such", "-Cllvm-args=-enable-tail-merge=0"];
        assert_eq!(super::accepted(&options), format!("{}\n", options[1]));
    }

    #[test]
    fn the_runtimes_manifest_keeps_only_its_dependencies() {
        let original = "[package]\nversion.workspace = true\n[dependencies.a]\nversion = \"1\"\n[dev-dependencies]\nb = \"1\"";
        let manifest = super::runtime_manifest(original);
        assert!(
            manifest.ends_with("2021\"\n[dependencies.a]\nversion = \"1\"\n"),
            "{manifest}"
        );
    }
}
