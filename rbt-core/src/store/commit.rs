//! Committing.
//!
//! Nothing that the last commit refers to is overwritten. A small commit appends a record to the
//! log. Any other is a *checkpoint*: it writes what has changed to free space, syncs, and switches
//! the header.

use std::sync::{Arc, atomic::Ordering::Relaxed};

use super::{
    Core, Scope, State, Trees, active,
    catalog::{About, Catalog, Entry},
    header::{HEADERS_END, Header, VERSION},
    log::{Change, Log},
    snapshot::Checkpoint,
};
use crate::{
    Error, Result,
    base::sync::lock,
    dict::writer::{Unfinished, Writer, check_writable},
    io::{BlockWriter, Lease, Purpose},
};

/// A log may always grow to so many blocks. Beyond that it stays within an eighth of the store.
const LOG_BLOCKS: u64 = 64;

impl Core {
    /// Runs a change to the whole store, which poisons it if it fails.
    pub(super) fn change<T>(
        &self,
        scope: Scope,
        own: Option<&mut Writer>,
        change: impl FnOnce(&mut State, &mut Trees) -> Result<T>,
    ) -> Result<T> {
        check_writable(&self.disk)?;
        self.with_trees(scope, own, |state, trees| {
            Unfinished::guard(&self.disk, || change(state, trees))
        })
    }

    /// Only a checkpoint has to look at the trees that are not active.
    pub fn commit(&self, mut own: Option<&mut Writer>) -> Result<()> {
        let is_done = self.change(Scope::Active, own.as_deref_mut(), |state, trees| {
            if trees.len() == state.members.len() {
                return self.commit_trees(state, trees).map(|()| true);
            }
            let needs_all = state.upkeep.evacuated_from.is_some() || self.disk.is_tight();
            Ok(!needs_all && self.commit_to_log(state, trees)?)
        })?;
        if is_done {
            return Ok(());
        }
        self.change(Scope::All, own, |state, trees| self.commit_trees(state, trees))
    }

    /// Returns false if the commit takes a checkpoint.
    fn commit_to_log(&self, state: &mut State, trees: &mut Trees) -> Result<bool> {
        active(trees).try_for_each(Writer::prepare_commit)?;
        if !state.is_changed(trees) && !state.is_header_stale {
            // What reads and flushes have reshaped is worth keeping, but not worth an upgrade.
            let has_edits = active(trees).any(|writer| writer.live.edits > 0);
            return Ok(!has_edits || state.header.version < VERSION);
        }
        self.note_largest_node(state, trees);
        self.disk.reserve_for_commit()?;
        match record_of(state, trees) {
            Some(body) if state.log.fits(&body) && !self.needs_checkpoint(state, trees) => {
                self.append(state, trees, body).map(|()| true)
            }
            _ => Ok(false),
        }
    }

    /// `trees` are all of them.
    pub(super) fn commit_trees(&self, state: &mut State, trees: &mut Trees) -> Result<()> {
        if state.upkeep.evacuated_from.is_some() {
            Self::go_on_evacuating(trees)?;
        }
        let is_done = self.commit_to_log(state, trees)?;
        if !state.is_changed(trees) && !state.is_header_stale {
            if state.header.version < VERSION {
                return Ok(());
            }
            if !is_done {
                self.checkpoint(state, trees, false, 0)?;
            }
            // A snapshot that kept the jobs from making room may have gone since.
            return self.catch_up_if_tight(state, trees);
        }
        let size = record_of(state, trees).map_or(0, |body| state.log.size_of(&body));
        self.checkpoint(state, trees, true, size)?;
        let upkeep = self.catch_up_if_tight(state, trees);
        match upkeep.and_then(|()| self.shrink_if_cheap(state, trees)) {
            // The commit is safe, and would be taken for refused. So the next call tells.
            Err(disk_full @ Error::DiskFull { .. }) => {
                *lock(&self.disk.untold_failure) = Some(disk_full);
                self.disk.is_poisoned.store(true, Relaxed);
                Ok(())
            }
            other => other,
        }
    }

    fn note_largest_node(&self, state: &mut State, trees: &Trees) {
        let among_others = if trees.len() < state.members.len() { state.largest_node } else { 0 };
        state.largest_node = largest_node(trees).max(among_others);
        self.disk.note_largest_node(state.largest_node);
    }

    /// Whether the blocks that the last checkpoint holds on to are needed, or the memory that a
    /// logged commit would: its readers keep what is not in the file, however short memory runs.
    fn needs_checkpoint(&self, state: &State, trees: &Trees) -> bool {
        let writers = trees.iter().map(|(_, writer)| writer).filter(|writer| writer.is_active);
        let unwritten: usize = writers.map(|writer| writer.live.unwritten_memory()).sum();
        let logged = (state.log.room.start - state.header.log.start) as usize;
        let share =
            self.plan.memory / 4 / self.disk.ledger.holder_count().max(1) * state.members.len();
        if unwritten + logged > share.min(self.plan.memory / 4) {
            return true;
        }
        let (is_ill_fitting, space) =
            (self.disk.is_tight() || self.disk.has_long_tail(), self.disk.space());
        let much = (space.live_count() / 8).max((1 << 20) / self.plan.block_size);
        state.upkeep.needs_checkpoint || space.freed > much || is_ill_fitting
    }

    fn append(&self, state: &mut State, trees: &mut Trees, body: Vec<u8>) -> Result<()> {
        let (disk, log) = (&self.disk, &mut state.log);
        state.is_in_doubt = true;
        disk.write_at(log.room.start, &log.record(&body))?;
        disk.device.sync()?;
        log.pass(&body);
        disk.write_at(log.room.start, &log.record(&[]))?;
        state.checkpoint.add_record(body, disk);
        self.finish_commit(state, trees, false);
        Ok(())
    }

    fn finish_commit(&self, state: &mut State, trees: &mut Trees, is_checkpoint: bool) {
        self.publish(state, trees);
        (state.is_in_doubt, state.is_catalog_changed, state.is_header_stale) =
            (false, false, false);
        self.disk.is_growing.store(false, Relaxed);
        active(trees).for_each(|writer| writer.committed(is_checkpoint));
    }

    /// Writes every tree out, and returns the catalogue of that.
    pub(super) fn write_trees(trees: &mut Trees) -> Result<Catalog> {
        active(trees).try_for_each(|writer| writer.live.write_out())?;
        let entry = |(about, writer): &(Arc<About>, &mut Writer)| Entry {
            about: about.clone(),
            state: writer.state.clone(),
            root: writer.live.root.clone(),
        };
        Ok(Catalog { trees: trees.iter().map(entry).collect(), savepoints: Vec::new() })
    }

    /// `is_commit` unless it only keeps what jobs have done. `record_size` is that of the record
    /// that would have served, had there been room in the log.
    pub(super) fn checkpoint(
        &self,
        state: &mut State,
        trees: &mut Trees,
        is_commit: bool,
        record_size: u64,
    ) -> Result<()> {
        let disk = &self.disk;

        // If it has failed, its error names the cause.
        state.sync_ahead.take().map_or(Ok(()), |sync| sync.wait())?;
        let catalog = Self::write_trees(trees)?;
        let (mut bytes, mut output) =
            (catalog.encode_trees(), BlockWriter::new(disk, Purpose::Commit));
        state.savepoints.commit_to(&mut bytes, disk);
        let (span, catalog_lease) = (output.write(&bytes), output.into_lease()?);
        self.note_largest_node(state, trees);
        self.check_room_to_go_on(state, trees, bytes.len())?;
        let new_log = self.new_log(state, record_size)?;
        let (log, pin) =
            (new_log.as_ref().unwrap_or(&state.log_lease).extent(), disk.space().pin());
        let ends = [&state.savepoints.pin, &pin]
            .into_iter()
            .map(|pin| disk.bytes_of(0..pin.end()).end)
            .chain([catalog_lease.extent().end, log.end]);
        let count = |bytes| disk.blocks(&bytes).count() as u64;
        let header = Header {
            version: VERSION,
            generation: state.header.generation + 1,
            commits: state.log.next_commit - u64::from(!is_commit),
            file_size: ends.fold(HEADERS_END, u64::max),
            used_blocks: pin.count() + count(span.range()) + count(log.clone()),
            catalog: span,
            log,
            default: catalog.default_tree(),
            old_state: [1, 0],
            ..state.header.clone()
        };
        // Otherwise the header could reach the disk before the blocks it refers to.
        disk.device.sync()?;
        state.is_in_doubt = true;
        header.write(&disk.device, state.spare_slot)?;

        state.checkpoint =
            Checkpoint::new(disk, (header.clone(), bytes), pin, state.savepoints.pin.clone())
                .into();
        (state.log, state.header, state.catalog_lease) =
            (Log::at_start(&header), header, catalog_lease);
        if let Some(log) = new_log {
            state.log_lease = log;
        }
        disk.note_checkpoint(&state.header.catalog.range(), &state.header.log);
        self.finish_commit(state, trees, true);
        // Only now is there no header left that needs what was freed.
        self.give_space_back(state, trees)
    }

    /// On a full disk, refuses a commit after which the store could not be emptied.
    fn check_room_to_go_on(&self, state: &State, trees: &Trees, catalog_len: usize) -> Result<()> {
        let lives = || trees.iter().map(|(_, writer)| &writer.live);
        let added: u64 = lives().map(|live| live.uncommitted_bytes).sum();
        if added == 0 {
            return Ok(());
        }
        // Deletes free nothing that a savepoint holds, so the commit that removes it must still fit.
        if !state.savepoints.is_empty() && self.disk.is_tight() {
            let blocks = (catalog_len as u64).div_ceil(self.plan.block_size);
            drop(Lease::allocate(&self.disk, blocks, Purpose::Commit)?);
        }
        // No batch is smaller than one key.
        let longest_key = lives().map(|live| live.root.longest_key()).max().unwrap_or(0);
        // However few its deletes, each further tree takes a block for them.
        let further = lives().filter(|live| live.uncommitted_bytes > 0).count() as u64 - 1;
        let padding = further * self.plan.block_size;
        self.disk.check_room_for_jobs(added.saturating_sub(longest_key.into()) + padding)
    }

    /// Another log, if the present one is too short for such records or in the way, as on a full disk.
    fn new_log(&self, state: &State, record_size: u64) -> Result<Option<Lease>> {
        let (old, block_size) = (state.log_lease.extent(), self.plan.block_size);
        let live = self.disk.space().live_count() * block_size;
        // Each checkpoint writes the whole catalogue, which its records should pay for.
        let for_records = 8 * record_size.max(state.header.catalog.len.into());
        let longest =
            self.longest_log().min((live / 8).max(LOG_BLOCKS * block_size).max(for_records));
        let (old_len, has_filled) =
            (old.end - old.start, state.log.room.end - state.log.room.start <= record_size);
        let len = if record_size > 0 && has_filled {
            (2 * old_len).max(16 * record_size)
        } else {
            old_len
        }
        .min(longest);
        let is_in_the_way =
            old.end > state.upkeep.evacuated_from.unwrap_or(u64::MAX) || self.disk.is_tight();
        if (old_len / 2..=old_len).contains(&len) && !is_in_the_way {
            return Ok(None);
        }
        if record_size == 0 || self.disk.is_tight() {
            return Ok(Some(Lease::claim(&self.disk, 0..0)));
        }
        match Lease::allocate(&self.disk, len.div_ceil(block_size), Purpose::Job) {
            Err(Error::DiskFull { .. }) => Ok(None),
            other => other.map(Some),
        }
    }
}

impl State {
    pub(super) fn is_changed(&self, trees: &Trees) -> bool {
        self.is_catalog_changed || trees.iter().any(|(_, writer)| writer.is_changed())
    }
}

pub(super) fn largest_node(trees: &Trees) -> u64 {
    trees.iter().map(|(_, writer)| writer.live.largest_node()).max().unwrap_or(0)
}

/// The log record that would stand for this commit, if one can.
fn record_of(state: &State, trees: &Trees) -> Option<Vec<u8>> {
    let mut body = Vec::new();
    for (about, writer) in trees {
        let writes = writer.journal()?;
        if writer.is_changed() {
            Change { name: about.name.as_bytes(), state: writer.state.clone(), writes }
                .encode(&mut body);
        }
    }
    (!state.is_catalog_changed && !state.is_header_stale).then_some(body)
}
