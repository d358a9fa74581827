//! A breadth-first search of the 2 x 5 sliding puzzle, whose 1,814,400 positions are kept in a store.
//!
//! `cargo run --release --example bfs -- puzzle.rbt`
//!
//! Kill it at any moment and run it again: it goes on from the last level that it committed.
//!
//! Each position that is generated is searched for and then inserted. A lazy search sees the store
//! as of its place in the sequence, so exactly one search for each position finds nothing.

use std::{error::Error, path::Path, process::ExitCode};

use rbt_core::{Options, Tree};
use rbt_io::Backend;

/// A key is a shelf and a number. Shelves below these two hold the frontier of their level.
const COUNTS: u8 = 254;
const SEEN: u8 = 255;

type Store = Tree<(u8, u64), u32>;

/// Two rows of `width` tiles, four bits each. Tile 0 is the gap.
fn neighbours(position: u64, width: u64) -> impl Iterator<Item = u64> {
    let tile = move |place: u64| position >> (4 * place) & 15;
    let gap = (0..2 * width).find(|&place| tile(place) == 0).unwrap_or(0);
    let beside = [
        (gap % width > 0).then(|| gap - 1),
        (gap % width + 1 < width).then_some(gap + 1),
        Some((gap + width) % (2 * width)),
    ];
    beside
        .into_iter()
        .flatten()
        .map(move |place| position ^ tile(place) << (4 * place) ^ tile(place) << (4 * gap))
}

/// Puts the positions whose searches found nothing into the frontier of `level`, and counts them.
fn admit(store: &mut Store, level: u8) -> rbt_core::Result<u32> {
    let mut count = 0;
    while let Some(answer) = store.answers().next().transpose()? {
        if answer.value.is_none() {
            store.insert(&(level, answer.key.1), &0)?;
            count += 1;
        }
    }
    Ok(count)
}

fn visit(store: &mut Store, position: u64) -> rbt_core::Result<()> {
    store.search(&(SEEN, position))?;
    store.insert(&(SEEN, position), &0)
}

/// Finds one more level, and commits it. Returns its number and size, unless the search is over.
fn next_level(store: &mut Store, width: u64) -> rbt_core::Result<Option<(u8, u32)>> {
    let level = match store.first()? {
        None => 0,
        Some(((COUNTS.., _), _)) => return Ok(None),
        Some(((frontier, _), _)) => frontier + 1,
    };
    if level == 0 {
        visit(store, (0..2 * width).map(|tile| tile << (4 * tile)).sum())?;
    }
    while let Some(((_, position), _)) = store.first()?.filter(|((shelf, _), _)| *shelf < level) {
        store.pop_min()?;
        neighbours(position, width).try_for_each(|next| visit(store, next))?;
    }
    store.flush()?;
    let count = admit(store, level)?;
    store.insert(&(COUNTS, level.into()), &count)?;
    store.commit()?;
    Ok(Some((level, count)).filter(|_| count > 0))
}

fn open(path: &Path) -> rbt_core::Result<Store> {
    Tree::open(rbt_io::open(path, Backend::Auto)?, Options::default().memory(4 << 20))
}

fn level_sizes(store: &mut Store) -> rbt_core::Result<Vec<u32>> {
    let counts = store.range((COUNTS, 0)..(SEEN, 0)).map(|entry| entry.map(|(_, count)| count));
    counts.filter(|count| !matches!(count, Ok(0))).collect()
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut store = open(std::env::args_os().nth(1).ok_or("usage: bfs STORE")?.as_ref())?;
    while let Some((level, count)) = next_level(&mut store, 5)? {
        println!("level {level}: {count} positions");
    }
    let sizes = level_sizes(&mut store)?;
    println!(
        "{} positions, the farthest {} moves away",
        sizes.iter().sum::<u32>(),
        sizes.len() - 1
    );
    Ok(())
}

fn main() -> ExitCode {
    run()
        .map_err(|error| eprintln!("bfs: {error}"))
        .map_or(ExitCode::from(2), |()| ExitCode::SUCCESS)
}

#[test]
fn the_search_is_right_though_it_is_cut_off_in_every_level() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("puzzle.rbt");
    loop {
        let mut store = open(&path).unwrap();
        if next_level(&mut store, 4).unwrap().is_none() {
            break;
        }
        store.pop_min().unwrap();
    }
    let sizes = level_sizes(&mut open(&path).unwrap()).unwrap();
    // Half of the 8! arrangements can be reached, and the farthest in 36 moves.
    assert_eq!((sizes.iter().sum::<u32>(), sizes.len() - 1), (20_160, 36));
}
