//! SIGINT, SIGTERM and SIGHUP, put off until the command has undone its unfinished work.
//!
//! After `defer`, such a signal makes reads and writes fail. The command unwinds as from any
//! error, and `obey` then ends the process by that signal. Outside Linux nothing is put off.

use std::{
    fs::File,
    io::{self, Read, Write},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

/// Set by `defer`. It holds the signal that has come, or zero.
static RECEIVED: OnceLock<Arc<AtomicUsize>> = OnceLock::new();

pub fn defer() {
    RECEIVED.get_or_init(system::catch_signals);
}

fn received() -> Option<i32> {
    RECEIVED.get().map(|signal| signal.load(Relaxed) as i32).filter(|&signal| signal != 0)
}

pub fn check() -> io::Result<()> {
    // Not `ErrorKind::Interrupted`, which callers would try again.
    received().map_or(Ok(()), |_| Err(io::Error::other("interrupted")))
}

pub fn obey() {
    received().into_iter().for_each(system::die_of);
}

pub use system::survive_file_size_limit;

/// A file, pipe or terminal on which a wait ends when a signal comes.
pub struct Watched(pub File);

impl Watched {
    fn wait(&self, is_reading: bool) -> io::Result<()> {
        while RECEIVED.get().is_some() && !system::becomes_ready(&self.0, is_reading) {
            check()?;
        }
        check()
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.wait(true)?;
        self.0.read(buffer)
    }
}

impl Write for Watched {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.wait(false)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Opens a file for reading. The wait for a named pipe's writer is left to the first read.
pub fn open(path: &std::path::Path) -> io::Result<Watched> {
    if RECEIVED.get().is_some() { system::open_at_once(path) } else { File::open(path) }
        .map(Watched)
}

#[cfg(target_os = "linux")]
mod system {
    use std::{
        fs::{self, File},
        io,
        path::Path,
        sync::{Arc, atomic::AtomicUsize},
    };

    use rustix::{
        event::{PollFd, PollFlags, Timespec, poll},
        fs::{Mode, OFlags},
        io::Errno,
    };
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

    pub fn catch_signals() -> Arc<AtomicUsize> {
        // A signal that the parent has set to be ignored, as `nohup` does, stays so.
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
        let ignored = mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok());
        let received = Arc::default();
        for signal in [SIGHUP, SIGINT, SIGTERM] {
            if ignored.is_some_and(|ignored| ignored >> (signal - 1) & 1 == 0) {
                let flag = Arc::clone(&received);
                drop(signal_hook::flag::register_usize(signal, flag, signal as usize));
            }
        }
        received
    }

    /// Makes a write past `ulimit -f` an error like a full disk, and not the end of the process.
    pub fn survive_file_size_limit() {
        drop(signal_hook::flag::register(SIGXFSZ, Arc::default()));
    }

    pub fn die_of(signal: i32) {
        drop(signal_hook::low_level::emulate_default_handler(signal));
    }

    /// The wait is short, as the signal may go to another thread or come just before it.
    pub fn becomes_ready(file: &File, is_reading: bool) -> bool {
        let events = if is_reading { PollFlags::IN } else { PollFlags::OUT };
        let timeout = Timespec { tv_sec: 0, tv_nsec: 200_000_000 };
        !matches!(poll(&mut [PollFd::new(file, events)], Some(&timeout)), Ok(0) | Err(Errno::INTR))
    }

    pub fn open_at_once(path: &Path) -> io::Result<File> {
        let flags = OFlags::RDONLY | OFlags::CLOEXEC;
        let file = rustix::fs::open(path, flags | OFlags::NONBLOCK, Mode::empty())?;
        rustix::fs::fcntl_setfl(&file, flags)?;
        Ok(file.into())
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::{
        fs::File,
        io,
        path::Path,
        sync::{Arc, atomic::AtomicUsize},
    };

    pub fn catch_signals() -> Arc<AtomicUsize> {
        Arc::default()
    }

    pub fn survive_file_size_limit() {}

    pub fn die_of(_signal: i32) {}

    pub fn becomes_ready(_: &File, _is_reading: bool) -> bool {
        true
    }

    pub fn open_at_once(path: &Path) -> io::Result<File> {
        File::open(path)
    }
}
