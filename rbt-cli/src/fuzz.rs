//! What `cargo xtask fuzz` runs. Each target takes any bytes, and panics only at a fault of rbt's.

use std::{cell::RefCell, cmp::Reverse, fmt::Debug};

use clap::{CommandFactory, FromArgMatches};
use rbt_core::Key;

use crate::{
    command::{Cli, Command},
    input::{Input, Text, read_rows},
    progress::Progress,
    sort::{Collation, Workspace},
    store::{Notation, Request},
};

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(init: write_seeds(), |bytes: &[u8]| {
    let allocated = allocation_counter::measure(|| match &**TARGET {
        "format" => drop(rbt_core::internal::fuzz::exercise(bytes)),
        "codecs" => drop(codecs(bytes)),
        "rows" => drop(rows(bytes)),
        _ => drop(sort_keys(bytes)),
    });
    // No input is long enough to need this much. libFuzzer's own limit works only with a sanitizer.
    assert!(allocated.bytes_max < 32 << 20, "{allocated:?}");
});

#[cfg(fuzzing)]
static TARGET: std::sync::LazyLock<String> =
    std::sync::LazyLock::new(|| std::env::var("RBT_FUZZ_TARGET").unwrap_or_default());

/// Into the present folder, which is the corpus.
#[cfg(fuzzing)]
fn write_seeds() {
    let seeds = match &**TARGET {
        "format" => rbt_core::internal::fuzz::specimens().unwrap_or_default(),
        "codecs" => CODEC_SEEDS.map(Vec::from).into(),
        "rows" => ROW_SEEDS.map(Vec::from).into(),
        _ => SORT_SEEDS.map(Vec::from).into(),
    };
    for (number, seed) in seeds.iter().enumerate() {
        assert!(std::fs::write(format!("seed-{number}"), seed).is_ok());
    }
}

const CODEC_SEEDS: [&[u8]; 3] =
    [b"a\0\xFFb\0\0\x01c\0\0", b"\x01\0\0\0a\x01", b"\x9E\xFF\xFF\x80\0\0\0"];
/// The first line has the flags.
const ROW_SEEDS: [&[u8]; 5] = [
    b"\nput\ta\t1\nadd\ta\t-2\ndelrange\ta\tb\npop\n",
    b"--csv --header --key b --value 1\na,b\r\n\"x\"\"y\",2\r\n",
    b"--csv --trim --skip 1\ntitle\nsep=;\n a ;\"b\"\n",
    b"--encoding utf-16le --keys-only\n\xFF\xFEa\0\n\0",
    b"--hex -t :\n61:62\n",
];
const SORT_SEEDS: [&[u8]; 4] = [
    b"-t , -k2.2b,3.1f -k1,1nr\n-1.5, ab,c\n",
    b"-s -r -k1,1V -k2g -k3h\nv1.10~a.tar.gz 0x1p-3 2K\n",
    b"-u -k1,1di -k2M -k3R\na-b\x01 feb x\n",
    b"-z -f -b\n Ab\ncD",
];

/// What decodes must encode to the bytes that it came from, or two keys would be one value.
fn round_trip<K: Key + Debug>(bytes: &[u8]) -> bool {
    let (mut rest, mut again) = (bytes, Vec::new());
    let first = K::decode(&mut rest).inspect(|key| {
        assert!(key.encode(&mut again).is_ok() && again == bytes[..bytes.len() - rest.len()]);
    });
    again.clear();
    let last = K::decode_last(bytes).inspect(|key| {
        assert!(key.encode_last(&mut again).is_ok() && again == bytes, "{key:?}");
    });
    first.is_ok() || last.is_ok()
}

/// Two keys in a row must compare as their bytes do.
fn order<K: Key + Ord + Debug>(bytes: &[u8]) -> bool {
    let mut rest = bytes;
    if let Ok(a) = K::decode(&mut rest)
        && let (first, second) = bytes.split_at(bytes.len() - rest.len())
        && let Ok(b) = K::decode(&mut rest)
    {
        assert_eq!(a.cmp(&b), first.cmp(&second[..second.len() - rest.len()]), "{a:?} {b:?}");
    }
    round_trip::<K>(bytes)
}

/// Returns whether any type took the bytes.
fn codecs(bytes: &[u8]) -> bool {
    let checks = [
        order::<(String, Option<Vec<u8>>)>,
        order::<(bool, char, Option<Option<i16>>)>,
        order::<(Reverse<String>, i32)>,
        order::<[Reverse<Option<(u8, Vec<u8>)>>; 2]>,
        order::<(isize, u128, String)>,
        round_trip::<(f32, Reverse<f64>)>,
    ];
    checks.map(|check| check(bytes)).contains(&true)
}

/// The command line that the first line of `bytes` ends, and the rest of them.
fn parse<'a>(start: &str, bytes: &'a [u8]) -> Option<(Cli, &'a [u8])> {
    let (flags, rest) = bytes.split_at(memchr::memchr(b'\n', bytes)?);
    let words = start.split(' ').chain(str::from_utf8(flags).ok()?.split(' '));
    thread_local!(static PARSER: RefCell<clap::Command> = Cli::command().into());
    let words = words.filter(|word| !word.is_empty());
    let matches = PARSER.with_borrow_mut(|parser| parser.try_get_matches_from_mut(words)).ok()?;
    Some((Cli::from_arg_matches(&matches).ok()?, &rest[1..]))
}

/// Reads the bytes as `apply` and as `load` would. Returns the rows that were taken.
fn rows(bytes: &[u8]) -> Option<usize> {
    let (Cli { command: Command::Load(args), common }, text) = parse("rbt load store", bytes)?
    else {
        return None;
    };
    crate::terminal::set_quiet(true);
    let (limit, mut count) = (200, 0);
    if let Ok(mut requests) = Text::new(text, args.text.encoding, limit) {
        while let Ok(Some(line)) = requests.next_row() {
            count += usize::from(Request::parse(line.bytes).is_ok());
        }
    }
    let notation = Notation::new(["string", "bytes"], common.hex).ok()?;
    let (format, progress) = (args.row_format(&common, limit).ok()?, Progress::bytes("", None));
    let input = Input::new("rows".into(), std::io::Cursor::new(text.to_vec()), &progress);
    drop(read_rows(input, format, |key, value| {
        notation.key(key).and(notation.value(value)).map(|_| count += 1)
    }));
    Some(count)
}

/// Each line must come back whole from its key and value. Returns their number.
fn sort_keys(bytes: &[u8]) -> Option<usize> {
    let (Cli { command: Command::Sort(args), .. }, text) = parse("rbt sort", bytes)? else {
        return None;
    };
    let collation = Collation::new(&args, || Ok(1)).ok()?;
    let lines = text.split(|&byte| byte == collation.terminator()).inspect(|line| {
        let ([mut writing, mut reading], mut again) = (<[Workspace; 2]>::default(), Vec::new());
        let (key, value) = collation.encode(line, &mut writing);
        collation.decode(key, value, &mut reading, &mut again);
        assert_eq!(again, *line);
    });
    Some(lines.count())
}

#[test]
fn every_seed_reaches_its_parser() {
    assert!(CODEC_SEEDS.into_iter().all(codecs));
    ROW_SEEDS.into_iter().for_each(|seed| assert!(rows(seed) > Some(0), "{}", seed.escape_ascii()));
    assert!(SORT_SEEDS.into_iter().all(|seed| sort_keys(seed) > Some(0)));
}
