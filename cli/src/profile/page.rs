//! The report as one self-contained page.

use anyhow::{Context, Result};
use inferno::flamegraph::{self, TextTruncateDirection, color::BackgroundColor};
use lockwork_harness::format::nanoseconds;

use super::folded;
use super::records::sum;
use super::report::{Mutex, Report};
use super::text::{self, Extent, HEADINGS};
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
    page.paragraph(&text::summary(report));
    for note in &report.notes {
        page.paragraph(note);
    }
    for deadlock in &report.deadlocks {
        page.heading("Deadlock").code(&text::deadlock(deadlock));
    }
    if !report.mutexes.is_empty() {
        ranking(&mut page, report);
    }
    if report.totals.wait_ns != 0 {
        page.heading("Where threads waited").figure(
            &flame_graph(report)?,
            "Width is time waited. Callers are below, and the mutex is on top. Click to zoom.",
        );
    }
    for (place, mutex) in report.mutexes.iter().enumerate() {
        if has_section(place, mutex) {
            let title = escape(&text::title(report, mutex));
            page.markup(&format!(
                "<h2 id=\"mutex-{0}\">#{0} {title}</h2>",
                place + 1
            ));
            page.markup(&histogram(mutex))
                .code(&text::details(mutex, FULL));
        }
    }
    Ok(page.to_string())
}

fn has_section(place: usize, mutex: &Mutex) -> bool {
    place < DETAILED && mutex.counts.contended != 0
}

fn ranking(page: &mut Page, report: &Report) {
    let contended = report.totals.contended_mutexes as usize;
    let shown = report
        .mutexes
        .len()
        .min(ROWS)
        .min(contended + UNCONTENDED_ROWS);
    let mut table = Table::new(HEADINGS);
    for (place, mutex) in report.mutexes.iter().take(shown).enumerate() {
        let mut name = escape(&text::title(report, mutex));
        if has_section(place, mutex) {
            name = format!("<a href=\"#mutex-{}\">{name}</a>", place + 1);
        }
        let class = if mutex.counts.contended == 0 {
            "muted"
        } else {
            ""
        };
        let figures = text::figures(place, mutex).map(Cell::number);
        table.classed_row(class, figures.into_iter().chain([Cell::markup(name)]));
    }
    page.heading("Mutexes, by time waited").table(&table);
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
fn histogram(mutex: &Mutex) -> String {
    let buckets = &mutex.wait.histogram;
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
        let (count, time) = (text::count(waits, "wait", "waits"), nanoseconds(time));
        let (below, from) = (nanoseconds(from * 2), nanoseconds(from));
        format!(
            "<div title=\"{from} to {below}: {count}, about {time}\">\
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
