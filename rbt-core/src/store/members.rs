//! Creating, opening and dropping the trees of a store.

use std::sync::{Arc, Mutex, PoisonError};

use rand::{SeedableRng, rngs::SmallRng};

use super::{
    Core, Member, SharedWriter, State, TreeInfo,
    catalog::{About, Entry},
};
use crate::{
    Error, Kind, Result,
    base::sync::lock,
    dict::{
        Env,
        merge::ready_operator,
        message::Combine,
        run::Context,
        writer::{RunningJobs, Unfinished, Writer, check_usable, check_writable},
    },
};

impl Core {
    pub(super) fn env_for(&self, context: Context) -> Env {
        Env { context, plan: self.plan, waste: Default::default() }
    }

    pub(super) fn add_member(
        &self,
        state: &mut State,
        Entry { about, state: tree_state, root }: Entry,
    ) {
        let ready = about.merge.as_ref().and_then(|name| ready_operator(name, &about.value_type));
        let context = state.header.context(&self.disk, &about);
        ready.into_iter().for_each(|ready| _ = context.operator.function.set(ready));
        let env = Arc::new(self.env_for(context));
        let in_flight = RunningJobs::new(
            self.workers.clone(),
            self.options.schedule.map(SmallRng::seed_from_u64),
        );
        let writer = Writer::new(env, root, tree_state, in_flight, self.longest_log() as usize / 8);
        let (name, roster) = (about.name.clone(), self.roster.clone());
        let writer = SharedWriter { name: name.clone(), roster, writer: Mutex::new(writer) };
        state.members.insert(name, Member { about, writer: Some(writer.into()) });
    }

    /// The writer of a tree, which is created if it is not there. `operator` makes its merge
    /// operator from what is stored of it. `wanted` gets the name of that.
    pub fn open_tree(
        &self,
        wanted: &mut About,
        operator: impl FnOnce(&About) -> Option<Arc<dyn Combine>>,
    ) -> Result<Arc<SharedWriter>> {
        check_usable(&self.disk)?;
        let state = &mut *lock(&self.state);
        if !state.members.contains_key(&wanted.name) {
            // A store that has never been committed to reads as an empty tree.
            let is_blank = state.members.is_empty() && wanted.name.is_empty();
            if self.disk.device.is_read_only && !is_blank {
                return Err(no_such_tree(state, &wanted.name));
            }
            self.add_member(state, Entry::empty(wanted.to_store()?.into()));
            state.is_catalog_changed = true;
        }
        let is_adaptive = state.header.is_adaptive() && !self.disk.device.is_read_only;
        let scheme =
            self.options.scheme.clone().filter(|_| is_adaptive && wanted.kind == Kind::Tree);
        let scheme = scheme.map(|scheme| (scheme, state.log.next_commit));
        let Some(member) = state.members.get_mut(&wanted.name) else {
            return Err(no_such_tree(state, &wanted.name));
        };
        member.about.admit(wanted)?;
        let shared = member.unused_writer()?.clone();
        let mut writer = shared.activate();
        let known = &writer.env().context.operator.function;
        if let Some(operator) = operator(&member.about) {
            // It can have had another only between being given one and a rollback.
            if known.get_or_init(|| operator).name() != wanted.merge.as_deref().unwrap_or_default()
            {
                let stale = About {
                    merge: known.get().map(|known| known.name().into()),
                    ..(*member.about).clone()
                };
                return Err(stale.wrong_merge(wanted.merge.as_deref()));
            }
        } else if member.about.merge.is_some() && known.get().is_none() {
            return Err(member.about.wrong_merge(None));
        }
        if member.about.merge.is_none() && wanted.merge.is_some() {
            member.about =
                About { merge: wanted.to_store()?.merge, ..(*member.about).clone() }.into();
            state.is_catalog_changed = true;
        }
        if !writer.live.is_awake {
            writer.wake(scheme)?;
            writer.activity.enrol(Arc::downgrade(&shared) as _);
        }
        writer.has_handle = true;
        wanted.merge.clone_from(&member.about.merge);
        drop(writer);
        Ok(shared)
    }

    /// Hands a tree's writer over for good, if nobody else needs to reach it.
    pub fn own_tree(
        &self,
        name: &str,
        shared: Arc<SharedWriter>,
    ) -> Result<Writer, Arc<SharedWriter>> {
        let mut state = lock(&self.state);
        let Some(member) = state.members.get_mut(name).filter(|_| self.options.budget.is_none())
        else {
            return Err(shared);
        };
        member.writer = None;
        let shared =
            Arc::try_unwrap(shared).inspect_err(|shared| member.writer = Some(shared.clone()))?;
        Ok(shared.writer.into_inner().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn remove_tree(&self, name: &str) -> Result<()> {
        check_writable(&self.disk)?;
        let state = &mut *lock(&self.state);
        let member = state.members.get(name).ok_or_else(|| no_such_tree(state, name))?;
        let writer = member.unused_writer()?.clone();
        Unfinished::guard(&self.disk, || writer.activate().free_everything())?;
        self.drop_member(state, name);
        state.is_catalog_changed = true;
        Ok(())
    }

    pub(super) fn drop_member(&self, state: &mut State, name: &str) {
        state.members.remove(name);
        lock(&self.roster.active).remove(name);
    }

    pub fn list(&self) -> Vec<TreeInfo> {
        let state = self.roster.home.lock(&self.state);
        let members = state.iter().flat_map(|state| state.members.values());
        members.map(|member| TreeInfo::of(&member.about)).collect()
    }
}

impl Member {
    pub(super) fn is_in_use(&self) -> bool {
        self.writer.as_deref().is_none_or(|shared| lock(&shared.writer).has_handle)
    }

    fn unused_writer(&self) -> Result<&Arc<SharedWriter>> {
        let in_use = || Error::InUse { name: self.about.name.clone() };
        self.writer.as_ref().filter(|_| !self.is_in_use()).ok_or_else(in_use)
    }
}

fn no_such_tree(state: &State, name: &str) -> Error {
    Error::no_such("tree or queue", name, state.members.keys())
}
