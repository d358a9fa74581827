//! A crawler over a generated web. Its frontier, its seen-set and its totals share one store, 1 MiB
//! of memory, and every commit.
//!
//! `cargo run --release --example crawl -- crawl.rbt 2000000`
//!
//! Kill it as often as you like. It goes on from its last commit, and ends with the same totals.

use std::{error::Error, path::Path, process::ExitCode};

use rbt_core::{Options, Store, Tree, merge::Sum};
use rbt_pq::{Backend, PriorityQueue, Result};

const PAGES_A_COMMIT: u32 = 5000;

fn url(page: u64) -> String {
    format!("https://site-{}.example/page/{page}", page % 1000)
}

/// Stands for fetching a page of a web that has `pages`, and finding its links.
fn links(from: &str, pages: u64) -> impl Iterator<Item = String> {
    let page: u64 = from.rsplit('/').next().and_then(|page| page.parse().ok()).unwrap_or(0);
    let far = move |link: u64| (4 * page + link).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 20;
    (0..page % 5).map(far).chain([page + 1]).map(move |page| url(page % pages))
}

struct Crawl {
    store: Store,
    /// The pages still to fetch, nearest to the first page first.
    frontier: PriorityQueue<u32, String>,
    seen: Tree<String, ()>,
    totals: Tree<String, u64>,
    pages: u64,
}

impl Crawl {
    fn open(path: &Path, pages: u64) -> Result<Self, Box<dyn Error>> {
        let options = Options::default().memory(1 << 20);
        let store = Store::open(rbt_io::open(path, Backend::Auto)?, options)?;
        let mut crawl = Self {
            frontier: PriorityQueue::open(&store, "frontier")?,
            seen: store.tree("seen")?,
            totals: store.merging_tree("totals", Sum)?,
            store,
            pages,
        };
        match crawl.totals.get("web")? {
            None => crawl.totals.insert("web", &pages).and_then(|()| crawl.find(url(0), 0))?,
            Some(web) if web != pages => return Err(format!("this crawl is of {web} pages").into()),
            Some(_) => {}
        }
        Ok(crawl)
    }

    fn find(&mut self, url: String, depth: u32) -> Result<()> {
        if !self.seen.contains_key(&url)? {
            self.seen.insert(&url, &())?;
            self.frontier.push(depth, url)?;
        }
        Ok(())
    }

    fn fetch(&mut self, most: u32) -> Result<()> {
        for _ in 0..most {
            let Some((depth, url)) = self.frontier.pop_min()? else { break };
            for link in links(&url, self.pages) {
                self.find(link, depth + 1)?;
                self.totals.merge("links", &1)?;
            }
            self.totals.merge("pages", &1)?;
            self.totals.insert("depth", &u64::from(depth))?;
        }
        Ok(())
    }

    fn totals(&mut self) -> Result<String> {
        let mut total = |name| self.totals.get(name).map(Option::unwrap_or_default);
        Ok(format!(
            "{} pages, {} links, depth {}",
            total("pages")?,
            total("links")?,
            total("depth")?
        ))
    }
}

fn run() -> Result<(), Box<dyn Error>> {
    let (mut args, usage) = (std::env::args_os().skip(1), "usage: crawl STORE PAGES");
    let path = args.next().ok_or(usage)?;
    let pages = args.next().and_then(|pages| pages.to_str()?.parse().ok());
    let mut crawl = Crawl::open(path.as_ref(), pages.filter(|&pages| pages > 0).ok_or(usage)?)?;
    while !crawl.frontier.is_empty() {
        crawl.fetch(PAGES_A_COMMIT)?;
        crawl.store.commit()?;
        eprintln!("{}; {} waiting", crawl.totals()?, crawl.frontier.len());
    }
    println!("{}", crawl.totals()?);
    Ok(())
}

fn main() -> ExitCode {
    run()
        .map_err(|error| eprintln!("crawl: {error}"))
        .map_or(ExitCode::from(2), |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use std::{collections::HashSet, env, process, thread, time::Duration};

    use super::*;

    const PAGES: u64 = 60_000;

    fn totals_in_memory() -> String {
        let mut seen = HashSet::from([url(0)]);
        let (mut level, mut depth, mut link_count) = (vec![url(0)], -1, 0);
        while !level.is_empty() {
            level = level.iter().flat_map(|url| links(url, PAGES)).collect();
            (depth, link_count) = (depth + 1, link_count + level.len());
            level.retain(|url| seen.insert(url.clone()));
        }
        format!("{PAGES} pages, {link_count} links, depth {depth}")
    }

    #[test]
    #[ignore = "the process that the other test kills"]
    fn crawl_until_killed() -> Result<(), Box<dyn std::error::Error>> {
        let Some(store) = env::var_os("CRAWL_STORE") else { return Ok(()) };
        let mut crawl = Crawl::open(store.as_ref(), PAGES)?;
        while !crawl.frontier.is_empty() {
            crawl.fetch(PAGES_A_COMMIT).and_then(|()| crawl.store.commit())?;
        }
        Ok(())
    }

    #[test]
    fn a_crawl_that_is_killed_again_and_again_ends_as_one_in_memory_does()
    -> Result<(), Box<dyn std::error::Error>> {
        let folder = tempfile::tempdir()?;
        let (store, mut crawler) =
            (folder.path().join("crawl.rbt"), process::Command::new(env::current_exe()?));
        crawler.arg("--ignored").env("CRAWL_STORE", &store).stdout(process::Stdio::null());
        // Each lives a little longer, so that the crawl ends on any machine.
        for life in (0..).map(|kills| Duration::from_millis(20 * kills)) {
            let mut child = crawler.spawn()?;
            thread::sleep(life);
            match child.try_wait()? {
                Some(status) if status.success() => break,
                Some(status) => return Err(status.to_string().into()),
                None => child.kill().and_then(|()| child.wait())?,
            };
        }
        assert_eq!(Crawl::open(&store, PAGES)?.totals()?, totals_in_memory());
        Ok(())
    }
}
