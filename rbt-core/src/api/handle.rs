//! The way from a call to its tree's writer.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use crate::{
    Result, Stats,
    dict::{
        Env,
        message::Combine,
        writer::{Writer, check_usable},
    },
    store::{About, Core, SharedWriter},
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
    Shared(Arc<SharedWriter>),
}

impl Seat {
    #[inline(always)]
    pub fn lend<T>(&mut self, call: impl FnOnce(&mut Writer) -> T) -> T {
        let mut guard;
        call(match self {
            Self::Own(writer) => writer,
            Self::Shared(shared) => {
                guard = shared.activate();
                &mut guard
            }
        })
    }

    #[inline(always)]
    fn own(&mut self) -> Option<&mut Writer> {
        if let Self::Own(writer) = self { Some(writer) } else { None }
    }
}

impl Handle {
    pub fn open(
        core: Arc<Core>,
        mut about: About,
        operator: impl FnOnce(&About) -> Option<Arc<dyn Combine>>,
    ) -> Result<Self> {
        core.enter(None)?;
        let shared = core.open_tree(&mut about, operator)?;
        let env = shared.activate().env().clone();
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
        if self.env.waste.needs_attention.load(Relaxed) {
            self.attend()?;
        }
        self.with_as_is(call)
    }

    #[inline(always)]
    pub fn with_as_is<T>(&mut self, call: impl FnOnce(&mut Writer) -> Result<T>) -> Result<T> {
        self.core.enter(self.seat.own())?;
        check_usable(&self.env.context.disk)?;
        self.seat.lend(call)
    }

    pub fn look<T: Default>(&self, call: impl FnOnce(&Writer) -> T) -> T {
        match &self.seat {
            Seat::Own(writer) => call(writer),
            Seat::Shared(shared) => shared.peek().map(|writer| call(&writer)).unwrap_or_default(),
        }
    }

    /// Calls the store, which locks its trees but the one that this handle owns.
    pub fn with_store<T>(
        &mut self,
        call: impl FnOnce(&Core, Option<&mut Writer>) -> Result<T>,
    ) -> Result<T> {
        self.core.enter(self.seat.own())?;
        call(&self.core, self.seat.own())
    }

    #[cold]
    #[inline(never)]
    fn attend(&mut self) -> Result<()> {
        if self.with_as_is(|writer| writer.attend().map(|()| writer.wants_checkpoint()))? {
            let needs_attention = self.env.waste.needs_attention.clone();
            self.with_store(|core, own| core.keep_edits(own, needs_attention))?;
        }
        self.core.disk.ledger.relieve();
        Ok(())
    }

    pub fn stats(&self) -> Stats {
        let (height, root_hits, descents) = self.look(|writer| {
            (usize::from(writer.live.root.level) + 1, writer.live.root_hits, writer.lookup.descents)
        });
        Stats { height, root_hits, descents, ..self.core.stats() }
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        match &mut self.seat {
            Seat::Own(writer) => writer.release(),
            Seat::Shared(shared) => shared.peek().iter_mut().for_each(|writer| writer.release()),
        }
    }
}
