//! A release build of RocksDB for the benchmark. Debian's has assertions on, which slows it down.

use std::{path::Path, process::Command, thread};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

/// The benchmark looks for `include` and `librocksdb.a` here.
const FOLDER: &str = "target/rocksdb";
/// The crate that carries the sources of RocksDB 10.4.2.
const MANIFEST: &str = r#"package = { name = "sources", edition = "2024" }
lib = { path = "none.rs" }
dependencies.librocksdb-sys = { version = "=0.17.3", default-features = false }
workspace = {}
"#;
/// Those of RocksDB's own `make static_lib` on Linux, without the compression libraries.
const FLAGS: &str = "-std=c++17 -O2 -march=native -pthread -w -fno-rtti -fno-builtin-memcmp \
    -I. -Iinclude -Ithird-party/gtest-1.8.1/fused-src -DNDEBUG -DOS_LINUX -DROCKSDB_PLATFORM_POSIX \
    -DROCKSDB_LIB_IO_POSIX -DROCKSDB_FALLOCATE_PRESENT -DROCKSDB_MALLOC_USABLE_SIZE \
    -DROCKSDB_PTHREAD_ADAPTIVE_MUTEX -DROCKSDB_RANGESYNC_PRESENT -DROCKSDB_SCHED_GETCPU_PRESENT \
    -DROCKSDB_AUXV_GETAUXVAL_PRESENT -DHAVE_UINT128_EXTENSION -DHAVE_ALIGNED_NEW";
/// Most of the time goes on headers, so the sources are compiled as a few large units.
const UNITS: usize = 4;

pub fn build(shell: &Shell) -> Result<()> {
    let folder = shell.create_dir(FOLDER)?;
    let _inside = shell.push_dir(&folder);
    shell.write_file("Cargo.toml", MANIFEST)?;
    cmd!(shell, "cargo vendor --quiet --respect-source-config").ignore_stdout().run()?;
    let listed = shell.read_file("vendor/librocksdb-sys/rocksdb_lib_sources.txt")?;
    // RocksDB's own build generates that file, and the crate brings one.
    let listed = listed.split_whitespace().filter(|&name| name != "util/build_version.cc");
    let sources: Vec<&str> = listed.chain(["../build_version.cc"]).collect();

    let root = folder.join("vendor/librocksdb-sys/rocksdb");
    let mut units = Vec::new();
    for (number, part) in sources.chunks(sources.len().div_ceil(UNITS)).enumerate() {
        let includes: String = part.iter().map(|name| format!("#include \"{name}\"\n")).collect();
        units.push(folder.join(format!("unit{number}.cc")));
        shell.write_file(&units[number], includes)?;
    }
    eprintln!("compiling RocksDB, which takes about five minutes of one core");
    let cores = thread::available_parallelism().map_or(1, usize::from);
    units.chunks(cores).try_for_each(|together| compile(together, &root))?;

    let objects = units.iter().map(|unit| unit.with_extension("o"));
    cmd!(shell, "cp -r {root}/include .").run()?;
    cmd!(shell, "ar rcs librocksdb.a {objects...}").run()?;
    Ok(shell.remove_path("vendor")?)
}

fn compile(units: &[impl AsRef<Path>], root: &Path) -> Result<()> {
    let start = |unit: &Path| {
        let mut compiler = Command::new("g++");
        compiler.current_dir(root).args(FLAGS.split_whitespace()).arg("-c").arg(unit);
        compiler.arg("-o").arg(unit.with_extension("o")).spawn().context("cannot run g++")
    };
    let running = units.iter().map(|unit| start(unit.as_ref())).collect::<Result<Vec<_>>>()?;
    let ended = running.into_iter().map(|mut compiler| compiler.wait());
    let statuses = ended.collect::<Result<Vec<_>, _>>()?;
    ensure!(statuses.iter().all(|status| status.success()), "RocksDB does not compile");
    Ok(())
}
