//! Choosing a backend at run time.

use std::{fmt, fs::File, io, str::FromStr};

use rbt_core::IoBackend;

use crate::FileBackend;

/// Which backend to use. It parses from `auto`, `file`, `mmap` or `uring`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// Plain files through the page cache. With direct I/O, io_uring where it is built in and
    /// allowed, and plain files where it is not.
    #[default]
    Auto,
    /// Positional reads and writes.
    File,
    /// A memory map. Needs Linux and the feature `mmap`.
    Mmap,
    /// io_uring. Needs Linux and the feature `uring`.
    Uring,
}

impl Backend {
    pub(crate) fn wrap(self, file: File, is_direct: bool) -> io::Result<Box<dyn IoBackend>> {
        match self {
            Self::Auto if is_direct => {
                Self::Uring.wrap(file.try_clone()?, true).or_else(|_| Self::File.wrap(file, true))
            }
            Self::Auto | Self::File => Ok(Box::new(FileBackend::new(file)?)),
            #[cfg(all(feature = "mmap", target_os = "linux"))]
            Self::Mmap => Ok(Box::new(crate::MmapBackend::new(file)?)),
            #[cfg(all(feature = "uring", target_os = "linux"))]
            Self::Uring => Ok(Box::new(crate::UringBackend::new(file)?)),
            #[allow(unreachable_patterns, reason = "only when every feature is on")]
            missing => Err(io::Error::new(
                io::ErrorKind::Unsupported,
                format!("the {missing} backend needs Linux and the Cargo feature `{missing}`"),
            )),
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Auto => "auto",
            Self::File => "file",
            Self::Mmap => "mmap",
            Self::Uring => "uring",
        })
    }
}

impl FromStr for Backend {
    type Err = UnknownBackend;

    fn from_str(name: &str) -> Result<Self, UnknownBackend> {
        match name.to_ascii_lowercase().as_str() {
            "auto" => Ok(Self::Auto),
            "file" => Ok(Self::File),
            "mmap" => Ok(Self::Mmap),
            "uring" | "io_uring" | "io-uring" => Ok(Self::Uring),
            _ => Err(UnknownBackend(name.into())),
        }
    }
}

/// A name that is not that of a [`Backend`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UnknownBackend(String);

impl fmt::Display for UnknownBackend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "unknown backend `{}`; choose auto, file, mmap or uring", self.0)
    }
}

impl std::error::Error for UnknownBackend {}
