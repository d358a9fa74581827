//! `cargo xtask`: the project's chores.

mod frozen;
mod fuzz;
mod layers;
mod package;
mod rocksdb;
mod stress;

use std::{collections::BTreeSet, env, path::Path};

use anyhow::{Result, bail, ensure};
use xshell::{Shell, cmd};

const USAGE: &str = "usage: cargo xtask TASK
  bench [ARGS]  measure rbt beside its peers; --help gives the filters
  rocksdb       compile a release build of RocksDB, for `bench` to use
  ci            formatting, lints, docs, dependencies, layers, frozen files, the tests, the portable code
  layers        check that modules import one way only
  fuzz [SECONDS [TARGET...]]
                fuzz the format, the codecs, and the parsers of rows and of sort keys
  stress        longer model, crash and fuzz runs, and the budget at 1,000 times its size
  package       package the crates, then install and run the command from them and from git";

fn main() -> Result<()> {
    let (shell, args): (_, Vec<String>) = (Shell::new()?, env::args().skip(1).collect());
    let invoked_from = shell.current_dir();
    shell.change_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(".."));
    match args.split_first().map(|(task, rest)| (task.as_str(), rest)) {
        Some(("bench", args)) => bench(&shell, &invoked_from, args),
        Some(("rocksdb", [])) => rocksdb::build(&shell),
        Some(("fuzz", args)) => fuzz::run(&shell, args),
        Some(("ci", [])) => ci(&shell),
        Some(("layers", [])) => layers::check(&shell.current_dir()),
        Some(("stress", [])) => stress::run(&shell),
        Some(("package", [])) => package::run(&shell),
        _ => bail!(USAGE),
    }
}

fn bench(shell: &Shell, invoked_from: &Path, args: &[String]) -> Result<()> {
    cmd!(shell, "cargo build --release -p rbt-cli").run()?;
    let mut features = &["--features", "peers"][..];
    if cmd!(shell, "cargo build --release -p rbt-bench {features...}").run().is_err() {
        eprintln!("the peers that are crates do not build; going on without them");
        features = &[];
    }
    shell.change_dir(invoked_from);
    Ok(cmd!(shell, "cargo run --quiet --release -p rbt-bench {features...} -- {args...}").run()?)
}

fn ci(shell: &Shell) -> Result<()> {
    cmd!(shell, "cargo fmt --all --check").run()?;
    cmd!(shell, "cargo clippy --locked --workspace --all-targets --all-features -- -D warnings")
        .run()?;
    // Alone, so that no other crate turns its features on.
    cmd!(shell, "cargo check --locked -p rbt-pq --examples").run()?;
    let docs = cmd!(shell, "cargo doc --locked --workspace --no-deps --all-features");
    docs.env("RUSTDOCFLAGS", "-D warnings").run()?;
    check_queue_dependencies(shell)?;
    layers::check(&shell.current_dir())?;
    frozen::check(shell)?;
    cmd!(shell, "cargo test").run()?;
    check_portable_code(shell)
}

/// Builds `rbt-io` as other systems get it: from std alone, without mmap and io_uring.
fn check_portable_code(shell: &Shell) -> Result<()> {
    let _portable = shell.push_env("RBT_PORTABLE", "1");
    let packages = ["-p", "rbt-io", "-p", "rbt-cli"];
    cmd!(shell, "cargo clippy --locked {packages...} --all-targets -- -D warnings").run()?;
    // With the whole workspace selected, features stay as they were and less is built again.
    cmd!(shell, "cargo test --locked --workspace --test backends --test handles --test limits")
        .run()?;
    // Many of the others ask for mmap, or for what only Linux carries over to a new file.
    let tests =
        ["a_first_visit", "an_output_may", "in_a_closed_folder", "a_copy_of", "tables_load"];
    Ok(cmd!(shell, "cargo test --locked --workspace --test cli -- {tests...}").run()?)
}

/// A program that embeds only the queue should get little else with it.
fn check_queue_dependencies(shell: &Shell) -> Result<()> {
    let tree =
        cmd!(shell, "cargo tree --locked -p rbt-pq --edges normal,build --prefix none").read()?;
    let crates: BTreeSet<&str> = tree.lines().map(|line| line.trim_end_matches(" (*)")).collect();
    ensure!(crates.len() <= 25, "rbt-pq needs {} crates: {crates:#?}", crates.len());
    for name in
        ["memmap2", "io-uring", "rbt-adapt", "rbt-cli", "clap", "indicatif", "csv-core", "anyhow"]
    {
        ensure!(
            !crates.iter().any(|line| line.split(' ').next() == Some(name)),
            "rbt-pq needs {name}"
        );
    }
    println!("rbt-pq needs {} crates, itself included", crates.len());
    Ok(())
}
