//! Real processes. Each is this test program, started again with its orders in the environment.

use std::{
    env,
    io::{BufRead, BufReader, Read},
    path::{Path, PathBuf},
    process::{self, Child, ChildStdout, Command, Stdio},
    thread,
    time::Duration,
};

use rbt_timely::{Job, Result, execute};

use crate::{pressure, setup, workload};

/// The test that calls `obey_if_child`.
const HOST: &str = "results::processes_give_the_models_output";
pub const SEED: u64 = 7;

#[derive(Clone)]
pub struct Orders {
    pub root: PathBuf,
    pub processes: usize,
    pub threads: usize,
    /// Each run writes its output to a folder of its own.
    pub run: usize,
    /// `workload`, or `huge` for one epoch far larger than memory.
    pub task: &'static str,
    /// The worker that waits for ever just before it would commit, and in which epoch.
    pub stall: Option<(usize, u64)>,
}

pub struct Process(Child, BufReader<ChildStdout>);

impl Orders {
    pub fn new(root: &Path, processes: usize, threads: usize) -> Self {
        Self { root: root.into(), processes, threads, run: 0, task: "workload", stall: None }
    }

    pub fn start(&self) -> Vec<Process> {
        self.start_after(|_| "")
    }

    /// Each process first runs the shell commands that `prelude` gives for it.
    pub fn start_after(&self, prelude: impl Fn(usize) -> &'static str) -> Vec<Process> {
        let addresses = setup::addresses(self.processes).join(" ");
        let start = |process: usize| {
            let mut child = Command::new("sh")
                .args(["-c", &format!("{} exec \"$0\" \"$@\"", prelude(process))])
                .arg(env::current_exe().unwrap())
                .args(["--exact", HOST, "--nocapture"])
                .env("CHILD_TASK", self.task)
                .env("CHILD_ADDRESSES", &addresses)
                .env("CHILD_PROCESS", process.to_string())
                .env("CHILD_THREADS", self.threads.to_string())
                .env("CHILD_FOLDER", self.root.join(process.to_string()))
                .env("CHILD_OUTPUT", self.output_folder())
                .env("CHILD_STALL", format!("{:?}", self.stall))
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .unwrap();
            let lines = BufReader::new(child.stdout.take().unwrap());
            Process(child, lines)
        };
        (0..self.processes).map(start).collect()
    }

    pub fn output(&self) -> workload::Output {
        workload::read(&self.output_folder(), self.processes * self.threads)
    }

    fn output_folder(&self) -> PathBuf {
        self.root.join(format!("output {}", self.run))
    }
}

impl Process {
    /// Reads up to the next line that has `start`, and gives the rest of that.
    pub fn wait_for(&mut self, start: &str) -> String {
        let mut lines = self.1.by_ref().lines().map(Result::unwrap);
        let found = lines.find_map(|line| Some(line.split_once(start)?.1.into()));
        found.unwrap_or_else(|| panic!("no `{start}` before {:?}", self.end()))
    }

    /// Sends SIGKILL.
    pub fn kill(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }

    /// Waits for it to end by itself, without a panic in any thread. Gives its error, if any.
    pub fn end(&mut self) -> Result<(), String> {
        let mut errors = String::new();
        self.0.stderr.take().unwrap().read_to_string(&mut errors).unwrap();
        let code = self.0.wait().unwrap().code();
        assert!(matches!(code, Some(0 | 2)) && !errors.contains("panicked"), "{code:?}: {errors}");
        if code == Some(0) { Ok(()) } else { Err(errors) }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// In a process that a test has started, does as ordered and exits.
pub fn obey_if_child() {
    let Ok(task) = env::var("CHILD_TASK") else { return };
    let addresses: Vec<_> = order("ADDRESSES").split(' ').map(String::from).collect();
    let [process, threads] = ["PROCESS", "THREADS"].map(|name| order(name).parse().unwrap());
    let config = setup::cluster(&addresses, process, threads);
    let outcome = match &task[..] {
        "huge" => pressure::run_huge_epoch(config, order("FOLDER").as_ref()),
        _ => execute(config, setup::options(order("FOLDER")), run_workload).map(drop),
    };
    process::exit(outcome.map_err(|error| eprintln!("{error:?}")).map_or(2, |()| 0));
}

fn order(name: &str) -> String {
    env::var(format!("CHILD_{name}")).unwrap()
}

fn run_workload(job: &mut Job) -> Result<()> {
    let (index, store) = (job.index(), job.store().clone());
    println!("resumes at {}", job.next_epoch());
    workload::run(job, SEED, order("OUTPUT").as_ref(), |epoch| {
        let (number, stall, store) = (epoch.number(), order("STALL"), store.clone());
        println!("begins {number}");
        if stall == format!("{:?}", Some((index, number))) {
            epoch.before_commit(|| {
                println!("stalls");
                loop {
                    thread::park();
                }
            });
        } else if stall.ends_with(&format!(" {number}))")) {
            thread::spawn(move || {
                while store.savepoints().len() < 2 {
                    thread::sleep(Duration::from_millis(1));
                }
                println!("has committed");
            });
        }
    })
}
