//! Tables that read well in a terminal and can be pasted into the docs.

use comfy_table::{CellAlignment, presets};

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

pub fn row(label: impl ToString, cells: impl IntoIterator<Item = String>) -> Vec<String> {
    [label.to_string()].into_iter().chain(cells).collect()
}

pub fn times(ratio: f64) -> String {
    format!("{ratio:.2}x")
}
