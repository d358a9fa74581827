//! Opening a store. Free space is not stored: a writer finds it by reading the tables.

use std::sync::{Arc, Mutex};

use super::{
    Core, Scope, State,
    catalog::{About, Catalog, Entry},
    commit::largest_node,
    header::{HEADERS_END, Header, Headers, check_name},
    log::{Change, Log},
    savepoint::Savepoints,
    snapshot::{Checkpoint, Published},
};
use crate::{
    Error, Fault, IoBackend, Options, Part, Result,
    base::sync::lock,
    dict::{
        policy::{Goal, Plan},
        version::{Place, Visit},
    },
    io::{Blocks, Device, Disk, Lease},
    sched::Workers,
};

/// The most nodes of a tree whose dead bytes are seen to for having been found on opening.
const MOST_NOTED: usize = 4096;

impl Core {
    /// `default` is what the tree without a name is about to be opened as.
    pub fn open(
        backend: Box<dyn IoBackend>,
        options: Options,
        default: Option<&About>,
    ) -> Result<Self> {
        options.validate()?;
        let device = Device::new(backend);
        let headers = match Headers::of(&device)? {
            Some(headers) => headers,
            None if device.is_read_only => return Err(Error::NotAStore),
            None => {
                let newest = Header::new(&options, default.map(About::to_store).transpose()?)?;
                newest.create(&device)?;
                Headers { newest, spare_slot: 0, is_spare_damaged: false, is_spare_older: false }
            }
        };
        let stored = &headers.newest;
        stored.check_features()?;
        if let (Some(stored), Some(wanted)) = (&stored.default, default) {
            stored.admit(wanted)?;
        }
        Plan::check_block_size(options.memory, stored.geometry.block_size)?;
        let header = adopt_options(stored, &options)?;
        let plan = Plan::new(options.memory, header.geometry, header.is_adaptive());
        let disk = Arc::new(Disk::new(
            device,
            plan.block_size as usize,
            options.shared_or_own_budget(),
            plan.node,
        ));
        let bytes = if stored.catalog.len > 0 {
            disk.read(stored.catalog, Part::Table)?
        } else {
            Vec::new()
        };
        let catalog = Catalog::of(stored, &bytes)?;

        let checkpoint = Arc::new(Checkpoint::new(
            &disk,
            (stored.clone(), bytes),
            Default::default(),
            Default::default(),
        ));
        let state = State {
            members: Default::default(),
            is_header_stale: header != *stored || headers.is_spare_damaged,
            header,
            spare_slot: headers.spare_slot,
            log: Log::at_start(stored),
            catalog_lease: Lease::claim(&disk, 0..0),
            log_lease: Lease::claim(&disk, 0..0),
            savepoints: Savepoints::default(),
            largest_node: 0,
            is_catalog_changed: true,
            is_in_doubt: true,
            upkeep: super::upkeep::Upkeep {
                needs_checkpoint: headers.is_spare_older,
                ..Default::default()
            },
            sync_ahead: None,
            checkpoint: checkpoint.clone(),
        };
        let helpers = plan.other_threads(options.thread_count());
        let threads = if options.schedule.is_some() { 1 } else { 1 + helpers };
        let workers = Workers::new(threads, disk.ledger.busy_threads.clone());
        let published = Published::before_any(&disk, checkpoint);
        let (roster, state) = (Arc::default(), Mutex::new(state));
        let core = Self { disk, published, roster, options, plan, workers, state };
        core.load(&mut lock(&core.state), catalog, &headers)?;
        Ok(core)
    }

    fn load(&self, state: &mut State, catalog: Catalog, headers: &Headers) -> Result<()> {
        let (disk, stored) = (&self.disk, &headers.newest);
        catalog.trees.iter().for_each(|entry| self.add_member(state, entry.clone()));
        state.savepoints = Savepoints::open(disk, catalog.savepoints, stored.file_size)?;
        let log = disk.read_unchecked(stored.log.clone())?;
        let records = state.log.read(&log)?;
        if !disk.device.is_read_only {
            self.claim_space(state, &catalog.trees, stored)?;
            // A killed writer's last commit may be only in the page cache. Were it lost after this
            // handle had reused the blocks of the commit before, neither commit would be left.
            headers.write_again(&disk.device)?;
            if let Some((place, body)) = records.last() {
                disk.write_at(place.room.start, &place.record(body))?;
            }
            disk.device.sync()?;
            if !records.is_empty() {
                disk.write_at(state.log.room.start, &state.log.record(&[]))?;
            }
            state.upkeep.needs_checkpoint |= disk.offset_to_evacuate().is_some();
        }
        let (bytes, pin) = (state.checkpoint.catalog.clone(), disk.space().pin());
        state.checkpoint =
            Checkpoint::new(disk, (stored.clone(), bytes), pin, state.savepoints.pin.clone())
                .into();
        self.with_trees_of(state, Scope::All, None, |state, trees| {
            for (place, body) in records {
                let malformed = || Part::Log.damaged(place.room.start, Fault::Malformed);
                for Change { name, state, writes } in
                    Change::decode_all(body).ok_or_else(malformed)?
                {
                    let found =
                        trees.binary_search_by_key(&name, |(about, _)| about.name.as_bytes());
                    trees[found.map_err(|_| malformed())?].1.replay(
                        state,
                        writes,
                        place.room.start,
                    )?;
                }
                state.checkpoint.add_record(body.into(), disk);
            }
            trees.iter_mut().try_for_each(|(_, writer)| writer.catch_up())?;
            self.publish(state, trees);
            state.largest_node = largest_node(trees);
            (state.is_in_doubt, state.is_catalog_changed) = (false, false);
            Ok(())
        })
    }

    /// Makes the blocks of the trees live, and notes the nodes that have work left.
    fn claim_space(&self, state: &mut State, trees: &[Entry], header: &Header) -> Result<()> {
        let mut live = header_blocks(&self.disk);
        for (entry, member) in trees.iter().zip(state.members.values()) {
            let (mut writer, mut noted) = (member.writer.as_ref().map(|one| lock(&one.writer)), 0);
            claim_tree(&self.disk, entry, header.file_size, &mut live, &mut |visit| {
                let node = visit.node;
                if let Some(writer) = writer.as_deref_mut().filter(|_| visit.parent.is_some()) {
                    writer.live.note_size_of(node);
                }
                let has_debts = node.fill.is_some()
                    || !node.pending.is_empty() && self.plan.has_much_dead(node, false);
                if let Some(writer) =
                    writer.as_deref_mut().filter(|_| has_debts && noted < MOST_NOTED)
                {
                    let key = visit.lower.unwrap_or_default().into();
                    writer.live.note(Place { level: node.level, key }, Goal::Upkeep);
                    noted += 1;
                }
            })?;
        }
        let mut all = live.clone();
        for extent in
            [header.catalog.range(), header.log.clone()].iter().filter(|extent| !extent.is_empty())
        {
            if !all.insert(self.disk.blocks(extent)) {
                return Err(Part::Header.damaged(0, Fault::Space));
            }
        }
        self.disk.space().restore(live.into());
        state.catalog_lease = Lease::claim(&self.disk, header.catalog.range());
        state.log_lease = Lease::claim(&self.disk, header.log.clone());
        self.disk.note_checkpoint(&header.catalog.range(), &header.log);
        self.disk.space().count_anew(!state.savepoints.is_empty());
        self.disk.measure()
    }
}

pub(super) fn header_blocks(disk: &Disk) -> Blocks {
    let mut blocks = Blocks::default();
    blocks.insert(disk.blocks(&(0..HEADERS_END)));
    blocks
}

/// The blocks of the headers and of `trees`. None may be claimed twice, or lie beyond `file_size`.
pub(super) fn blocks_of(disk: &Disk, trees: &[Entry], file_size: u64) -> Result<Blocks> {
    let mut blocks = header_blocks(disk);
    trees
        .iter()
        .try_for_each(|tree| claim_tree(disk, tree, file_size, &mut blocks, &mut |_| {}))?;
    Ok(blocks)
}

fn claim_tree(
    disk: &Disk,
    tree: &Entry,
    file_size: u64,
    blocks: &mut Blocks,
    seen: &mut dyn FnMut(&Visit),
) -> Result<()> {
    tree.root.walk(disk, &mut |visit| {
        seen(visit);
        let claim = |extent: std::ops::Range<u64>| match extent.end <= file_size
            && blocks.insert(disk.blocks(&extent))
        {
            true => Ok(()),
            false => Err(Part::Block.damaged(extent.start, Fault::Space)),
        };
        visit.node.all_extents(disk, claim).map(|()| true)
    })
}

/// Lets a uniform store take on the scheme in `options`, and any store compression.
fn adopt_options(stored: &Header, options: &Options) -> Result<Header> {
    let mut header = stored.clone();
    header.is_compressed |= options.compress == Some(true);
    let Some(name) =
        options.scheme.as_ref().map(|scheme| scheme.name()).filter(|&name| name != stored.scheme)
    else {
        return Ok(header);
    };
    if stored.is_adaptive() {
        let requirement =
            format!("the store's own, `{}`; compact the store to change it", stored.scheme);
        return Err(Error::invalid("scheme", requirement));
    }
    check_name("name", name).map(|()| Header { scheme: name.into(), ..header })
}
