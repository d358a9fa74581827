//! Choosing a backend at run time.

use std::{fmt, io, str::FromStr, sync::Arc};

use rbt_core::IoBackend;

use crate::{FileBackend, held::HeldFile};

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
    /// io_uring. Needs 64-bit Linux and the feature `uring`.
    Uring,
}

impl Backend {
    pub(crate) fn wrap(
        self,
        file: Arc<HeldFile>,
        is_direct: bool,
    ) -> io::Result<Box<dyn IoBackend>> {
        match self {
            Self::Auto if is_direct => {
                Self::Uring.wrap(file.clone(), true).or_else(|_| Self::File.wrap(file, true))
            }
            Self::Auto | Self::File => Ok(Box::new(FileBackend::over(file)?)),
            #[cfg(has_mmap)]
            Self::Mmap => Ok(Box::new(crate::MmapBackend::over(file)?)),
            #[cfg(has_uring)]
            Self::Uring => Ok(Box::new(crate::UringBackend::over(file)?)),
            #[allow(unreachable_patterns, reason = "only when every feature is on")]
            missing => {
                let (what, system) = match missing {
                    Self::Uring => ("io_uring", "64-bit Linux"),
                    _ => ("mmap", "Linux"),
                };
                let reason = format!(
                    "{what} is not in this build: the {missing} backend needs {system} and the \
                     Cargo feature `{missing}`; use the file backend"
                );
                Err(io::Error::new(io::ErrorKind::Unsupported, reason))
            }
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::File => "file",
            Self::Mmap => "mmap",
            Self::Uring => "uring",
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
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
