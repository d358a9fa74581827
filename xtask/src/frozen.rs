//! The tests that hold rbt to its releases prove nothing if they are edited along with it.

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

const LIST: &str = ".ci/frozen";

/// Each line of the list is what `git hash-object` gives for a file, and that file.
pub fn check(shell: &Shell) -> Result<()> {
    for line in shell.read_file(LIST)?.lines() {
        let (hash, file) = line.split_once(' ').with_context(|| format!("{LIST}: {line}"))?;
        ensure!(
            cmd!(shell, "git hash-object {file}").read()? == hash,
            "{file} stands for a release and must not change; put new tests in another file"
        );
    }
    Ok(())
}
