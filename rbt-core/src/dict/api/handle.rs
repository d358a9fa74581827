//! The way from a call to its tree's writer.

use std::sync::{Arc, Mutex, atomic::Ordering::Relaxed};

use crate::{
    Result, Stats,
    dict::{
        Env,
        store::{About, Core},
        writer::{Writer, check_usable},
    },
    message::Combine,
    sync::lock,
};

pub(super) struct Handle {
    /// Before the store, so that its jobs have ended when that closes.
    pub seat: Seat,
    pub env: Arc<Env>,
    pub core: Arc<Core>,
    pub about: About,
}

pub(super) enum Seat {
    /// Nobody else can reach the tree, so a call takes no lock.
    Own(Box<Writer>),
    /// A commit of the store, or a tree that needs memory, may reach it from any thread.
    Shared(Arc<Mutex<Writer>>),
}

impl Seat {
    #[inline(always)]
    pub fn lend<T>(&mut self, call: impl FnOnce(&mut Writer) -> T) -> T {
        let mut guard;
        call(match self {
            Self::Own(writer) => writer,
            Self::Shared(shared) => {
                guard = lock(shared);
                &mut guard
            }
        })
    }
}

impl Handle {
    pub fn open(
        core: Arc<Core>,
        about: About,
        operator: impl FnOnce(&About) -> Option<Arc<dyn Combine>>,
    ) -> Result<Self> {
        let shared = core.open_tree(&about, operator)?;
        let env = lock(&shared).env().clone();
        let seat = match Arc::strong_count(&core) {
            1 => core
                .own_tree(&about.name, shared)
                .map_or_else(Seat::Shared, |own| Seat::Own(own.into())),
            _ => Seat::Shared(shared),
        };
        Ok(Self { seat, env, core, about })
    }

    /// Calls the writer, after it has seen to whatever is due.
    #[inline(always)]
    pub fn with<T>(&mut self, call: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        if self.env.waste.bell.load(Relaxed) {
            self.attend()?;
        }
        check_usable(&self.env.context.disk)?;
        self.seat.lend(call)
    }

    pub fn look<T>(&self, call: impl FnOnce(&Writer) -> T) -> T {
        match &self.seat {
            Seat::Own(writer) => call(writer),
            Seat::Shared(shared) => call(&lock(shared)),
        }
    }

    /// Calls the store, which locks all its trees but the one that this handle owns.
    pub fn with_store<T>(&mut self, call: impl FnOnce(&Core, Option<&mut Writer>) -> T) -> T {
        call(&self.core, if let Seat::Own(writer) = &mut self.seat { Some(writer) } else { None })
    }

    #[cold]
    #[inline(never)]
    fn attend(&mut self) -> Result<()> {
        if self.seat.lend(|writer| writer.attend().map(|()| writer.wants_checkpoint()))? {
            let bell = self.env.waste.bell.clone();
            self.with_store(|core, own| core.keep_edits(own, bell))?;
        }
        self.core.disk.ledger.relieve();
        Ok(())
    }

    pub fn stats(&self) -> Stats {
        let all = self.core.stats();
        self.look(|writer| Stats {
            height: usize::from(writer.trunk.root.level) + 1,
            root_hits: writer.trunk.root_hits,
            descents: writer.lookup.descents,
            ..all
        })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.seat.lend(Writer::release);
    }
}
