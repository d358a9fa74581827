//! Peak RSS stays within 1.1 x budget + 8 MiB + four times the longest record. Each test runs again
//! in a process of its own.

#![cfg(target_os = "linux")]
#![allow(clippy::unwrap_used)]

mod crowds;
mod long_keys_in_queues;
mod long_records;
mod merging;
mod mixing;
mod reading;
mod sharing;

use std::{env, fs, path::Path, process::Command, thread};

use rbt_core::Result;

const MIB: usize = 1 << 20;
/// What the code of a release build takes. That of a test takes more.
const CODE_MIB: f64 = 3.0;
const FOLDER: &str = "RBT_MEMORY_FOLDER";

/// `RBT_MEMORY_MIB` runs the tests under another budget.
fn budget() -> usize {
    env::var("RBT_MEMORY_MIB").map_or(8, |mib| mib.parse().unwrap()) * MIB
}

fn scatter(number: u64) -> u64 {
    let mixed = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0xBF58_476D_1CE4_E5B9)
}

fn holds(job: impl FnOnce(&Path) -> Result<()>) {
    holds_after(|_| Ok(()), job);
}

fn holds_after(prepare: impl FnOnce(&Path) -> Result<()>, job: impl FnOnce(&Path) -> Result<()>) {
    holds_within((budget(), 0), prepare, job);
}

fn holds_with_records_of(longest: usize, job: impl FnOnce(&Path) -> Result<()>) {
    holds_within((budget(), longest), |_| Ok(()), job);
}

/// Only `job` is measured. It gets the folder that `prepare` had.
fn holds_within(
    (budget, longest): (usize, usize),
    prepare: impl FnOnce(&Path) -> Result<()>,
    job: impl FnOnce(&Path) -> Result<()>,
) {
    let test = thread::current().name().unwrap().to_owned();
    let Some(folder) = env::var_os(FOLDER) else {
        let folder = tempfile::tempdir().unwrap();
        prepare(folder.path()).unwrap();
        let mut again = Command::new(env::current_exe().unwrap());
        let ended = again
            .args([&test, "--exact", "--nocapture"])
            .env(FOLDER, folder.path())
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&ended.stderr);
        assert!(ended.status.success() && report.contains("MiB"), "{report}");
        return eprint!("{report}");
    };
    job(folder.as_ref()).unwrap();
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let mib = |name| {
        let figure = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        figure.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
    };
    let (peak, bound) = (
        mib("VmHWM:") - mib("RssFile:") + CODE_MIB,
        (1.1 * budget as f64 + 4.0 * longest as f64) / MIB as f64 + 8.0,
    );
    eprintln!("{peak:.1} MiB of {bound:.1}: {test}");
    assert!(peak <= bound);
}
