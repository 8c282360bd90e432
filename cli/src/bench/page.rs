//! The HTML report.

use std::collections::BTreeSet;

use anyhow::Result;
use lockwork_harness::format::figure;

use super::contender::Contender;
use super::family::Family;
use super::plot::{self, Bar, Line, Span};
use super::report::Report;
use super::scenario::Lesson;
use super::sweep::{Comparison, KEY, Row};
use crate::html::Page;

const BASELINE: &str = "pthread";

pub fn render(report: &Report) -> Result<String> {
    let mut page = Page::new("lockwork bench");
    page.paragraph(&format!("{}. {}", report.setting, report.steal));
    for series in report.comparisons.chunk_by(|a, b| a.work() == b.work()) {
        if series.len() > 1 {
            scaling(&mut page, series)?;
        }
    }
    if !report.comparisons.is_empty() {
        page.heading("Reading the tables").code(KEY);
        page.paragraph(plot::COLOURS);
    }
    for each in &report.comparisons {
        comparison(&mut page, each)?;
    }
    report
        .lessons
        .iter()
        .try_for_each(|each| lesson(&mut page, each))?;
    Ok(page.to_string())
}

/// Throughput against threads, for comparisons that differ in nothing else. Each family has a
/// panel, for each way of waiting, with the same scale and the same two yardsticks.
fn scaling(page: &mut Page, series: &[Comparison]) -> Result<()> {
    let line = |(index, row): (usize, &Row)| Line {
        contender: row.contender,
        values: series
            .iter()
            .map(|each| each.rows[index].throughput / 1e6)
            .collect(),
    };
    let lines: Vec<_> = series[0].rows.iter().enumerate().map(line).collect();
    let threads: Vec<_> = series.iter().map(|each| each.load.shape.threads).collect();
    page.heading(&format!("As threads are added: {}", series[0].work()));
    page.paragraph("Millions of acquisitions a second, on a logarithmic scale.");

    let panel_of = |line: &Line| (Family::of(line.contender), line.contender.wait().name());
    let mut panels: BTreeSet<_> = lines.iter().map(panel_of).collect();
    panels.retain(|(family, _)| !family.is_yardstick());
    if panels.is_empty() {
        panels.insert(panel_of(&lines[0]));
    }
    page.markup("<div class=\"columns\">");
    for panel @ (family, _) in panels {
        let shown = |line: &&Line| panel_of(line) == panel || panel_of(line).0.is_yardstick();
        let shown: Vec<_> = lines.iter().filter(shown).collect();
        let svg = plot::lines(&threads, &shown, plot::axis_for(&lines))?;
        page.figure(&svg, &format!("{}.", family.title()));
    }
    page.markup("</div>");
    Ok(())
}

fn comparison(page: &mut Page, comparison: &Comparison) -> Result<()> {
    let rows = comparison.ranked();
    let bars = |bar: fn(&Row) -> Bar| plot::bars(&Vec::from_iter(rows.iter().map(|row| bar(row))));
    let throughput = bars(|row| Bar {
        whiskers: Some((row.throughput_min / 1e6, row.throughput_max / 1e6)),
        ..bar(
            row.contender,
            row.throughput / 1e6,
            figure(row.throughput / 1e6),
        )
    })?;
    let cores = bars(|row| bar(row.contender, row.cores, format!("{:.2}", row.cores)))?;
    let share = bars(|row| {
        bar(
            row.contender,
            row.least_share,
            format!("{:.2}", row.least_share),
        )
    })?;
    let span = |row: &&Row| Span {
        contender: row.contender,
        nanoseconds: [row.wait_p50_ns, row.wait_p99_ns, row.wait_max_ns],
    };
    let waits = plot::spans(&Vec::from_iter(rows.iter().map(span)))?;

    page.heading(&comparison.title())
        .table(&comparison.grid().html(BASELINE));
    page.markup("<div class=\"columns\">");
    page.figure(
        &throughput,
        "Millions of acquisitions a second, with the slowest and fastest round.",
    );
    page.figure(
        &waits,
        "Waits: the median (dot), up to p99 (bar), and up to the longest (line).",
    );
    page.markup("</div><div class=\"columns\">");
    page.figure(&cores, "Cores used.");
    page.figure(&share, "The least-served thread's share: 1 is fair.");
    page.markup("</div>");
    Ok(())
}

fn lesson(page: &mut Page, lesson: &Lesson) -> Result<()> {
    page.heading(lesson.scenario.name())
        .paragraph(&lesson.scenario.story());
    if let Some(reason) = lesson.skipped {
        page.paragraph(&format!("Skipped: {reason}."));
        return Ok(());
    }
    let point = &lesson.figures[0];
    let better = if point.is_rate() { "Higher" } else { "Lower" };
    let bar = |(index, &contender)| bar(contender, point.values[index], point.text(index));
    let bars: Vec<_> = lesson.lineup.iter().enumerate().map(bar).collect();
    page.markup("<div class=\"columns\">")
        .table(&lesson.grid().html(BASELINE));
    page.figure(
        &plot::bars(&bars)?,
        &format!("{better} is better: {}.", point.heading),
    );
    page.markup("</div>");
    Ok(())
}

fn bar(contender: Contender, value: f64, text: String) -> Bar {
    let value = if value.is_finite() { value } else { 0.0 };
    Bar {
        contender,
        value,
        text,
        whiskers: None,
    }
}
