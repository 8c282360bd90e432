//! The waits and the holds that caused them, in the Chrome trace format that Perfetto opens.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use serde_json::{Value, json};

use super::figures::{Access, sum};
use super::report::Report;
use super::spans::{MOST, Span, Spans};
use super::symbols::Symbols;
use super::words::process_label;

/// The most bytes in a file. Past that, the shortest spans are left out.
const LARGEST: usize = 32 << 20;

/// One event on each line. Times count from `start`.
pub fn trace(
    report: &Report,
    spans: &Spans,
    thread_names: &BTreeMap<(u32, u32), String>,
    start: u64,
    symbols: &mut Symbols,
) -> String {
    let mut kept: Vec<_> = spans.kept.iter().collect();
    kept.sort_by_key(|span| std::cmp::Reverse(span.time));
    let mut writer = Writer {
        symbols,
        start,
        locks: HashMap::new(),
        sites: HashMap::new(),
    };
    loop {
        let threads: BTreeSet<_> = kept.iter().map(|span| (span.pid, span.tid)).collect();
        let names = names(report, &threads, thread_names).into_iter();
        let slices = nested(&kept).into_iter().map(|piece| writer.slice(piece));
        let lines: Vec<_> = names.chain(slices).map(|event| event.to_string()).collect();
        let about = json!({
            "command": report.run.command_line,
            "spans": kept.len(),
            "spans_left_out": spans.seen.saturating_sub(kept.len() as u64),
            "most_spans": MOST,
            "most_bytes": LARGEST,
        });
        let text = format!(
            "{{\"displayTimeUnit\":\"ns\",\"otherData\":{about},\"traceEvents\":[\n{}\n]}}\n",
            lines.join(",\n")
        );
        if text.len() <= LARGEST || kept.is_empty() {
            return text;
        }
        kept.truncate(kept.len() * (LARGEST / 10 * 9) / text.len());
    }
}

fn names(
    report: &Report,
    threads: &BTreeSet<(u32, u32)>,
    known: &BTreeMap<(u32, u32), String>,
) -> Vec<Value> {
    let name = |what: &str, (pid, tid): (u32, u32), name: &str| json!({"ph": "M", "name": what, "pid": pid, "tid": tid, "ts": 0, "args": {"name": name}});
    let processes = report.processes.iter().filter(|it| it.totals.wait_ns != 0);
    let processes = processes.map(|it| {
        name(
            "process_name",
            (it.pid, it.pid),
            &process_label(&it.command, it.pid),
        )
    });
    let threads =
        (threads.iter()).filter_map(|&ids| Some(name("thread_name", ids, known.get(&ids)?)));
    processes.chain(threads).collect()
}

/// Part or all of a span: its beginning and its end.
type Piece<'a> = (&'a Span, u64, u64);

/// A viewer stacks a thread's slices like calls, but locks are released in any order. So a span that
/// outlasts the one it began in is cut in two there.
fn nested<'a>(spans: &[&'a Span]) -> Vec<Piece<'a>> {
    let entry = |place: usize, began: u64| {
        let span = spans[place];
        (
            span.pid,
            span.tid,
            began,
            u64::MAX - sum([span.began, span.time]),
            place,
        )
    };
    let mut queue: BTreeSet<_> = (0..spans.len())
        .map(|place| entry(place, spans[place].began))
        .collect();
    let (mut pieces, mut open) = (Vec::new(), Vec::<(u32, u32, u64)>::new());
    while let Some((pid, tid, began, inverted_end, place)) = queue.pop_first() {
        open.retain(|&(its_pid, its_tid, end)| (its_pid, its_tid) == (pid, tid) && end > began);
        let whole_end = u64::MAX - inverted_end;
        let end = open
            .last()
            .map_or(whole_end, |outer| outer.2.min(whole_end));
        if end < whole_end {
            queue.insert(entry(place, end));
        }
        open.push((pid, tid, end));
        pieces.push((spans[place], began, end));
    }
    pieces
}

/// Spans share their locks and origins, so each is named once, by its address.
struct Writer<'a> {
    symbols: &'a mut Symbols,
    start: u64,
    locks: HashMap<usize, String>,
    sites: HashMap<usize, Option<String>>,
}

impl Writer<'_> {
    fn slice(&mut self, (span, began, end): Piece) -> Value {
        let (symbols, origin) = (&mut *self.symbols, &span.origin);
        let lock = self.locks.entry(Rc::as_ptr(&span.lock).addr());
        let lock = lock.or_insert_with(|| symbols.lock_name(&span.lock));
        let site = self
            .sites
            .entry(Rc::as_ptr(origin).addr())
            .or_insert_with(|| {
                let (taken_at, stack) = (
                    symbols.stack(origin.taken_at.as_slice()),
                    symbols.stack(&origin.stack),
                );
                taken_at.site_or(&stack)
            });
        let what = if span.is_wait { "wait" } else { "hold" };
        let mut args = json!({"in": site, "address": format!("{:#x}", span.lock.address)});
        for (flag, is_set) in [
            ("began_earlier", span.began_earlier),
            ("unfinished", span.is_unfinished),
        ] {
            if is_set {
                args[flag] = true.into();
            }
        }
        let microseconds = |time: u64| time as f64 / 1e3;
        json!({
            "ph": "X",
            "cat": what,
            "name": format!("{what}{}: {lock}", Access::purpose(origin.access)),
            "pid": span.pid,
            "tid": span.tid,
            "ts": microseconds(began.saturating_sub(self.start)),
            "dur": microseconds(end - began),
            "args": args,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::figures::Type;
    use super::super::gather::Origin;
    use super::super::records::Identity;
    use super::*;

    #[test]
    fn holds_that_go_hand_over_hand_are_cut_to_nest() {
        let span = |(tid, began, ended): (u32, u64, u64)| Span {
            pid: 1,
            tid,
            began,
            time: ended - began,
            is_wait: false,
            began_earlier: false,
            is_unfinished: false,
            lock: Rc::new(Identity {
                kind: Type::Mutex,
                address: 0,
                global: None,
                first_use: Vec::new(),
            }),
            origin: Rc::new(Origin {
                access: None,
                taken_at: None,
                stack: Vec::new(),
            }),
        };
        let spans = [(1, 5, 20), (2, 7, 30), (1, 0, 10), (1, 6, 8)].map(span);
        let pieces = nested(&spans.each_ref())
            .into_iter()
            .map(|(span, began, ended)| (span.tid, began, ended));
        assert_eq!(
            Vec::from_iter(pieces),
            [(1, 0, 10), (1, 5, 10), (1, 6, 8), (1, 10, 20), (2, 7, 30)]
        );
    }
}
