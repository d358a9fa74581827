//! Shortest paths in a graph, with the queue on disk.
//!
//! `cargo run --release --example dijkstra -- GRAPH [SOURCE] [--spill]`
//!
//! The file has a line `a FROM TO WEIGHT` for each arc, as in the DIMACS format. With `--spill`
//! the nodes of the queue are made so small that even a town's roads go to disk.

use std::{
    env,
    error::Error,
    fs::File,
    io::{BufRead, BufReader},
    process::ExitCode,
};

use rbt_pq::{Options, PriorityQueue, Stats};

/// For each node, its arcs as (head, weight).
type Graph = Vec<Vec<(u32, u32)>>;

fn read_graph(input: impl BufRead) -> Result<Graph, Box<dyn Error>> {
    let mut graph = Graph::new();
    for (number, line) in (1..).zip(input.lines()) {
        let line = line?;
        let mut words = line.trim_start_matches('\u{feff}').split_whitespace();
        let kind = words.next();
        match (kind, words.map(str::parse).collect::<Result<Vec<u32>, _>>().as_deref()) {
            (None | Some("c" | "p"), _) => {}
            (Some("a"), Ok(&[from, to, weight])) => {
                graph.resize(graph.len().max(from.max(to) as usize + 1), Vec::new());
                graph[from as usize].push((to, weight));
            }
            _ => return Err(format!("line {number}: expected `a FROM TO WEIGHT`").into()),
        }
    }
    Ok(graph)
}

/// The distances of the nodes that can be reached, nearest first.
fn distances(graph: &Graph, source: u32, options: Options) -> rbt_pq::Result<(Vec<u64>, Stats)> {
    let (mut is_settled, mut found) = (vec![false; graph.len()], Vec::new());
    let mut queue = PriorityQueue::<u64, u32>::new(options)?;
    queue.push(0, source)?;
    // There is no decrease-key. A node is pushed for each way to it, and its first pop counts.
    while let Some((distance, node)) = queue.pop_min()? {
        if !std::mem::replace(&mut is_settled[node as usize], true) {
            found.push(distance);
            let onward =
                graph[node as usize].iter().filter(|(head, _)| !is_settled[*head as usize]);
            queue.push_all(onward.map(|&(head, weight)| (distance + u64::from(weight), head)))?;
        }
    }
    Ok((found, queue.stats()))
}

fn spilling() -> Options {
    Options::default().block_size(64).node_size(512).fan_out(4)
}

fn run() -> Result<(), Box<dyn Error>> {
    let (flags, args): (Vec<String>, Vec<String>) =
        env::args().skip(1).partition(|arg| arg == "--spill");
    let (path, source) = match &args[..] {
        [path] => (path, 0),
        [path, source] => (path, source.parse().map_err(|_| "SOURCE is the number of a node")?),
        _ => return Err("usage: dijkstra GRAPH [SOURCE] [--spill]".into()),
    };
    let graph =
        read_graph(BufReader::new(File::open(path).map_err(|error| format!("{path}: {error}"))?))?;
    if source as usize >= graph.len() {
        return Err(format!("the graph has no node {source}").into());
    }
    let (found, stats) =
        distances(&graph, source, if flags.is_empty() { Options::default() } else { spilling() })?;
    println!("reached {} nodes", found.len());
    println!("sum of distances {}", found.iter().sum::<u64>());
    println!("largest distance {}", found.last().unwrap_or(&0));
    println!("the queue wrote {} bytes", stats.bytes_written);
    Ok(())
}

fn main() -> ExitCode {
    run()
        .map_err(|error| eprintln!("dijkstra: {error}"))
        .map_or(ExitCode::from(2), |()| ExitCode::SUCCESS)
}

#[test]
fn distances_on_a_grid_are_right_also_when_the_queue_spills() {
    const SIDE: u64 = 150;
    let across = (0..SIDE * SIDE)
        .filter(|node| node % SIDE > 0)
        .map(|node| format!("a {} {node} 3\n", node - 1));
    let down = (SIDE..SIDE * SIDE).map(|node| format!("a {} {node} 5\n", node - SIDE));
    let graph = read_graph(across.chain(down).collect::<String>().as_bytes()).unwrap();
    let mut expected: Vec<u64> =
        (0..SIDE * SIDE).map(|node| node % SIDE * 3 + node / SIDE * 5).collect();
    expected.sort_unstable();
    let (found, stats) = distances(&graph, 0, spilling()).unwrap();
    assert!(found == expected && stats.bytes_written > 0);
    assert_eq!(
        read_graph(&b"c roads\na 1 x 2"[..]).unwrap_err().to_string(),
        "line 2: expected `a FROM TO WEIGHT`"
    );
}
