//! What is measured: the workloads, who runs each, and the targets.

pub mod live;
mod queue;
mod sort;

pub use self::live::PhaseTarget;
use crate::{engine::Engine, workload::Input};

pub struct Case {
    pub name: String,
    pub description: String,
    pub operations: u64,
    /// The user's bytes, to which the bytes written are compared. Zero where that means nothing.
    pub bytes: u64,
    pub input: Option<Input>,
    /// Whether the runs read the store that each contender's load has left.
    pub reads_store: bool,
    pub contenders: Vec<Contender>,
    pub targets: Vec<Target>,
    /// Of a case that runs in phases, each with a rate of its own.
    pub phases: Vec<PhaseTarget>,
}

#[derive(Clone)]
pub struct Contender {
    pub label: String,
    pub engine: Engine,
    /// `{dir}`, `{in}` and `{out}` stand for the run's folder, input and output. Leading words
    /// with `=` are variables of the environment.
    pub command: String,
    /// The name of its folder, and the command that fills it.
    pub store: Option<(String, String)>,
}

/// The fastest of `ours` should be `ratio` times as fast as the fastest of `theirs`.
pub struct Target {
    pub ours: Vec<&'static str>,
    pub theirs: Vec<&'static str>,
    pub ratio: f64,
}

fn target(ours: &[&'static str], ratio: f64, theirs: &[&'static str]) -> Target {
    Target { ours: ours.into(), theirs: theirs.into(), ratio }
}

pub fn contender(label: &str, engine: Engine, command: String) -> Contender {
    Contender { label: label.into(), engine, command, store: None }
}

const PLAIN: (&str, &str) = ("rbt", "");
const ONE_THREAD: (&str, &str) = ("rbt, one thread", "--threads 1");
const BUFFERED: [(&str, &str); 2] =
    [("rbt, mmap", "--backend mmap"), ("rbt, uring", "--backend uring")];
const DIRECT: [(&str, &str); 2] = [
    ("rbt, file, direct", "--backend file --direct"),
    ("rbt, uring, direct", "--backend uring --direct"),
];
const SCHEMES: [(&str, &str); 3] = [
    ("rbt, Seidel", "--scheme seidel"),
    ("rbt, Bitner", "--scheme bitner"),
    ("rbt, Decay", "--scheme decay"),
];

pub fn rbt(work: &str, variants: &[(&str, &str)]) -> Vec<Contender> {
    variants
        .iter()
        .map(|(label, flags)| {
            contender(label, Engine::Worker, format!("worker rbt {work} {flags}"))
        })
        .collect()
}

impl Case {
    pub fn has_target_for(&self, label: &str) -> bool {
        self.targets
            .iter()
            .any(|target| target.ours.contains(&label) || target.theirs.contains(&label))
            || !self.phases.is_empty()
    }

    pub fn new(
        name: &str,
        description: String,
        operations: u64,
        bytes: u64,
        contenders: Vec<Contender>,
    ) -> Self {
        Self {
            name: name.into(),
            description,
            operations,
            bytes,
            input: None,
            reads_store: false,
            contenders,
            targets: Vec::new(),
            phases: Vec::new(),
        }
    }
}

/// All the cases, with their sizes divided by `divisor`.
pub fn all(divisor: u64) -> Vec<Case> {
    let mut cases = queue::all(divisor);
    cases.extend(sort::all(1_000_000_000 / divisor));
    cases.extend(dictionaries(20_000_000 / divisor, false));
    cases.extend(dictionaries(5_000_000 / divisor, true));
    cases.push(counting(100_000_000 / divisor));
    cases.extend(ten_times((1 << 26) / divisor, 20_000_000 / divisor));
    cases
}

/// The entries of a dictionary's cases.
#[derive(Clone, Copy)]
struct Entries {
    count: u64,
    is_wide: bool,
}

impl Entries {
    fn sizes(self) -> (u64, u64) {
        if self.is_wide { (16, 100) } else { (8, 8) }
    }

    /// `name` is rbt or a peer.
    fn contender(self, label: &str, name: &str, work: &str, flags: &str) -> Contender {
        let (Self { count, is_wide }, (key, value)) = (self, self.sizes());
        let command = |work: &str, flags: &str| match name {
            "rocksdb" => format!("{work} {count} {{dir}} {key} {value}"),
            _ => format!(
                "worker {name} {work} {count} {{dir}} {flags} {}",
                if is_wide { "--wide" } else { "" }
            ),
        };
        let engine = match name {
            "rbt" => Engine::Worker,
            "rocksdb" => Engine::RocksDb,
            _ => Engine::PeerWorker,
        };
        let store =
            (work != "bulk-load").then(|| (format!("{name}-{count}-{key}"), command("load", "")));
        Contender { store, ..contender(label, engine, command(work, flags)) }
    }

    /// `probes` is the count of lookups, and whether they follow Zipf's law.
    fn case(
        self,
        name: &str,
        work: &str,
        probes: Option<(u64, bool)>,
        variants: &[(&str, &str)],
        peers: &[&str],
    ) -> Case {
        let (key, value) = self.sizes();
        let ours = variants.iter().map(|(label, flags)| self.contender(label, "rbt", work, flags));
        let theirs =
            peers.iter().map(|label| self.contender(label, &label.to_lowercase(), work, ""));
        let lookups = probes.map_or(String::new(), |(count, _)| format!("{count} lookups in "));
        let description = format!("{lookups}{} entries of {key}+{value} bytes", self.count);
        let (operations, bytes) = (
            probes.map_or(self.count, |probes| probes.0),
            if work == "load" { self.count * (key + value) } else { 0 },
        );
        let input =
            probes.map(|(count, is_zipf)| Input::Probes { count, entries: self.count, is_zipf });
        Case {
            input,
            reads_store: work != "load",
            ..Case::new(name, description, operations, bytes, ours.chain(theirs).collect())
        }
    }
}

fn dictionaries(count: u64, is_wide: bool) -> Vec<Case> {
    const PEERS: [&str; 4] = ["RocksDB", "fjall", "redb", "LMDB"];
    let (entries, family) = (Entries { count, is_wide }, if is_wide { "wide" } else { "small" });
    let case = |name: &str, work, probes, variants: &[&[(&str, &str)]]| {
        entries.case(&format!("{family}/{name}"), work, probes, &variants.concat(), &PEERS)
    };
    // Backends and threads are compared on the small entries alone.
    let extra =
        |variants: &'static [(&'static str, &'static str)]| if is_wide { &[] } else { variants };
    let mut load =
        case("load", "load", None, &[&[PLAIN, ONE_THREAD], extra(&BUFFERED), extra(&DIRECT)]);
    load.contenders.push(entries.contender("RocksDB, bulk mode", "rocksdb", "bulk-load", ""));
    let gets = if is_wide { count / 2 } else { count / 8 };
    let mut cases = vec![
        load,
        case("search", "search", Some((count, false)), &[&[PLAIN], extra(&[ONE_THREAD])]),
        case("get", "get", Some((gets, false)), &[&[PLAIN], extra(&BUFFERED)]),
        case("get-zipf", "get", Some((2 * gets, true)), &[&[PLAIN], extra(&SCHEMES)]),
        case("scan", "scan", None, &[&[PLAIN], extra(&BUFFERED), extra(&DIRECT)]),
    ];
    cases.extend(is_wide.then(|| apply(entries)));
    if !is_wide {
        let variants = [&[PLAIN][..], &BUFFERED, &DIRECT].concat();
        let many =
            entries.case("small/get-many", "get-many", Some((count / 100, false)), &variants, &[]);
        cases.push(Case { targets: vec![target(&[DIRECT[1].0], 3.0, &[DIRECT[0].0])], ..many });
        cases.push(entries.case("small/latency", "load", None, &[("rbt", "--latency")], &[]));
    }
    cases
}

/// The command reads text and prints its replies in order. RocksDB does neither.
fn apply(entries: Entries) -> Case {
    let count = entries.count;
    let mut case = entries.case("wide/apply", "search", Some((count, false)), &[], &["RocksDB"]);
    let command = |work| format!("worker rbt {work} {count} {{dir}}");
    let store = Some((format!("text-{count}"), command("load-text")));
    case.contenders
        .insert(0, Contender { store, ..contender("rbt", Engine::Worker, command("apply")) });
    Case { targets: vec![target(&["rbt"], 2.0, &["RocksDB"])], ..case }
}

fn counting(updates: u64) -> Case {
    let mut contenders = rbt(&format!("count {updates} {{dir}}"), &[PLAIN]);
    contenders.push(contender("RocksDB", Engine::RocksDb, format!("count {updates} {{dir}} 8 8")));
    let description = format!("{updates} merges over {} keys, and a scan of the sums", updates / 5);
    let case = Case::new("count", description, updates, 16 * updates, contenders);
    Case { targets: vec![target(&["rbt"], 10.0, &["RocksDB"])], ..case }
}

/// `tenfold/NAME` is compared with `NAME`.
fn ten_times(items: u64, entries: u64) -> Vec<Case> {
    let queue = rbt(&format!("random {} {{dir}}", 10 * items), &[PLAIN]);
    let large = Entries { count: 10 * entries, is_wide: false };
    let case = |work: &str, probes| {
        large.case(&format!("tenfold/small/{work}"), work, probes, &[PLAIN], &[])
    };
    vec![
        Case::new(
            "tenfold/queue/random",
            format!("{} of (u64, u64), random", 10 * items),
            10 * items,
            160 * items,
            queue,
        ),
        case("load", None),
        case("search", Some((large.count, false))),
        case("get", Some((entries / 40, false))),
        case("scan", None),
    ]
}
