//! Where records enter and leave a dataflow: the program, and trees.

use std::iter;

use rbt_core::{Codec, Key, Snapshot, Tree};
use timely::dataflow::{channels::pact::Pipeline, operators::Operator};

use crate::{Epoch, Result, Stream, epoch::is_own_tree, pace::take_batch};

/// A scan borrows its snapshot, so it is begun anew for each page. That costs a seek in every run.
const BATCHES_IN_PAGE: usize = 4;

impl<'scope> Epoch<'scope> {
    /// This worker's share of the input. It is read only as fast as the slowest worker keeps up.
    pub fn source<D: Codec + 'static>(
        &self,
        records: impl IntoIterator<Item = Result<D>, IntoIter: 'static>,
    ) -> Stream<'scope, D> {
        self.emit("Source", Ok(records.into_iter()))
    }

    /// Gives `consume` each record that reaches this worker, in order.
    ///
    /// It runs before the epoch is committed, so after a crash it may get that epoch's records again.
    pub fn sink<D: 'static>(
        &self,
        records: Stream<'scope, D>,
        mut consume: impl FnMut(D) -> Result<()> + 'static,
    ) {
        let shared = self.shared.clone();
        records.sink(Pipeline, "Sink", move |(input, _)| {
            input.for_each(|_, records| {
                shared.attempt(|| records.drain(..).try_for_each(&mut consume));
            });
        });
    }

    /// Stores entries in `tree`. Of several with one key, the last to arrive stays.
    pub fn insert<K: Key + 'static, V: Codec + 'static>(
        &self,
        tree: &str,
        entries: Stream<'scope, (K, V)>,
    ) {
        let tree = self.shared.store.tree(tree).map_err(Into::into);
        self.stage(
            "Insert",
            (self.by_key(entries, |entry| entry), tree),
            |tree: &mut Tree<K, V>, key: K, value: V| Ok(tree.insert(&key, &value)?),
            |_| Ok(iter::empty::<Result<()>>()),
        );
    }

    /// The entries of `tree` as the last epoch left it. Each worker gives its own, in key order.
    ///
    /// It is an error if no earlier epoch has had an operator that writes to `tree`.
    pub fn scan<K: Key + 'static, V: Codec + 'static>(&self, tree: &str) -> Stream<'scope, (K, V)> {
        let page_bytes = self.shared.batch_bytes * BATCHES_IN_PAGE;
        self.emit("Scan", self.last_commit(tree).map(|tree| entries(tree, page_bytes)))
    }

    pub(super) fn last_commit<K: Key, V: Codec>(&self, tree: &str) -> Result<Snapshot<K, V>> {
        self.shared.store.snapshot()?.tree(tree).map_err(|mut error| {
            if let rbt_core::Error::NoSuchName { known, .. } = &mut error {
                known.retain(|name| !is_own_tree(name));
            }
            error.into()
        })
    }
}

fn entries<K: Key, V: Codec>(
    tree: Snapshot<K, V>,
    page_bytes: usize,
) -> impl Iterator<Item = Result<(K, V)>> {
    let (mut page, mut resume_at, mut is_last) = (Vec::new().into_iter(), None::<K>, false);
    let mut next = move || {
        if page.len() == 0 && !is_last {
            let rest = resume_at.take().map_or_else(|| tree.iter(), |key| tree.range(key..));
            let mut rest = rest.map(|entry| Ok(entry?));
            page = take_batch(&mut rest, page_bytes)?.0.into_iter();
            resume_at = rest.next().transpose()?.map(|(key, _)| key);
            is_last = resume_at.is_none();
        }
        Ok(page.next())
    };
    iter::from_fn(move || next().transpose())
}
