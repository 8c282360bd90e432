//! `lockwork list`: the kinds of lock, and the groups of CPUs.

use std::process::ExitCode;

use lockwork::Kind;

use crate::bench::grid::{Grid, print};
use crate::cpu_groups;

pub fn main() -> anyhow::Result<ExitCode> {
    let headings = ["kind", "order", "waits by default", "--wait", "algorithm"];
    let mut grid = Grid::new(headings, headings.len());
    for kind in Kind::ALL {
        let takes_wait = if kind.takes_wait() { "yes" } else { "no" };
        // Scripts read a kind from each line, so the groups get no line of their own.
        let algorithm = match kind {
            Kind::Cohort => format!("{}; {}", kind.algorithm(), cpu_groups::describe()),
            _ => kind.algorithm().into(),
        };
        let cells = [
            kind.name(),
            kind.order(),
            kind.waits(),
            takes_wait,
            &algorithm,
        ];
        grid.row(cells.map(String::from));
    }
    print(&mut std::io::stdout(), format_args!("{grid}\n"))?;
    Ok(ExitCode::SUCCESS)
}
