//! Work areas that pass from one job to the next, on whichever thread that runs.
//!
//! They are vectors, large and small. If each job made its own, the allocator would come to keep a
//! set for every thread that has ever run one.

use std::{any::Any, sync::Mutex};

use crate::base::process::PerProcess;

/// Something whose buffers are worth keeping for the next user.
pub(crate) trait WorkArea: Any + Send {
    fn memory(&self) -> usize;

    /// [Discards](super::discard) its large buffers.
    fn discard(&mut self);
}

pub(crate) struct Stash {
    /// The most bytes that it keeps.
    room: usize,
    idle: PerProcess<Mutex<Vec<Box<dyn WorkArea>>>>,
}

impl Stash {
    pub fn new(room: usize) -> Self {
        Self { room, idle: PerProcess::new() }
    }

    pub fn take<T: WorkArea + Default>(&self) -> Box<T> {
        let mut idle = self.idle.lock_inherited();
        let last = idle.iter().rposition(|area| <dyn Any>::is::<T>(&**area));
        last.and_then(|at| Box::<dyn Any>::downcast(idle.remove(at)).ok()).unwrap_or_default()
    }

    /// If there is no room for it, the oldest go.
    pub fn leave(&self, area: Box<dyn WorkArea>) {
        let mut idle = self.idle.lock_inherited();
        idle.push(area);
        while idle.iter().map(|area| area.memory()).sum::<usize>() > self.room {
            idle.remove(0).discard();
        }
    }
}
