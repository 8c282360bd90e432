//! The program's wrappers, and what a report says of them.

use std::collections::{BTreeMap, BTreeSet};

use lockwork::Kind;
use lockwork_records::wrappers::Family;

use super::choice::Lock;

/// The functions that each library wraps.
#[derive(Default)]
pub struct Wrappers(BTreeMap<String, BTreeSet<String>>);

impl Wrappers {
    pub fn add(&mut self, function: &str, library: &str) {
        // The names come from the program, and must not steer the terminal.
        let [function, library] = [function, library].map(|it| it.replace(char::is_control, "?"));
        self.0.entry(library).or_default().insert(function);
    }

    /// Adds what the drop-in has listed.
    pub fn add_list(&mut self, list: &[u8]) {
        let list = String::from_utf8_lossy(list);
        for (function, library) in list.lines().filter_map(|line| line.split_once(' ')) {
            self.add(function, library);
        }
    }

    fn wrap(&self, family: Family) -> bool {
        self.0.values().any(|functions| has(functions, family))
    }

    /// Whether the drop-in is kept from some type of lock, and not just from condition variables.
    pub fn hide_locks(&self) -> bool {
        [Family::Mutex, Family::RwLock, Family::Spin]
            .into_iter()
            .any(|family| self.wrap(family))
    }

    /// Whether mutexes cannot run on `lock`.
    pub fn rule_out(&self, lock: Lock) -> bool {
        match lock {
            Lock::Pthread => false,
            Lock::Kind(Kind::Adaptive) => self.wrap(Family::Mutex),
            Lock::Kind(_) => self.wrap(Family::Mutex) || self.wrap(Family::Cond),
        }
    }

    /// A sentence for each library, and one for those of `locks` that are ruled out.
    pub fn notes(&self, locks: &[Lock]) -> Vec<String> {
        let mut notes: Vec<_> = self.0.iter().map(note).collect();
        let lost = locks.iter().filter(|&&lock| self.rule_out(lock));
        let lost: Vec<_> = lost.map(|lock| lock.name()).collect();
        if !lost.is_empty() {
            let lost = lost.join(", ");
            notes.push(format!(
                "In a process with these wrappers, no mutex runs on {lost}."
            ));
        }
        notes
    }
}

fn has(functions: &BTreeSet<String>, family: Family) -> bool {
    (functions.iter()).any(|function| Family::of(function.as_bytes()) == family)
}

fn note((library, functions): (&String, &BTreeSet<String>)) -> String {
    let has = |family| has(functions, family);
    let objects = [
        has(Family::Mutex).then_some("mutexes"),
        (has(Family::Mutex) || has(Family::Cond)).then_some("condition variables"),
        has(Family::RwLock).then_some("read-write locks"),
        has(Family::Spin).then_some("spin locks"),
    ];
    let objects = Vec::from_iter(objects.into_iter().flatten()).join(" and ");
    let functions = Vec::from_iter(functions.iter().map(String::as_str)).join(", ");
    format!("{library} wraps {functions}, so the drop-in leaves {objects} alone.")
}
