//! A table that can be shown both in a terminal and on a page.

use std::fmt::{self, Display};
use std::io::{self, Write};

use comfy_table::{CellAlignment, presets};

use crate::html::{Cell, Table};

/// Columns of text, followed by columns of figures. It displays as plain text.
pub struct Grid {
    headings: Vec<&'static str>,
    text_columns: usize,
    rows: Vec<Vec<String>>,
}

impl Grid {
    pub fn new(headings: impl IntoIterator<Item = &'static str>, text_columns: usize) -> Self {
        Self {
            headings: headings.into_iter().collect(),
            text_columns,
            rows: Vec::new(),
        }
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }

    /// The row whose first cell is `baseline` is shaded.
    pub fn html(&self, baseline: &str) -> Table {
        let cell = |(column, text)| {
            if column < self.text_columns {
                Cell::text(text)
            } else {
                Cell::number(text)
            }
        };
        let mut table = Table::new(&self.headings);
        for row in &self.rows {
            let cells = row.iter().enumerate().map(cell);
            if row[0] == baseline {
                table.classed_row("baseline", cells);
            } else {
                table.row(cells);
            }
        }
        table
    }
}

impl Display for Grid {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table
            .load_preset(presets::NOTHING)
            .set_header(&self.headings)
            .add_rows(&self.rows);
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if index >= self.text_columns {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        out.write_str(&table.trim_fmt())
    }
}

/// Like `write!`, except that a reader who has seen enough, as `head` has, is no error.
pub fn print(out: &mut dyn Write, text: impl Display) -> io::Result<()> {
    match write!(out, "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}
