//! Seeded fuzzing of the decoders, behind the checksums that would otherwise stop the damage.
//! `RBT_FUZZ_ROUNDS` sets the length of the run.

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::{Dict, buffer::Messages, header::Header};
use crate::{
    Error, MemoryBackend, Options, Part,
    record::{Layout, wire::Reader},
    run::{Index, Probe, Run, Segment},
    tree::{Node, ROOT},
};

fn rounds() -> u64 {
    std::env::var("RBT_FUZZ_ROUNDS").map_or(30_000, |rounds| rounds.parse().unwrap())
}

fn mutate(original: &[u8], reach: usize, rng: &mut SmallRng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..rng.random_range(1..4) {
        let at = rng.random_range(0..bytes.len().min(reach));
        match rng.random_range(0..4) {
            0 => bytes[at] ^= 1 << rng.random_range(0..8),
            1 => bytes[at] = [0, 1, 0x7F, 0x80, 0xFF][rng.random_range(0..5)],
            2 => bytes[at..].iter_mut().take(9).for_each(|byte| *byte = 0xFF),
            _ => bytes[at..].rotate_left(1),
        }
    }
    bytes
}

/// A committed tree with every kind of message.
fn specimen(layout: Layout) -> Dict {
    let options = Options::default().block_size(64).node_size(2048).fan_out(4).seed(1).threads(1);
    let mut dict =
        Dict::open(Box::new(MemoryBackend::new()), &options, layout, ["k", "v"].map(String::from))
            .unwrap();
    for number in 0..3000u32 {
        let key = (number.wrapping_mul(2_654_435_761) % 1000).to_be_bytes();
        match number % 5 {
            0 if layout.width().is_none() => drop(dict.search(&key).unwrap()),
            1 if layout.width().is_none() => {
                dict.write::<Vec<u8>, Vec<u8>>(layout, &key, None::<&[u8]>).unwrap()
            }
            _ => dict.write::<Vec<u8>, Vec<u8>>(layout, &key, Some(&key)).unwrap(),
        }
    }
    dict.commit().unwrap();
    dict
}

#[test]
fn a_header_decodes_to_itself_or_to_an_error() {
    let (mut rng, mut accepted) = (SmallRng::seed_from_u64(1), 0);
    let original = specimen(Layout::of::<u32, u32>()).header.encode();
    for _ in 0..rounds() {
        let mut bytes = mutate(&original, 130, &mut rng);
        let (body, checksum) = bytes.split_last_chunk_mut().unwrap();
        *checksum = crc32fast::hash(body).to_le_bytes();
        if let Ok(header) = Header::decode(&bytes, 0) {
            assert_eq!(Header::decode(&header.encode(), 0).unwrap(), header);
            assert!(super::Plan::new(&Options::default(), &header).node > 0);
            accepted += 1;
        }
        assert!(Header::decode(&bytes[..rng.random_range(0..200)], 0).is_err());
    }
    assert!(accepted > 0 && accepted < rounds());
}

#[test]
fn a_table_decodes_to_nodes_that_encode_again_or_to_nothing() {
    let (mut rng, mut accepted) = (SmallRng::seed_from_u64(2), 0);
    let mut dict = specimen(Layout::of::<Vec<u8>, Vec<u8>>());
    let (home, level) = (dict.tree[ROOT].home().unwrap(), dict.tree[ROOT].level);
    let original = dict.tree.store.read(home, Part::Table).unwrap().into_owned();
    for _ in 0..rounds() {
        let decoded =
            Node::<Messages>::decode_table(&mutate(&original, usize::MAX, &mut rng), level);
        for node in decoded.map_or(Vec::new(), |(_, children)| children) {
            let mut bytes = Vec::new();
            node.encode(&mut bytes);
            let again: Node<Messages> = Reader::whole(&bytes, Node::decode).unwrap();
            assert_eq!(again.buffer.subtree(), node.buffer.subtree());
            accepted += 1;
        }
    }
    assert!(accepted > 0);
}

#[test]
fn a_segment_reads_as_messages_or_as_damage() {
    let (mut rng, mut refused) = (SmallRng::seed_from_u64(3), 0);
    for layout in [Layout::of::<Vec<u8>, Vec<u8>>(), Layout::of::<u32, u32>()] {
        let mut dict = specimen(layout);
        let original = dict.tree[ROOT]
            .buffer
            .runs()
            .max_by_key(|run| (run.is_tagged, run.size()))
            .unwrap()
            .clone();
        let segment = &original.segments[0];
        let [index, filter] = [segment.index_span(), segment.filter_span()]
            .map(|span| (span.offset - segment.offset()) as usize);
        for _ in 0..rounds() / 2 {
            let bytes = mutate(segment.held.as_ref().unwrap(), filter, &mut rng);
            if !Index::new(&bytes[index..filter]).is_valid(index as u32) {
                continue;
            }
            let mut damaged = Segment::new(segment.first().into(), &bytes, index, filter);
            damaged.held = Some(bytes.into());
            let run = Run { segments: vec![damaged], ..original };
            let key = rng.random_range(0..1000u32).to_be_bytes();
            let mut probe =
                Probe { layout, key: &key, drawn: dict.drawn(&key), value: &mut Vec::new() };
            let found = probe
                .find(&mut dict.tree.store, &mut dict.cache, std::slice::from_ref(&run), false)
                .map(drop);
            for result in [found, dict.resolve(ROOT, vec![original.clone(), run], |_, _, _| {})] {
                assert!(matches!(result, Ok(()) | Err(Error::Damaged { .. })));
                refused += u64::from(result.is_err());
            }
            dict.answers = super::Spool::default();
        }
    }
    assert!(refused > 0);
}
