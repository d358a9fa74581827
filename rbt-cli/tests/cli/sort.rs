//! `rbt sort` beside GNU sort.

use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use crate::shell::{Shell, rows};

fn awkward_text(rng: &mut SmallRng, pieces: usize) -> Vec<u8> {
    let long_number = "9".repeat(130);
    let words =
        ["0", "1", "7", "00", "10", "-", "-", ".", ".", "+", "e", "a", "B", "b", "é", &long_number];
    let marks: [&[u8]; 12] =
        [b" ", b" ", b"\t", b",", b",", b"\n", b"\n", b"\0", b"\x01", b"\x0b", b"\r", b"\xff"];
    let mut piece = |_| {
        if rng.random_ratio(3, 5) {
            words.choose(rng).unwrap().as_bytes()
        } else {
            marks.choose(rng).unwrap()
        }
        .to_vec()
    };
    [b"x".to_vec()].into_iter().chain((0..pieces).map(&mut piece)).flatten().collect()
}

fn random_flags(rng: &mut SmallRng) -> String {
    let mut flags: Vec<String> = ["-r", "-u", "-s", "-n", "-z", "-t,"]
        .into_iter()
        .filter(|_| rng.random_ratio(1, 3))
        .map(String::from)
        .collect();
    for _ in 0..rng.random_range(0..3) {
        let mut position = |lowest: u8| {
            let offset = if rng.random_ratio(1, 3) {
                format!(".{}", rng.random_range(lowest..4))
            } else {
                String::new()
            };
            let options: String = "bfnr".chars().filter(|_| rng.random_ratio(1, 7)).collect();
            format!("{}{offset}{options}", rng.random_range(1..4))
        };
        let (start, end) = (position(1), position(0));
        flags.push(if rng.random_ratio(1, 4) {
            format!("-k{start}")
        } else {
            format!("-k {start},{end}")
        });
    }
    flags.join(" ")
}

#[test]
fn random_flags_give_the_bytes_of_gnu_sort() {
    let (shell, mut rng) = (Shell::new(), SmallRng::seed_from_u64(1));
    for round in 0..500 {
        shell.write("a", awkward_text(&mut rng, if round % 25 == 0 { 600_000 } else { 3000 }));
        shell.write("b", awkward_text(&mut rng, 20));
        let flags = random_flags(&mut rng);
        shell.ok(&format!(
            "rbt sort -S 1M {flags} a - <b >ours && sort {flags} a - <b | cmp - ours"
        ));
    }
}

#[test]
fn every_backend_spills_to_the_same_bytes() {
    let shell = Shell::new();
    shell.write("in", rows(200_000));
    for backend in ["file", "mmap", "auto --parallel 1"] {
        let stats = shell.stats(&format!("rbt sort -S 1M --backend {backend} --stats in -o out"));
        assert!(stats["bytes_written"].as_u64() > Some(4_000_000) && stats["height"] == 2);
        assert_eq!(stats["backend"], if backend == "mmap" { "mmap" } else { "file" });
        shell.ok("sort in | cmp - out");
    }
}

#[test]
fn the_output_may_be_an_input_and_survives_a_failure() {
    let shell = Shell::new();
    shell.write("in", rows(200_000));
    shell.ok("chmod 640 in; ln -s in link; sort in >expected; cp in before");
    shell.fails("rbt sort in missing -o in", "cannot read missing");
    shell.fails("ulimit -f 1000; rbt sort -S 1M in -o in", "the disk is full");
    shell.fails("ulimit -f 1000; rbt sort in -o in", "cannot write in");
    shell.ok("cmp in before");
    assert_eq!(
        shell.ok("rbt sort -S 1M in -o link; cmp in expected; stat -c %a in; ls -A"),
        "640\nbefore\nexpected\nin\nlink\n"
    );
}

#[test]
fn bad_conditions_are_named() {
    let shell = Shell::new();
    shell.fails("rbt sort --random-sort", "unexpected argument");
    shell.fails("rbt sort -h", "unexpected argument");
    shell.fails("rbt sort -k0", "counted from 1");
    shell.fails("rbt sort -k1V", "not supported");
    shell.fails("rbt sort -t ab", "one byte");
    shell.fails("rbt sort -S 100K", "under the minimum");
    shell.fails("rbt sort -t, -t:", "different separators");
    shell.fails("seq 500000 | rbt sort -S 1M -T missing", "scratch file in missing");
    shell.fails("rbt sort .", "is a directory");
    shell.fails(
        "rbt sort -S 1M </dev/zero",
        "stdin, line 1: the line exceeds the record limit of 131072",
    );
    shell.fails("echo a | rbt sort >/dev/full", "cannot write the output");
}

#[test]
fn many_files_a_closed_pipe_and_utf16() {
    let shell = Shell::new();
    (0..300).for_each(|index| shell.write(&format!("{index}.txt"), format!("{index}")));
    assert_eq!(shell.ok("ulimit -n 16; rbt sort -nr *.txt | head -2"), "299\n298\n");
    assert_eq!(shell.ok("seq 1000000 | rbt sort | head -1; rbt sort"), "1\n");
    shell.write("wide", b"\xFF\xFEb\0\n\0a\0\n\0");
    let output = shell.run("rbt sort wide | cmp - <(sort wide)");
    assert!(
        output.status.success()
            && String::from_utf8_lossy(&output.stderr).contains("warning: wide looks like UTF-16")
    );
}

#[test]
fn an_equals_sign_separates_and_output_follows_links() {
    let shell = Shell::new();
    assert_eq!(shell.ok(r"printf 'a=10\nb=9\n' | rbt sort -nt= -k2"), "b=9\na=10\n");
    assert_eq!(shell.ok("ln -s new link; echo x | rbt sort -o link; cat new"), "x\n");
    assert_eq!(shell.ok("echo y | rbt sort -o /dev/stdout | cat"), "y\n");
}
