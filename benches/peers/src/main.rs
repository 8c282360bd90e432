//! Lockwork beside other libraries' locks, and beside other builds of itself. `../run.sh` builds
//! and runs this.

mod against_glibc;
mod args;
mod drop_in;
mod locks;
mod markdown;
mod mutexes;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use lockwork_harness::{Machine, Steal, cpus};

use self::args::{Args, Table};

fn main() -> Result<()> {
    if drop_in::serve_as_probe()? {
        return Ok(());
    }
    let args = Args::parse();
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
    for &table in tables {
        let before = Steal::now();
        print(table, &args)?;
        println!("\n{}", Steal::now().since(before));
    }
    Ok(())
}

fn print(table: Table, args: &Args) -> Result<()> {
    match table {
        Table::Shapes => mutexes::shapes(args),
        Table::Hot => mutexes::hot(args),
        Table::Visitor => mutexes::visitor(args),
        Table::Rough => against_glibc::rough(args),
        Table::HandOffs => against_glibc::hand_offs(args, Machine::Idle, "on an idle machine"),
        Table::HandOffsOneCpu => against_glibc::hand_offs(args, Machine::OneCpu, "on one CPU"),
        Table::HandOffsBusy => against_glibc::hand_offs(args, Machine::BUSY, "beside busy threads"),
        Table::ReadWrite => against_glibc::read_write(args),
        Table::ReadWriteWaits => against_glibc::read_write_waits(args),
        Table::Spin => mutexes::spin(args),
        Table::HandOver => mutexes::hand_over(args),
        Table::DropIn => drop_in::table(args),
    }
}
