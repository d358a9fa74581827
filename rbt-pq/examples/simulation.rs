//! A discrete-event simulation with more pending events than fit in memory: a fleet of machines,
//! each of which runs until it fails and is then repaired.
//!
//! `cargo run --release --example simulation`

use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rbt_pq::{Options, PriorityQueue, Stats};

const MEAN_DAYS_RUNNING: f64 = 20.0;
const MEAN_DAYS_IN_REPAIR: f64 = 5.0;

/// Which machine, and whether it fails or comes back.
type Event = (u32, bool);

/// The share of the fleet that is running at the end of each of `weeks`.
fn simulate(machines: u32, weeks: u32, options: Options) -> rbt_pq::Result<(Vec<f64>, Stats)> {
    let mut rng = SmallRng::seed_from_u64(1);
    let mut wait = |mean: f64| -mean * (1.0 - rng.random::<f64>()).ln();
    let mut events = PriorityQueue::<f64, Event>::new(options)?;
    events.push_all((0..machines).map(|machine| (wait(MEAN_DAYS_RUNNING), (machine, true))))?;

    let (mut running, mut shares) = (machines, Vec::new());
    for week in 1..=weeks {
        while let Some(due) = events.pop_below(&(7.0 * f64::from(week))).next() {
            let (now, (machine, fails)) = due?;
            running = if fails { running - 1 } else { running + 1 };
            events.push(
                now + wait(if fails { MEAN_DAYS_IN_REPAIR } else { MEAN_DAYS_RUNNING }),
                (machine, !fails),
            )?;
        }
        shares.push(f64::from(running) / f64::from(machines));
    }
    Ok((shares, events.stats()))
}

/// The exact share, for this two-state Markov chain.
fn expected(week: u32) -> f64 {
    let steady = MEAN_DAYS_RUNNING / (MEAN_DAYS_RUNNING + MEAN_DAYS_IN_REPAIR);
    let rate = 1.0 / MEAN_DAYS_RUNNING + 1.0 / MEAN_DAYS_IN_REPAIR;
    steady + (1.0 - steady) * (-7.0 * f64::from(week) * rate).exp()
}

fn main() -> rbt_pq::Result<()> {
    println!("10,000,000 machines: 124 MiB of pending events in a budget of 8 MiB");
    let (shares, stats) = simulate(10_000_000, 4, Options::default().memory(8 << 20))?;
    for (week, share) in (1..).zip(shares) {
        println!(
            "week {week}: {:.2}% running; theory says {:.2}%",
            100.0 * share,
            100.0 * expected(week)
        );
    }
    println!("the queue wrote {} MiB", stats.bytes_written >> 20);
    Ok(())
}

#[test]
fn the_fleet_follows_the_theory() {
    let (shares, stats) = simulate(200_000, 3, Options::default().memory(256 << 10)).unwrap();
    assert!((1..).zip(shares).all(|(week, share)| (share - expected(week)).abs() < 0.004));
    assert!(stats.bytes_written > 0);
}
