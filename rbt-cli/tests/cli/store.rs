//! The commands on stores.

use std::{
    collections::BTreeMap, fmt::Write as _, io::Write as _, process::Stdio, thread, time::Duration,
};

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_core::{Options, Tree};
use rbt_io::Backend;

use crate::shell::{Shell, rows};

#[test]
fn a_first_visit() {
    let shell = Shell::new();
    let mut transcript = String::new();
    for script in [
        r"printf 'pear\t3\napple\t1\nfig\t2\tdried\n' | rbt load s --seed 1",
        r"printf 'get\tfig\nput\tfig\t9\nget\tfig\npop\ndel\tpear\nget\tpear\n' | rbt apply s",
        r"printf 'kiwi\nlime\n' | rbt load s --keys-only",
        "rbt get s fig; rbt get s fig pear",
        "rbt scan s --from g --reverse; rbt scan s --to 6b --hex",
        "rbt sample s 2; rbt quantiles s 3",
        "rbt compact s; rbt verify s; rbt inspect s",
        r"printf 'pop\npop\npop\npop\n' | rbt apply s --immediate",
        "rbt scan missing",
        "rbt --help",
    ] {
        let output = shell.run(&format!("({script}) 2>&1"));
        writeln!(
            transcript,
            "$ {script}\n{}[{}]",
            String::from_utf8_lossy(&output.stdout),
            output.status
        )
        .unwrap();
    }
    insta::assert_snapshot!(transcript);
}

#[test]
fn apply_answers_in_request_order_lazily_or_not() {
    let (shell, mut rng, mut model) = (Shell::new(), SmallRng::seed_from_u64(1), BTreeMap::new());
    let (mut script, mut expected) = (String::new(), String::new());
    for step in 0..200_000 {
        let key = format!("key {}", rng.random_range(0..40_000));
        let (request, reply) = match rng.random_range(0..20) {
            0..10 => (format!("put\t{key}\t{step}"), model.insert(key, step).and(None)),
            10..13 => (format!("del\t{key}"), model.remove(&key).and(None)),
            13..19 => (
                format!("get\t{key}"),
                Some(model.get(&key).map_or(key.clone(), |value| format!("{key}\t{value}"))),
            ),
            _ => (
                "pop".into(),
                Some(
                    model
                        .pop_first()
                        .map_or(String::new(), |(key, value)| format!("{key}\t{value}")),
                ),
            ),
        };
        script += &(request + "\n");
        expected.extend(reply.map(|reply| reply + "\n"));
    }
    shell.write("script", script);
    let left: String = model.iter().map(|(key, value)| format!("{key}\t{value}\n")).collect();
    for (store, flags) in
        ["", "--immediate", "--scheme decay", "--immediate --scheme bitner --backend mmap"]
            .iter()
            .enumerate()
    {
        assert!(
            shell.ok(&format!("rbt apply {store} script -S 1M {flags}")) == expected,
            "{flags}"
        );
        assert!(
            shell.ok(&format!("rbt verify {store} >/dev/null && rbt scan {store}")) == left,
            "{flags}"
        );
    }
    shell.fails("rbt apply closed script | true", "popped entries would be lost");
    assert!(!shell.path("closed").exists());
    shell.ok(
        "grep -v ^pop script >calm; rbt apply closed calm | true; rbt apply open calm >/dev/null",
    );
    shell.ok("cmp <(rbt scan closed) <(rbt scan open)");
}

#[test]
fn a_killed_load_leaves_a_whole_number_of_commits() {
    let (shell, input) = (Shell::new(), rows(400_000));
    let mut kept = Vec::new();
    for round in (0..12).step_by(crate::effort("RBT_STRIDE", 3)) {
        shell.ok("rm -f s; rbt load s");
        let backend = ["file", "mmap"][round % 2];
        let script = format!("exec rbt load s -S 1M --commit-every 7000 --backend {backend}");
        let mut loader = shell.command(&script).stdin(Stdio::piped()).spawn().unwrap();
        let mut pipe = loader.stdin.take().unwrap();
        pipe.write_all(&input.as_bytes()[..(round + 1) * 800_000]).unwrap();
        thread::sleep(Duration::from_micros(round as u64 * 150));
        loader.kill().and_then(|()| loader.wait()).unwrap();
        let found = shell.ok("rbt verify s >/dev/null && rbt scan s");
        let mut expected: Vec<&str> = input.lines().take(found.lines().count()).collect();
        expected.sort_unstable();
        assert!(expected.len().is_multiple_of(7000) && found.lines().eq(expected));
        kept.push(found.len());
    }
    assert!(kept[0] > 0 && kept.is_sorted());
}

#[test]
fn the_scheme_is_kept_and_promotions_last() {
    let shell = Shell::new();
    shell.write("in", rows(200_000));
    shell.ok("rbt load s in -S 2M --scheme decay; head -50 in | cut -f1 >hot; sed 's/^/get\t/' hot hot hot >gets");
    let hits = || shell.stats("rbt get s -S 2M --stats $(cat hot)")["root_hits"].as_u64().unwrap();
    assert!(hits() < 25);
    shell.ok("rbt apply s gets -S 2M");
    assert_eq!(hits(), 50);
    shell.fails("rbt load s --scheme seidel", "the store's own, `decay`");
}

#[test]
fn compact_forgets_history_and_gives_space_back() {
    let shell = Shell::new();
    shell.write("in", rows(100_000));
    shell.ok("rbt load a in -S 1M --seed 5 --commit-every 9000; tail -n +1001 in | cut -f1 | sed 's/^/del\t/' | rbt apply a");
    shell.ok("head -1000 in | tac | rbt load b --seed 5; rbt compact a -S 1M; rbt compact b -o c --backend mmap; cmp a c");
    shell.ok("rbt compact c -o c; cmp a c");
    assert!(shell.read("a").len() < 50_000);
    assert_eq!(shell.ok("ls -A"), "a\nb\nc\nin\n");
}

#[test]
fn wrong_and_busy_files_are_refused() {
    let shell = Shell::new();
    shell.write("notes", "not a store\n");
    for command in ["load notes", "apply notes", "scan notes", "verify notes", "compact notes"] {
        shell.fails(&format!("rbt {command}"), "notes: not an rbt store");
    }
    assert_eq!(shell.read("notes"), b"not a store\n");
    shell.fails("rbt compact missing", "cannot open missing");
    shell.fails("rbt load new missing", "cannot read missing");
    assert_eq!(shell.ok("ls"), "notes\n");

    let mut tree = Tree::<u16, String>::open(
        rbt_io::open(shell.path("typed"), Backend::Auto).unwrap(),
        Options::default(),
    )
    .unwrap();
    tree.insert(&258, "hi").and_then(|()| tree.commit()).unwrap();
    shell.fails("rbt load typed", "typed: the store is locked");
    shell.fails("rbt load other; rbt compact other -o typed", "typed: the store is locked");
    drop(tree);
    shell.fails("rbt scan typed", "<u16, string>, which is not text; use --hex");
    shell.fails(r"printf '0001\tff\n' | rbt load typed --hex", "not UTF-8");
    assert_eq!(shell.ok("rbt compact typed; rbt scan typed --hex"), "0102\t6869\n");
    for (at, cause) in [
        (100, "damaged header copy at byte 0"),
        (8192, "typed: damaged block at byte 8192: checksum mismatch"),
    ] {
        let mut bytes = shell.read("typed");
        bytes[at] ^= 1;
        shell.write("typed", bytes);
        shell.fails("rbt verify typed", cause);
    }
}

#[test]
fn the_picture_of_a_large_tree_stays_small_and_completions_print() {
    let shell = Shell::new();
    shell.write("in", rows(1_000_000));
    let leaves =
        shell.ok("rbt load s in -S 1M; rbt inspect s --svg tree.svg | tail -1 | awk '{print $2}'");
    let picture = String::from_utf8(shell.read("tree.svg")).unwrap();
    assert!(picture.contains(&format!(">{} leaves<", leaves.trim())) && picture.len() < 100_000);
    assert!(shell.ok("rbt completions bash").contains("--commit-every"));
}

#[test]
fn another_seed_gives_another_sample() {
    let shell = Shell::new();
    shell.ok("seq 1000 | rbt load s --keys-only --seed 1");
    let samples = ["", "--seed 1", "--seed 2", "--seed 3"]
        .map(|seed| shell.ok(&format!("rbt sample s 20 {seed}")));
    assert!(
        samples.iter().all(|sample| sample.lines().count() == 20 && sample.lines().is_sorted())
    );
    assert!(samples[0] == samples[1] && samples[1] != samples[2] && samples[2] != samples[3]);
}
