//! The report in a terminal.

use comfy_table::{CellAlignment, Table, presets};

use super::report::Report;
use super::wording;

pub fn render(report: &Report) -> String {
    let remarks = wording::remarks(report).join("\n");
    let mut paragraphs = vec![table(report), remarks, wording::verdict(report)];
    paragraphs.extend(report.winner_command.iter().map(|line| format!("  {line}")));
    paragraphs.retain(|paragraph| !paragraph.is_empty());
    paragraphs.join("\n\n") + "\n"
}

fn table(report: &Report) -> String {
    let mut table = Table::new();
    table.load_preset(presets::NOTHING);
    table.set_header(wording::headings(report));
    table.add_rows(report.results.iter().map(|row| wording::cells(report, row)));
    let note = table.column_count() - 1;
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if (1..note).contains(&index) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}
