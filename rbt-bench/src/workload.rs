//! The inputs. All are functions of an index or of a fixed seed, so every contender gets the same.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Rng};
use rand_distr::{Distribution, Zipf};

/// A permutation of the integers that looks random: the finaliser of SplitMix64.
#[inline]
pub fn mix(number: u64) -> u64 {
    let number = number.wrapping_add(1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let number = (number ^ number >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let number = (number ^ number >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    number ^ number >> 31
}

/// 48 bits, so that sums of them do not overflow; never zero, which STXXL's sorter reserves.
#[inline]
pub fn random_key(index: u64) -> u64 {
    (mix(index) >> 16) + 1
}

/// Indexes below `entries`, drawn by Zipf's law with exponent 0.99.
pub fn zipf(entries: u64) -> Result<impl Iterator<Item = u64>> {
    Ok(Zipf::new(entries as f64, 0.99)?
        .sample_iter(Rng::seed_from_u64(1))
        .map(|rank| rank as u64 - 1))
}

/// A file that a workload reads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input {
    /// Indexes of entries to look up, as little-endian `u32`.
    Probes { count: u64, entries: u64, is_zipf: bool },
    /// Lines of 100 random printable bytes, the newline included.
    Lines { bytes: u64 },
    /// Lines of a number, a word of some thousand, and a random text, parted by commas.
    Table { bytes: u64 },
    /// The Rust toolchain's HTML documentation.
    RealText { bytes: u64 },
    /// The words in that many bytes of it, one to a line.
    Words { bytes: u64 },
}

impl Input {
    /// Writes the file. Returns the digest that looking up the probes must give.
    pub fn write(self, path: &Path) -> Result<Option<u64>> {
        let (mut out, mut rng, mut digest) =
            (BufWriter::new(File::create(path)?), Rng::seed_from_u64(2), None);
        match self {
            Self::Probes { count, entries, is_zipf } => {
                for skewed in zipf(entries)?.take(count as usize) {
                    let index = if is_zipf { skewed } else { rng.random_range(0..entries) };
                    out.write_all(&u32::try_from(index)?.to_le_bytes())?;
                    digest = Some(mix(index).wrapping_add(digest.unwrap_or(0)));
                }
            }
            Self::Lines { bytes } => {
                (0..bytes / 100).try_for_each(|_| write_text(&mut out, &mut rng, 99))?
            }
            Self::Table { bytes } => {
                for _ in 0..bytes / 100 {
                    let (number, word) = (
                        rng.random_range(-1_000_000_000..1_000_000_000),
                        mix(rng.random_range(0..50_000)) >> 24,
                    );
                    let head = format!("{number},{word:x},");
                    out.write_all(head.as_bytes())?;
                    write_text(&mut out, &mut rng, 99 - head.len())?;
                }
            }
            Self::RealText { bytes } => for_each_page(bytes, |page| out.write_all(page))?,
            Self::Words { bytes } => for_each_page(bytes, |page| {
                let is_gap = |byte: &u8| !byte.is_ascii_alphanumeric() && !b"_:/.#-".contains(byte);
                let mut words = page.split(is_gap).filter(|word| !word.is_empty());
                words.try_for_each(|word| out.write_all(word).and_then(|()| out.write_all(b"\n")))
            })?,
        }
        out.flush()?;
        Ok(digest)
    }
}

/// Visits pages of the documentation, each ended by a newline, until they come to `bytes`.
fn for_each_page(mut bytes: u64, mut visit: impl FnMut(&[u8]) -> io::Result<()>) -> Result<()> {
    for path in html_pages(&toolchain_docs().context("no documentation is installed")?)? {
        let mut page = fs::read(path)?;
        page.push(b'\n');
        visit(&page)?;
        bytes = bytes.saturating_sub(page.len() as u64);
        if bytes == 0 {
            break;
        }
    }
    Ok(())
}

fn write_text(out: &mut impl Write, rng: &mut Rng, len: usize) -> io::Result<()> {
    let mut line = [0u8; 100];
    rng.fill(&mut line[..len]);
    line.iter_mut().for_each(|byte| *byte = b'0' + *byte % 64);
    line[len] = b'\n';
    out.write_all(&line[..=len])
}

/// The documentation of the toolchain in use, or else of another that is installed beside it.
pub fn toolchain_docs() -> Option<PathBuf> {
    let output = Command::new("rustc").args(["--print", "sysroot"]).output().ok()?;
    let own = PathBuf::from(String::from_utf8(output.stdout).ok()?.trim());
    let others =
        fs::read_dir(own.parent()?).into_iter().flatten().flatten().map(|entry| entry.path());
    [own.clone()]
        .into_iter()
        .chain(others)
        .map(|root| root.join("share/doc/rust/html"))
        .find(|docs| docs.is_dir())
}

pub fn html_pages(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut pages = Vec::new();
    for entry in fs::read_dir(folder)? {
        match entry?.path() {
            path if path.is_dir() => pages.extend(html_pages(&path)?),
            path if path.extension().is_some_and(|extension| extension == "html") => {
                pages.push(path)
            }
            _ => {}
        }
    }
    pages.sort();
    Ok(pages)
}
