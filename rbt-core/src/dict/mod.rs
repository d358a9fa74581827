//! The tree as a dictionary: of equal keys, the newest wins.
//!
//! A message goes from the inbox to a run of the root, and from there down, run by run, to its
//! key's home. [`Dict`] does this with bytes; [`Tree`] gives it types.

mod answers;
mod api;
mod buffer;
mod commit;
mod compact;
mod deletemin;
mod fill_buffer;
#[cfg(test)]
mod fuzz;
mod get_many;
mod header;
mod inbox;
mod inspect;
mod iter;
mod leaf;
mod lookup;
mod plan;
mod promote;
mod push_down;
mod residents;
mod resolve;
mod root;
mod sampling;
mod scan;
mod search;
mod verify;

pub use api::Tree;
pub use inspect::{NodeInfo, StoreInfo};
pub use iter::{Answer, Answers, Entries, Ticket};
pub use sampling::{Estimate, Quantiles};
pub use verify::Verified;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::{
    answers::Spool,
    buffer::Messages,
    deletemin::Front,
    header::{Header, Headers},
    inbox::Inbox,
    plan::Plan,
    promote::Promoter,
};
use crate::{
    EncodeAs, Encoded, Error, IoBackend, Options, Result, Stats,
    options::MAX_RECORD,
    record::Layout,
    run::Cache,
    store::{Device, Store},
    tree::Skeleton,
};

pub(crate) struct Dict {
    layout: Layout,
    plan: Plan,
    /// Of the last commit.
    header: Header,
    spare_slot: u64,
    tree: Skeleton<Messages>,
    cache: Cache,
    inbox: Inbox,
    front: Front,
    answers: Spool,
    /// Absent under the uniform scheme, and for a reader.
    promoter: Option<Promoter>,
    /// Where lookups leave the value they find.
    value: Vec<u8>,
    /// The tickets from the first up to the next are this handle's.
    first_ticket: u64,
    next_ticket: u64,
    known_len: Option<u64>,
    is_changed: bool,
    /// Whether the next commit has a header to write, even if the tree is unchanged.
    is_header_stale: bool,
    is_poisoned: bool,
    is_flushing: bool,
    has_much_garbage: bool,
    /// The segments freed so far.
    frees: u64,
    root_probes: u64,
    root_hits: u64,
    descents: u64,
}

/// A key's priority: a keyed hash, so all its messages take one path, and it need not be stored.
#[inline(always)]
fn drawn(key: &[u8], seed: u64) -> u64 {
    // With a constant length the hash is a few inlined instructions.
    match <&[u8; 8]>::try_from(key) {
        Ok(word) => xxh3_64_with_seed(word, seed),
        Err(_) => xxh3_64_with_seed(key, seed),
    }
}

impl Dict {
    fn open(
        backend: Box<dyn IoBackend>,
        options: &Options,
        layout: Layout,
        types: [String; 2],
    ) -> Result<Self> {
        options.validate()?;
        let device = Device::new(backend);
        let Headers { newest: mut header, spare_slot, is_spare_damaged } =
            match Headers::of(&device)? {
                Some(headers) => headers,
                None if device.is_read_only => return Err(Error::NotAStore),
                None => {
                    let [key, value] = types.each_ref().map(|name| stored_name(name));
                    let newest = Header::new(options, layout, key, value)?;
                    newest.create(&device)?;
                    Headers { newest, spare_slot: 0, is_spare_damaged: false }
                }
            };
        check_types(&header, layout, types)?;
        Plan::check_block_size(options.memory, header.block_size)?;
        let takes_scheme = adopt_scheme(&mut header, options)?;
        let scheme =
            options.scheme.clone().filter(|_| header.is_adaptive() && !device.is_read_only);
        if !device.is_read_only {
            // A killed writer's last header may be only in the page cache. Were it lost after this
            // handle had reused the blocks of the commit before, neither commit would be left.
            device.sync()?;
        }
        let plan = Plan::new(options, &header);
        let mut dict = Self {
            layout: header.layout,
            plan,
            spare_slot,
            tree: Skeleton::new(
                Store::new(device, plan.geometry, options.has_second_thread()),
                plan.limits,
            ),
            cache: Cache::new(plan.cache),
            inbox: Inbox::new(header.seed),
            front: Front::below(Vec::new()),
            answers: Spool::default(),
            promoter: scheme.map(|scheme| {
                Promoter::new(scheme, header.scheme_state, header.seed ^ header.commit)
            }),
            value: Vec::new(),
            first_ticket: header.next_ticket,
            next_ticket: header.next_ticket,
            known_len: None,
            is_changed: false,
            is_header_stale: takes_scheme || is_spare_damaged,
            is_poisoned: false,
            is_flushing: false,
            has_much_garbage: false,
            frees: 0,
            root_probes: 0,
            root_hits: 0,
            descents: 0,
            header,
        };
        dict.load()?;
        Ok(dict)
    }

    #[inline(always)]
    fn drawn(&self, key: &[u8]) -> u64 {
        drawn(key, self.header.seed)
    }

    #[inline(always)]
    fn check_usable(&self) -> Result<()> {
        if self.is_poisoned { Err(Error::Poisoned) } else { Ok(()) }
    }

    #[inline(always)]
    fn check_writable(&self) -> Result<()> {
        self.check_usable()?;
        if self.tree.store.device.is_read_only { Err(Error::ReadOnly) } else { Ok(()) }
    }

    /// Runs something that restructures the tree. If it fails or panics the tree in memory may be
    /// halfway, and a sync that is tried again can lie, so the handle is poisoned.
    fn change(&mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        self.check_writable()?;
        self.is_poisoned = true;
        change(self)?;
        self.is_poisoned = false;
        Ok(())
    }

    /// Sends a put, or a delete if there is no value. `layout` is `self.layout`, as a constant.
    #[inline(always)]
    fn write<K, V>(
        &mut self,
        layout: Layout,
        key: &(impl EncodeAs<K> + ?Sized),
        value: Option<&(impl EncodeAs<V> + ?Sized)>,
    ) -> Result<()> {
        self.check_writable()?;
        self.make_room()?;
        // A key that was stored under a larger budget must still be removable.
        let limit = if value.is_some() { self.plan.record_limit } else { MAX_RECORD };
        self.inbox.push_write(layout, limit, key, value)?;
        (self.is_changed, self.known_len) = (true, None);
        if !self.front.is_unused()
            && let Some(write) = self.inbox.last(layout)
        {
            self.front.note(layout, write, self.plan.small_share);
        }
        Ok(())
    }

    fn stats(&self) -> Stats {
        let mut stats =
            Stats { root_hits: self.root_hits, descents: self.descents, ..self.tree.stats() };
        if self.tree.store.device.is_read_only {
            stats.bytes_stored = self.header.used_blocks * self.header.block_size as u64;
        }
        stats
    }
}

/// `Encoded`, alone or within another type, is stored as bytes.
fn stored_name(name: &str) -> String {
    name.replace(Encoded::NAME, "bytes")
}

fn check_types(header: &Header, layout: Layout, [key, value]: [String; 2]) -> Result<()> {
    let key_fits = key == Encoded::NAME
        || stored_name(&key) == header.key_type && layout.key == header.layout.key;
    let value_fits = value == Encoded::NAME
        || stored_name(&value) == header.value_type && layout.value == header.layout.value;
    if key_fits && value_fits {
        return Ok(());
    }
    let stored = format!("<{}, {}>", header.key_type, header.value_type);
    Err(Error::WrongType { stored, requested: format!("<{key}, {value}>") })
}

/// Lets a uniform store take on the scheme in `options`. Returns whether it has.
fn adopt_scheme(header: &mut Header, options: &Options) -> Result<bool> {
    let Some(name) =
        options.scheme.as_ref().map(|scheme| scheme.name()).filter(|&name| name != header.scheme)
    else {
        return Ok(false);
    };
    if header.is_adaptive() {
        let requirement =
            format!("the store's own, `{}`; compact the store to change it", header.scheme);
        return Err(Error::invalid("scheme", requirement));
    }
    header.scheme = name.into();
    header.check_names().map(|()| true)
}
