//! Installing as a user would, outside the checkout. Both ways see only what is committed.

use std::path::Path;

use anyhow::{Result, ensure};
use xshell::{Shell, cmd};

const CRATES: [&str; 7] =
    ["rbt-derive", "rbt-core", "rbt-io", "rbt-pq", "rbt-adapt", "rbt-cli", "rbt-timely"];
const VERSION: &str = env!("CARGO_PKG_VERSION");

pub fn run(shell: &Shell) -> Result<()> {
    let checkout = shell.current_dir().canonicalize()?;
    let selection = CRATES.map(|name| format!("--package={name}"));
    cmd!(shell, "cargo package --locked {selection...}").run()?;

    let outside = shell.create_temp_dir()?;
    let _inside = shell.push_dir(outside.path());
    let _target = shell.push_env("CARGO_TARGET_DIR", outside.path().join("target"));
    // Another project has the name rbt-core in the public registry, so each crate is patched in.
    let mut patches = Vec::new();
    for name in CRATES {
        let archive = checkout.join(format!("target/package/{name}-{VERSION}.crate"));
        cmd!(shell, "tar xzf {archive}").run()?;
        patches.push(format!("--config=patch.crates-io.{name}.path='{name}-{VERSION}'"));
    }
    let (libraries, command) = (&patches[..CRATES.len() - 1], format!("rbt-cli-{VERSION}"));
    cmd!(shell, "cargo install --quiet --root from-crates --path {command} {libraries...}")
        .run()?;
    try_deriving(shell, libraries)?;
    let url = format!("file://{}", checkout.display());
    cmd!(shell, "cargo install --quiet --root from-git --locked --git {url} rbt-cli").run()?;
    ["from-crates", "from-git"]
        .iter()
        .try_for_each(|root| try_out(shell, &outside.path().join(root)))
}

/// The command does not use the derive, so a program does, with each library as its only dependency.
fn try_deriving(shell: &Shell, patches: &[String]) -> Result<()> {
    for library in ["rbt-core", "rbt-pq"] {
        let manifest = format!(
            "[package]\nname = 'user'\nedition = '2024'\n\
             [dependencies]\n{library} = {{ version = '={VERSION}', features = ['derive'] }}"
        );
        let program = format!(
            "use {}::{{Codec, Key}};\n\
             #[derive(Codec, Key)] struct Id(u32);\n\
             fn main() {{ print!(\"{{}}\", Id::name()); }}",
            library.replace('-', "_")
        );
        shell.write_file("user/Cargo.toml", manifest)?;
        shell.write_file("user/src/main.rs", program)?;
        let run = cmd!(shell, "cargo run --quiet --manifest-path user/Cargo.toml {patches...}");
        ensure!(run.read()? == "Id(u32)", "the derive is wrong through {library}");
    }
    Ok(())
}

fn try_out(shell: &Shell, root: &Path) -> Result<()> {
    let (rbt, store) = (root.join("bin/rbt"), root.join("store"));
    let rows: Vec<String> = (0..300_000).map(|number| format!("{number:06}\tvalue")).collect();
    let reversed = rows.iter().rev().cloned().collect::<Vec<_>>().join("\n");
    ensure!(
        cmd!(shell, "{rbt} sort -S 1M").stdin(&reversed).read()? == rows.join("\n"),
        "sort is wrong"
    );
    cmd!(shell, "{rbt} load -S 1M {store}").stdin(&reversed).run()?;
    ensure!(cmd!(shell, "{rbt} scan {store}").read()? == rows.join("\n"), "scan is wrong");
    Ok(())
}
