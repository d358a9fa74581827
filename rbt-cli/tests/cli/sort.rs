//! `rbt sort`: its files, its modes and its errors.

use crate::shell::{Shell, rows};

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
    shell.fails("rbt sort --numric", "--numeric-sort");
    shell.fails("rbt sort --debug", "`LC_ALL=C sort --debug`");
    shell.fails("rbt sort +1", "+1 is now -k2");
    shell.fails("rbt sort -k0", "counted from 1");
    shell.fails("rbt sort -k1x", "bdfghiMnRrV");
    shell.fails("rbt sort -ng", "-g and -n cannot order the same key");
    shell.fails("rbt sort -k1Md", "-M and -d cannot order the same key");
    shell.fails("rbt sort --sort=size", "human-numeric");
    shell.fails("rbt sort -cC", "one of -c and -C");
    shell.fails("rbt sort -c -o out", "leave out -o");
    shell.fails("touch a b; rbt sort -c a b", "check one file");
    shell.fails("rbt sort -R --random-source /dev/null", "16 random bytes");
    shell.fails("rbt sort --files0-from /dev/null", "names no input");
    shell.fails(r"printf 'a\0\0' | rbt sort --files0-from -", "name 2 is empty");
    shell.fails(r"printf -- '-\0' | rbt sort --files0-from -", "cannot name stdin");
    shell.fails(r"printf 'a\0-\0' >list; rbt sort --files0-from list", "list: name 2 is -");
    shell.fails("rbt sort --files0-from a b", "cannot be used with");
    shell.fails("rbt sort -t ab", "one byte");
    shell.fails(
        "(seq 99999; head -c 2M /dev/zero) >long; rbt sort -S 8M --parallel 4 long",
        "long, line 100000: the line exceeds",
    );
    shell.fails("(seq 9; printf %0100000d 0) | rbt sort -S 1M -d", "stdin, line 10: a record of");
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

#[test]
fn tuning_flags_and_a_small_budget_change_nothing() {
    let shell = Shell::new();
    shell.write("in", rows(100_000));
    for flags in
        ["-S 0", "-S 10K", "-S 1P", "--batch-size=2 --compress-program=absent", "-T . -T ."]
    {
        shell.ok(&format!("rbt sort {flags} in | cmp - <(sort in)"));
    }
    assert!(shell.ok("rbt sort --version").starts_with("rbt sort 0."));
    assert_eq!(shell.ok("seq 9 11 | rbt sort --rev --sort=v"), "11\n10\n9\n");
}

#[test]
fn the_names_of_inputs_come_from_a_file() {
    let shell = Shell::new();
    shell.ok(r"echo b >$'new\nline'; echo a >$'\xff'; printf 'new\nline\0./-\0\xff' >list");
    assert_eq!(shell.ok("echo c >-; rbt sort --files0-from=list"), "a\nb\nc\n");
    assert_eq!(shell.ok(r"printf '\xff\0' | rbt sort -m --files0-from=-"), "a\n");
}

#[test]
fn a_check_names_the_first_line_out_of_order() {
    let shell = Shell::new();
    shell.write("in", "a\nb\nb\na\n");
    let check = |flags: &str| shell.ok(&format!("rbt sort {flags} in 2>&1 || echo $?"));
    assert_eq!(check("-c"), "rbt: in:4: disorder: a\n1\n");
    assert_eq!(check("-u --check"), "rbt: in:3: disorder: b\n1\n");
    assert_eq!([check("-C"), check("--check=quiet"), check("-csk2")], ["1\n", "1\n", ""]);
}

#[test]
fn a_merge_needs_no_scratch_and_takes_any_number_of_files() {
    let shell = Shell::new();
    shell.ok("seq -w 1 2 999999 >odd; seq -w 2 2 999999 >even; seq -w 999999 >all");
    shell.ok("rbt sort -m -S 1M -T absent odd - <even | cmp - all");
    shell.ok("split -n r/100 all part; ulimit -n 20; rbt sort -m part* | cmp - all");
    shell.ok("rbt sort -m odd even -o odd; cmp odd all");
}

#[test]
fn a_shuffle_keeps_equal_keys_together_and_repeats_with_its_seed() {
    let shell = Shell::new();
    shell.ok("(seq -f 'k%g a' 500; seq -f 'K%g b' 500) >in; seq 100 >source");
    let shuffle = |flags: &str| shell.ok(&format!("rbt sort -k1,1Rf {flags} in"));
    assert_eq!(shell.ok("rbt sort -k1,1Rf in | cut -d' ' -f1 | uniq -i | wc -l"), "500\n");
    shell.ok("rbt sort -R in | sort | cmp - <(sort in)");
    assert_ne!(shuffle(""), shuffle(""));
    assert_ne!(shuffle("--seed 1"), shuffle("--seed 2"));
    assert_eq!(shuffle("--seed 1"), shuffle("--seed 1"));
    assert_eq!(shuffle("--random-source source"), shuffle("--random-source source"));
}

#[test]
fn keys_and_repeats_take_no_extra_scratch_space() {
    let shell = Shell::new();
    let line =
        |index: u64| format!("{0:020x},{0:025o},Row {0:030}\n", index.wrapping_mul(!0 / 7919));
    let text: String = (0..100_000).map(line).collect();
    shell.write("in", &text);
    let written = |script: &str| shell.stats(script)["bytes_written"].as_f64().unwrap();
    for keys in ["-k1", "-t, -k2", "-t, -k3,3r -k1,1 -k2,2", "-s -t, -k2", "-f"] {
        let ratio =
            written(&format!("rbt sort -S 2M {keys} --stats in -o out")) / text.len() as f64;
        assert!(ratio < 1.4, "{keys}: {ratio:.2}");
    }
    let repeats = "for _ in {1..100}; do head -1000 in; done | rbt sort -S 2M -u --stats -o out";
    assert_eq!(written(repeats), 0.0);
}
