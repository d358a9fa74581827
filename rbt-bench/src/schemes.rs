//! How well the schemes keep hot records near the root, which holds 2% of the keys. These are counts,
//! over the second half of each trace.

use std::{
    collections::BTreeSet,
    fs,
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use anyhow::{Result, bail, ensure};
use rbt_adapt::{Bitner, Decay, Seidel};
use rbt_core::{Access, MemoryBackend, Options, PriorityScheme, Tree};
use serde::{Deserialize, Serialize};

use crate::workload::{mix, zipf};

pub const SCHEMES: [&str; 4] = ["uniform", "seidel", "bitner", "decay"];
const FAN_OUT: usize = 8;

pub fn with_scheme(options: Options, name: &str) -> Result<Options> {
    Ok(match name {
        "uniform" => options,
        "seidel" => options.scheme(Seidel),
        "bitner" => options.scheme(Bitner::default()),
        "decay" => options.scheme(Decay::default()),
        _ => bail!("no scheme is called `{name}`"),
    })
}

/// Learns how many promoted records the root has room for. They are not among its residents.
struct RoomProbe(Arc<AtomicU64>);

impl PriorityScheme for RoomProbe {
    fn name(&self) -> &str {
        "room probe"
    }

    fn raise(&self, access: &Access, _: &mut u64) -> Option<u64> {
        self.0.store(access.root_records, Relaxed);
        None
    }
}

fn room_for_promoted(options: Options) -> Result<u64> {
    let room = Arc::new(AtomicU64::new(0));
    let options = options.scheme(RoomProbe(room.clone()));
    let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), options)?;
    tree.insert(&0, &0).and_then(|()| tree.get(&0))?;
    Ok(room.load(Relaxed))
}

#[derive(Serialize, Deserialize)]
pub struct TraceResult {
    pub name: String,
    /// In the order of `SCHEMES`.
    pub schemes: Vec<SchemeResult>,
}

#[derive(Serialize, Deserialize)]
pub struct SchemeResult {
    pub hit_rate: f64,
    /// The mean number of records in the root, with pending ones and the room for promoted ones,
    /// over the number of keys.
    pub root_share: f64,
    /// For keys whose share p of the reads has log_m(1/p) rounding to the index: their mean depth.
    pub depths: Vec<Option<f64>>,
}

/// `files` hold a big-endian `u32` key for each read.
pub fn measure(files: &[PathBuf], zipf_keys: u64) -> Result<Vec<TraceResult>> {
    let mut traces = vec![(
        "Zipf 0.99".to_string(),
        zipf(zipf_keys)?.take(10 * zipf_keys as usize).collect::<Vec<u64>>(),
        zipf_keys,
    )];
    for file in files {
        let reads: Vec<u32> =
            fs::read(file)?.as_chunks().0.iter().map(|&key| u32::from_be_bytes(key)).collect();
        let keys = Vec::from_iter(reads.iter().copied().collect::<BTreeSet<u32>>());
        ensure!(keys.len() >= 2000, "{} has too few keys for a root of 2%", file.display());
        let reads =
            reads.iter().map(|key| keys.partition_point(|other| other < key) as u64).collect();
        traces.push((
            file.file_stem().unwrap_or_default().to_string_lossy().into(),
            reads,
            keys.len() as u64,
        ));
    }
    let result = |(name, reads, keys): (String, Vec<u64>, u64)| {
        eprintln!("  {name}");
        let schemes = SCHEMES
            .iter()
            .map(|scheme| replay_at_two_percent(scheme, &reads, keys))
            .collect::<Result<_>>()?;
        Ok(TraceResult { name, schemes })
    };
    traces.into_iter().map(result).collect()
}

/// The root's size swings between emptyings, so the node size is adjusted until the mean is right.
fn replay_at_two_percent(scheme: &str, reads: &[u64], keys: u64) -> Result<SchemeResult> {
    let mut node_size = keys as f64 * 0.02 * if scheme == "uniform" { 50.0 } else { 19.0 };
    for _ in 0..8 {
        let result = replay(scheme, reads, keys, node_size as usize)?;
        if (0.0185..=0.02).contains(&result.root_share) {
            return Ok(result);
        }
        node_size *= (0.0194 / result.root_share).clamp(0.5, 2.0);
    }
    replay(scheme, reads, keys, node_size as usize)
}

fn replay(scheme: &str, reads: &[u64], keys: u64, node_size: usize) -> Result<SchemeResult> {
    let options =
        Options::default().node_size(node_size).fan_out(FAN_OUT).block_size(256).threads(1).seed(1);
    let promoted = if scheme == "uniform" { 0 } else { room_for_promoted(options.clone())? };
    let mut tree = Tree::<u64, u64>::open(MemoryBackend::new(), with_scheme(options, scheme)?)?;
    (0..keys).try_for_each(|key| tree.insert(&mix(key), &key))?;
    tree.settle()?;
    let mut frequencies = vec![0u32; keys as usize];
    reads.iter().for_each(|&key| frequencies[key as usize] += 1);
    let (warm_up, measured) = reads.split_at(reads.len() / 2);
    warm_up.iter().try_for_each(|&key| tree.get(&mix(key)).map(drop))?;

    let (first, mut depths, mut root_sizes) = (tree.stats(), [(0, 0); 12], Vec::new());
    let mut descents = first.descents;
    for (index, &key) in measured.iter().enumerate() {
        ensure!(tree.get(&mix(key))? == Some(key), "a wrong value");
        let rarity = (reads.len() as f64 / f64::from(frequencies[key as usize]))
            .log(FAN_OUT as f64)
            .round() as usize;
        let before = std::mem::replace(&mut descents, tree.stats().descents);
        depths[rarity] = (depths[rarity].0 + descents - before, depths[rarity].1 + 1);
        if index % (measured.len() / 97) == 0 {
            root_sizes
                .extend(tree.nodes()?.first().map(|root| root.residents + root.pending + promoted));
        }
    }
    Ok(SchemeResult {
        hit_rate: (tree.stats().root_hits - first.root_hits) as f64 / measured.len() as f64,
        root_share: root_sizes.iter().sum::<u64>() as f64 / (root_sizes.len() as u64 * keys) as f64,
        depths: depths
            .iter()
            .map(|&(sum, count)| (count > 0).then(|| sum as f64 / f64::from(count)))
            .collect(),
    })
}
