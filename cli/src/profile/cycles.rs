//! The cycles in a graph of who waits for whom.

use std::collections::{BTreeMap, HashSet};

/// Cycles that share no node, each from its lowest. There is at least one if the graph has any.
pub fn cycles(mut edges: BTreeMap<u32, Vec<u32>>) -> Vec<Vec<u32>> {
    // Once every dead end has gone, any way from any node leads into a cycle.
    loop {
        let nodes: HashSet<_> = edges.keys().copied().collect();
        edges.retain(|_, next| {
            next.retain(|node| nodes.contains(node));
            !next.is_empty()
        });
        if edges.len() == nodes.len() {
            break;
        }
    }
    let (mut cycles, mut seen) = (Vec::new(), HashSet::new());
    for &start in edges.keys() {
        let (mut path, mut next) = (Vec::new(), start);
        while seen.insert(next) {
            path.push(next);
            next = edges[&next][0];
        }
        if let Some(entry) = path.iter().position(|&node| node == next) {
            let mut cycle = path.split_off(entry);
            let lowest = (0..cycle.len()).min_by_key(|&place| cycle[place]);
            cycle.rotate_left(lowest.unwrap_or(0));
            cycles.push(cycle);
        }
    }
    cycles
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cycles_are_found_without_the_threads_queued_behind_them() {
        let ring = [(7, 5), (5, 6), (6, 7)];
        let tails = [(1, 2), (2, 6), (3, 2)];
        let honest = [(10, 11), (11, 12)];
        let edges = ring.into_iter().chain(tails).chain(honest).chain([(9, 9)]);
        let edges = edges.map(|(from, to)| (from, vec![to])).collect();
        assert_eq!(cycles(edges), [vec![5, 6, 7], vec![9]]);
    }

    #[test]
    fn one_stuck_reader_among_several_is_enough() {
        let edges = [(1, vec![2, 3, 4]), (2, vec![8]), (4, vec![1])];
        assert_eq!(cycles(edges.into()), [vec![1, 4]]);
    }
}
