//! A long scan goes on merging on another thread, while its caller takes the records before.

use std::{collections::VecDeque, mem, sync::Arc};

use super::Scan;
use crate::{
    Result,
    budget::Charge,
    dict::Env,
    pool::{Promise, Task},
    run::Window,
};

/// A smaller batch is merged before another thread could wake up.
const SMALLEST_BATCH: usize = 256 << 10;

pub(super) struct ScanAhead {
    ready: VecDeque<Window>,
    /// Those that have been taken, for the next batch to fill.
    spent: Vec<Window>,
    /// What follows the ready windows, unless the scan ends with them.
    next: Option<Result<Promise<Batch>>>,
    _memory: Charge,
}

struct Batch {
    windows: VecDeque<Window>,
    /// The scan, unless it has ended.
    rest: Result<Option<Box<Scan>>>,
}

fn batch_bytes(env: &Env) -> usize {
    env.context.disk.ledger.shared_out(env.plan.merge)
}

fn start(env: &Arc<Env>, mut scan: Box<Scan>, mut spent: Vec<Window>) -> Promise<Batch> {
    let shared = env.clone();
    env.workers.spawn(Task::Upkeep, move || {
        let (mut windows, mut room) = (VecDeque::new(), batch_bytes(&shared));
        while room > 0 {
            let mut window = spent.pop().unwrap_or_default();
            match scan.next_window(&shared, &mut window) {
                Ok(true) => room = room.saturating_sub(window.memory()),
                end => return Batch { windows, rest: end.map(|_| None) },
            }
            windows.push_back(window);
        }
        Batch { windows, rest: Ok(Some(scan)) }
    })
}

impl ScanAhead {
    /// Whether there is a thread for it, and room. Very long records would swell each window.
    pub fn is_worthwhile(env: &Env, window: &Window) -> bool {
        env.workers.is_enabled()
            && env.context.disk.ledger.has_room_for_threads()
            && batch_bytes(env) >= SMALLEST_BATCH.max(window.bytes.len())
    }

    pub fn new(env: &Arc<Env>, scan: Scan) -> Self {
        let (disk, (ready, spent)) = (&env.context.disk, Default::default());
        let _memory = disk.ledger.charge(4 * batch_bytes(env));
        disk.cache.trim();
        Self { ready, spent, next: Some(Ok(start(env, scan.into(), Vec::new()))), _memory }
    }

    /// Puts the next records in the place of `window`. Returns false at the end.
    pub fn next_window(&mut self, env: &Arc<Env>, window: &mut Window) -> Result<bool> {
        self.spent.push(mem::take(window));
        while self.ready.is_empty() {
            let Some(next) = self.next.take() else { return Ok(false) };
            let Batch { windows, rest } = next?.wait();
            let spent = mem::take(&mut self.spent);
            self.next = rest.transpose().map(|scan| Ok(start(env, scan?, spent)));
            self.ready = windows;
        }
        *window = self.ready.pop_front().unwrap_or_default();
        Ok(true)
    }
}
