//! The report as a web page.

use anyhow::Result;
use plotters::coord::combinators::BindKeyPoints;
use plotters::prelude::*;

use super::report::{Report, Row, Status};
use super::wording;
use crate::html::{Cell, Page, Table};

const WIDTH: u32 = 900;
const ROW_HEIGHT: u32 = 30;
const AXIS_HEIGHT: u32 = 50;

const BETTER: RGBColor = RGBColor(0x1a, 0x7f, 0x37);
const WORSE: RGBColor = RGBColor(0xc0, 0x39, 0x2b);
const UNDECIDED: RGBColor = RGBColor(0x57, 0x60, 0x6a);

pub fn render(report: &Report) -> Result<String> {
    let mut page = Page::new("lockwork compare");
    page.code(&report.command_line);
    page.paragraph(&wording::verdict(report));
    if let Some(line) = &report.winner_command {
        page.code(line);
    }

    page.heading("Ranking").table(&table(report));
    for remark in wording::remarks(report) {
        page.paragraph(&remark);
    }
    page.paragraph(&format!(
        "Times are means, ± the standard deviation. A speed-up compares each run with pthread's \
         in the same round. The intervals allow for the number of kinds tried ({}): they hold \
         all together with {:.0}% confidence. Wait policy: {}.",
        report.kinds_tried,
        report.confidence * 100.0,
        report.wait,
    ));

    let measured = |row: &&Row| !row.is_baseline() && row.speedup.is_some();
    let rows: Vec<_> = report.results.iter().filter(measured).collect();
    if !rows.is_empty() {
        page.heading("Speed-up over pthread").figure(
            &chart(&rows, report.min_speedup)?,
            "A small dot is one round, the large dot their geometric mean, and the bar its \
             interval. A kind wins if its whole bar lies to the right of the shaded band.",
        );
    }
    Ok(page.to_string())
}

fn table(report: &Report) -> Table {
    let mut table = Table::new(wording::headings(report));
    for row in &report.results {
        let class = match row.status {
            Status::Failed | Status::Timeout => "bad",
            Status::Ok if row.is_baseline() => "baseline",
            Status::Ok if row.wins() => "good",
            Status::Ok if row.dropped => "muted",
            Status::Ok => "",
        };
        let cells = wording::cells(report, row);
        let figures = 1..cells.len() - 1;
        let cell = |(column, text)| match figures.contains(&column) {
            true => Cell::number(text),
            false => Cell::text(text),
        };
        table.classed_row(class, cells.iter().enumerate().map(cell));
    }
    table
}

/// One line a kind, the best at the top, on a logarithmic axis.
fn chart(rows: &[&Row], threshold: f64) -> Result<String> {
    // The axis fits the rounds. An interval from few of them can be vast, and is cut off.
    let ratios = || rows.iter().flat_map(|row| row.ratios.iter().copied());
    let least = ratios().fold(threshold.recip(), f64::min).log2();
    let most = ratios().fold(threshold, f64::max).log2();
    let (left, right) = (least - (most - least) / 8.0, most + (most - least) / 8.0);
    let x = |ratio: f64| ratio.log2().clamp(left, right);
    let top = rows.len() as i32;
    let y = |rank: usize| 2 * (top - rank as i32) - 1;

    let mut svg = String::new();
    let size = (WIDTH, ROW_HEIGHT * top as u32 + AXIS_HEIGHT);
    let canvas = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    let lines = (0..2 * top).with_key_points((0..rows.len()).map(y).collect());
    let mut chart = ChartBuilder::on(&canvas)
        .margin_right(24)
        .x_label_area_size(AXIS_HEIGHT)
        .y_label_area_size(100)
        .build_cartesian_2d(left..right, lines)?;
    chart
        .configure_mesh()
        .label_style(("sans-serif", 16))
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.08))
        .x_label_formatter(&|x| format!("{:.2}x", x.exp2()))
        .y_label_formatter(&|y| rows[(top - 1 - y / 2) as usize].lock.to_owned())
        .draw()?;

    let area = chart.plotting_area();
    let band = [(x(threshold.recip()), 0), (x(threshold), 2 * top)];
    area.draw(&Rectangle::new(band, UNDECIDED.mix(0.15).filled()))?;
    area.draw(&PathElement::new([(0.0, 0), (0.0, 2 * top)], UNDECIDED))?;
    for (rank, row) in rows.iter().enumerate() {
        let Some(speedup) = row.speedup else { continue };
        let colour = match (speedup.wins(), speedup.loses() || row.dropped) {
            (true, _) => BETTER,
            (_, true) => WORSE,
            _ => UNDECIDED,
        };
        let at = |ratio| (x(ratio), y(rank));
        for &ratio in &row.ratios {
            area.draw(&Circle::new(at(ratio), 3, colour.mix(0.35).filled()))?;
        }
        if let Some(interval) = speedup.interval {
            let ends = [at(interval.low), at(interval.high)];
            area.draw(&PathElement::new(ends, colour.stroke_width(2)))?;
        }
        area.draw(&Circle::new(at(speedup.estimate), 6, colour.filled()))?;
    }
    canvas.present()?;
    drop((chart, canvas));
    Ok(svg)
}
