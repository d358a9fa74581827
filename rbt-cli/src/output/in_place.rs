//! Rewriting a file that cannot be replaced by a rename.
//!
//! The new contents go after the old ones, and move to the front once they are complete. So a
//! failure on the way, such as a full disk, leaves the old contents, and no other folder is needed.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
};

use crate::interrupt;

const CHUNK: usize = 256 << 10;

/// If the file is an input too, it must have been read to its end before the first write.
pub struct InPlace {
    file: File,
    is_readable: bool,
    state: State,
}

#[derive(Clone, Copy)]
enum State {
    Untouched,
    Appending {
        start: u64,
    },
    /// The old contents are gone, in whole or in part.
    Overwritten,
}

impl InPlace {
    pub fn open(path: &Path) -> io::Result<Self> {
        let open =
            |read| File::options().read(read).write(true).open(path).map(|file| (file, read));
        let (file, is_readable) = open(true).or_else(|_| open(false))?;
        Ok(Self { file, is_readable, state: State::Untouched })
    }

    pub fn is_overwritten(&self) -> bool {
        matches!(self.state, State::Overwritten)
    }

    fn begin(&mut self) -> io::Result<()> {
        if !matches!(self.state, State::Untouched) {
            return Ok(());
        }
        interrupt::defer();
        let start = self.file.metadata()?.len();
        if self.is_readable || start == 0 {
            self.state = State::Appending { start: self.file.seek(SeekFrom::Start(start))? };
        } else {
            self.file.set_len(0)?;
            self.state = State::Overwritten;
        }
        Ok(())
    }

    pub fn finish(&mut self, must_sync: bool) -> io::Result<()> {
        self.begin()?;
        let sync = |file: &File| if must_sync { file.sync_data() } else { Ok(()) };
        // Otherwise a power cut during the move could take both copies of a line.
        sync(&self.file)?;
        interrupt::check()?;
        let State::Appending { start: start @ 1.. } =
            std::mem::replace(&mut self.state, State::Overwritten)
        else {
            return Ok(());
        };
        let (mut buffer, mut moved) = (vec![0; CHUNK], 0);
        let len = self.file.stream_position()? - start;
        while moved < len {
            let chunk = &mut buffer[..(len - moved).min(CHUNK as u64) as usize];
            self.file.seek(SeekFrom::Start(start + moved))?;
            self.file.read_exact(chunk)?;
            self.file.seek(SeekFrom::Start(moved))?;
            self.file.write_all(chunk)?;
            moved += chunk.len() as u64;
        }
        sync(&self.file)?;
        self.file.set_len(len)?;
        sync(&self.file)
    }
}

impl Write for InPlace {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.begin()?;
        interrupt::check()?;
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for InPlace {
    fn drop(&mut self) {
        if let State::Appending { start } = self.state {
            drop(self.file.set_len(start));
        }
    }
}
