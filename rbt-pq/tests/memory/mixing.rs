//! Reads and writes in turn on one handle, so that memory passes between the cache and the root.

use std::path::Path;

use rbt_core::{Access, Options, PriorityScheme, Result, Tree};
use rbt_io::{Backend, OpenOptions};

use crate::{MIB, budget, holds_within, scatter};

const VALUE: [u8; 400] = [7; 400];

/// Makes every record that is read hot, which takes a scheme the most memory.
struct MoveToFront;

impl PriorityScheme for MoveToFront {
    fn name(&self) -> &str {
        "move-to-front"
    }

    fn raise(&self, _: &Access, reads: &mut u64) -> Option<u64> {
        *reads += 1;
        Some(*reads)
    }
}

fn in_phases(folder: &Path, options: Options, memory: usize) -> Result<()> {
    let file = OpenOptions::default().backend(Backend::File).open(folder.join("store"))?;
    let mut tree = Tree::<u64, [u8; 400]>::open(file, options.memory(memory))?;
    let per_budget = (memory / VALUE.len()) as u64;
    let mut count = 3 * per_budget;
    (0..count).try_for_each(|index| tree.insert(&scatter(index), &VALUE))?;
    tree.commit()?;
    // Every second key is from a hot set.
    let among = [count, per_budget / 4];
    let mut keys = (0..).map(|step| scatter(scatter(step) % among[step as usize % 2]));
    for (reads_per_write, batch) in
        [(4, per_budget), (2, 10_000), (0, per_budget), (4, 1000), (3, per_budget)]
    {
        for key in keys.by_ref().take(per_budget as usize / 8) {
            assert_eq!(tree.range(key..).next().unwrap()?.0, key);
        }
        for _ in 0..per_budget / 3 {
            for key in keys.by_ref().take(reads_per_write) {
                assert!(tree.contains_key(&key)?);
            }
            tree.insert(&scatter(count), &VALUE)?;
            count += 1;
            if count.is_multiple_of(batch) {
                tree.commit()?;
            }
        }
        tree.commit()?;
    }
    Ok(())
}

fn holds_in_phases(options: Options, memory: usize) {
    holds_within((memory, 0), |_| Ok(()), |folder| in_phases(folder, options, memory));
}

#[test]
fn phases_with_jobs_on_another_thread() {
    holds_in_phases(Options::default().threads(2), budget());
}

#[test]
fn phases_under_a_scheme() {
    // Under a small budget the bound's constant would hide what the allocator wastes.
    holds_in_phases(Options::default().threads(1).scheme(MoveToFront), budget().max(64 * MIB));
}
