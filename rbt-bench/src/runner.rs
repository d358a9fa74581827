//! Running a case: each contender in turn, in a process of its own, round after round.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::Read,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Instant,
};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, WaitId, WaitIdOptions, waitid};
use serde::{Deserialize, Serialize};
use wait4::Wait4;

use crate::{
    cases::{Case, Contender},
    engine::Programs,
    worker::Outcome,
    workload::Input,
};

/// A contender that takes longer, and that no target names, is run only once.
const SLOW_SECONDS: f64 = 8.0;

/// One process.
#[derive(Clone, Serialize, Deserialize)]
pub struct Run {
    pub seconds: f64,
    pub cpu_seconds: f64,
    pub peak_rss: u64,
    pub bytes_read: u64,
    pub bytes_written: u64,
    pub digest: u64,
    pub notes: BTreeMap<String, f64>,
}

pub struct Runner {
    pub programs: Programs,
    pub scratch: PathBuf,
    pub rounds: usize,
    /// What could not be run, and why.
    pub skipped: BTreeMap<String, String>,
    /// The input that is on disk, and the digest that it must give.
    pub input: Option<(Input, Option<u64>)>,
}

impl Runner {
    /// The runs of each contender that could be run.
    pub fn run_case(&mut self, case: &Case) -> Result<Vec<(String, Vec<Run>)>> {
        let mut digest = case.input.map(|input| self.prepare(input)).transpose()?.flatten();
        let mut results: Vec<(&Contender, Vec<Run>)> =
            case.contenders.iter().map(|contender| (contender, Vec::new())).collect();
        for round in 1..=self.rounds {
            // One that has failed once is not tried again.
            for (contender, runs) in results.iter_mut().filter(|(_, runs)| runs.len() + 1 == round)
            {
                let label = &contender.label;
                if runs.first().is_some_and(|run| run.seconds > SLOW_SECONDS)
                    && !case.has_target_for(label)
                {
                    continue;
                }
                if let Err(reason) = self.programs.find(contender.engine) {
                    self.skipped.insert(label.clone(), reason.into());
                    continue;
                }
                match self.run_contender(case, contender) {
                    Ok(run) => {
                        eprintln!(
                            "  round {round}/{}: {label:<22} {:7.2} s",
                            self.rounds, run.seconds
                        );
                        ensure!(
                            run.digest == *digest.get_or_insert(run.digest),
                            "{label} gave wrong output on {}",
                            case.name
                        );
                        runs.push(run);
                    }
                    // Only a peer, or a backend that this machine may lack, is allowed to fail.
                    Err(error)
                        if !label.starts_with("rbt")
                            || label.contains("uring")
                            || label.contains("direct") =>
                    {
                        self.skipped
                            .insert(format!("{label} on {}", case.name), format!("{error:#}"));
                    }
                    Err(error) => return Err(error.context(format!("{label} on {}", case.name))),
                }
            }
        }
        Ok(results
            .into_iter()
            .filter(|(_, runs)| !runs.is_empty())
            .map(|(contender, runs)| (contender.label.clone(), runs))
            .collect())
    }

    fn prepare(&mut self, input: Input) -> Result<Option<u64>> {
        if self.input.is_none_or(|(present, _)| present != input) {
            self.input = Some((input, input.write(&self.scratch.join("input"))?));
        }
        Ok(self.input.and_then(|(_, digest)| digest))
    }

    fn run_contender(&mut self, case: &Case, contender: &Contender) -> Result<Run> {
        let folder = self.scratch.join(contender.store.as_ref().map_or("run", |(name, _)| name));
        if !case.reads_store && folder.exists() {
            fs::remove_dir_all(&folder)?;
        }
        if !folder.exists() {
            fs::create_dir(&folder)?;
            if let Some((_, load)) = contender.store.as_ref().filter(|_| case.reads_store) {
                self.measure(contender, load, &folder)?;
            }
        }
        self.measure(contender, &contender.command, &folder)
    }

    fn measure(&mut self, contender: &Contender, command_line: &str, folder: &Path) -> Result<Run> {
        let (input, output, log) =
            (self.scratch.join("input"), folder.join("output"), self.scratch.join("log"));
        let mut command = Command::new(
            self.programs.find(contender.engine).map_err(|reason| anyhow::anyhow!("{reason}"))?,
        );
        for word in command_line.split_whitespace() {
            match (word, word.split_once('=')) {
                (_, Some((name, value))) => command.env(name, value),
                ("{dir}", _) => command.arg(folder),
                ("{in}", _) => command.arg(&input),
                ("{out}", _) => command.arg(&output),
                _ => command.arg(word),
            };
        }
        command
            .current_dir(&self.scratch)
            .stdin(File::open(&input).map_or_else(|_| Stdio::null(), Stdio::from));
        command.stdout(Stdio::piped()).stderr(File::create(&log)?);
        // What earlier runs left dirty must not be written on this one's time.
        rustix::fs::syncfs(File::open(&self.scratch)?)?;

        let (start, mut child, mut printed) = (Instant::now(), command.spawn()?, String::new());
        child.stdout.take().context("no pipe")?.read_to_string(&mut printed)?;
        // The kernel's I/O counts last only until the process is reaped.
        waitid(
            WaitId::Pid(Pid::from_child(&child)),
            WaitIdOptions::EXITED | WaitIdOptions::NOWAIT,
        )?;
        let (seconds, counts) = (
            start.elapsed().as_secs_f64(),
            fs::read_to_string(format!("/proc/{}/io", child.id())).unwrap_or_default(),
        );
        let ended = child.wait4()?;
        ensure!(ended.status.success(), "{}: {}", ended.status, fs::read_to_string(log)?.trim());

        let outcome = match printed.lines().find(|line| line.starts_with('{')) {
            Some(line) => serde_json::from_str(line)?,
            None => Outcome { seconds, digest: checksum(&output)?, ..Outcome::default() },
        };
        let count = |name: &str| {
            counts
                .lines()
                .find_map(|line| line.strip_prefix(name)?.trim().parse().ok())
                .unwrap_or(0)
        };
        let (bytes_read, bytes_written) =
            outcome.traffic.unwrap_or((count("rchar:"), count("wchar:")));
        let Outcome { seconds, digest, notes, peak_rss, .. } = outcome;
        let cpu_seconds = (ended.rusage.utime + ended.rusage.stime).as_secs_f64();
        Ok(Run {
            seconds,
            cpu_seconds,
            peak_rss: peak_rss.unwrap_or(ended.rusage.maxrss),
            bytes_read,
            bytes_written,
            digest,
            notes,
        })
    }
}

fn checksum(path: &Path) -> Result<u64> {
    let (mut file, mut buffer, mut hasher) =
        (File::open(path)?, vec![0; 1 << 16], crc32fast::Hasher::new());
    while let count @ 1.. = file.read(&mut buffer)? {
        hasher.update(&buffer[..count]);
    }
    Ok(file.metadata()?.len() << 32 | u64::from(hasher.finalize()))
}
