//! Routing keys of any length, seven bytes at a time.
//!
//! Each level of the trie skips what its splitters share and searches the word after that. Only
//! a key that ties with splitters on that word goes on, to the level that parts them. So no byte
//! of a key is read twice, however long the prefixes are.

use std::{hint::select_unpredictable, ops::Range};

use super::{ROUTED_TOGETHER, Splitter, ranks::Ranks};
use crate::keys::order::{STEP, common_prefix, goes_on, step_word};

pub(super) struct Trie {
    /// The first is the top.
    levels: Vec<Level>,
    /// Each level's distinct words, after one edge for the keys below them all.
    edges: Vec<Edge>,
    top: Ranks,
}

struct Level {
    splitters: Range<usize>,
    /// The bytes that all its splitters share, beyond those that led here.
    shared: Range<usize>,
    edges: Range<usize>,
}

struct Edge {
    word: u64,
    /// The child for keys from this word up to the next.
    child: u32,
    /// The level for keys with this very word, if more bytes follow it. Otherwise zero.
    deeper: u32,
}

impl Trie {
    pub fn new(keys: &[Splitter]) -> Self {
        let level = |splitters: Range<usize>, depth: usize| {
            let shared = match &keys[splitters.clone()] {
                [first, .., last] => common_prefix(&first[depth..], &last[depth..]),
                [only] => only.len() - depth,
                [] => 0,
            };
            Level { splitters, shared: depth..depth + shared, edges: 0..0 }
        };
        let (mut levels, mut edges, mut next) = (vec![level(0..keys.len(), 0)], Vec::new(), 0);
        while let Some(Level { splitters, shared, .. }) = levels.get(next) {
            let (splitters, depth, first_edge) = (splitters.clone(), shared.end, edges.len());
            let (mut child, word) = (splitters.start, |key: &Splitter| step_word(&key[depth..]));
            edges.push(Edge { word: 0, child: child as u32, deeper: 0 });
            for ties in keys[splitters].chunk_by(|a, b| word(a) == word(b)) {
                let (word, mut deeper) = (word(&ties[0]), 0);
                if goes_on(word) {
                    deeper = levels.len() as u32;
                    levels.push(level(child..child + ties.len(), depth + STEP));
                }
                child += ties.len();
                edges.push(Edge { word, child: child as u32, deeper });
            }
            levels[next].edges = first_edge..edges.len();
            next += 1;
        }
        let top = Ranks::new(edges[1..levels[0].edges.end].iter().map(|edge| edge.word).collect());
        Self { levels, edges, top }
    }

    #[inline(always)]
    pub fn route(&self, splitters: &[Splitter], key: &[u8]) -> usize {
        let word = self.levels[0].word(splitters, key);
        let edge = &self.edges[self.top.rank(word)];
        edge.level_for(word)
            .map_or(edge.child as usize, |level| self.descend(splitters, key, level))
    }

    pub fn route_all(&self, splitters: &[Splitter], keys: &[&[u8]], children: &mut [u16]) {
        let (mut words, top) = ([0; ROUTED_TOGETHER], &self.levels[0]);
        words.iter_mut().zip(keys).for_each(|(word, key)| *word = top.word(splitters, key));
        self.top.rank_all(&words[..keys.len()], children);
        // Which keys tie cannot be predicted, so they are listed without a branch.
        let (mut tied, mut ties) = ([(0, 0); ROUTED_TOGETHER], 0);
        for (index, (child, word)) in children.iter_mut().zip(words).enumerate() {
            let edge = &self.edges[usize::from(*child)];
            tied[ties] = (index as u32, edge.deeper);
            ties += usize::from(edge.level_for(word).is_some());
            *child = edge.child as u16;
        }
        for &(index, level) in &tied[..ties] {
            let index = index as usize;
            children[index] = self.descend(splitters, keys[index], level as usize) as u16;
        }
    }

    #[inline]
    fn descend(&self, splitters: &[Splitter], key: &[u8], mut level: usize) -> usize {
        loop {
            let word = self.levels[level].word(splitters, key);
            let edges = &self.edges[self.levels[level].edges.clone()];
            let edge = &edges[edges[1..].partition_point(|edge| edge.word <= word)];
            match edge.level_for(word) {
                Some(deeper) => level = deeper,
                None => return edge.child as usize,
            }
        }
    }
}

impl Level {
    /// What `key` is searched by. If it leaves the shared bytes, a word beyond every splitter's.
    #[inline(always)]
    fn word(&self, splitters: &[Splitter], key: &[u8]) -> u64 {
        if !self.shared.is_empty() {
            let shared = &splitters[self.splitters.start][self.shared.clone()];
            let rest = &key[self.shared.start..];
            let same = common_prefix(shared, rest);
            if same < shared.len() {
                return select_unpredictable(rest.get(same) < shared.get(same), 0, u64::MAX);
            }
        }
        step_word(&key[self.shared.end..])
    }
}

impl Edge {
    #[inline(always)]
    fn level_for(&self, word: u64) -> Option<usize> {
        ((self.word == word) & (self.deeper > 0)).then_some(self.deeper as usize)
    }
}
