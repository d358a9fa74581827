//! `rbt inspect`.

use std::{fmt::Write, path::Path};

use anyhow::{Context, Result, bail, ensure};
use indicatif::HumanBytes;
use rbt_core::{Encoded, Error, Kind, NodeInfo, Stats, StoreInfo, TreeInfo};

use super::{
    StoreFile, about,
    figures::{floor_range, fullest},
    memory, svg,
};
use crate::{
    args::Common,
    output::{self, Output},
};

pub fn inspect(path: &Path, picture: Option<&Path>, common: &Common) -> Result<Stats> {
    let store = StoreFile::read(path, common, memory(common)?)?;
    let (info, trees) = (store.info.as_ref().context("not an rbt store")?, store.chosen(common)?);
    // A store of one tree without a name is described as that tree.
    let only = trees.first().filter(|tree| store.whole.list().len() == 1 && tree.name.is_empty());
    let mut text = overview(&store, info, only)?;
    for tree in &trees {
        text.push('\n');
        if only.is_none() {
            text += &heading(&store, tree)?;
        }
        text += &levels(&about(path, store.whole.nodes(&tree.name))?)?;
    }
    if let Some(picture) = picture {
        let [tree] = &trees[..] else { bail!("--svg draws one tree; choose it with --tree") };
        draw(&store, info, tree, picture)?;
    }
    output::print(text.as_bytes()).map(|()| store.stats(common.tree_name()))
}

fn overview(store: &StoreFile, info: &StoreInfo, only: Option<&TreeInfo>) -> Result<String> {
    let mut text = format!("format   {}", info.format_version);
    if let Some(tree) = only {
        write!(text, ", {}", types(tree))?;
    }
    writeln!(text, "{}", if info.is_compressed { ", compressed" } else { "" })?;
    writeln!(text, "scheme   {}, seed {}\ncommits  {}", info.scheme, info.seed, info.commits)?;
    if let Some(entries) = only.map(|tree| entries(store, tree)).transpose()?.flatten() {
        writeln!(text, "entries  {entries}")?;
    }
    writeln!(text, "stored   {}", HumanBytes(store.whole.stats().bytes_stored))?;
    for name in store.whole.savepoints() {
        writeln!(text, "saved    {name:?}")?;
    }
    Ok(text)
}

fn heading(store: &StoreFile, tree: &TreeInfo) -> Result<String> {
    let kind = if tree.kind == Kind::Queue { "queue" } else { "tree" };
    let entries = entries(store, tree)?.map(|entries| format!("entries  {entries}\n"));
    Ok(format!("{kind:<9}{:?}, {}\n{}", tree.name, types(tree), entries.unwrap_or_default()))
}

fn types(tree: &TreeInfo) -> String {
    let merge = tree.merge.as_ref().map(|name| format!(", merged by {name}"));
    format!("<{}, {}>{}", tree.key_type, tree.value_type, merge.unwrap_or_default())
}

/// `None` for a queue, and for a tree that only the program with its operator can read.
fn entries(store: &StoreFile, tree: &TreeInfo) -> Result<Option<String>> {
    if tree.kind != Kind::Tree {
        return Ok(None);
    }
    let entries = match store.whole.tree::<Encoded, Encoded>(&tree.name) {
        Err(Error::WrongMerge { .. }) => return Ok(None),
        opened => about(&store.path, opened.and_then(|mut tree| tree.estimate_len()))?,
    };
    Ok(Some(match entries.margin {
        0 => entries.count.to_string(),
        margin => format!("about {} (± {margin})", entries.count),
    }))
}

fn levels(nodes: &[NodeInfo]) -> Result<String> {
    let mut text =
        "level   nodes   residents     pending    runs        bytes  fill  floors\n".to_owned();
    for depth in 0..nodes.iter().map(|node| node.depth + 1).fold(0, usize::max) {
        let level: Vec<&NodeInfo> = nodes.iter().filter(|node| node.depth == depth).collect();
        let sum = |field: fn(&NodeInfo) -> u64| level.iter().map(|node| field(node)).sum::<u64>();
        let (residents, pending, runs) =
            (sum(|n| n.residents), sum(|n| n.pending), sum(|n| n.pending_runs as u64));
        let bytes = sum(|node| node.resident_bytes + node.pending_bytes);
        let (count, fill, size) = (
            level.len(),
            100 * bytes / (fullest(nodes) * level.len() as u64),
            HumanBytes(bytes).to_string(),
        );
        let floors = floor_range(level.iter().copied());
        writeln!(
            text,
            "{depth:>5} {count:>7} {residents:>11} {pending:>11} {runs:>7} {size:>12} {fill:>4}%  {floors}"
        )?;
    }
    Ok(text)
}

fn draw(store: &StoreFile, info: &StoreInfo, tree: &TreeInfo, picture: &Path) -> Result<()> {
    let path = &store.path;
    ensure!(
        !same_file::is_same_file(path, picture).unwrap_or(false),
        "--svg names the store itself"
    );
    let title = format!("{} {}", path.file_name().unwrap_or_default().to_string_lossy(), tree.name);
    let entries = entries(store, tree)?.map(|entries| format!("{entries} entries, "));
    let stored = HumanBytes(store.whole.stats().bytes_stored);
    let subtitle = format!("{}{stored}, {} scheme", entries.unwrap_or_default(), info.scheme);
    let nodes = about(path, store.whole.nodes(&tree.name))?;
    Output::create(picture)?.write_all(svg::draw(&nodes, title.trim_end(), &subtitle)?.as_bytes())
}
