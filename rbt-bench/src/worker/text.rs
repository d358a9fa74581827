//! The workloads on text: `rbt apply`, and rows with long common prefixes.

use std::{
    env,
    fs::{self, File},
    io::{self, BufRead, BufReader, BufWriter, Read, Write},
    process::Command,
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use rbt_core::{Options, Tree};
use wait4::Wait4;

use super::{Job, Outcome};
use crate::workload::{html_pages, mix, toolchain_docs};

pub const COMPACTED: &str = "compacted, bytes for 1,000 of text";
const HOSTS: u64 = 60;

type Texts = Tree<String, String>;

fn open(job: &Job) -> Result<Texts> {
    let options = Options::default().memory(job.memory).threads(job.threads);
    Ok(Tree::open(job.store_file()?, options.compress(job.compress))?)
}

/// Entries of 16+100 bytes, for `apply`.
pub fn load(job: &Job) -> Result<Outcome> {
    let mut tree = open(job)?;
    for index in 0..job.count {
        tree.insert(&format!("{:016x}", mix(index)), &format!("{index:v<100}"))?;
    }
    tree.commit()?;
    Ok(Outcome::default())
}

/// Times the command alone: reading the requests, and printing the replies in their order.
pub fn apply(job: &Job) -> Result<Outcome> {
    let [store, requests, replies] =
        ["store", "requests", "replies"].map(|name| job.folder.join(name));
    let (mut out, mut input, mut index) =
        (BufWriter::new(File::create(&requests)?), io::stdin().lock(), [0; 4]);
    while input.read_exact(&mut index).is_ok() {
        writeln!(out, "get\t{:016x}", mix(u32::from_le_bytes(index).into()))?;
    }
    out.into_inner()?.sync_all()?;

    let mut command = Command::new(env::current_exe()?.with_file_name("rbt"));
    command.args(["apply", "-S", &format!("{}b", job.memory)]).arg(store).arg(&requests);
    command.env("TMPDIR", &job.folder).stdout(File::create(&replies)?);
    let start = Instant::now();
    let ended = command.spawn()?.wait4()?;
    ensure!(ended.status.success(), "rbt apply has failed");
    let (seconds, peak_rss) = (start.elapsed().as_secs_f64(), Some(ended.rusage.maxrss));
    let mut outcome = Outcome { seconds, peak_rss, ..Outcome::default() };

    let lines = |path| File::open(path).map(|file| BufReader::new(file).lines());
    for (request, reply) in lines(&requests)?.zip(lines(&replies)?) {
        let (request, reply) = (request?, reply?);
        let (key, value) = reply.split_once('\t').context("a key is missing")?;
        ensure!(request.ends_with(key), "the replies are out of order");
        outcome.digest = outcome.digest.wrapping_add(mix(value.trim_end_matches('v').parse()?));
    }
    fs::remove_file(replies)?;
    Ok(outcome)
}

/// A row for each of 60 hosts and up to `count` pages of the toolchain's documentation, in a
/// scattered order.
pub fn urls(job: &Job) -> Result<Outcome> {
    let docs = toolchain_docs().context("no documentation is installed")?;
    let relative =
        |page: &std::path::Path| Some(page.strip_prefix(&docs).ok()?.display().to_string());
    let pages: Vec<_> = html_pages(&docs)?
        .iter()
        .filter_map(|page| relative(page))
        .take(job.count as usize)
        .collect();
    let rows = HOSTS * pages.len() as u64;
    let rate = |start: Instant| rows as f64 / start.elapsed().as_secs_f64() / 1000.0;

    let (mut tree, start, mut text) = (open(job)?, Instant::now(), 0);
    // A prime above any number of rows, so that each comes once.
    for row in (0..rows).map(|step| step * 2_147_483_647 % rows) {
        let url =
            format!("https://docs{}.example.org/{}", row % HOSTS, pages[(row / HOSTS) as usize]);
        let value = format!("200 text/html {}", mix(row) % 100_000);
        text += url.len() + value.len() + 2;
        tree.insert(&url, &value)?;
    }
    tree.commit()?;
    let load = rate(start);

    let (start, mut entries, mut scanned) = (Instant::now(), tree.iter(), 0);
    while let Some((url, value)) = entries.next_encoded()? {
        scanned += url.len() + value.len() + 2;
    }
    let scan = rate(start);
    ensure!(scanned == text, "the scan is wrong");

    let compacted = job.folder.join("compacted");
    tree.compact(rbt_io::open(&compacted, job.backend)?)?;
    let size = 1000.0 * compacted.metadata()?.len() as f64 / text as f64;
    let notes = [("load", load), ("scan", scan), (COMPACTED, size)];
    Ok(Outcome {
        notes: notes.map(|(name, note)| (name.into(), note)).into(),
        ..Outcome::default()
    })
}
