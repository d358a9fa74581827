//! Clusters on the loopback address, whose processes are played by threads.

use std::{
    collections::BTreeMap,
    fs,
    net::TcpListener,
    path::{Path, PathBuf},
    sync::Mutex,
    thread,
};

use rbt_timely::{
    Job, Options, Result, execute,
    timely::{CommunicationConfig, Config},
};

/// A small budget and tiny nodes, so that little data makes deep trees and many batches.
pub fn options(folder: impl AsRef<Path>) -> Options {
    Options::new("test", folder.as_ref()).memory(1 << 20).store(|store| store.node_size(16 << 10))
}

/// Addresses that are free, and that no other test here has been given.
pub fn addresses(count: usize) -> Vec<String> {
    static GIVEN: Mutex<Vec<String>> = Mutex::new(Vec::new());
    let mut given = GIVEN.lock().unwrap();
    let first = given.len();
    while given.len() < first + count {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        if !given.contains(&address) {
            given.push(address);
        }
    }
    given[first..].into()
}

pub fn cluster(addresses: &[String], process: usize, threads: usize) -> Config {
    let addresses = addresses.into();
    let communication = CommunicationConfig::Cluster {
        threads,
        process,
        addresses,
        report: false,
        zerocopy: false,
    };
    Config { communication, ..Config::thread() }
}

pub fn run_each<T: Send + 'static>(
    processes: impl IntoIterator<Item = (Config, Options)>,
    work: impl Fn(&mut Job) -> Result<T> + Clone + Send + Sync + 'static,
) -> Vec<Result<Vec<T>>> {
    let start = |(config, options)| {
        let work = work.clone();
        thread::spawn(move || execute(config, options, work))
    };
    let running: Vec<_> = processes.into_iter().map(start).collect();
    running.into_iter().map(|process| process.join().unwrap()).collect()
}

/// Runs a process of one worker in each folder.
pub fn run_in<T: Send + 'static>(
    folders: &[&Path],
    work: impl Fn(&mut Job) -> Result<T> + Clone + Send + Sync + 'static,
) -> Vec<Result<Vec<T>>> {
    let addresses = addresses(folders.len());
    let process = |(index, folder)| (cluster(&addresses, index, 1), options(folder));
    run_each(folders.iter().enumerate().map(process), work)
}

/// Everything under a folder, with the bytes of each file.
pub fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut all = BTreeMap::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            all.extend(contents(&path));
        }
        all.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    all
}
