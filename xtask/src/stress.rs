//! Checks that take too long for CI. They need GNU time and 5 GB of disk.

use std::{
    fs::File,
    io::{BufWriter, Write},
};

use anyhow::{Context, Result, ensure};
use xshell::{Shell, cmd};

pub fn run(shell: &Shell) -> Result<()> {
    let longer = [
        ("RBT_MODEL_SEEDS", "240"),
        ("RBT_MIX_SEEDS", "40"),
        ("RBT_CRASHES", "1000000"),
        ("RBT_MODEL_STEPS", "600000"),
        ("RBT_SEEDS", "60"),
        ("RBT_CRASH_SEEDS", "16"),
        ("RBT_ERROR_SEEDS", "6"),
        ("RBT_STRIDE", "1"),
        ("RBT_SCALE", "4"),
        ("RBT_SCHEDULES", "5000"),
        ("RBT_FUZZ_ROUNDS", "100000"),
        ("RBT_COMMAND_ROUNDS", "600"),
        ("RBT_FORKS", "3000"),
        ("RBT_FULL_DISKS", "400"),
        ("RBT_ROWS", "3000000"),
        ("RBT_MEMORY_MIB", "64"),
    ];
    cmd!(shell, "cargo test --workspace --tests").envs(longer).run()?;
    cmd!(shell, "cargo build --release -p rbt-cli").run()?;
    check_memory(shell, 1)
}

/// Sorts, loads, searches and scans 1,000 times the budget, and checks the peak RSS of each.
fn check_memory(shell: &Shell, budget_mib: u64) -> Result<()> {
    let rbt = shell.current_dir().join("target/release/rbt");
    let _inside = shell.push_dir(shell.create_dir("target/stress")?);
    let create = |name: &str| File::create(shell.current_dir().join(name)).map(BufWriter::new);
    let (mut rows, mut gets) = (create("rows")?, create("gets")?);
    for index in 0..(1000 << 20) * budget_mib / 50 {
        let key = index.wrapping_mul(0x9E37_79B9_7F4A_7C15);
        writeln!(rows, "{key:016x}\t{index:032}")?;
        writeln!(gets, "get\t{key:016x}")?;
    }
    rows.flush().and_then(|()| gets.flush())?;
    shell.remove_path("store")?;
    for job in [
        "sort rows -o sorted",
        "load store rows",
        "apply store gets | cmp - rows",
        "scan store | cmp - sorted",
    ] {
        let script = format!("command time -f %M -o peak \"$0\" -S {budget_mib}M {job}");
        cmd!(shell, "bash -o pipefail -c {script} {rbt}").quiet().run().context(job)?;
        let (peak, limit) = (
            shell.read_file("peak")?.trim().parse::<f64>()? / 1024.0,
            1.1 * budget_mib as f64 + 8.0,
        );
        println!("{peak:.1} MiB of {limit:.1}: rbt {job}");
        ensure!(peak <= limit, "the budget did not hold");
    }
    Ok(shell.remove_path(shell.current_dir())?)
}
