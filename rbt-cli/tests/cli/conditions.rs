//! Limits, signals, and folders and files that cannot be written.

use std::{
    fs,
    io::{Read, Write},
    os::unix::process::ExitStatusExt,
    process::{Child, Stdio},
};

use rustix::process::{Pid, Signal, kill_process};

use crate::shell::{Shell, rows};

#[test]
fn the_budget_fits_resource_limits() {
    let shell = Shell::new();
    shell.write("in", rows(1_200_000));
    shell.ok("sort in >expected");
    for limit in ["-v 50000", "-v 100000", "-d 40000"] {
        shell
            .ok(&format!("(ulimit {limit}; rbt sort --parallel 16 in -o out) && cmp out expected"));
        shell.ok(&format!(
            "rm -f s; (ulimit {limit}; rbt load s in -S 4G && rbt scan s) | cmp - out"
        ));
    }
    shell.fails("ulimit -v 50000; rbt scan s --backend mmap", "does not fit in the address space");
}

#[test]
fn only_work_that_spills_needs_a_scratch_folder() {
    let shell = Shell::new();
    assert_eq!(shell.ok(r"printf 'b\na\n' | TMPDIR=absent rbt sort"), "a\nb\n");
    assert_eq!(shell.ok(r"echo a | rbt sort -T absent"), "a\n");
    assert_eq!(shell.ok(r"printf 'put\ta\t1\nget\ta\n' | TMPDIR=absent rbt apply s"), "a\t1\n");
    shell.fails("seq 500000 | TMPDIR=absent rbt sort -S 1M", "scratch file in absent");
}

#[test]
fn gets_work_on_a_store_that_cannot_be_written() {
    let shell = Shell::new();
    shell.ok(r"printf 'a\t1\n' | rbt load s --scheme decay; cp s before; printf 'get\ta\nget\tb\n' >gets");
    // `flock` stands for another reader.
    for reader in ["flock -s s", "chmod 444 s; unprivileged"] {
        for flags in ["", "--immediate"] {
            assert_eq!(shell.ok(&format!("{reader} rbt apply s gets {flags}")), "a\t1\nb\n");
        }
        for change in [r"put\tb\t2", r"del\ta", "pop"] {
            shell.fails(
                &format!(r"{reader} rbt apply s <(printf 'get\ta\n{change}\n')"),
                "line 2: only `get` works without writing",
            );
        }
    }
    shell.ok("cmp s before");
}

/// A store of one entry, and its size.
fn small_store(shell: &Shell) -> u64 {
    shell.ok(r"rm -f s; printf 'a\t1\n' | rbt load s");
    size(shell)
}

fn size(shell: &Shell) -> u64 {
    fs::metadata(shell.path("s")).unwrap().len()
}

fn start(shell: &Shell, script: &str, input: &str) -> Child {
    let mut command = shell.command(script);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(input.as_bytes()).unwrap();
    child
}

/// The pipes stay open, so only the signal can end the child.
fn interrupt(mut child: Child, signal: Signal) {
    let _input = child.stdin.take();
    kill_process(Pid::from_child(&child), signal).unwrap();
    assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()));
}

#[test]
fn a_failed_load_gives_its_space_back() {
    let shell = Shell::new();
    shell.write("in", rows(300_000) + "no tab\n");
    for backend in ["file", "mmap"] {
        let before = small_store(&shell);
        shell.fails(&format!("rbt load s in -S 1M --backend {backend}"), "line 300001");
        assert!(size(&shell) <= before);
        assert_eq!(shell.ok("rbt verify s >/dev/null; rbt scan s"), "a\t1\n");
    }
}

#[test]
fn an_interrupted_command_undoes_its_work_and_dies_of_the_signal() {
    let (shell, input) = (Shell::new(), rows(300_000));
    // Whatever runs the tests may have set these to be ignored.
    let rbt = "exec env --default-signal=HUP,INT,TERM rbt -S 1M";
    for signal in [Signal::INT, Signal::TERM, Signal::HUP] {
        let before = small_store(&shell);
        let loader = start(&shell, &format!("{rbt} load s"), &input);
        assert!(size(&shell) > before + (1 << 20));
        interrupt(loader, signal);
        assert!(size(&shell) <= before);
        assert_eq!(shell.ok("rbt verify s >/dev/null; rbt scan s"), "a\t1\n");
    }

    // One waits for a pipe that has no writer, the other for a reader that takes nothing more.
    shell.write("in", &input);
    shell.ok(r"mkfifo silent; (sed 's/^/put\t/' in; cut -f1 in | sed 's/^/get\t/') >script");
    let mut loader = start(&shell, &format!("{rbt} load new - silent"), &input);
    loader.stdin = None;
    interrupt(loader, Signal::TERM);
    let mut applier = start(&shell, &format!("{rbt} apply new script"), "");
    applier.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    interrupt(applier, Signal::TERM);
    assert!(!shell.path("new").exists());
}

#[test]
fn an_ignored_signal_stays_ignored() {
    let shell = Shell::new();
    let mut loader = start(&shell, "trap '' HUP; exec rbt load s", &rows(50_000));
    kill_process(Pid::from_child(&loader), Signal::HUP).unwrap();
    assert!(loader.wait().unwrap().success());
    assert_eq!(shell.ok("rbt scan s | wc -l"), "50000\n");
}
