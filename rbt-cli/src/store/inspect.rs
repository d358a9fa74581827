//! `rbt inspect`.

use std::{fmt::Write, path::Path};

use anyhow::{Context, Result};
use indicatif::HumanBytes;
use rbt_core::{NodeInfo, Stats};

use super::{
    Store, about,
    figures::{floor_range, fullest},
    svg,
};
use crate::{
    args::Common,
    output::{self, Output},
};

pub fn inspect(path: &Path, picture: Option<&Path>, common: &Common) -> Result<Stats> {
    let mut store = Store::read(path, common)?;
    let (nodes, stats) = (about(path, store.tree.nodes())?, store.tree.stats());
    let info = store.info.as_ref().context("not an rbt store")?;
    let entries = about(path, store.tree.estimate_len())?;
    let entries = match entries.margin {
        0 => entries.count.to_string(),
        margin => format!("about {} (± {margin})", entries.count),
    };
    let mut text = String::new();
    writeln!(text, "format   {}, <{}, {}>", info.format_version, info.key_type, info.value_type)?;
    writeln!(text, "scheme   {}, seed {}", info.scheme, info.seed)?;
    writeln!(
        text,
        "commits  {}\nentries  {entries}\nstored   {}\n",
        info.commits,
        HumanBytes(stats.bytes_stored)
    )?;
    writeln!(text, "level   nodes   residents     pending    runs        bytes  fill  floors")?;
    for depth in 0..stats.height {
        let level: Vec<&NodeInfo> = nodes.iter().filter(|node| node.depth == depth).collect();
        let sum = |field: fn(&NodeInfo) -> u64| level.iter().map(|node| field(node)).sum::<u64>();
        let (residents, pending, runs) =
            (sum(|n| n.residents), sum(|n| n.pending), sum(|n| n.pending_runs as u64));
        let bytes = sum(|node| node.resident_bytes + node.pending_bytes);
        let (count, fill, size) = (
            level.len(),
            100 * bytes / (fullest(&nodes) * level.len() as u64),
            HumanBytes(bytes).to_string(),
        );
        let floors = floor_range(level.iter().copied());
        writeln!(
            text,
            "{depth:>5} {count:>7} {residents:>11} {pending:>11} {runs:>7} {size:>12} {fill:>4}%  {floors}"
        )?;
    }
    if let Some(picture) = picture {
        anyhow::ensure!(
            !same_file::is_same_file(path, picture).unwrap_or(false),
            "--svg names the store itself"
        );
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let subtitle = format!(
            "{entries} entries, {}, {} scheme",
            HumanBytes(stats.bytes_stored),
            info.scheme
        );
        Output::create(picture)?.write_all(svg::draw(&nodes, &name, &subtitle)?.as_bytes())?;
    }
    output::print(text.as_bytes()).map(|()| store.tree.stats())
}
