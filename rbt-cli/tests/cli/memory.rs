//! Peak RSS stays within 1.1 x budget + 8 MiB. `cargo xtask stress` checks 1,000 times the budget.

use std::{
    fs,
    io::{Read, Write},
    process::{Child, Stdio},
};

use crate::shell::{Shell, rows};

/// A test build has far more code. `cargo xtask stress` measures a release build as it is.
const RELEASE_CODE_MIB: f64 = 5.25;

/// Reads the peak RSS of a command, in MiB, while it is blocked on the last of its output.
fn peak_mib(shell: &Shell, command: &str, output_len: usize) -> f64 {
    let mut child =
        shell.command(&format!("exec {command}")).stdout(Stdio::piped()).spawn().unwrap();
    let mut output = child.stdout.take().unwrap();
    std::io::copy(&mut output.by_ref().take(output_len as u64 - 100_000), &mut std::io::sink())
        .unwrap();
    let peak = peak_so_far(&child);
    assert_eq!(output.read_to_end(&mut Vec::new()).unwrap(), 100_000);
    assert!(child.wait().unwrap().success());
    peak
}

fn peak_so_far(child: &Child) -> f64 {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let mib = |name| {
        let figure = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        figure.trim_end_matches("kB").trim().parse::<f64>().unwrap() / 1024.0
    };
    mib("VmHWM:") - (mib("RssFile:") - RELEASE_CODE_MIB).max(0.0)
}

#[test]
fn the_budget_holds_while_sorting_loading_searching_and_scanning() {
    let (shell, input) = (Shell::new(), rows(crate::effort("RBT_ROWS", 1_200_000) as _));
    shell.write("in", &input);
    shell.ok("(sed 's/^/put\t/' in; cut -f1 in | sed 's/^/get\t/') >script");
    for budget in [1, 16] {
        for command in
            ["sort in", &format!("apply {budget}.rbt script"), &format!("scan {budget}.rbt")]
        {
            let peak = peak_mib(&shell, &format!("rbt {command} -S {budget}M"), input.len());
            assert!(peak <= 1.1 * f64::from(budget) + 8.0, "{command} in {budget} MiB: {peak:.1}");
        }
    }
}

#[test]
fn a_small_job_under_a_huge_budget_takes_little() {
    let (shell, input) = (Shell::new(), rows(20_000));
    shell.write("in", &input);
    assert!(peak_mib(&shell, "rbt sort -S 100G in", input.len()) < 12.0);
}

#[test]
fn the_budget_holds_while_sorting_the_longest_lines_that_are_nearly_equal() {
    let line = |index: usize| format!("{}{:02}\n", "x".repeat((2 << 20) - 64), index * 7 % 10);
    let (shell, input) = (Shell::new(), String::from_iter((0..24).map(line)));
    shell.write("in", &input);
    let peak = peak_mib(&shell, "rbt sort in -S 16M", input.len());
    assert!(peak <= 1.1 * 16.0 + 8.0, "{peak:.1}");
}

#[test]
fn the_budget_holds_while_loading_beside_a_huge_column() {
    let shell = Shell::new();
    for (flags, start, filler) in
        [("-t,", "k,v,", "text "), ("--csv", "k,v,", "text "), ("--csv", "k,v,\"", "text\n")]
    {
        let mut command = shell.command(&format!("exec rbt load s -S 1M --value 2 {flags}"));
        let mut child = command.stdin(Stdio::piped()).spawn().unwrap();
        let mut input = child.stdin.take().unwrap();
        input.write_all([start, &filler.repeat(5 << 20)].concat().as_bytes()).unwrap();
        let peak = peak_so_far(&child);
        input.write_all(b"\"").unwrap();
        drop(input);
        assert!(child.wait().unwrap().success() && peak <= 1.1 + 8.0, "{start}: {peak:.1}");
        assert_eq!(shell.ok("rbt scan s; rm s"), "k\tv\n");
    }
}
