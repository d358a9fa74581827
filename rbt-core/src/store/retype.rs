//! Giving a tree new type names, after a change to its types that leaves its bytes right.

use super::{About, Core};
use crate::{
    Error, Kind, Result,
    base::sync::lock,
    dict::{merge::ready_operator, writer::check_writable},
};

impl Core {
    /// `wanted` describes the tree `name`, given its kind. It takes effect as of the next commit.
    /// `check` comes after every other reason to refuse.
    pub fn retype(
        &self,
        name: &str,
        wanted: impl FnOnce(Kind) -> About,
        check: impl FnOnce(Kind) -> Result<()>,
    ) -> Result<()> {
        check_writable(&self.disk)?;
        let state = &mut *lock(&self.state);
        let Some(member) = state.members.get_mut(name) else {
            return Err(Error::no_such("tree or queue", name, state.members.keys()));
        };
        if member.is_in_use() {
            return Err(Error::InUse { name: name.into() });
        }
        let stored = &*member.about;
        let wanted = About { merge: stored.merge.clone(), ..wanted(stored.kind).to_store()? };
        if wanted.layout != stored.layout.in_a_tree() {
            let requirement = "as wide as the stored one; copy the entries to a new tree instead";
            return Err(Error::invalid("type", requirement));
        }
        let wanted = About { layout: stored.layout, ..wanted };
        // Such an operator, `Sum` for one, is chosen by the name of the value type.
        let needs_the_type = |operator: &str| {
            ready_operator(operator, &stored.value_type).is_some()
                && ready_operator(operator, "").is_none()
        };
        if wanted.value_type != stored.value_type
            && stored.merge.as_deref().is_some_and(needs_the_type)
        {
            let requirement = format!("`{}`, which the tree merges as", stored.value_type);
            return Err(Error::invalid("value type", requirement));
        }
        check(stored.kind)?;
        state.is_catalog_changed |= wanted != *stored;
        member.about = wanted.into();
        Ok(())
    }
}
