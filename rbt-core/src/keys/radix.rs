//! A stable radix sort by a 64-bit word.
//!
//! Digits are taken from the range that the words really span, so shared high bits cost nothing.
//! 1. A large slice is cut by its top digit into pieces that fit the first-level cache.
//! 2. Such a piece is sorted by its top two digits, low one first. That is more bits than it has
//!    items, so few items share them.
//! 3. Those that do are sorted in turn, nearly always by insertion.

const INSERTION_LIMIT: usize = 24;
const CACHED_BYTES: usize = 96 << 10;
const MAX_BITS: u32 = 9;
const BUCKETS: usize = 1 << MAX_BITS;

/// Sorts `items`, with `spare` of the same length. The result is in `spare` if `into_spare`.
pub(crate) fn sort<T: Copy>(
    items: &mut [T],
    spare: &mut [T],
    into_spare: bool,
    word: impl Fn(&T) -> u64 + Copy,
) {
    if items.len() <= INSERTION_LIMIT {
        insertion_sort(items, word);
    } else if !items.is_sorted_by_key(word) {
        let extremes = |(low, high): (u64, u64), word: u64| (low.min(word), high.max(word));
        let (low, high) = items.iter().map(word).fold((u64::MAX, 0), extremes);
        let span = (high - low).ilog2() + 1;
        let above_low = move |item: &T| word(item) - low;
        if size_of_val(items) > CACHED_BYTES || span <= MAX_BITS {
            return by_top_digit(items, spare, into_spare, word, above_low, span);
        }
        by_two_digits(items, spare, word, above_low, span);
    }
    if into_spare {
        spare.copy_from_slice(items);
    }
}

#[inline]
fn by_top_digit<T: Copy>(
    items: &mut [T],
    spare: &mut [T],
    into_spare: bool,
    word: impl Fn(&T) -> u64 + Copy,
    above_low: impl Fn(&T) -> u64,
    span: u32,
) {
    let wanted = (size_of_val(items) / (CACHED_BYTES / 8)).max(1).ilog2().clamp(5, MAX_BITS - 1);
    let bits = if span <= MAX_BITS { span } else { wanted };
    let digit = |item: &T| (above_low(item) >> (span - bits)) as usize % BUCKETS;
    let mut ends = [0; BUCKETS];
    items.iter().for_each(|item| ends[digit(item)] += 1);
    to_starts(&mut ends[..1 << bits]);
    scatter(items, spare, &mut ends, digit);
    if bits == span {
        if !into_spare {
            items.copy_from_slice(spare);
        }
        return;
    }
    let mut start = 0;
    for &end in &ends[..1 << bits] {
        let end = end as usize;
        sort(&mut spare[start..end], &mut items[start..end], !into_spare, word);
        start = end;
    }
}

#[inline]
fn by_two_digits<T: Copy>(
    items: &mut [T],
    spare: &mut [T],
    word: impl Fn(&T) -> u64 + Copy,
    above_low: impl Fn(&T) -> u64,
    span: u32,
) {
    let bits = (items.len().ilog2() / 2 + 3).min(MAX_BITS);
    let shift = span.saturating_sub(2 * bits);
    let top = |item: &T| above_low(item) >> shift;
    let low_digit = |item: &T| (top(item) as usize & ((1 << bits) - 1)) % BUCKETS;
    let high_digit = |item: &T| (top(item) >> bits) as usize % BUCKETS;
    let (mut low_starts, mut high_starts) = ([0; BUCKETS], [0; BUCKETS]);
    for item in &*items {
        low_starts[low_digit(item)] += 1;
        high_starts[high_digit(item)] += 1;
    }
    to_starts(&mut low_starts[..1 << bits]);
    to_starts(&mut high_starts[..1 << bits]);
    scatter(items, spare, &mut low_starts, low_digit);
    scatter(spare, items, &mut high_starts, high_digit);
    if shift == 0 {
        return;
    }
    let mut at = 0;
    while let Some(found) = items[at..].windows(2).position(|pair| word(&pair[0]) > word(&pair[1]))
    {
        let inversion = at + found;
        let shares_digits = |item: &&T| top(item) == top(&items[inversion]);
        let start = inversion - items[at..inversion].iter().rev().take_while(shares_digits).count();
        at = inversion + items[inversion..].iter().take_while(shares_digits).count();
        match &mut items[start..at] {
            [first, second] => std::mem::swap(first, second),
            group => sort(group, &mut spare[start..at], false, word),
        }
    }
}

#[inline]
fn to_starts(counts: &mut [u32]) {
    let mut total = 0;
    for count in counts {
        total += std::mem::replace(count, total);
    }
}

#[inline(always)]
fn scatter<T: Copy>(
    from: &[T],
    to: &mut [T],
    starts: &mut [u32; BUCKETS],
    digit: impl Fn(&T) -> usize,
) {
    for item in from {
        let next = &mut starts[digit(item)];
        to[*next as usize] = *item;
        *next += 1;
    }
}

#[inline]
fn insertion_sort<T: Copy>(items: &mut [T], word: impl Fn(&T) -> u64) {
    for unsorted in 1..items.len() {
        let (item, mut at) = (items[unsorted], unsorted);
        while at > 0 && word(&items[at - 1]) > word(&item) {
            items[at] = items[at - 1];
            at -= 1;
        }
        items[at] = item;
    }
}
