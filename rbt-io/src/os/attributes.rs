//! Extended attributes, ACLs and inode flags on Linux.

use std::{fs::File, io, path::Path};

use rustix::{
    fs::{self, IFlags, XattrFlags},
    io::Errno,
};

const ACL: &[u8] = b"system.posix_acl_access";
/// These vouch for the old contents.
const CONTENT_BOUND: [&[u8]; 3] = [b"security.capability", b"security.ima", b"security.evm"];
/// The longest attribute, and the longest list of their names, that the kernel gives.
const ATTRIBUTE_SIZE: usize = 64 << 10;

/// `None` if there is no such attribute, or the file system has none at all.
fn fetch(get: impl FnOnce(&mut [u8]) -> Result<usize, Errno>) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = vec![0; ATTRIBUTE_SIZE];
    match get(&mut bytes) {
        Ok(len) => Ok(Some(bytes[..len].to_vec())),
        Err(Errno::NODATA | Errno::OPNOTSUPP) => Ok(None),
        Err(errno) => Err(errno.into()),
    }
}

pub(crate) fn acl_of(path: &Path) -> io::Result<Option<Vec<u8>>> {
    fetch(|bytes| fs::getxattr(path, ACL, bytes))
}

/// `None` removes the ACL that a new file may have inherited from its folder.
pub(crate) fn set_acl(file: &File, acl: Option<&[u8]>) -> io::Result<()> {
    match acl {
        Some(acl) => fs::fsetxattr(file, ACL, acl, XattrFlags::empty())?,
        None if fetch(|bytes| fs::fgetxattr(file, ACL, bytes))?.is_some() => {
            fs::fremovexattr(file, ACL)?;
        }
        None => {}
    }
    Ok(())
}

/// Copies the extended attributes but the ACL, and what `chattr` sets. Returns whether it could.
pub(crate) fn copy_attributes(model: &Path, file: &File) -> bool {
    let copy = |name: &[u8]| -> io::Result<()> {
        let value = fetch(|bytes| fs::getxattr(model, name, bytes))?;
        // A security label may be right already, and yet not ours to set.
        if value != fetch(|bytes| fs::fgetxattr(file, name, bytes))? {
            fs::fsetxattr(file, name, &value.unwrap_or_default(), XattrFlags::empty())?;
        }
        Ok(())
    };
    let Ok(names) = fetch(|bytes| fs::listxattr(model, bytes)) else { return false };
    let names = names.unwrap_or_default();
    let failures = names
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty() && *name != ACL && !CONTENT_BOUND.contains(name))
        .filter(|name| copy(name).is_err());
    (failures.count() == 0) & copy_flags(model, file)
}

fn copy_flags(model: &Path, file: &File) -> bool {
    let chosen =
        IFlags::COMPRESSED | IFlags::NOATIME | IFlags::NOCOW | IFlags::NODUMP | IFlags::SYNC;
    let old = File::open(model).ok().and_then(|model| fs::ioctl_getflags(model).ok());
    let Some(wanted) = old.map(|old| old & chosen).filter(|wanted| !wanted.is_empty()) else {
        return true;
    };
    fs::ioctl_getflags(file).and_then(|flags| fs::ioctl_setflags(file, flags | wanted)).is_ok()
}
