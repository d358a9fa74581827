//! Noticing forks, and agreeing across them on who may change a file.
#![allow(unsafe_code)]

use std::{
    io, process, ptr,
    sync::atomic::{
        AtomicBool, AtomicU32, AtomicU64,
        Ordering::{Relaxed, SeqCst},
    },
    thread,
    time::Duration,
};

use crate::{Error, Result};

/// How long a daemon waits for its parent, which is about to end.
const PATIENCE_IN_MS: u32 = 1000;

static GENERATION: AtomicU32 = AtomicU32::new(0);
static FORKS: AtomicU64 = AtomicU64::new(0);
static LAST_TO_FORK: AtomicU32 = AtomicU32::new(0);

/// It differs from that of every ancestor.
#[inline(always)]
pub(crate) fn generation() -> u32 {
    GENERATION.load(Relaxed)
}

/// It takes no lock, which a fork could leave locked. To register twice does no harm.
pub(super) fn watch_for_forks() {
    static IS_WATCHING: AtomicBool = AtomicBool::new(false);
    extern "C" fn before() {
        LAST_TO_FORK.store(process::id(), SeqCst);
        FORKS.fetch_add(1, SeqCst);
    }
    extern "C" fn in_the_child() {
        GENERATION.fetch_add(1, SeqCst);
    }
    if !IS_WATCHING.load(SeqCst) {
        // SAFETY: the handlers are safe functions, and do only what a signal handler may.
        let status = unsafe { libc::pthread_atfork(Some(before), None, Some(in_the_child)) };
        IS_WATCHING.fetch_or(status == 0, SeqCst);
    }
}

/// The right to change a file. A descendant gets it if the owner has ended, and has changed nothing
/// since the fork.
pub(crate) struct Tenure {
    record: ptr::NonNull<Record>,
    /// As far as this process knows.
    changes: AtomicU64,
    forks_at_last_change: AtomicU64,
}

/// It lies in memory that forks share.
struct Record {
    owner: AtomicU32,
    changes: AtomicU64,
    was_closed: AtomicBool,
}

// SAFETY: the pointer leads to atomics, which last as long as the tenure.
unsafe impl Send for Tenure {}
// SAFETY: as above.
unsafe impl Sync for Tenure {}

impl Tenure {
    /// `None` if the system has no page to spare.
    pub fn new() -> Option<Self> {
        let (access, kind) =
            (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | libc::MAP_ANON);
        // SAFETY: a new anonymous mapping overlaps nothing.
        let page = unsafe { libc::mmap(ptr::null_mut(), size_of::<Record>(), access, kind, -1, 0) };
        let record = ptr::NonNull::new(page.cast()).filter(|_| page != libc::MAP_FAILED)?;
        let tenure =
            Self { record, changes: 0.into(), forks_at_last_change: FORKS.load(SeqCst).into() };
        tenure.record().owner.store(process::id(), SeqCst);
        Some(tenure)
    }

    fn record(&self) -> &Record {
        // SAFETY: the page is mapped until `drop`, and its zeros were a valid record.
        unsafe { self.record.as_ref() }
    }

    pub fn note_change(&self) {
        self.forks_at_last_change.store(FORKS.load(SeqCst), SeqCst);
        self.record().changes.fetch_add(1, SeqCst);
        self.changes.fetch_add(1, SeqCst);
    }

    /// Whether a child may still take the file over as it is.
    pub fn may_have_heirs(&self) -> bool {
        self.forks_at_last_change.load(SeqCst) != FORKS.load(SeqCst)
    }

    /// Whether an owner has dropped its handle, and so unlocked the file.
    pub fn was_closed(&self) -> bool {
        self.record().was_closed.load(SeqCst)
    }

    pub fn take_over(&self) -> Result<()> {
        let (record, refused) = (self.record(), |reason| Err(Error::Inherited { reason }));
        let owner = record.owner.load(SeqCst);
        let is_vacant = owner == process::id() || ends_soon(owner);
        if record.changes.load(SeqCst) != self.changes.load(SeqCst) {
            return refused("its file has been changed since");
        }
        if is_vacant && record.owner.compare_exchange(owner, process::id(), SeqCst, SeqCst).is_ok()
        {
            return Ok(());
        }
        refused("the process that writes through it is still running")
    }
}

impl Drop for Tenure {
    fn drop(&mut self) {
        let is_owner = self.record().owner.load(SeqCst) == process::id();
        self.record().was_closed.fetch_or(is_owner, SeqCst);
        // SAFETY: it is the mapping from `new`, and no reference into it is left.
        unsafe { libc::munmap(self.record.as_ptr().cast(), size_of::<Record>()) };
    }
}

/// Only a daemon waits, which is known by having a session of its own.
fn ends_soon(owner: u32) -> bool {
    // SAFETY: the call takes no pointer.
    let is_daemon = unsafe { libc::getsid(0) != libc::getsid(owner as libc::pid_t) };
    let has_ended_by_now = |_| {
        thread::sleep(Duration::from_millis(1));
        has_ended(owner)
    };
    has_ended(owner) || is_daemon && (0..PATIENCE_IN_MS).any(has_ended_by_now)
}

fn has_ended(id: u32) -> bool {
    // A process takes signals until it is waited for, but its children get another parent at once.
    let is_orphaned = id == LAST_TO_FORK.load(SeqCst) && id != std::os::unix::process::parent_id();
    // SAFETY: the call takes no pointer, and signal 0 only asks.
    let is_unknown = unsafe { libc::kill(id as libc::pid_t, 0) } != 0
        && io::Error::last_os_error().raw_os_error() == Some(libc::ESRCH);
    is_orphaned || is_unknown
}
