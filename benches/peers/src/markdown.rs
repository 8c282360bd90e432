//! Tables that read well in a terminal and can be pasted into the docs.

use comfy_table::{CellAlignment, presets};
use lockwork_harness::Summary;

/// Prints a titled table whose first column holds labels and whose others hold figures.
pub fn print(title: &str, headings: Vec<String>, rows: impl IntoIterator<Item = Vec<String>>) {
    let mut table = comfy_table::Table::new();
    table
        .load_preset(presets::ASCII_MARKDOWN)
        .set_header(headings)
        .add_rows(rows);
    for column in table.column_iter_mut().skip(1) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    println!("\n{title}\n\n{table}");
}

/// Prints what lies behind a table of throughputs.
pub fn print_details<'a>(
    headings: Vec<String>,
    rows: impl Iterator<Item = (impl ToString, &'a Vec<Summary>)>,
) {
    let cell = |summary: &Summary| {
        let (cores, least_share) = (summary.cores, summary.least_share);
        let spread = summary.spread().unwrap_or(0.0) * 100.0;
        let switches = summary.context_switches_per_second / 1e3;
        format!("±{spread:.0}% {cores:.2} {least_share:.2} {switches:3.0}")
    };
    let title = "Spread, cores used, least-served share, thousands of context switches a second:";
    let rows = rows.map(|(label, summaries)| row(label, summaries.iter().map(cell)));
    print(title, headings, rows);
}

pub fn row(label: impl ToString, cells: impl IntoIterator<Item = String>) -> Vec<String> {
    [label.to_string()].into_iter().chain(cells).collect()
}

pub fn times(ratio: f64) -> String {
    format!("{ratio:.2}x")
}

/// Each of `values` as `show` writes it, and after all but the first, its ratio to the first.
pub fn beside_first(values: &[f64], show: impl Fn(f64) -> String) -> Vec<String> {
    let cell = |(column, &value): (usize, &f64)| match value / values[0] {
        ratio if column > 0 && ratio.is_finite() => format!("{} ({})", show(value), times(ratio)),
        _ => show(value),
    };
    values.iter().enumerate().map(cell).collect()
}
