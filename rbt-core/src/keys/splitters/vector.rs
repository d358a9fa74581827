//! A search tree with eight words in a node, which AVX-512 or AVX2 compare at once. Its cost does
//! not depend on how the words are spread.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

const WIDTH: usize = 8;
/// AVX2 compares only signed numbers. Flipping this bit makes their order that of unsigned ones.
const SIGN: u64 = 1 << 63;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Node([u64; WIDTH]);

/// Only ever made for instructions that this processor has.
#[derive(Clone, Copy)]
enum Instructions {
    Avx512,
    Avx2,
}

pub(super) struct SearchTree {
    instructions: Instructions,
    /// From the root down. A word is the greatest of the node below it.
    levels: Vec<Vec<Node>>,
    len: usize,
}

impl SearchTree {
    /// A tree, if it would beat a binary search that begins with a step of `first_step`.
    pub fn if_faster(words: &[u64], first_step: usize) -> Option<Self> {
        if first_step > 2 { Self::all_supported(words).next() } else { None }
    }

    /// A tree for each set of instructions that can run here, the fastest first.
    pub fn all_supported(words: &[u64]) -> impl Iterator<Item = Self> {
        let sets = [
            (is_x86_feature_detected!("avx512f"), Instructions::Avx512),
            (is_x86_feature_detected!("avx2"), Instructions::Avx2),
        ];
        sets.into_iter()
            .filter(|(is_there, _)| *is_there && is_x86_feature_detected!("popcnt"))
            .map(|(_, instructions)| Self::new(words, instructions))
    }

    fn new(words: &[u64], instructions: Instructions) -> Self {
        let mut levels = Vec::new();
        let mut level: Vec<u64> = words.iter().map(|word| word ^ SIGN).collect();
        while levels.is_empty() || level.len() > 1 {
            level.resize(
                (level.len() + usize::from(levels.is_empty())).next_multiple_of(WIDTH),
                !SIGN,
            );
            let nodes: Vec<Node> = level.as_chunks().0.iter().copied().map(Node).collect();
            level = nodes.iter().map(|node| node.0[WIDTH - 1]).collect();
            levels.insert(0, nodes);
        }
        Self { instructions, levels, len: words.len() }
    }

    pub fn rank_all(&self, words: &[u64], ranks: &mut [u16]) {
        match self.instructions {
            // SAFETY: `all_supported` has found the instructions that the function is built with.
            Instructions::Avx512 => unsafe { self.rank_with_avx512(words, ranks) },
            // SAFETY: as above.
            Instructions::Avx2 => unsafe { self.rank_with_avx2(words, ranks) },
        }
    }

    #[target_feature(enable = "avx512f,popcnt")]
    fn rank_with_avx512(&self, words: &[u64], ranks: &mut [u16]) {
        self.descend(words, ranks, |node, word| {
            let [a, b, c, d, e, f, g, h] = node.0.map(u64::cast_signed);
            let node = _mm512_setr_epi64(a, b, c, d, e, f, g, h);
            _mm512_cmple_epi64_mask(node, _mm512_set1_epi64(word)).count_ones()
        });
    }

    #[target_feature(enable = "avx2,popcnt")]
    fn rank_with_avx2(&self, words: &[u64], ranks: &mut [u16]) {
        self.descend(words, ranks, |node, word| {
            let [low, high]: [__m256i; 2] = bytemuck::cast(node.0);
            let above = |half| _mm256_cmpgt_epi64(half, _mm256_set1_epi64x(word));
            let both = _mm256_blend_epi32::<0b1010_1010>(above(low), above(high));
            WIDTH as u32 - _mm256_movemask_ps(_mm256_castsi256_ps(both)).count_ones()
        });
    }

    /// Takes all words down one level at a time, so that no search waits for another.
    #[inline(always)]
    fn descend(&self, words: &[u64], ranks: &mut [u16], at_or_below: impl Fn(&Node, i64) -> u32) {
        ranks.fill(0);
        for level in &self.levels {
            let Some(last) = level.len().checked_sub(1) else { continue };
            for (rank, word) in ranks.iter_mut().zip(words) {
                // Only the greatest word passes the padding.
                let node = usize::from(*rank).min(last);
                let passed = at_or_below(&level[node], (word ^ SIGN).cast_signed());
                *rank = (node * WIDTH + passed as usize) as u16;
            }
        }
        ranks.iter_mut().for_each(|rank| *rank = (*rank).min(self.len as u16));
    }
}
