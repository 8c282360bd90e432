//! A table of text, for the terminal, the docs or the page.

use std::fmt::{self, Display};

use comfy_table::{CellAlignment, presets};

pub struct Table {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<String>>,
    /// How many columns, from the left, hold names. The rest hold figures.
    pub names: usize,
}

impl Table {
    pub fn new(names: usize, headings: impl IntoIterator<Item = impl Display>) -> Self {
        Self {
            headings: headings.into_iter().map(|text| text.to_string()).collect(),
            rows: Vec::new(),
            names,
        }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }

    pub fn markdown(&self) -> String {
        let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
        let rule = |column| if column < self.names { "---" } else { "---:" }.to_owned();
        let rules: Vec<String> = (0..self.headings.len()).map(rule).collect();
        let lines = [&self.headings, &rules].into_iter().chain(&self.rows);
        lines.map(|cells| line(cells)).collect()
    }
}

impl Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table.load_preset(presets::NOTHING);
        table.set_header(&self.headings).add_rows(&self.rows);
        for column in table.column_iter_mut().skip(self.names) {
            column.set_cell_alignment(CellAlignment::Right);
        }
        write!(out, "{}", table.trim_fmt())
    }
}

/// About three significant digits.
pub fn figure(value: f64) -> String {
    let decimals = match value {
        99.95.. => 0,
        9.995.. => 1,
        0.9995.. => 2,
        0.09995.. => 3,
        _ => 4,
    };
    format!("{value:.decimals$}")
}
