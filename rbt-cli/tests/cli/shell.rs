//! A scratch folder, and a shell in it with `rbt` on its path.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
};

use tempfile::TempDir;

/// Runs a command under the file permissions, from which root is otherwise exempt.
const UNPRIVILEGED: &str = r#"unprivileged() {
    if [ "$EUID" = 0 ]; then setpriv --bounding-set=-all --inh-caps=-all "$@"; else "$@"; fi
}
"#;

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

pub struct Shell(TempDir);

impl Shell {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn command(&self, script: &str) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_rbt")).parent().unwrap();
        let path = format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        let script = [UNPRIVILEGED, script].concat();
        command.args(["-o", "pipefail", "-c", &script]).env("PATH", path).env("LC_ALL", "C");
        command.current_dir(&self.0).stdin(Stdio::null());
        command
    }

    pub fn run(&self, script: &str) -> Output {
        self.command(script).output().unwrap()
    }

    /// The output of a script that must succeed and leave stderr empty.
    #[track_caller]
    pub fn ok(&self, script: &str) -> String {
        // `cmp` reports a difference on stdout, so a step before the last could fail unseen.
        let output = self.run(&format!("set -e; {script}"));
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.success() && errors.is_empty(),
            "{script}: {}: {errors}",
            output.status
        );
        String::from_utf8_lossy(&output.stdout).into()
    }

    /// Checks that a script exits with 2, and that its message has `cause` in it.
    #[track_caller]
    pub fn fails(&self, script: &str, cause: &str) {
        let output = self.run(script);
        let errors = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && errors.contains(cause),
            "{script}: {}: {errors}",
            output.status
        );
    }

    /// The output of a script that must succeed with one warning, which has `cause` in it.
    #[track_caller]
    pub fn warns(&self, script: &str, cause: &str) -> String {
        let output = self.run(script);
        let errors = String::from_utf8_lossy(&output.stderr);
        let is_warning = errors.starts_with("rbt: warning: ") && errors.lines().count() == 1;
        assert!(
            output.status.success() && is_warning && errors.contains(cause),
            "{script}: {errors}"
        );
        String::from_utf8_lossy(&output.stdout).into()
    }

    /// The JSON that a script with `--stats` ends stderr with.
    pub fn stats(&self, script: &str) -> serde_json::Value {
        let errors = String::from_utf8(self.run(script).stderr).unwrap();
        serde_json::from_str(errors.lines().last().unwrap()).unwrap_or_else(|_| panic!("{errors}"))
    }
}

/// `count` lines of a key, a tab and a value, in a scattered order.
pub fn rows(count: u64) -> String {
    (0..count)
        .map(|index| format!("{:016x}\tvalue {index}\n", index.wrapping_mul(0x9E37_79B9_7F4A_7C15)))
        .collect()
}
