//! `rbt sort` takes repeated and abbreviated flags as GNU sort does.

use crate::shell::Shell;

#[test]
fn a_flag_that_takes_one_value_refuses_two() {
    let shell = Shell::new();
    shell.ok("seq 30 >a; cp a b");
    for flags in [
        "-o x -o y",
        "-o x --output ./x",
        "-o x -o y -o x",
        "-t, -t:",
        "--random-source a --random-source b",
        "--compress-program gzip --compress-program xz",
        "--compress=gzip --compress=xz",
        "--compress=gzip --compress-program=xz",
    ] {
        shell.fails(&format!("sort {flags} a"), "sort: ");
        shell.fails(&format!("rbt sort {flags} a"), "is given with different");
    }
    assert_eq!(shell.ok("ls"), "a\nb\n");
}

#[test]
fn other_repeats_are_taken() {
    let shell = Shell::new();
    shell.ok(r"seq 30 >a; echo b >b; printf 'a\0' >to-a; printf 'b\0' >to-b");
    for flags in [
        "-o /dev/stdout -o /dev/stdout",
        "-t, -t,",
        "--random-source a --random-source a",
        "--compress=gzip --compress-program gzip",
        "--files0-from to-a --files0-from to-b",
        "-S 2M -S 1M -T absent -T . --parallel 1 --parallel 2 --batch-size 2 --batch-size 3",
        "-nn -rr -uu --sort=n",
    ] {
        let sorted = |command: &str| shell.ok(&format!("{command} {flags} <a | cat"));
        assert_eq!(sorted("rbt sort"), sorted("sort"), "{flags}");
    }
    shell.ok("rbt sort --compress --compress --compress-program xz a");
}

/// Each long option of GNU sort 9.1 but `--debug`, with a value. What comes before the bar is its
/// shortest abbreviation there.
const OPTIONS: &str = "ba|tch-size=2 bu|ffer-size=1M ch|eck co|mpress-program=gzip \
    di|ctionary-order fie|ld-separator=, fil|es0-from=list g|eneral-numeric-sort he|lp \
    hu|man-numeric-sort ignore-c|ase ignore-l|eading-blanks ignore-n|onprinting k|ey=2 me|rge \
    mo|nth-sort n|umeric-sort o|utput=out p|arallel=2 random-sor|t random-sou|rce=in re|verse \
    so|rt=n st|able t|emporary-directory=. u|nique version| version-|sort z|ero-terminated";

#[test]
fn every_abbreviation_means_what_it_does_to_gnu_sort() {
    let shell = Shell::new();
    shell.ok(r"printf 'b,1 x\n#c\nA,2 x\n10\n9\n9\n 2K\nfeb\n' >in; printf 'in\0' >list");
    for option in OPTIONS.split(' ') {
        let (shortest, rest) = option.split_once('|').unwrap();
        let (rest, value) = rest.split_at(rest.find('=').unwrap_or(rest.len()));
        let run = |len: usize| {
            shell.run(&format!("rbt sort --seed 1 --{shortest}{}{value} <in", &rest[..len]))
        };
        let whole = run(rest.len());
        assert_ne!(whole.status.code(), Some(2), "{option}");
        (0..rest.len()).for_each(|len| assert_eq!(run(len), whole, "{option}: {len} more"));
    }
}
