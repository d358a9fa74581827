//! `Duration` and `SystemTime`: whole seconds, and then the nanoseconds after them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::{Codec, Key};
use crate::CodecError;

const NANOS_PER_SECOND: u32 = 1_000_000_000;

fn decode_fraction(input: &mut &[u8]) -> Result<Duration, CodecError> {
    match u32::decode(input)? {
        nanos @ ..NANOS_PER_SECOND => Ok(Duration::new(0, nanos)),
        _ => Err(CodecError::new("the nanoseconds make a second or more")),
    }
}

impl Codec for Duration {
    const WIDTH: Option<usize> = <(u64, u32)>::WIDTH;

    fn name() -> String {
        "Duration".into()
    }

    #[inline]
    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        (self.as_secs(), self.subsec_nanos()).encode(out)
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        Ok(Self::from_secs(u64::decode(input)?) + decode_fraction(input)?)
    }
}

impl Key for Duration {}

impl Codec for SystemTime {
    const WIDTH: Option<usize> = <(i64, u32)>::WIDTH;

    fn name() -> String {
        "SystemTime".into()
    }

    fn encode(&self, out: &mut Vec<u8>) -> Result<(), CodecError> {
        let (seconds, nanos) = match self.duration_since(UNIX_EPOCH).map_err(|e| e.duration()) {
            Ok(after) => (i128::from(after.as_secs()), after.subsec_nanos()),
            Err(before) => match (-i128::from(before.as_secs()), before.subsec_nanos()) {
                (seconds, 0) => (seconds, 0),
                (seconds, nanos) => (seconds - 1, NANOS_PER_SECOND - nanos),
            },
        };
        (i64::try_from(seconds).map_err(CodecError::new)?, nanos).encode(out)
    }

    fn decode(input: &mut &[u8]) -> Result<Self, CodecError> {
        let (seconds, fraction) = (i64::decode(input)?, decode_fraction(input)?);
        let distance = Duration::from_secs(seconds.unsigned_abs());
        let whole = match seconds {
            0.. => UNIX_EPOCH.checked_add(distance),
            _ => UNIX_EPOCH.checked_sub(distance),
        };
        let time = whole.and_then(|whole| whole.checked_add(fraction));
        time.ok_or_else(|| CodecError::new("a time that this system cannot hold"))
    }
}

impl Key for SystemTime {}
