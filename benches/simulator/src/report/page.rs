//! The sweep as one HTML page.

use anyhow::Result;

use super::html::{self, Cell, Page};
use super::plot::plot;
use super::table::Table;
use super::tables;
use crate::model::machine::NS;
use crate::studies::sweep::Sweep;

/// What was run, and how to read the tables.
pub fn preamble(sweep: &Sweep) -> String {
    let machine = sweep.machine;
    format!(
        "Simulated on {}: {} cores in groups of {}, where a cache line moves in {} ns within a \
         group and {} ns between groups. Each trial has a thread for each core used, and lasts {} \
         virtual ms. The numbered columns are millions a second, and the last three are for all \
         the cores. A starved thread finished nothing in the whole trial.",
        machine.name,
        machine.cores,
        machine.group,
        machine.near / NS,
        machine.far / NS,
        sweep.microseconds as f64 / 1e3,
    )
}

pub fn page(sweep: &Sweep) -> Result<String> {
    let mut page = Page::new("Lockwork on a simulated many-core machine");
    page.paragraph(&preamble(sweep)).paragraph(
        "These are the real binaries on a model of caches and of the kernel, which has been compared \
         with only two real cores. Believe rankings and trends sooner than values.",
    );
    for chart in &sweep.charts {
        let family = chart.family;
        page.heading(family.title).paragraph(family.text);
        let caption = "Both axes are logarithmic. Transfers and waits under 0.1 are drawn at 0.1.";
        page.figure(&plot(chart)?, caption);
        page.table(&markup(&tables::curves(&chart.cores, &chart.curves)));
    }
    Ok(page.to_string())
}

fn markup(table: &Table) -> html::Table {
    let cell = |(column, text): (usize, &String)| match column < table.names {
        true => Cell::text(text),
        false => Cell::number(text),
    };
    let mut markup = html::Table::new(&table.headings);
    for (place, row) in table.rows.iter().enumerate() {
        let class = if place == 0 { "baseline" } else { "" };
        markup.classed_row(class, row.iter().enumerate().map(cell));
    }
    markup
}
