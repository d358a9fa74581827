//! The results as SVG.

use std::path::Path;

use anyhow::Result;
use plotters::{coord::Shift, prelude::*};

use super::{CaseResult, Contestant};
use crate::transfers::Series;

const OURS: RGBColor = RGBColor(0x2a, 0x6f, 0x97);
const THEIRS: RGBColor = RGBColor(0xb4, 0xbf, 0xc8);
const LINES: [RGBColor; 5] = [
    OURS,
    RGBColor(0x61, 0xb5, 0xd2),
    RGBColor(0xe0, 0x7a, 0x1f),
    RGBColor(0x8c, 0x4a, 0x9e),
    RGBColor(0x3c, 0x8d, 0x4f),
];
const COLUMNS: usize = 3;
const PANEL: (u32, u32) = (350, 168);
const LABEL_WIDTH: i32 = 140;
const LONGEST_BAR: f64 = 150.0;

/// The default rbt and its schemes, and the peers. Backends and threads are left to the tables.
fn bars(case: &CaseResult) -> Vec<&Contestant> {
    let is_best_scheme = |one: &Contestant| {
        case.name.contains("zipf") && case.verdicts.iter().any(|verdict| verdict.ours == one.label)
    };
    let is_shown = |one: &&Contestant| {
        one.label == "rbt" || !one.label.starts_with("rbt") || is_best_scheme(one)
    };
    case.contenders.iter().filter(is_shown).collect()
}

/// A panel for each workload that has peers, with a bar for each contender's time.
pub fn peers(cases: &[CaseResult], path: &Path) -> Result<()> {
    let cases: Vec<&CaseResult> = cases
        .iter()
        // Phases run for a set time, so their seconds say nothing.
        .filter(|case| case.phases.is_empty())
        .filter(|case| bars(case).len() > 1 && !case.name.starts_with("memory/hold"))
        .collect();
    if cases.is_empty() {
        return Ok(());
    }
    let rows: Vec<&[&CaseResult]> = cases.chunks(COLUMNS).collect();
    let height = |row: &[&CaseResult]| {
        48 + PANEL.1 / 8 * row.iter().map(|case| bars(case).len() as u32).max().unwrap_or(0)
    };
    let size =
        (COLUMNS as u32 * PANEL.0 + 16, 44 + rows.iter().map(|row| height(row)).sum::<u32>());
    let canvas = SVGBackend::new(path, size).into_drawing_area();
    canvas.fill(&WHITE)?;
    canvas.draw(&Text::new("Seconds. Shorter is better.", (16, 14), ("sans-serif", 19)))?;
    let mut top = 44;
    for row in rows {
        for (column, case) in (0..).zip(row) {
            panel(
                &canvas.clone().shrink((16 + column * PANEL.0, top), (PANEL.0, height(row))),
                case,
            )?;
        }
        top += height(row);
    }
    Ok(canvas.present()?)
}

fn panel(area: &DrawingArea<SVGBackend, Shift>, case: &CaseResult) -> Result<()> {
    let bars = bars(case);
    let slowest = bars.iter().map(|one| one.median.seconds).fold(0.0, f64::max);
    area.draw(&Text::new(
        case.name.as_str(),
        (0, 6),
        ("sans-serif", 17).into_font().style(FontStyle::Bold),
    ))?;
    for (top, one) in (28..).step_by(PANEL.1 as usize / 8).zip(bars) {
        let right = LABEL_WIDTH + 1 + (LONGEST_BAR * one.median.seconds / slowest) as i32;
        let colour = if one.label.starts_with("rbt") { OURS } else { THEIRS };
        area.draw(&Text::new(one.label.as_str(), (0, top + 3), ("sans-serif", 15)))?;
        area.draw(&Rectangle::new([(LABEL_WIDTH, top), (right, top + 16)], colour.filled()))?;
        area.draw(&Text::new(
            format!("{:.2}", one.median.seconds),
            (right + 5, top + 3),
            ("sans-serif", 15),
        ))?;
    }
    Ok(())
}

pub fn transfers(series: &[Series], path: &Path) -> Result<()> {
    let Some(&(largest, _)) = series.first().and_then(|first| first.points.last()) else {
        return Ok(());
    };
    let canvas = SVGBackend::new(path, (820, 460)).into_drawing_area();
    canvas.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&canvas)
        .caption("Block transfers over n log_m n, in a budget of 1 MiB", ("sans-serif", 21))
        .margin(16)
        .x_label_area_size(44)
        .y_label_area_size(40)
        .build_cartesian_2d((2.0..largest).log_scale().base(2.0), 0.0..4.4)?;
    let mut mesh = chart.configure_mesh();
    mesh.x_desc("MiB of operations")
        .x_label_formatter(&|mib| format!("{mib:.0}"))
        .label_style(("sans-serif", 15));
    mesh.light_line_style(TRANSPARENT).bold_line_style(BLACK.mix(0.08)).draw()?;
    let bound = Series {
        name: "the bound that the tests hold".into(),
        points: vec![(2.0, 4.0), (largest, 4.0)],
    };
    for (one, colour) in series.iter().zip(LINES).chain([(&bound, BLACK)]) {
        let line = chart
            .draw_series(LineSeries::new(one.points.iter().copied(), colour.stroke_width(2)))?;
        line.label(&one.name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], colour.stroke_width(2)));
    }
    let mut legend = chart.configure_series_labels();
    legend
        .position(SeriesLabelPosition::Coordinate(12, 40))
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.8))
        .draw()?;
    Ok(canvas.present()?)
}
