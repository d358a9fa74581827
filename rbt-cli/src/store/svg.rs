//! The picture of a tree: a row for each level, and over each stretch of keys the node that owns it.
//!
//! A node is as wide as its share of the leaves, and filled as high as it is full. Where nodes would
//! be too narrow to see, neighbours are drawn as one, with their mean fill.

use std::fmt::{self, Write};

use indicatif::{HumanBytes, HumanCount};
use rbt_core::NodeInfo;

use super::figures::{floor_range, fullest};

const LEFT: f64 = 190.0;
const WIDTH: f64 = 980.0;
const TOP: f64 = 84.0;
const ROW: f64 = 76.0;
const GAP: f64 = 34.0;
const NARROWEST: f64 = 5.0;
const RESIDENTS: &str = "#2a6f97";
const PENDING: &str = "#f4a259";

/// A node, and the leaves that it is over.
struct Placed<'a> {
    node: &'a NodeInfo,
    leaves: std::ops::Range<usize>,
}

/// `nodes` are parents first, in key order.
fn place(nodes: &[NodeInfo]) -> Vec<Vec<Placed<'_>>> {
    let (mut levels, mut leaves): (Vec<Vec<Placed>>, _) = (Vec::new(), 0);
    for node in nodes {
        levels.resize_with(levels.len().max(node.depth + 1), Vec::new);
        levels[node.depth].push(Placed { node, leaves: leaves..leaves });
        if node.children == 0 {
            leaves += 1;
            levels[..=node.depth]
                .iter_mut()
                .filter_map(|level| level.last_mut())
                .for_each(|above| above.leaves.end = leaves);
        }
    }
    levels
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace(char::is_control, " ")
}

pub fn draw(nodes: &[NodeInfo], title: &str, subtitle: &str) -> Result<String, fmt::Error> {
    let (levels, mut svg) = (place(nodes), String::new());
    let (right, bottom) = (LEFT + WIDTH, TOP + levels.len() as f64 * (ROW + GAP));
    let (width, height) = (right + 30.0, bottom + 14.0);
    writeln!(
        svg,
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}""#
    )?;
    writeln!(
        svg,
        r##" font-family="sans-serif" font-size="12" fill="#444"><rect width="100%" height="100%" fill="#fff"/>"##
    )?;
    writeln!(
        svg,
        r##"<text x="24" y="36" font-size="20" font-weight="bold" fill="#111">{}</text>"##,
        escape(title)
    )?;
    writeln!(svg, r#"<text x="24" y="58">{}</text>"#, escape(subtitle))?;
    for (x, colour, label) in
        [(right - 260.0, RESIDENTS, "residents"), (right - 150.0, PENDING, "pending messages")]
    {
        writeln!(
            svg,
            r#"<rect x="{x}" y="47" width="13" height="13" fill="{colour}"/><text x="{}" y="58">{label}</text>"#,
            x + 19.0
        )?;
    }
    let leaves = levels.last().map_or(1, Vec::len);
    let capacity = fullest(nodes);
    for (depth, level) in levels.iter().enumerate() {
        let top = TOP + depth as f64 * (ROW + GAP);
        label_level(&mut svg, level, depth, top)?;
        let x_of = |leaf: usize| LEFT + WIDTH * leaf as f64 / leaves as f64;
        let mut rest = &level[..];
        while let Some(first) = rest.first() {
            let left = x_of(first.leaves.start);
            let count = rest
                .iter()
                .position(|last| x_of(last.leaves.end) - left >= NARROWEST)
                .map_or(rest.len(), |at| at + 1);
            let group = rest.split_off(..count).unwrap_or_default();
            draw_group(&mut svg, group, (left, x_of(group[count - 1].leaves.end)), top, capacity)?;
        }
    }
    let (base, note) = (bottom - 12.0, HumanBytes(capacity));
    writeln!(
        svg,
        r#"<text x="{LEFT}" y="{base}">smallest keys</text><text x="{right}" y="{base}" text-anchor="end">largest keys</text>"#
    )?;
    writeln!(
        svg,
        r#"<text x="{}" y="{base}" text-anchor="middle">a full box is {note}, the fullest node</text></svg>"#,
        LEFT + WIDTH / 2.0
    )?;
    Ok(svg)
}

fn label_level(svg: &mut String, level: &[Placed], depth: usize, top: f64) -> fmt::Result {
    let name = match (depth, level.iter().all(|placed| placed.node.children == 0)) {
        (0, _) => "root".into(),
        (_, true) => format!("{} leaves", HumanCount(level.len() as u64)),
        (_, false) => format!("{} nodes", HumanCount(level.len() as u64)),
    };
    let bytes = HumanBytes(
        level.iter().map(|placed| placed.node.resident_bytes + placed.node.pending_bytes).sum(),
    );
    let floors = floor_range(level.iter().map(|placed| placed.node));
    writeln!(
        svg,
        r##"<text x="24" y="{}" font-size="15" font-weight="bold" fill="#111">{name}</text>"##,
        top + 22.0
    )?;
    writeln!(
        svg,
        r#"<text x="24" y="{}">{bytes}</text><text x="24" y="{}">floor {floors}</text>"#,
        top + 42.0,
        top + 60.0
    )
}

fn draw_group(
    svg: &mut String,
    group: &[Placed],
    (left, right): (f64, f64),
    top: f64,
    capacity: u64,
) -> fmt::Result {
    let sum =
        |field: fn(&NodeInfo) -> u64| group.iter().map(|placed| field(placed.node)).sum::<u64>();
    let height = |bytes: u64| ROW * bytes as f64 / (capacity * group.len() as u64) as f64;
    let (residents, pending) =
        (height(sum(|node| node.resident_bytes)), height(sum(|node| node.pending_bytes)));
    let margin = ((right - left) / 12.0).min(2.0);
    let (x, width, bottom) = (left + margin, right - left - 2.0 * margin, top + ROW);
    let (count, resting, passing) =
        (group.len(), sum(|node| node.residents), sum(|node| node.pending));
    write!(svg, "<g><title>nodes: {count}, residents: {resting}, pending: {passing}</title>")?;
    for (y, height, colour) in [
        (top, ROW, "#e9eef2"),
        (bottom - residents, residents, RESIDENTS),
        (bottom - residents - pending, pending, PENDING),
    ] {
        write!(
            svg,
            r#"<rect x="{x:.1}" y="{y:.1}" width="{width:.1}" height="{height:.1}" fill="{colour}"/>"#
        )?;
    }
    if sum(|node| node.children as u64) > 0 {
        let (middle, below) = (x + width / 2.0, bottom + GAP - 3.0);
        write!(
            svg,
            r##"<path d="M{middle:.1} {bottom}L{x:.1} {below}h{width:.1}z" fill="#cfd9e1"/>"##
        )?;
    }
    writeln!(svg, "</g>")
}
