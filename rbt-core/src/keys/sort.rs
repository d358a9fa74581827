//! Stable sorting of records by key, a word of the key at a time.
//!
//! Small fixed-width records move themselves. All others stay put while [`Entry`]s move.

use super::{
    Layout, copy_record,
    order::{STEP, common_prefix, goes_on, step_word_in, word},
    radix, with_width,
};

/// A key's place in a buffer, with the word of it that is being sorted on.
pub(crate) type Entry = [u64; 2];

/// Bit 63 of an entry's second half is its owner's to use.
const MARK: u64 = 1 << 63;

#[inline(always)]
pub(crate) fn entry(key_start: usize, key_len: usize, is_marked: bool) -> Entry {
    [0, key_start as u64 | (key_len as u64) << 32 | if is_marked { MARK } else { 0 }]
}

#[inline(always)]
pub(crate) fn key_range(entry: &Entry) -> std::ops::Range<usize> {
    let start = entry[1] as u32 as usize;
    start..start + ((entry[1] & !MARK) >> 32) as usize
}

#[inline(always)]
pub(crate) fn is_marked(entry: &Entry) -> bool {
    entry[1] & MARK != 0
}

/// Sorts entries by the keys in `data` that they point at. `spare` has their length.
pub(crate) fn sort_entries(
    layout: Layout,
    data: &[u8],
    entries: &mut [Entry],
    spare: &mut [Entry],
) {
    let by_word = |entry: &Entry| entry[0];
    if layout.has_narrow_keys() {
        entries.iter_mut().for_each(|entry| entry[0] = word(&data[key_range(entry)]));
        return radix::sort(entries, spare, false, by_word);
    }
    // Each level holds the part of a sorted range that is still to be searched for ties.
    let mut levels = Vec::new();
    let mut next = Some((0..entries.len(), 0));
    loop {
        if let Some((range, depth)) = next.take() {
            let group = &mut entries[range.clone()];
            if let Some(depth) = load_words(data, group, depth) {
                radix::sort(group, &mut spare[range.clone()], false, by_word);
                levels.push((range, depth + STEP));
            }
        }
        let Some((rest, depth)) = levels.last_mut() else { return };
        let is_undecided = |pair: &[Entry]| pair[0][0] == pair[1][0] && goes_on(pair[0][0]);
        match entries[rest.clone()].windows(2).position(is_undecided) {
            Some(skipped) => {
                let start = rest.start + skipped;
                let ties =
                    entries[start..rest.end].iter().take_while(|e| e[0] == entries[start][0]);
                rest.start = start + ties.count();
                next = Some((start..rest.start, *depth));
            }
            None => drop(levels.pop()),
        }
    }
}

/// Skips the bytes that all keys share from `depth` on, and returns the new depth. Each entry gets
/// the step word of its key from there.
fn load_words(data: &[u8], group: &mut [Entry], depth: usize) -> Option<usize> {
    let (first, others) = group.split_first()?;
    let mut shared = &data[key_range(first)][depth..];
    for other in others {
        shared = &shared[..common_prefix(shared, &data[key_range(other)][depth..])];
        if shared.is_empty() {
            break;
        }
    }
    let depth = depth + shared.len();
    for entry in group {
        let key = key_range(entry);
        entry[0] = step_word_in(data, key.start + depth..key.end);
    }
    Some(depth)
}

/// The working memory that [`sort_records`] needs for each record.
#[inline(always)]
pub(crate) fn overhead(layout: Layout) -> usize {
    with_width!(layout, W => 0, _ => size_of::<Entry>())
}

/// Sorts the `count` records in `input[..len]` into `output[..len]`.
///
/// Both are aligned for entries. `input` has room for [`overhead`] after `len` rounded up to one,
/// and `output` is at least as long as that room.
pub(crate) fn sort_records(
    layout: Layout,
    input: &mut [u8],
    len: usize,
    count: usize,
    output: &mut [u8],
) {
    if layout.only_record(&input[..len]).is_some() {
        return output[..len].copy_from_slice(&input[..len]);
    }
    let key_len = layout.key.0.unwrap_or(0);
    with_width!(layout,
        W => sort_fixed::<W>(input[..len].as_chunks_mut().0, output[..len].as_chunks_mut().0, key_len),
        _ => sort_by_entries(layout, input, len, count, output)
    )
}

fn sort_by_entries(layout: Layout, input: &mut [u8], len: usize, count: usize, output: &mut [u8]) {
    let (data, work) = input.split_at_mut(len.next_multiple_of(size_of::<Entry>()));
    let entries: &mut [Entry] = bytemuck::cast_slice_mut(&mut work[..count * overhead(layout)]);
    let spare = bytemuck::cast_slice_mut(&mut output[..count * overhead(layout)]);
    let mut at = 0;
    for (slot, record) in entries.iter_mut().zip(layout.records(&data[..len])) {
        *slot = entry(at + layout.key.header_len(record.key.len()), record.key.len(), false);
        at += record.bytes.len();
    }
    sort_entries(layout, data, entries, spare);
    let mut at = 0;
    for entry in entries {
        let key = key_range(entry);
        let start = key.start - layout.key.header_len(key.len());
        let record = match layout.value.0 {
            Some(width) => &data[start..key.end + width],
            None => layout.first(&data[start..]).map_or(&[][..], |record| record.bytes),
        };
        copy_record(&mut output[at..], &data[start..], record.len());
        at += record.len();
    }
}

/// The first word of a record's key, which is `key_len` bytes long.
#[inline(always)]
pub(crate) fn first_word<const W: usize>(key_len: usize) -> impl Fn(&[u8; W]) -> u64 + Copy {
    let mask = u64::MAX << (64 - 8 * key_len.min(8));
    move |record| word(record) & mask
}

fn sort_fixed<const W: usize>(input: &mut [[u8; W]], output: &mut [[u8; W]], key_len: usize) {
    radix::sort(input, output, true, first_word(key_len));
    break_ties(output, input, 8, key_len);
}

/// Finishes records that are sorted by the first `depth` bytes of their keys.
fn break_ties<const W: usize>(
    records: &mut [[u8; W]],
    spare: &mut [[u8; W]],
    depth: usize,
    key_len: usize,
) {
    if depth >= key_len {
        return;
    }
    for ties in records.chunk_by_mut(|a, b| word(&a[depth - 8..]) == word(&b[depth - 8..])) {
        if ties.len() > 1 {
            let spare = &mut spare[..ties.len()];
            radix::sort(ties, spare, false, |record| word(&record[depth..key_len]));
            break_ties(ties, spare, depth + 8, key_len);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;
    use crate::{keys::Field, memory::Buffer};

    #[test]
    fn matches_a_stable_sort_for_every_layout_and_spread_of_keys() {
        let mut rng = SmallRng::seed_from_u64(3);
        let widths = [None, Some(1), Some(4), Some(8), Some(12), Some(20), Some(28), Some(40)];
        for round in 0..600 {
            let layout = Layout { key: Field(widths[round % 8]), value: Field(Some(4)) };
            let count = rng.random_range(0..1u32 << (round % 17));
            let (rarity, alphabet) = (rng.random_range(1..30), rng.random_range(1..=255));
            let mut data = Vec::new();
            for index in 0..count {
                let len = layout.key.0.unwrap_or_else(|| rng.random_range(0..40));
                let mut byte =
                    || u8::from(rng.random_ratio(1, rarity)) * rng.random_range(0..=alphabet);
                layout.key.put(&mut data, &(0..len).map(|_| byte()).collect::<Vec<_>>());
                data.extend(index.to_le_bytes());
            }
            let mut expected: Vec<_> = layout.records(&data).collect();
            expected.sort_by_key(|record| record.key);
            let expected: Vec<u8> =
                expected.iter().flat_map(|record| record.bytes).copied().collect();

            let mut input =
                Buffer::on_the_heap(data.len() + 16 + count as usize * overhead(layout), 16);
            input[..data.len()].copy_from_slice(&data);
            let mut output = Buffer::on_the_heap(input.len(), 16);
            sort_records(layout, &mut input, data.len(), count as usize, &mut output);
            assert!(output[..data.len()] == expected, "round {round}");
        }
    }
}
