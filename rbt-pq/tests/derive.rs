//! The derives, for a program that depends on `rbt-pq` and not on `rbt-core`.

// So that generated code finds nothing under this name.
extern crate core as rbt_core;

use std::cmp::Reverse;

use rbt_pq::{Options, PriorityQueue, Result};

#[derive(Debug, PartialEq, rbt_pq::Codec, rbt_pq::Key)]
struct Sale {
    country: String,
    revenue: Reverse<f64>,
}

#[derive(Debug, PartialEq, rbt_pq::Codec)]
enum Payment {
    Cash,
    Card(u16),
}

#[test]
fn a_queue_takes_derived_types() -> Result<()> {
    let sale = |country: &str, revenue| Sale { country: country.into(), revenue: Reverse(revenue) };
    let mut queue = PriorityQueue::new(Options::default())?;
    queue.push(sale("fr", 9.0), Payment::Cash)?;
    queue.push(sale("de", 1.0), Payment::Cash)?;
    queue.push(sale("de", 2.5), Payment::Card(7))?;
    assert_eq!(queue.pop_min()?, Some((sale("de", 2.5), Payment::Card(7))));
    assert_eq!(queue.pop_min()?, Some((sale("de", 1.0), Payment::Cash)));
    Ok(())
}
