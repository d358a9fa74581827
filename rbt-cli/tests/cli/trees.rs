//! Stores of several trees, `add`, `delrange` and compression.

use rbt_core::{Options, Store, merge::Max};
use rbt_io::Backend;
use rbt_pq::PriorityQueue;

use crate::shell::{Shell, rows};

fn open(shell: &Shell) -> Store {
    Store::open(rbt_io::open(shell.path("s"), Backend::File).unwrap(), Options::default()).unwrap()
}

#[test]
fn each_command_works_on_the_tree_that_is_named() {
    let shell = Shell::new();
    shell.ok(
        r"printf 'a\t1\n' | rbt load s --tree one; printf 'put\tb\t2\n' | rbt apply s --tree two",
    );
    shell.fails("rbt scan s", "choose one with --tree");
    shell.fails("rbt get s a --tree three", "`one`");
    shell.fails("rbt verify s --tree three", "`three`");
    shell.fails("rbt compact s --tree three", "`three`");
    shell.fails("rbt inspect s --svg p", "choose it with --tree");
    shell.ok(r"printf 'c\t3\n' | rbt load s; rbt compact s; rbt verify s; rbt inspect s --tree two --svg p");
    let all = "rbt get s a --tree one; rbt sample s 5 --tree two; rbt scan s";
    assert_eq!(shell.ok(all), "a\t1\nb\t2\nc\t3\n");
}

#[test]
fn queues_and_savepoints_are_shown_checked_and_kept() {
    let shell = Shell::new();
    let store = open(&shell);
    PriorityQueue::<u32, String>::open(&store, "jobs").unwrap().push_ref(&1, "x").unwrap();
    store.merging_tree::<String, u64>("highs", Max).unwrap().merge("k", &7).unwrap();
    store.savepoint("monday").unwrap();
    drop(store);
    let shown = shell.ok("rbt verify s; rbt inspect s");
    for line in [
        "saved    \"monday\"",
        "tree     \"highs\", <string, u64>, merged by rbt.max\nentries  1\n",
        "queue    \"jobs\", <u32, string>",
    ] {
        assert!(shown.contains(line), "{shown}");
    }
    shell.fails("rbt scan s --tree jobs", "the queue named `jobs` is not a tree");
    shell.fails(
        r"printf 'add\t6b\t1\n' | rbt apply s --hex --tree highs",
        "the values here are u64",
    );
    shell.fails("rbt compact s", "\"monday\"");
    shell.ok("rbt compact s -o t; mv t s");
    let mut jobs = PriorityQueue::<u32, String>::open(&open(&shell), "jobs").unwrap();
    assert_eq!(jobs.pop_min().unwrap(), Some((1, "x".into())));
}

#[test]
fn add_and_delrange_take_their_places_among_the_other_lines() {
    let script = "put a 5|get a|add a +2|get a|add b -3|put c word|add c 4|add d 9223372036854775807|\
                  add d 1|get b|delrange a c|add a 1|get a|get b|delrange z a|get c|get d";
    for flags in ["", "--immediate"] {
        let shell = Shell::new();
        shell.write("in", script.replace(' ', "\t").replace('|', "\n"));
        let replies = shell.ok(&format!("rbt apply s in {flags}")).replace('\t', " ");
        assert_eq!(replies, "a 5\na 7\nb -3\na 1\nb\nc 4\nd -9223372036854775808\n");
        assert_eq!(shell.ok(r"printf 'add\ta\t2\t\n' | rbt apply s; rbt get s a"), "a\t3\n");
        for (line, cause) in [
            (r"add\ta\t1.5", "whole number"),
            (r"add\ta\t9223372036854775808", "whole number"),
            (r"add\ta\t1\t2", "whole number"),
            (r"delrange\ta\t", "the key to stop before"),
            (r"delrange\ta", "expected put"),
        ] {
            shell.fails(&format!(r"printf '{line}\n' | rbt apply s"), cause);
        }
    }
}

#[test]
fn compression_is_kept_until_compacting_turns_it_off() {
    let shell = Shell::new();
    shell.write("in", rows(30_000).replace('\n', " and the same words in every row\n"));
    shell.ok("rbt load plain in --seed 1; rbt load packed in --seed 1 --compress -S 1M");
    shell.ok("rbt compact plain; rbt compact packed; rbt scan packed | cmp - <(sort in)");
    assert!(shell.read("packed").len() < shell.read("plain").len() / 3 * 2);
    shell.ok("rbt compact plain --compress -o a; cmp a packed");
    shell.ok("rbt compact packed --no-compress; cmp packed plain");
}
