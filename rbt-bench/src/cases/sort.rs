//! The cases of `rbt sort`.

use super::{Case, ONE_THREAD, contender, target};
use crate::{engine::Engine, workload::Input};

/// The largest input has `bytes`.
pub fn all(bytes: u64) -> Vec<Case> {
    let lines = (Input::Lines { bytes }, "random lines of 100 bytes", bytes);
    let table = (Input::Table { bytes }, "a table of 100-byte lines", bytes);
    let html = (Input::RealText { bytes }, "the Rust documentation's HTML", bytes);
    let part = bytes / 10 * 3;
    let words = (Input::Words { bytes: part }, "that HTML, a word to a line", part);
    let sorts = [
        ("lines", lines, "", 4.0),
        ("real-text", html, "", 2.0),
        ("real-text-unique", html, "-u", 1.5),
        ("words", words, "", 3.0),
        ("words-unique", words, "-u", 5.0),
        ("key", table, "-t, -k2,2", 1.0),
        ("numeric", table, "-n", 1.0),
    ];
    sorts.map(|(name, input, flags, ratio)| case(name, input, flags, ratio)).into()
}

fn case(name: &str, (input, what, bytes): (Input, &str, u64), flags: &str, ratio: f64) -> Case {
    let arguments =
        |threads: u8| format!("-S 64M --parallel {threads} -T {{dir}} {flags} {{in}} -o {{out}}");
    let ours = |label, threads| {
        contender(label, Engine::RbtCommand, format!("sort {}", arguments(threads)))
    };
    let gnu = |label, threads| {
        contender(label, Engine::GnuSort, format!("LC_ALL=C {}", arguments(threads)))
    };
    let mut contenders = vec![ours("rbt", 2), gnu("GNU sort", 2)];
    if name == "lines" || name == "words" {
        contenders.extend([ours(ONE_THREAD.0, 1), ours("rbt, 16 threads", 16)]);
    }
    if name == "lines" {
        contenders.push(gnu("GNU sort, one thread", 1));
    }
    let with = if flags.is_empty() { "" } else { ", with " };
    let description = format!("up to {} MB of {what}{with}{flags}", bytes / 1_000_000);
    let case = Case::new(&format!("sort/{name}"), description, 0, 0, contenders);
    Case { input: Some(input), targets: vec![target(&["rbt"], ratio, &["GNU sort"])], ..case }
}
