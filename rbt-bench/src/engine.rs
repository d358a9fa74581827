//! The programs that are measured, and finding or building them.

use std::{
    collections::HashMap,
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Engine {
    /// This program's worker, for rbt and `BinaryHeap`.
    Worker,
    /// The same, for the peers that are crates.
    PeerWorker,
    RbtCommand,
    GnuSort,
    Stxxl,
    RocksDb,
}

/// Each engine's program, or why it is missing and how to get it.
#[derive(Default)]
pub struct Programs(HashMap<Engine, Result<PathBuf, String>>);

impl Programs {
    pub fn find(&mut self, engine: Engine) -> Result<&Path, &str> {
        self.0
            .entry(engine)
            .or_insert_with(|| locate(engine).map_err(|error| error.to_string()))
            .as_deref()
            .map_err(String::as_str)
    }
}

fn locate(engine: Engine) -> Result<PathBuf> {
    let this = env::current_exe()?;
    match engine {
        Engine::Worker => Ok(this),
        Engine::PeerWorker => {
            cfg!(feature = "peers").then_some(this).context("build with `--features peers`")
        }
        Engine::RbtCommand => {
            Some(this.with_file_name("rbt")).filter(|path| path.exists()).context("build rbt-cli")
        }
        Engine::GnuSort => {
            let is_gnu = |name: &&str| {
                Command::new(name)
                    .arg("--version")
                    .output()
                    .is_ok_and(|output| output.stdout.starts_with(b"sort (GNU"))
            };
            ["sort", "gsort", "gnusort"]
                .into_iter()
                .find(is_gnu)
                .map(PathBuf::from)
                .context("install GNU coreutils")
        }
        Engine::Stxxl => compile(&this, ("stxxl", "stxxl"), &["-std=c++14", "-fopenmp", "-lstxxl"]),
        Engine::RocksDb => match release_rocksdb() {
            Some(folder) => {
                let (headers, library) =
                    (format!("-I{folder}/include"), format!("{folder}/librocksdb.a"));
                compile(
                    &this,
                    ("rocksdb", "rocksdb-release"),
                    &["-std=c++17", "-fno-rtti", &headers, &library],
                )
            }
            None => compile(&this, ("rocksdb", "rocksdb"), &["-std=c++17", "-lrocksdb"]),
        },
    }
}

/// Where `cargo xtask rocksdb` has left its build, if it has been run.
pub fn release_rocksdb() -> Option<&'static str> {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../target/rocksdb");
    Path::new(folder).join("librocksdb.a").exists().then_some(folder)
}

fn compile(beside: &Path, (name, build): (&str, &str), flags: &[&str]) -> Result<PathBuf> {
    let sources = Path::new(env!("CARGO_MANIFEST_DIR")).join("peers");
    let (source, program) =
        (sources.join(format!("{name}.cpp")), beside.with_file_name(format!("peer-{build}")));
    let modified = |path: &Path| fs::metadata(path).and_then(|metadata| metadata.modified()).ok();
    if modified(&program) > modified(&source).max(modified(&sources.join("workload.h"))) {
        return Ok(program);
    }
    eprintln!("building the {name} driver");
    let mut compiler = Command::new("g++");
    compiler
        .args(["-O3", "-march=native", "-DNDEBUG", "-pthread", "-w", "-o"])
        .arg(&program)
        .arg(source)
        .args(flags);
    let is_built = compiler.output().is_ok_and(|output| output.status.success());
    ensure!(is_built, "its driver does not build; on Debian, `apt-get install g++ lib{name}-dev`");
    Ok(program)
}
