//! The made-up values with which a probe gets past the parts before the one it is after.
//!
//! A type may refuse a value. The last guess is then changed first, as on an odometer.

use std::fmt;

use super::probe::Found;

pub(super) const NUMBERS: [u8; 2] = [1, 0];
pub(super) const LENGTHS: [usize; 2] = [0, 1];
pub(super) const BYTES: [&[u8]; 3] = [&[1; 16], &[1; 32], &[]];
pub(super) const STRINGS: [&str; 8] = [
    "1",
    "a",
    "",
    "a@example.org",
    "https://example.org/",
    "192.0.2.1",
    "2001-01-01",
    "2001-01-01T00:00:00Z",
];

/// Which of how many values was taken, each time that there was a choice.
#[derive(Clone, Default)]
pub(super) struct Guesses(Vec<(usize, usize)>);

/// The state of one probe.
pub(super) struct Run {
    pub guesses: Guesses,
    guesses_used: usize,
    /// The enums that are being made up. One within itself needs another variant, to end.
    pub open_enums: Vec<&'static str>,
    pub calls_left: usize,
    pub found: Option<Found>,
}

/// Ends a probe, whether it has found its part or has been refused.
#[derive(Debug)]
pub(super) struct Stop;

impl Run {
    pub fn new(guesses: Guesses, calls_left: usize) -> Self {
        Self { guesses, guesses_used: 0, open_enums: Vec::new(), calls_left, found: None }
    }

    /// A number below `count`.
    pub fn guess(&mut self, count: usize) -> Result<usize, Stop> {
        let guesses = &mut self.guesses.0;
        if guesses.get(self.guesses_used).is_none_or(|&(_, among)| among != count) {
            guesses.truncate(self.guesses_used);
            guesses.push((0, count));
        }
        let (taken, _) = guesses[self.guesses_used];
        self.guesses_used += 1;
        if taken < count { Ok(taken) } else { Err(Stop) }
    }

    pub fn pick<T: Copy>(&mut self, values: &[T]) -> Result<T, Stop> {
        self.guess(values.len()).map(|index| values[index])
    }

    /// Gets ready to run again with the next guesses, if any are left.
    pub fn try_others(&mut self) -> bool {
        let guesses = &mut self.guesses.0;
        guesses.truncate(std::mem::take(&mut self.guesses_used));
        self.open_enums.clear();
        while let Some((taken, count)) = guesses.pop() {
            if taken + 1 < count {
                guesses.push((taken + 1, count));
                return true;
            }
        }
        false
    }
}

impl fmt::Display for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the probe has ended")
    }
}

impl std::error::Error for Stop {}

impl serde::de::Error for Stop {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self
    }
}
