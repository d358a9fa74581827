//! Giving a new file the owner, group, mode, ACL and attributes of another.

use std::{fs::File, io, path::Path};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// The new file takes the place of the other.
    Successor,
    /// It stands beside the other, and belongs to whoever makes it.
    Copy,
}

/// Returns whether everything was carried over. If not, nobody has gained access.
#[cfg(unix)]
pub(crate) fn carry_over(model: &Path, file: &File, role: Role) -> io::Result<bool> {
    use std::{
        fs::Permissions,
        os::unix::fs::{MetadataExt, PermissionsExt, fchown},
    };

    use crate::os;

    let old = model.metadata()?;
    // Apart, since anyone may choose among their own groups but few may give a file away.
    drop(fchown(file, None, Some(old.gid())));
    if role == Role::Successor {
        drop(fchown(file, Some(old.uid()), None));
    }
    let new = file.metadata()?;
    let (keeps_owner, keeps_group) = (new.uid() == old.uid(), new.gid() == old.gid());
    let keeps_attributes = os::copy_attributes(model, file);
    // An ACL has an entry for the file's group, which must not pass to another group.
    let acl = os::acl_of(model)?;
    let is_acl_set = os::set_acl(file, acl.as_deref().filter(|_| keeps_group)).is_ok();
    let keeps_acl = is_acl_set && (keeps_group || acl.is_none());

    let mut mode = match role {
        Role::Successor if keeps_owner && keeps_group => old.mode() & 0o7777,
        Role::Successor => old.mode() & 0o777,
        Role::Copy => old.mode() & 0o777 | 0o600,
    };
    if !keeps_acl {
        mode &= 0o700;
    } else if !keeps_group {
        let common = mode & mode >> 3 & 0o7;
        mode = mode & 0o700 | common << 3 | common;
    }
    // Some file systems have one mode for all files, and refuse to set even that.
    if file.metadata()?.mode() & 0o7777 != mode {
        file.set_permissions(Permissions::from_mode(mode))?;
    }
    Ok((keeps_owner || role == Role::Copy) && keeps_group && keeps_acl && keeps_attributes)
}

/// Elsewhere a new file gets what its folder hands down.
#[cfg(not(unix))]
pub(crate) fn carry_over(_model: &Path, _: &File, _: Role) -> io::Result<bool> {
    Ok(true)
}
