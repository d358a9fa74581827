//! The cases that run in phases on one open handle, and their targets.

use crate::{
    cases::{Case, Contender, contender, rbt},
    engine::Engine,
    worker::COMPACTED,
};

const MIB: u64 = 1 << 20;
const PEERS: &[&str] = &["redb", "fjall"];
const COMPRESSED: &[&str] = &["rbt, compressed"];
const SCHEMES: &[&str] = &["rbt, Seidel", "rbt, Bitner", "rbt, Decay"];

/// In a phase, the best of `ours` should be `ratio` times as fast as the best of `theirs` is in
/// `their_phase`.
#[derive(Clone, Copy)]
pub struct PhaseTarget {
    pub phase: &'static str,
    pub ours: &'static [&'static str],
    pub theirs: &'static [&'static str],
    pub their_phase: &'static str,
    pub ratio: Option<f64>,
}

fn beside_peers(phase: &'static str, ratio: f64) -> PhaseTarget {
    PhaseTarget {
        phase,
        ours: &["rbt"],
        theirs: PEERS,
        their_phase: phase,
        ratio: Some(ratio).filter(|&ratio| ratio > 0.0),
    }
}

fn contenders(work: &str, peers: &[&str]) -> Vec<Contender> {
    let theirs = peers
        .iter()
        .map(|peer| contender(peer, Engine::PeerWorker, format!("worker {peer} {work}")));
    [contender("rbt", Engine::Worker, format!("worker rbt {work}"))]
        .into_iter()
        .chain(theirs)
        .collect()
}

fn case(
    name: &str,
    description: String,
    contenders: Vec<Contender>,
    phases: Vec<PhaseTarget>,
) -> Case {
    Case { phases, ..Case::new(name, description, 0, 0, contenders) }
}

/// Sizes and times are divided by `divisor`, and so are the budgets, as far as they can be.
pub fn all(divisor: u64) -> Vec<Case> {
    let work = |name: &str, count: u64, memory: u64| {
        let (count, memory) = (count / divisor, (memory / divisor).max(2 * MIB));
        format!("{name} {count} {{dir}} --memory {memory} --seconds {}", 3.0 / divisor as f64)
    };
    let of = |count: u64, what: &str| format!("{} {what}", count / divisor);
    let phases = [
        ("load", 6.5, 5.0),
        ("get, straight after the load", 0.0, 0.2),
        ("get", 1.0, 0.7),
        ("scan of 10", 0.7, 0.7),
        ("scan of 100", 1.0, 0.0),
        ("with 5% inserts", 0.7, 0.0),
        ("half updates", 3.0, 0.0),
        ("check, then insert", 2.0, 1.0),
        ("commit every 1", 0.8, 0.0),
        ("commit every 100", 1.2, 0.0),
        ("commit every 10,000", 2.0, 0.0),
        ("get, page cache cold", 0.0, 0.0),
        (crate::worker::SLOWEST_CALL, 1.0, 0.0),
    ];
    let own = |phase, their_phase, ratio| PhaseTarget {
        theirs: &["rbt"],
        their_phase,
        ..beside_peers(phase, ratio)
    };
    let with_schemes = |phase, ratio| PhaseTarget { ours: SCHEMES, ..own(phase, phase, ratio) };
    let compressed = |phase, ratio| PhaseTarget { ours: COMPRESSED, ..own(phase, phase, ratio) };
    let (hot_keys, items) = (work("hot-keys", 5_000_000, 64 * MIB), 10 * 4 * MIB / 16);
    let scheme = |label: &&str| {
        contender(
            label,
            Engine::Worker,
            format!("worker rbt {hot_keys} --scheme {}", label[5..].to_lowercase()),
        )
    };
    vec![
        case(
            "mixed/wide",
            of(5_000_000, "entries of 16+100 bytes, nine times the budget"),
            contenders(&(work("mixed", 5_000_000, 64 * MIB) + " --wide"), PEERS),
            phases.map(|(phase, ratio, _)| beside_peers(phase, ratio)).into(),
        ),
        case(
            "mixed/far",
            of(20_000_000, "entries of 16+8 bytes, up to 57 times the budget"),
            contenders(&work("mixed", 20_000_000, 8 * MIB), PEERS),
            phases.map(|(phase, _, ratio)| beside_peers(phase, ratio)).into(),
        ),
        case(
            "mixed/large-values",
            of(12_000, "values of 50 kB, and a commit for every 100 updates"),
            contenders(&work("large-values", 12_000, 64 * MIB), PEERS),
            vec![
                beside_peers("load", 0.0),
                PhaseTarget { theirs: &["redb"], ..beside_peers("updates", 1.0) },
                beside_peers("get", 0.0),
            ],
        ),
        case(
            "mixed/hot-keys",
            of(5_000_000, "entries of 16+100 bytes, with and without a scheme"),
            contenders(&hot_keys, &[]).into_iter().chain(SCHEMES.iter().map(scheme)).collect(),
            vec![with_schemes("Zipf gets", 1.5), with_schemes("uniform gets", 0.91)],
        ),
        case(
            "mixed/readers",
            of(
                5_000_000,
                "entries of 16+100 bytes, read through snapshots; the writer has one thread",
            ),
            contenders(&(work("readers", 5_000_000, 64 * MIB) + " --threads 1"), &[]),
            vec![
                own("one reader", "one reader", 0.0),
                own("two readers", "one reader", 1.8),
                own("writer alone", "writer alone", 0.0),
                own("writer beside a reader", "writer alone", 0.8),
            ],
        ),
        case(
            "urls",
            "URL rows of 60 hosts, with and without compression".into(),
            rbt(
                &format!("urls {} {{dir}}", 60_000 / divisor),
                &[("rbt", ""), (COMPRESSED[0], "--compress")],
            ),
            vec![compressed("load", 0.5), compressed("scan", 0.5), compressed(COMPACTED, 0.0)],
        ),
        case(
            "durable-queue",
            of(
                items,
                "items of (u64, u64), up to ten times the budget, and a commit for every 10,000 steps",
            ),
            contenders(&work("durable-queue", items, 4 * MIB), PEERS),
            vec![beside_peers("random", 5.0), beside_peers("hold", 5.0)],
        ),
    ]
}
