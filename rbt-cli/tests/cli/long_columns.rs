//! What `load` leaves out may be of any length. In 1 MiB a record may take 64 KiB.

use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use crate::shell::Shell;

/// Writes `text` to the file that `arguments` start with, and gives the script that loads it. Each
/// `*` stands for more text than the whole budget.
fn load(shell: &Shell, arguments: &str, text: &str) -> String {
    let name = arguments.split(' ').next().unwrap();
    shell.write(name, text.replace('*', &"long text ".repeat(110_000)));
    format!("rm -f s; rbt load s -S 1M {arguments} && rbt scan s")
}

#[test]
fn what_is_left_out_may_be_long() {
    let shell = Shell::new();
    let many = format!("{}\t", "x".repeat(500)).repeat(5000);
    for (arguments, text) in [
        ("a --key 1 --value 3", "a\t*\t1\nb\t\t2\t\n"),
        ("a --key 2 --value 3", "*\ta\t1\t*\r\n*\tb\t2\t*"),
        ("a --value 2", "a\t1\t*\rb\t2\t*\r"),
        ("a --value 5002", &format!("a\t{many}1\nb\t{many}2\n")),
        ("a.csv --value 5002", &format!("a\t{many}1\nb\t{many}2\n")),
        ("a.csv --key 1 --value 3", "a,*,1\nb,*,2\n"),
        ("a.csv --key 1 --value 3", "a;*;1\nb;*;2\n"),
        ("a.csv --key 1 --value 3", "a;\"*,\"\"*\n*\";1\nb;\"*\";2\n"),
        ("a.csv --key 1 --value 3 --trim", " a, \"*\", 1\n b, *, 2\n"),
        ("a.csv --header --key id --value n", "text,n,id\n\"*\",1,a\n*,2,b"),
        ("a.csv --header --key id --value n", "id,*,n\na,x,1\nb,y,2\n"),
        ("a --header", "key\t*\na\t1\nb\t2\n"),
        ("a --skip 2", "*\n*\na\t1\nb\t2\n"),
        ("a --value 3 --encoding latin1", "a\t*\t1\nb\t*\t2\n"),
    ] {
        assert_eq!(shell.ok(&load(&shell, arguments, text)), "a\t1\nb\t2\n", "{arguments}");
    }
    assert_eq!(shell.ok(&load(&shell, "a.csv --key 2 --keys-only", "*,a,*\n")), "a\t\n");
}

#[test]
fn faults_in_long_rows_are_refused_with_their_line() {
    let shell = Shell::new();
    for (arguments, text, cause) in [
        ("a.csv --value 3", "a,x,1\nb,\"*,2\nc,*,3\n", "a.csv, line 2: a quote is never closed"),
        ("a.csv --value 3", "a,x,1\nb,\"*\"*,2\n", "a.csv, line 2: text follows a closing quote"),
        ("a.csv --value 3", "a,x,1\nb,\"*\"*\",2\n", "a.csv, line 2: text follows a closing quote"),
        ("a.csv --value 3", "a,*,1\nb,x,\"2\n*", "a.csv, line 3: the row exceeds"),
        ("a.csv --value 3", "a,*,1\nb,x,*\n", "a.csv, line 2: the row exceeds"),
        ("a.csv", "a,1\nb,2,*\n", "a.csv, line 2: 3 fields"),
        ("a.csv --value 3", "a;b,c,*;1\n", "could be the separator"),
        ("a --value 3", "a\t*\t1\n*\tx\t2\n", "a, line 2: the row exceeds"),
        ("a --value 3", "a\t*\t1\nb\t*\n", "a, line 2: no column 3"),
        ("a --value 3", "a\t*\t1\nb\t*\0\t2\n", "a, line 2: a NUL byte"),
        ("a --value 3 -t,", "a,\"*\",1\n", "a, line 1: a field starts with a quote"),
        ("a", "a\t1\t*\n", "a, line 1: the row exceeds"),
    ] {
        shell.fails(&load(&shell, arguments, text), cause);
    }
}

/// A line is read in pieces of 64 KiB, so here the first piece ends at each byte of a row in turn.
#[test]
fn a_row_may_be_cut_at_any_byte() {
    let (shell, mut rng) = (Shell::new(), SmallRng::seed_from_u64(1));
    let (mut csv, mut plain, mut expected) = (String::new(), String::new(), String::new());
    for row in 100..400 {
        let parts = ["\"", ",", " ", "x", "\u{FEFF}"];
        let value: String = (0..4).map(|_| *parts.choose(&mut rng).unwrap()).collect();
        let (filler, quoted) = ("f".repeat((64 << 10) - row % 30), value.replace('"', "\"\""));
        let ending = ["\n", "\r\n"][rng.random_range(0..2)];
        csv += &format!("\"{filler}\"\"\",{row},\"{quoted}\"{ending}");
        plain += &format!("{filler}\t{row}\t{value}{ending}");
        expected += &format!("{row}\t{value}\n");
    }
    for (name, text) in [("a.csv -t,", csv), ("a", plain)] {
        let arguments = format!("{name} -q --key 2 --value 3");
        assert_eq!(shell.ok(&load(&shell, &arguments, &text)), expected, "{name}");
    }
}
