//! The memory budget: as typed, or from what the machine, the container and `ulimit` allow.

use std::{fs, path::Path, str::FromStr};

use anyhow::{Context, Result, ensure};

const MINIMUM: u64 = 1 << 20;
const LARGEST_DEFAULT: u64 = 512 << 20;

/// A size as typed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Bytes(u64),
    /// A number without a unit.
    Bare(u64),
    Percent(f64),
}

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a size such as 64M, 2G or 25%";
        let (number, unit) = text
            .split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()));
        let number: f64 = number.parse().map_err(|_| EXPECTED)?;
        let unit = unit.to_ascii_lowercase();
        let power = match unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(&unit) {
            "" if unit.is_empty() => return Ok(Self::Bare(number as u64)),
            "%" if unit == "%" => return Ok(Self::Percent(number)),
            "" if unit == "b" => 0,
            "k" => 1,
            "m" => 2,
            "g" => 3,
            "t" => 4,
            "p" => 5,
            "e" => 6,
            _ => return Err(EXPECTED),
        };
        Ok(Self::Bytes((number * 1024f64.powi(power)) as u64))
    }
}

/// The budget in bytes. A number without a unit counts `bare_unit` bytes.
pub fn resolve(size: Option<Size>, bare_unit: u64) -> Result<usize> {
    let bytes = requested(size, bare_unit)?;
    ensure!(
        bytes as u64 >= MINIMUM,
        "a memory budget of {bytes} bytes is under the minimum of 1M; raise -S"
    );
    Ok(bytes)
}

/// As `resolve`, but a budget under the minimum is raised to it.
pub fn resolve_raising(size: Option<Size>, bare_unit: u64) -> Result<usize> {
    Ok(requested(size, bare_unit)?.max(MINIMUM as usize))
}

fn requested(size: Option<Size>, bare_unit: u64) -> Result<usize> {
    let room = address_room();
    let allowed = || allowed_memory(Path::new("/")).into_iter().chain(room).min();
    let bytes = match size {
        Some(Size::Bytes(bytes)) => bytes,
        Some(Size::Bare(count)) => count.saturating_mul(bare_unit),
        Some(Size::Percent(percent)) => {
            let allowed = allowed()
                .context("the size of this machine's memory is unknown; give -S in bytes")?;
            (allowed as f64 * percent / 100.0) as u64
        }
        None => allowed()
            .map_or(LARGEST_DEFAULT / 2, |allowed| (allowed / 4).clamp(MINIMUM, LARGEST_DEFAULT)),
    };
    // A budget is a ceiling, so a lower one is no surprise. An allocation that fails would be.
    let ceiling = room.map_or(u64::MAX, |room| (room / 2).max(MINIMUM));
    Ok(bytes.min(ceiling).min(usize::MAX as u64 / 4) as usize)
}

/// The most threads whose heaps and stacks fit beside a budget of `memory`, if there is a limit.
pub fn thread_limit(memory: usize) -> Option<usize> {
    const PER_THREAD: u64 = 128 << 20;
    address_room().map(|room| 2 + (room.saturating_sub(2 * memory as u64) / PER_THREAD) as usize)
}

/// What `ulimit -v` and `ulimit -d` leave for data.
#[cfg(unix)]
fn address_room() -> Option<u64> {
    use rustix::process::{Resource, getrlimit};
    /// The program, its libraries, stacks and I/O buffers.
    const PROGRAM: u64 = 16 << 20;
    /// glibc reserves this much for the second thread's heap, if it can.
    const ARENA: u64 = 64 << 20;
    #[cfg(not(target_os = "openbsd"))]
    let mapped = getrlimit(Resource::As).current.map(|limit| limit.saturating_sub(PROGRAM));
    #[cfg(target_os = "openbsd")]
    let mapped = None::<u64>;
    let mapped = mapped.map(|room| room.checked_sub(ARENA).unwrap_or(room));
    let data = getrlimit(Resource::Data).current.map(|limit| limit.saturating_sub(PROGRAM / 2));
    mapped.into_iter().chain(data).min()
}

#[cfg(not(unix))]
fn address_room() -> Option<u64> {
    None
}

/// The least of the machine's memory and the limits of this process's control groups.
fn allowed_memory(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(root.join(path)).unwrap_or_default();
    let total = read("proc/meminfo".as_ref())
        .split_whitespace()
        .nth(1)
        .and_then(|kib| kib.parse::<u64>().ok());
    let mut limits = Vec::from_iter(total.map(|kib| kib << 10));
    for line in read("proc/self/cgroup".as_ref()).lines() {
        let (mount, files, group): (_, &[_], _) = match line.splitn(3, ':').collect::<Vec<_>>()[..]
        {
            [_, "", group] => ("sys/fs/cgroup", &["memory.max", "memory.high"], group),
            [_, kinds, group] if kinds.contains("memory") => {
                ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"], group)
            }
            _ => continue,
        };
        // A limit on any group above binds too, and a container sees its own group as the top.
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let limit =
                |file| read(&Path::new(mount).join(group).join(file)).trim().parse::<u64>().ok();
            limits.extend(files.iter().filter_map(limit));
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_parse() {
        for (text, bytes) in [
            ("64M", 64 << 20),
            ("64MiB", 64 << 20),
            ("1.5g", 3 << 29),
            ("2048", 2 << 20),
            ("2000000b", 2_000_000),
        ] {
            assert_eq!(resolve(text.parse().ok(), 1024).unwrap(), bytes);
        }
        assert!(
            ["", "M", "-1M", "1X", "5%b", "1ib"].iter().all(|text| text.parse::<Size>().is_err())
        );
    }

    #[test]
    fn the_tightest_control_group_limits_the_memory() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
            allowed_memory(root.path())
        };
        assert_eq!(write("proc/meminfo", "MemTotal:  1000 kB\n"), Some(1_024_000));
        write("proc/self/cgroup", "4:memory:/old\n0::/pod/job\n");
        assert_eq!(write("sys/fs/cgroup/pod/job/memory.max", "max\n"), Some(1_024_000));
        assert_eq!(write("sys/fs/cgroup/pod/memory.max", "500000\n"), Some(500_000));
        assert_eq!(write("sys/fs/cgroup/pod/job/memory.high", "450000\n"), Some(450_000));
        assert_eq!(write("sys/fs/cgroup/memory/memory.limit_in_bytes", "400000\n"), Some(400_000));
    }
}
