//! Programs written against the second release, which use every public item of `rbt-timely`, and a
//! job's folder that it wrote.
//!
//! They are frozen: if one no longer compiles or passes, a user's program has broken too.
#![allow(deprecated, clippy::all, clippy::unwrap_used, clippy::panic, reason = "frozen")]

use std::{
    cell::RefCell,
    fmt::Debug,
    fs, io,
    net::TcpListener,
    path::{Path, PathBuf},
    rc::Rc,
    time::Duration,
};

use rbt_core::{CodecError, Store, merge::Sum};
use rbt_timely::{
    Epoch, Error, Job, Options, Result, Stream, execute,
    timely::{
        CommunicationConfig, Config,
        dataflow::{
            Scope,
            operators::{ToStream, vec::Map},
        },
    },
};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/second-release");
const FILES: [&str; 2] = ["worker-0.rbt", "worker-1.rbt"];

fn options(folder: &Path) -> Options {
    let options = Options::new("guard", folder).memory(8usize << 20);
    options.store(|store: rbt_core::Options| store.block_size(256))
}

type Pairs = Rc<RefCell<Vec<(u64, u64)>>>;

fn collect<'scope>(epoch: &Epoch<'scope>, pairs: Stream<'scope, (u64, u64)>) -> Pairs {
    let collected = Pairs::default();
    let into = collected.clone();
    epoch.sink(pairs, move |pair| Ok(into.borrow_mut().push(pair)));
    collected
}

/// Epoch `n` has the keys below `100 * (n + 1)`. Gives the new ones, and the count of each.
fn count(job: &mut Job<'_>) -> Result<[Vec<(u64, u64)>; 2]> {
    let (index, peers): (usize, usize) = (job.index(), job.peers());
    let outputs = job.run_epoch(|epoch: &Epoch<'_>| {
        let share = (0..100 * (epoch.number() + 1)).skip(index).step_by(peers);
        let keys = || epoch.source(share.clone().map(Ok));
        epoch.insert("squares", keys().map(|key| (key, key * key)));
        let new = epoch.distinct("seen", keys()).map(|key| (key, 0));
        let counts = epoch.aggregate("counts", Sum, keys().map(|key| (key, 1u64)));
        [new, counts].map(|pairs| collect(epoch, epoch.sort(pairs)))
    })?;
    Ok(outputs.map(|pairs| pairs.take()))
}

/// Runs the third epoch in a folder that has two, and reads what they all left.
fn go_on_in(folder: &Path) {
    let outputs = execute(Config::process(2), options(folder), |job| {
        assert_eq!(job.next_epoch(), 2u64);
        let is_first = job.index() == 0;
        let read = job.run_epoch(|epoch| {
            let asked = (0..300u64).filter(move |_| is_first).map(|key| Ok((key, ())));
            let found = epoch.lookup::<u64, (), u64>("squares", epoch.source(asked));
            let found = found.flat_map(|(key, (), square)| square.map(|square| (key, square)));
            [found, epoch.scan::<u64, u64>("squares")].map(|it| collect(epoch, epoch.sort(it)))
        })?;
        let ([found, scanned], [new, counts]) = (read.map(|pairs| pairs.take()), count(job)?);
        Ok([found, scanned, new, counts])
    });
    let outputs: Vec<[Vec<(u64, u64)>; 4]> = outputs.unwrap();
    let joined = |at: usize| outputs.iter().flat_map(move |worker| worker[at].clone());
    assert!(joined(0).eq((0..200).map(|key| (key, key * key))) && joined(1).eq(joined(0)));
    assert!(joined(2).eq((200..400).map(|key| (key, 0))));
    assert!(joined(3).eq((0..400).map(|key| (key, [3, 2, 1, 1][key as usize / 100]))));
}

fn begin_in(folder: &Path) {
    execute(Config::process(2), options(folder), |job| count(job).and_then(|_| count(job)))
        .unwrap();
}

fn copy_of_the_folder() -> tempfile::TempDir {
    let copy = tempfile::tempdir().unwrap();
    for file in FILES {
        fs::copy(Path::new(FOLDER).join(file), copy.path().join(file)).unwrap();
    }
    copy
}

#[test]
fn a_job_goes_on_where_it_stopped() {
    let folder = tempfile::tempdir().unwrap();
    begin_in(folder.path());
    go_on_in(folder.path());
}

#[test]
fn a_job_goes_on_in_a_folder_of_the_second_release() {
    go_on_in(copy_of_the_folder().path());
}

#[test]
#[ignore = "shows how the folder was made; it runs only on the second release"]
fn write_the_folder() {
    assert!(!Path::new(FOLDER).exists());
    begin_in(FOLDER.as_ref());
}

#[test]
fn a_worker_has_a_scope_a_store_and_its_peers() {
    let folder = tempfile::tempdir().unwrap();
    let run = |job: &mut Job| {
        let pairs = job.run_epoch(|epoch| {
            let scope: Scope<'_, u64> = epoch.scope();
            let pairs = collect(epoch, vec![(1, 2)].to_stream(scope));
            let at_commit = pairs.clone();
            epoch.before_commit(move || Ok(at_commit.borrow_mut().push((3, 4))));
            pairs
        })?;
        assert_eq!(pairs.take(), [(1, 2), (3, 4)]);
        let store: &Store = job.store();
        assert!(store.tree::<u64, u64>("mine")?.is_empty()?);
        assert_eq!((job.next_epoch(), job.bytes_sent()), (1, 0u64));
        job.gather(&job.index().to_string())
    };
    assert_eq!(execute(Config::process(2), options(folder.path()), run).unwrap(), [["0", "1"]; 2]);
}

fn error_of(config: Config, options: Options, work: fn(&mut Job) -> Result<()>) -> Error {
    execute(config, options, work).unwrap_err()
}

macro_rules! assert_is {
    ($error:expr, $($pattern:tt)+) => {
        let error: Error = $error;
        assert!(matches!(&error, $($pattern)+), "{error:?}");
    };
}

#[test]
fn folders_that_do_not_fit_are_refused() {
    let folder = copy_of_the_folder();
    let refusal = |workers, options| error_of(Config::process(workers), options, |_| Ok(()));
    assert_is!(
        refusal(3, options(folder.path())),
        Error::WorkerCount { path, stored: 2usize, requested: 3usize, .. }
            if path.starts_with(&folder)
    );
    assert_is!(
        refusal(2, Options::new(String::from("other"), folder.path().to_path_buf())),
        Error::ForeignFolder { worker: 0usize, path, found, .. }
            if path.ends_with(FILES[0]) && found.contains("guard")
    );
    go_on_in(folder.path());
    let second: PathBuf = folder.path().join(FILES[1]);
    fs::copy(Path::new(FOLDER).join(FILES[1]), &second).unwrap();
    assert_is!(
        refusal(2, options(folder.path())),
        Error::StaleFolder { worker: 1usize, path, .. } if *path == second
    );
    fs::File::options().write(true).open(&second).unwrap().set_len(5000).unwrap();
    assert_is!(
        refusal(2, options(folder.path())),
        Error::Open { path, source: rbt_core::Error::Damaged { .. }, .. } if *path == second
    );
    fs::remove_file(&second).unwrap();
    assert_is!(
        refusal(2, options(folder.path())),
        Error::MissingFolder { worker: 1usize, path, .. } if *path == second
    );
}

#[test]
fn failures_have_their_kinds() {
    let folder = tempfile::tempdir().unwrap();
    let failure = |work| error_of(Config::process(2), options(folder.path()), work);
    assert_is!(
        failure(|_| Err(Error::program("bad luck"))),
        Error::Program(cause) if cause.to_string() == "bad luck"
    );
    assert_is!(
        failure(|job| job.run_epoch(|epoch| drop(epoch.scan::<u64, u64>("absent")))),
        Error::Store(rbt_core::Error::NoSuchName { .. })
    );
    assert_is!(
        failure(|job| (0..job.index()).try_for_each(|_| job.gather(&String::new()).map(drop))),
        Error::OutOfStep { worker: 1usize, .. }
    );
    assert_is!(
        error_of(Config::thread(), options(folder.path()).memory(9), |_| Ok(())),
        Error::Config { problem, .. } if !problem.as_str().is_empty()
    );

    let listeners = [0; 2].map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
    let addresses = listeners.map(|listener| listener.local_addr().unwrap().to_string());
    let communication = CommunicationConfig::Cluster {
        threads: 1,
        process: 0,
        addresses: addresses.to_vec(),
        report: false,
        zerocopy: false,
    };
    let impatient = options(&folder.path().join("new")).connect_timeout(Duration::ZERO);
    assert_is!(
        error_of(Config { communication, ..Config::thread() }, impatient, |_| Ok(())),
        Error::Network { process: 1usize, address, source, .. }
            if *address == addresses[1] && source.kind() == io::ErrorKind::TimedOut
    );
}

// Only a process whose peer has failed gets this error.
const _: fn(Error) -> Option<(usize, String)> = |error| match error {
    Error::Worker { worker, reason, .. } => Some((worker, reason)),
    _ => None,
};

const _: () = {
    const fn is_error<T: std::error::Error + Send + Sync + Unpin + 'static>() {}
    const fn converts<T: From<rbt_core::Error> + From<CodecError> + From<io::Error>>() {}
    const fn is_shared<T: Send + Sync + Unpin + Clone + Debug + 'static>() {}
    const fn is_shown<T: Debug>() {}
    is_error::<Error>();
    converts::<Error>();
    is_shared::<Options>();
    is_shown::<(Job<'static>, Epoch<'static>, Result<(), u8>)>();
};
