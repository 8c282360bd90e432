//! The report as one self-contained page.

use anyhow::{Context, Result};
use inferno::flamegraph::{self, TextTruncateDirection, color::BackgroundColor};
use lockwork_harness::format::nanoseconds;

use super::figures::sum;
use super::folded;
use super::report::{Lock, Report};
use super::text::{self, Extent, HEADINGS};
use super::words::count;
use crate::html::{Cell, Page, Table, escape};

const ROWS: usize = 50;
const UNCONTENDED_ROWS: usize = 10;
const DETAILED: usize = 20;
const FULL: Extent = Extent {
    sites: 8,
    frames: 16,
};

const STYLE: &str = include_str!("page.css");

pub fn page(report: &Report) -> Result<String> {
    let mut page = Page::new("Lockwork profile");
    page.markup(&format!("<style>\n{STYLE}</style>"));
    page.code(&report.run.command_line);
    verdict(&mut page, report);
    for note in &report.notes {
        page.paragraph(note);
    }
    for deadlock in &report.deadlocks {
        page.heading("Deadlock").code(&text::deadlock(deadlock));
    }
    if !report.locks.is_empty() {
        ranking(&mut page, report);
    }
    if report.totals.wait_ns != 0 {
        page.heading("Where threads waited").figure(
            &flame_graph(report)?,
            "Width is time waited. Callers are below, and the lock is on top. Click to zoom.",
        );
    }
    for (place, lock) in report.locks.iter().enumerate() {
        if has_section(place, lock) {
            let title = escape(&report.title(lock));
            page.markup(&format!(
                "<h2 id=\"mutex-{0}\">#{0} {title}</h2>",
                place + 1
            ));
            page.markup(&histogram(lock))
                .code(&text::details(lock, FULL));
        }
    }
    Ok(page.to_string())
}

fn verdict(page: &mut Page, report: &Report) {
    let class = match report.verdict.matters {
        Some(true) => "bad",
        Some(false) => "good",
        None => "baseline",
    };
    let summary = escape(&report.verdict.summary);
    page.markup(&format!("<p class=\"verdict {class}\">{summary}</p>"));
    page.paragraph(&text::summary(report));
    for finding in &report.verdict.findings {
        let (place, title) = (
            finding.lock + 1,
            escape(&report.title(&report.locks[finding.lock])),
        );
        page.markup(&format!(
            "<section class=\"finding\"><h3><a href=\"#mutex-{place}\">#{place} {title}</a></h3>"
        ));
        page.paragraph(&finding.evidence)
            .paragraph(&finding.next_step);
        if let Some(command) = &finding.command {
            page.code(command);
        }
        page.markup("</section>");
    }
}

fn has_section(place: usize, lock: &Lock) -> bool {
    place < DETAILED && lock.usage.contended != 0
}

fn ranking(page: &mut Page, report: &Report) {
    let contended = report.totals.contended_mutexes as usize;
    let shown = report
        .locks
        .len()
        .min(ROWS)
        .min(contended + UNCONTENDED_ROWS);
    let mut table = Table::new(HEADINGS);
    for (place, lock) in report.locks.iter().take(shown).enumerate() {
        let mut name = escape(&report.title(lock));
        if has_section(place, lock) {
            name = format!("<a href=\"#mutex-{}\">{name}</a>", place + 1);
        }
        let class = if lock.usage.contended == 0 {
            "muted"
        } else {
            ""
        };
        for figures in text::figures(place, lock) {
            let class = if name.is_empty() { "part" } else { class };
            let name = Cell::markup(std::mem::take(&mut name));
            table.classed_row(class, figures.map(Cell::number).into_iter().chain([name]));
        }
    }
    page.heading("Locks, by time waited").table(&table);
    if let Some(rest) = text::rest(report, shown) {
        page.paragraph(&rest);
    }
}

/// Its script takes the first `<svg>` of the page for its own, so the histograms are not SVG.
fn flame_graph(report: &Report) -> Result<String> {
    let mut options = flamegraph::Options::default();
    options.title = String::new();
    options.count_name = "ns".to_owned();
    options.name_type = String::new();
    options.deterministic = true;
    options.bgcolors = Some(BackgroundColor::Grey);
    options.text_truncate_direction = TextTruncateDirection::Right;
    let mut svg = Vec::new();
    flamegraph::from_lines(&mut options, folded::stacks(report).lines(), &mut svg)?;
    let svg = String::from_utf8(svg)?;
    let start = svg.find("<svg").context("the flame graph is not SVG")?;
    Ok(svg[start..].to_owned())
}

/// Two bars for each doubling of the wait: its share of the waits, and of the time. Most waits
/// are usually short while most of the time is in the few long ones.
fn histogram(lock: &Lock) -> String {
    let buckets = &lock.usage.wait.histogram;
    let doubling = |time: u64| time.max(1).ilog2();
    let (Some(first), Some(last)) = (buckets.first(), buckets.last()) else {
        return String::new();
    };
    let columns: Vec<_> = (doubling(first.from_ns).saturating_sub(1)..=doubling(last.from_ns) + 1)
        .map(|power| {
            let inside = || {
                buckets
                    .iter()
                    .filter(|bucket| doubling(bucket.from_ns) == power)
            };
            let time = inside().map(|b| b.count.saturating_mul((b.from_ns + b.below_ns) / 2));
            (1_u64 << power, sum(inside().map(|b| b.count)), sum(time))
        })
        .collect();
    let all_waits = sum(columns.iter().map(|column| column.1)).max(1) as f64;
    let all_time = sum(columns.iter().map(|column| column.2)).max(1) as f64;
    let shares = |waits: u64, time: u64| [waits as f64 / all_waits, time as f64 / all_time];
    let tallest = (columns
        .iter()
        .flat_map(|&(_, waits, time)| shares(waits, time)))
    .fold(0.0, f64::max);

    let column = |&(from, waits, time): &(u64, u64, u64)| {
        let bar = |(class, share): (&str, f64)| match waits {
            0 => String::new(),
            _ => format!(
                "<i class=\"{class}\" style=\"height:{:.1}%\"></i>",
                100.0 * share / tallest
            ),
        };
        let bars: String = ["waits", "time"]
            .into_iter()
            .zip(shares(waits, time))
            .map(bar)
            .collect();
        let (waits, time) = (count(waits, "wait", "waits"), nanoseconds(time));
        let (below, from) = (nanoseconds(from * 2), nanoseconds(from));
        format!(
            "<div title=\"{from} to {below}: {waits}, about {time}\">\
             <div class=\"bars\">{bars}</div>{from}</div>"
        )
    };
    format!(
        "<figure><div class=\"scroll\"><div class=\"histogram\">{}</div></div><figcaption>\
         Waits by length: <i class=\"key waits\"></i> share of the waits, \
         <i class=\"key time\"></i> share of the time. The tallest bar is {:.0}%.\
         </figcaption></figure>",
        columns.iter().map(column).collect::<String>(),
        100.0 * tallest,
    )
}
