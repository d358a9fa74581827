//! The progress line, on a pseudo-terminal.

use std::{fs::File, io::Read, thread};

use rustix::pty::{OpenptFlags, ioctl_tiocgptpeer, openpt, unlockpt};

use crate::shell::{Shell, rows};

const CLEAR_LINE: &str = "\r\x1b[2K";
/// Input that takes long enough for progress to appear.
const SLOWLY: &str = r"(printf 'a\t1\n'; sleep 1; printf 'b\t2\n'; sleep 0.5; printf '\xE9\t3\n')";

/// What a script writes to stderr, if that is a terminal.
fn screen(shell: &Shell, script: &str) -> String {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let terminal = openpt(flags).unwrap();
    let errors = unlockpt(&terminal).and_then(|()| ioctl_tiocgptpeer(&terminal, flags)).unwrap();
    let mut child = shell.command(script).env("TERM", "xterm").stderr(errors).spawn().unwrap();
    let mut shown = Vec::new();
    // The end comes as an error.
    drop(File::from(terminal).read_to_end(&mut shown));
    assert!(child.wait().unwrap().success(), "{script}");
    String::from_utf8_lossy(&shown).into()
}

#[test]
fn progress_shows_unless_it_is_unwanted_or_could_be_stranded() {
    let shell = Shell::new();
    shell.write("in", rows(100_000));
    shell.ok("rbt load big in");
    let scripts = [
        format!("{SLOWLY} | rbt load s"),
        format!("{SLOWLY} | rbt load t --quiet"),
        format!(r"{SLOWLY} | sed -u 's/^/put\t/; 3d' | rbt apply u --immediate | cat"),
        "rbt scan big | (sleep 1; cat >/dev/null)".into(),
        "rbt sort -q in -o sorted; rbt compact -q big -o copy; rbt verify -q copy >/dev/null"
            .into(),
    ];
    let [shown, silent @ ..] = thread::scope(|scope| {
        let running = scripts.each_ref().map(|script| scope.spawn(|| screen(&shell, script)));
        running.map(|thread| thread.join().unwrap())
    });
    let (before, after) = shown.split_once("rbt: warning").unwrap();
    assert!(before.contains("reading") && before.ends_with(CLEAR_LINE), "{shown:?}");
    assert!(after.ends_with(CLEAR_LINE), "{shown:?}");
    assert_eq!(silent, ["", "", "", ""]);
}
