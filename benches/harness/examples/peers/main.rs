//! Lockwork beside other libraries' locks. `scripts/bench-peers.sh` builds and runs this.

mod drop_in;
mod locks;
mod markdown;
mod tables;

use std::num::NonZeroUsize;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use lockwork_harness::{Shape, cpus};

/// Measures Lockwork against its peers, and prints Markdown tables.
#[derive(Parser)]
#[command(
    name = "bench-peers.sh",
    override_usage = "bench-peers.sh [--no-build] [OPTIONS]"
)]
struct Args {
    /// The tables to make [default: all]
    #[arg(long, value_delimiter = ',')]
    tables: Vec<Table>,
    /// Shapes to use in place of each table's own
    #[arg(long, value_delimiter = ',', value_name = "THREADS:INSIDE:OUTSIDE")]
    shapes: Vec<Shape>,
    /// Columns of the shapes, hot and visitor tables: the default ones, pthread-inherit, ck-tas,
    /// ck-ticket, ck-anderson, ck-clh, ck-mcs, or any kind, as in mcs or mcs/spin
    #[arg(long, value_delimiter = ',')]
    #[arg(default_value = "pthread,pthread-adaptive,nsync,abseil,parking_lot,adaptive")]
    locks: Vec<String>,
    /// Rows of the spin and hand-over tables, in place of their own
    #[arg(long, value_delimiter = ',')]
    kinds: Vec<String>,
    /// How many times to measure each cell
    #[arg(long, default_value = "7")]
    rounds: NonZeroUsize,
    /// Seconds for each measurement [default: 1 for hot and visitor, 0.3 for hand-over, otherwise 0.1]
    #[arg(long, value_name = "SECONDS", value_parser = lockwork_harness::format::parse_seconds)]
    duration: Option<std::time::Duration>,
    /// Put the guarded data directly after the lock, not on a cache line of its own
    #[arg(long)]
    data_beside_lock: bool,
    /// Add spread, cores, fairness and context switches to the shapes table
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    sources: locks::Sources,
    /// A build of liblockwork_preload.so; each one gets its own column
    #[arg(long, value_name = "[LABEL=]FILE")]
    preload: Vec<locks::Build>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Table {
    /// Throughput in ten shapes, against pthread and the best peer
    Shapes,
    /// A hot lock against the no-lock limit, with cores used and fairness
    Hot,
    /// How long a visitor waits behind threads that hog the lock
    Visitor,
    /// The spinning kinds against their Concurrency Kit twins
    Spin,
    /// The first-come kinds at 64 threads, against glibc's hand-over mutex
    HandOver,
    /// What the drop-in costs, uncontended and at start-up
    DropIn,
}

fn main() -> Result<()> {
    if drop_in::serve_as_probe()? {
        return Ok(());
    }
    let args = Args::parse();
    let contenders = args.sources.contenders(&args.locks)?;
    let (cpus, model) = (cpus::allowed()?.len(), cpus::model());
    println!(
        "{cpus} CPUs ({model}); medians of {} interleaved rounds.",
        args.rounds
    );
    let tables = if args.tables.is_empty() {
        Table::value_variants()
    } else {
        &args.tables
    };
    tables.iter().try_for_each(|table| match table {
        Table::Shapes => tables::shapes(&args, &contenders),
        Table::Hot => tables::hot(&args, &contenders),
        Table::Visitor => tables::visitor(&args, &contenders),
        Table::Spin => tables::spin(&args),
        Table::HandOver => tables::hand_over(&args),
        Table::DropIn => drop_in::table(&args),
    })
}
