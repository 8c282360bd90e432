//! `lockwork list`: the kinds of lock.

use std::process::ExitCode;

use lockwork::Kind;

use crate::bench::grid::{Grid, print};

pub fn main() -> anyhow::Result<ExitCode> {
    let headings = ["kind", "order", "waits by default", "--wait", "algorithm"];
    let mut grid = Grid::new(headings, headings.len());
    for kind in Kind::ALL {
        let takes_wait = if kind.takes_wait() { "yes" } else { "no" };
        let cells = [
            kind.name(),
            kind.order(),
            kind.waits(),
            takes_wait,
            kind.algorithm(),
        ];
        grid.row(cells.map(String::from));
    }
    print(&mut std::io::stdout(), format_args!("{grid}\n"))?;
    Ok(ExitCode::SUCCESS)
}
