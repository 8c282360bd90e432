//! The single waits and holds that are kept for the timeline.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;

use lockwork_records::{Event, Role};

use super::figures::sum;
use super::gather::{Belongings, Origin};
use super::records::{Identity, Mapped, key};

/// The most that are kept.
pub const MOST: usize = 100_000;

#[derive(Clone)]
pub struct Span {
    pub pid: u32,
    pub tid: u32,
    pub began: u64,
    pub time: u64,
    pub is_wait: bool,
    /// It is a hold whose beginning is not known, and `began` is when a waiter came.
    pub began_earlier: bool,
    pub is_unfinished: bool,
    pub lock: Rc<Identity>,
    pub origin: Rc<Origin>,
}

/// The longest spans so far.
#[derive(Default)]
pub struct Spans {
    pub kept: Vec<Span>,
    /// How many there have been.
    pub seen: u64,
}

impl Spans {
    pub fn add(&mut self, records: &Mapped, belongings: &Belongings) {
        let (mut locks, mut origins) = (HashMap::new(), HashMap::new());
        let mut span = |event: Event, is_unfinished: bool| {
            let (lock, kind) = records.whole_lock(event.site.lock)?;
            let origin = || Rc::new(Origin::of(records, kind, event.site));
            Some(Span {
                pid: records.pid(key(lock).process()),
                tid: event.tid,
                began: event.began,
                time: event.time,
                is_wait: event.site.role == Role::Waiter,
                began_earlier: event.began_earlier,
                is_unfinished,
                lock: Rc::clone(
                    locks
                        .entry(lock.id())
                        .or_insert_with(|| Rc::new(records.identity(lock))),
                ),
                origin: origins
                    .entry(event.site.pack())
                    .or_insert_with(origin)
                    .clone(),
            })
        };
        (self.kept).extend(
            records
                .timeline
                .events()
                .filter_map(|event| span(event, false)),
        );
        let settled = self.kept.len();

        for (&side, waits) in &belongings.waits {
            let spans = waits.iter().filter_map(|it| {
                let (tid, began, time) = (it.wait.tid, it.wait.began, it.time());
                span(
                    Event {
                        site: it.site(),
                        tid,
                        began,
                        time,
                        began_earlier: false,
                    },
                    it.is_unfinished,
                )
            });
            let spans: Vec<_> = spans.collect();
            let unfinished = spans.iter().find(|span| span.is_unfinished);
            if let (Some(wait), Some(row)) = (unfinished, records.locks.get(side)) {
                let (first_wait, end) = (
                    row.blocked_since.load(Relaxed),
                    sum([wait.began, wait.time]),
                );
                self.kept
                    .extend(belongings.side(row).open_holds().iter().map(|hold| {
                        let began = if hold.since == 0 {
                            first_wait
                        } else {
                            hold.since
                        };
                        Span {
                            tid: hold.tid,
                            began,
                            time: end.saturating_sub(began),
                            is_wait: false,
                            began_earlier: hold.since == 0,
                            origin: Origin::of_open(records, key(row).kind(), hold).into(),
                            ..wait.clone()
                        }
                    }));
            }
            self.kept.extend(spans);
        }
        self.seen = sum([
            self.seen,
            records.timeline.added(),
            (self.kept.len() - settled) as u64,
        ]);
        if self.kept.len() > MOST {
            self.kept
                .select_nth_unstable_by_key(MOST, |span| Reverse(span.time));
            self.kept.truncate(MOST);
        }
    }
}
