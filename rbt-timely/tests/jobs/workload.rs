//! A seeded job that uses every operator in every epoch, and what a model says it must write.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    fmt::Debug,
    fs::{self, File},
    io::{BufWriter, Write},
    path::Path,
    rc::Rc,
};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rbt_core::merge::Sum;
use rbt_timely::{Epoch, Job, Result, Stream, timely::dataflow::operators::vec::Map};

pub const EPOCHS: u64 = 6;

/// The lines of each epoch, without its number.
pub type Output = BTreeMap<u64, Vec<String>>;

/// Words of which some are frequent, each with a number. One epoch is empty, and one nearly so.
fn input(seed: u64, epoch: u64) -> Vec<(String, u64)> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed * EPOCHS + epoch);
    let record = |_| {
        let rarity = random.random_range(1..16);
        let word = random.random_range(0..1u32 << rarity);
        (format!("{word:x}{}", "\0".repeat(word as usize % 3)), random.random_range(0..1000))
    };
    (0..[3000, 2000, 3000, 0, 1, 2000][epoch as usize]).map(record).collect()
}

/// Runs the epochs that are left, and writes this worker's output to a file in `folder`.
pub fn run(job: &mut Job, seed: u64, folder: &Path, mut extra: impl FnMut(&Epoch)) -> Result<()> {
    fs::create_dir_all(folder)?;
    let file = BufWriter::new(File::create(folder.join(job.index().to_string()))?);
    let (file, index, peers) = (Rc::new(RefCell::new(file)), job.index(), job.peers());
    for number in job.next_epoch()..EPOCHS {
        job.run_epoch(|epoch| {
            let share = input(seed, number).into_iter().skip(index).step_by(peers);
            let records = epoch.source(share.map(Ok));
            let new = epoch.distinct("seen", records.clone().map(|(word, _)| word));
            epoch.insert("first seen", new.clone().map(move |word| (word, number)));
            write(epoch, &file, "new", new);
            write(epoch, &file, "total", epoch.aggregate("totals", Sum, records.clone()));
            if number > 0 {
                let joined = epoch.lookup::<_, _, u64>("totals", records.clone());
                write(epoch, &file, "joined", joined);
                write(epoch, &file, "stored", epoch.scan::<String, u64>("first seen"));
            }
            write(epoch, &file, "sorted", epoch.sort(records));
            let file = file.clone();
            epoch.before_commit(move || Ok(file.borrow_mut().flush()?));
            extra(epoch);
        })?;
    }
    job.store().verify()?;
    Ok(())
}

fn write<'scope, D: Debug + 'static>(
    epoch: &Epoch<'scope>,
    file: &Rc<RefCell<BufWriter<File>>>,
    kind: &'static str,
    records: Stream<'scope, D>,
) {
    let (file, number) = (file.clone(), epoch.number());
    epoch.sink(records, move |record| {
        Ok(writeln!(file.borrow_mut(), "{number} {kind} {record:?}")?)
    });
}

pub fn model(seed: u64) -> Output {
    let (mut first_seen, mut totals, mut output) =
        (BTreeMap::new(), BTreeMap::new(), Output::new());
    for epoch in 0..EPOCHS {
        let (records, lines) = (input(seed, epoch), output.entry(epoch).or_default());
        lines.extend(first_seen.iter().map(|entry| format!("stored {entry:?}")));
        for (word, number) in records.iter().filter(|_| epoch > 0) {
            lines.push(format!("joined {:?}", (word, number, totals.get(word))));
        }
        let mut changed = BTreeMap::new();
        for (word, number) in records {
            lines.push(format!("sorted {:?}", (&word, number)));
            first_seen.entry(word.clone()).or_insert_with(|| {
                lines.push(format!("new {word:?}"));
                epoch
            });
            let total = totals.entry(word.clone()).or_insert(0);
            *total += number;
            changed.insert(word, *total);
        }
        lines.extend(changed.iter().map(|entry| format!("total {entry:?}")));
        lines.sort();
    }
    output
}

/// What the workers of one run have written. It checks the order of the sort on the way.
pub fn read(folder: &Path, workers: usize) -> Output {
    let mut output = Output::new();
    for worker in 0..workers {
        let text = fs::read_to_string(folder.join(worker.to_string())).unwrap_or_default();
        // A kill can cut the last line short.
        for line in text.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n')) {
            let (epoch, line) = line.split_once(' ').unwrap();
            output.entry(epoch.parse().unwrap()).or_default().push(line.into());
        }
    }
    for lines in output.values_mut() {
        let sorted = lines.iter().filter_map(|line| line.strip_prefix("sorted (\""));
        let word = |line: &str| line.split_once('"').unwrap().0.replace("\\0", "\0");
        assert!(sorted.map(word).is_sorted());
        lines.sort();
    }
    output
}
