//! A breadth-first search of the 2 x 5 sliding puzzle, whose 1,814,400 positions are kept in a store.
//!
//! `cargo run --release --example bfs -- puzzle.rbt`
//!
//! Kill it at any moment and run it again: it goes on from the last level that it committed.
//!
//! Each position that is generated is searched for and then inserted. A lazy search sees the store
//! as of its place in the sequence, so exactly one search for each position finds nothing.

use std::{error::Error, path::Path, process::ExitCode};

use rbt_core::{Options, Result, Store, Tree};
use rbt_io::Backend;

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

struct Search {
    store: Store,
    seen: Tree<u64, ()>,
    frontier: Tree<u64, ()>,
    /// The number of positions in each level so far.
    sizes: Tree<u8, u32>,
}

impl Search {
    fn open(path: &Path) -> Result<Self> {
        let options = Options::default().memory(4 << 20);
        let store = Store::open(rbt_io::open(path, Backend::Auto)?, options)?;
        let (seen, frontier) = (store.tree("seen")?, store.tree("frontier")?);
        Ok(Self { seen, frontier, sizes: store.tree("sizes")?, store })
    }

    fn visit(&mut self, position: u64) -> Result<()> {
        self.seen.search(&position)?;
        self.seen.insert(&position, &())
    }

    /// Finds one more level, and commits it. Returns its number and size, unless the search is over.
    fn next_level(&mut self, width: u64) -> Result<Option<(u8, u32)>> {
        let level = self.sizes.last()?.map_or(0, |(last, _)| last + 1);
        if level == 0 {
            self.visit((0..2 * width).map(|tile| tile << (4 * tile)).sum())?;
        }
        while let Some((position, ())) = self.frontier.pop_min()? {
            neighbours(position, width).try_for_each(|next| self.visit(next))?;
        }
        self.seen.flush()?;
        let mut count = 0;
        for answer in self.seen.answers() {
            let answer = answer?;
            if answer.value.is_none() {
                self.frontier.insert(&answer.key, &())?;
                count += 1;
            }
        }
        if count > 0 {
            self.sizes.insert(&level, &count)?;
        }
        self.store.commit()?;
        Ok((count > 0).then_some((level, count)))
    }

    /// The number of positions, and the moves to the farthest.
    fn totals(&mut self) -> Result<(u32, u8)> {
        let add =
            |(total, _), size: Result<(u8, u32)>| size.map(|(level, size)| (total + size, level));
        self.sizes.iter().try_fold((0, 0), add)
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let mut search = Search::open(std::env::args_os().nth(1).ok_or("usage: bfs STORE")?.as_ref())?;
    while let Some((level, count)) = search.next_level(5)? {
        println!("level {level}: {count} positions");
    }
    let (positions, farthest) = search.totals()?;
    println!("{positions} positions, the farthest {farthest} moves away");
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
        let mut search = Search::open(&path).unwrap();
        if search.next_level(4).unwrap().is_none() {
            break;
        }
        search.frontier.pop_min().unwrap();
    }
    // Half of the 8! arrangements can be reached, and the farthest in 36 moves.
    assert_eq!(Search::open(&path).unwrap().totals().unwrap(), (20_160, 36));
}
