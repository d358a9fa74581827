//! `rbt sort` beside GNU sort, with seeded flags on seeded text.

use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use crate::shell::{Shell, rows};

/// Each list of words is hard on some orders, and the parts of a line are drawn from one.
const WORDS: [&str; 5] = [
    "0 1 7 00 10 - - . . + e a B b é _ ~ Abcdefgh abcdefgH abcdefghijklmnopq",
    "0 1 5 00 - . . K k M m G Y 1023 jan FEB Dec mayhem ju",
    "0 1 9 - + . . e E e- 0x 0X p f inf INFINITY 4932 4950 18446744073709551615 0000000000000000001",
    "0 1 2 00 10 . . . .. ~ a Z .tar .gz - rc % é",
    "aaaaaaaaaa aaaaaaaaaa AAAAAAAAAA aaaaAaaaaa a b",
];

fn awkward_text(rng: &mut SmallRng, words: &str, pieces: usize) -> Vec<u8> {
    let long_number = "9".repeat(300);
    let words: Vec<&str> = words.split(' ').collect();
    let marks: [&[u8]; 14] = [
        b" ", b" ", b"\t", b",", b",", b"\n", b"\n", b"\n", b"\n", b"\0", b"\x01", b"\x0b", b"\r",
        b"\xff",
    ];
    let mut piece = |_| match rng.random_range(0..100) {
        0 => long_number.as_bytes(),
        1..70 => words.choose(rng).unwrap().as_bytes(),
        _ => marks.choose(rng).unwrap(),
    };
    b"x".iter().chain((0..pieces).flat_map(&mut piece)).copied().collect()
}

/// Letters that may go together. One time in `rarity` there is each of the common ones.
fn random_letters(rng: &mut SmallRng, rarity: u32) -> String {
    let orders =
        ["", "", "", "", "", "n", "n", "g", "g", "h", "M", "V", "V", "d", "i", "di", "dV", "iV"];
    // Elsewhere GNU sort's floats have another precision.
    let order = orders.choose(rng).filter(|&&order| order != "g" || cfg!(target_arch = "x86_64"));
    let order = order.unwrap_or(&"");
    "bfr".chars().filter(|_| rng.random_ratio(1, rarity)).chain(order.chars()).collect()
}

fn random_flags(rng: &mut SmallRng) -> String {
    let mut flags: Vec<String> = random_letters(rng, 4).chars().map(|c| format!("-{c}")).collect();
    let others = ["-u", "-s", "-z", "-t,"].into_iter().filter(|_| rng.random_ratio(1, 3));
    flags.extend(others.map(String::from));
    for _ in 0..rng.random_range(0..4) {
        let letters = if rng.random() { random_letters(rng, 4) } else { String::new() };
        let mut position = |lowest: u8| match (rng.random_range(1..4), rng.random_ratio(1, 3)) {
            (field, true) => format!("{field}.{}", rng.random_range(lowest..4)),
            (field, false) => field.to_string(),
        };
        let (start, end) = (position(1), position(0));
        flags.push(match rng.random_range(0..4) {
            0 => format!("-k{start}{letters}"),
            1 => format!("-k {start},{end}{letters}"),
            _ => format!("-k {start}{letters},{end}"),
        });
    }
    flags.join(" ")
}

#[test]
fn random_flags_give_the_bytes_of_gnu_sort() {
    let (shell, mut rng) = (Shell::new(), SmallRng::seed_from_u64(1));
    for round in 0..crate::effort("RBT_COMMAND_ROUNDS", 200) {
        let words = WORDS[round % WORDS.len()];
        let pieces = if round % 49 == 0 { 300_000 } else { 3000 };
        shell.write("a", awkward_text(&mut rng, words, pieces));
        shell.write("b", awkward_text(&mut rng, words, 20));
        let flags = random_flags(&mut rng);
        shell.ok(&format!("rbt sort -S 1M {flags} a - <b >ours; sort {flags} a - <b | cmp - ours"));
    }
}

#[test]
fn merges_and_checks_agree_with_gnu_sort() {
    let (shell, mut rng) = (Shell::new(), SmallRng::seed_from_u64(2));
    for round in 0..crate::effort("RBT_COMMAND_ROUNDS", 200) / 4 {
        for name in ["a", "b", "unsorted"] {
            shell.write(name, awkward_text(&mut rng, WORDS[round % WORDS.len()], 500));
        }
        let flags = random_flags(&mut rng);
        shell.ok(&format!(
            "sort {flags} a -o a; sort {flags} b -o b
            rbt sort -m {flags} a b a unsorted >ours; sort -m {flags} a b a unsorted | cmp - ours
            line() {{ \"$@\" 2>&1 | head -1 | cut -d: -f3; }}
            for file in a ours; do
                [ \"$(line rbt sort -c {flags} $file)\" = \"$(line sort -c {flags} $file)\" ]
            done"
        ));
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn floats_have_the_range_and_precision_of_gnu_sort() {
    let shell = Shell::new();
    let numbers = "x nan -inf -1e4000 -0 0 1e-5000 1e-4940 0x1p-16445 .1 0.10000000000000000001 0x.8p1 1 \
        1.0000000000000000001 1.00000000000000000001 1e309 1e310 1.18e4932 1.19e4932 1e99999999999999 inf";
    shell.write("in", numbers.split(' ').rev().collect::<Vec<_>>().join("\n"));
    shell.ok("rbt sort -gs in | cmp - <(sort -gs in); rbt sort -gu in | cmp - <(sort -gu in)");
}

#[test]
fn one_to_sixteen_threads_give_the_same_bytes() {
    let shell = Shell::new();
    shell.write("in", rows(400_000));
    for (flags, threads) in
        [("", [1, 2, 5, 16]), ("-u -k1.1,1.4", [1, 3, 8, 16]), ("-k3n", [1, 4, 7, 12])]
    {
        shell.ok(&format!("sort {flags} in >expected"));
        for threads in threads {
            shell.ok(&format!("rbt sort -S 16M --parallel {threads} {flags} in | cmp - expected"));
        }
    }
}
