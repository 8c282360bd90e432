//! The stacks that waited, in the "folded" form that flame-graph tools read.

use super::rank;
use super::report::Report;
use super::words::printable;

/// One line for each stack: the process, its frames from the outermost, the lock, and then the
/// nanoseconds waited.
pub fn stacks(report: &Report) -> String {
    let mut lines = Vec::new();
    for lock in &report.locks {
        let mut add = |frames: Vec<String>, time: u64| {
            let process = report.processes[lock.process].label();
            let parts = [process]
                .into_iter()
                .chain(frames)
                .chain([format!("[{}]", lock.name)]);
            let parts: Vec<_> = parts
                .map(|part| printable(&part).replace(';', ","))
                .collect();
            lines.push((parts.join(";"), time, 0));
        };
        for waiter in lock
            .waiters
            .iter()
            .filter(|waiter| !waiter.stack.is_empty())
        {
            let frames = waiter.stack.shown().into_iter().rev();
            add(frames.map(|frame| frame.name()).collect(), waiter.wait_ns);
        }
        add(vec!["[no stack]".to_owned()], lock.wait_without_stack());
    }
    let merged = rank::merge(lines)
        .into_iter()
        .filter(|&(_, time, _)| time != 0);
    merged
        .map(|(stack, time, _)| format!("{stack} {time}\n"))
        .collect()
}
