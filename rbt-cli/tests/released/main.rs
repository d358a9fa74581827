//! Every command and flag of each release, with what it printed. The transcripts are frozen.
//!
//! To hold another binary to them, name its folder in `RBT_BINARIES`.
#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

use std::{env, path::Path, process::Command};

#[test]
fn commands_of_the_first_release_print_what_they_did() {
    replay(include_str!("transcript.txt"), 100);
}

#[test]
fn commands_of_the_second_release_print_what_they_did() {
    replay(include_str!("second-transcript.txt"), 60);
}

fn replay(transcript: &str, least_steps: usize) {
    let built = Path::new(env!("CARGO_BIN_EXE_rbt")).parent().unwrap().display().to_string();
    let path = env::var("RBT_BINARIES").unwrap_or(built) + ":" + &env::var("PATH").unwrap();
    let (folder, mut faults) = (tempfile::tempdir().unwrap(), Vec::new());
    let lines = transcript.lines().filter(|line| !line.starts_with('#'));
    let transcript: String = lines.flat_map(|line| [line, "\n"]).collect();
    let steps: Vec<&str> = transcript.split("$ ").skip(1).collect();
    assert!(steps.len() > least_steps);
    for (script, expected) in steps.iter().map(|step| step.split_once('\n').unwrap()) {
        let mut shell = Command::new("bash");
        shell.args(["-o", "pipefail", "-c", script]).env("PATH", &path).env("LC_ALL", "C");
        shell.env("FIXTURES", concat!(env!("CARGO_MANIFEST_DIR"), "/../rbt-core/tests/fixtures"));
        let output = shell.current_dir(&folder).output().unwrap();
        let visible = |line: &[u8]| format!("| {}", line.escape_ascii());
        let mut found: Vec<String> =
            output.stdout.split_inclusive(|&byte| byte == b'\n').map(visible).collect();
        found
            .extend(output.status.code().filter(|&code| code != 0).map(|code| format!("? {code}")));
        if !expected.lines().filter(|line| !line.is_empty()).eq(&found) {
            let (found, errors) = (found.join("\n"), String::from_utf8_lossy(&output.stderr));
            faults.push(format!("$ {script}\n{expected}but now:\n{found}\n{errors}"));
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
