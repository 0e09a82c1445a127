//! Finds the few rows that are out of time order, and puts them in their places, a chunk at a time.

use std::cmp::Reverse;

use super::timeline::{Entry, Timeline};
use crate::clock::NO_TIME;
use crate::system::paths::took;

/// If most rows so far are displaced, and more than this, the batch is taken to be shuffled.
const SHUFFLED: usize = 1 << 14;

/// A key's last two rows that are in order so far.
#[derive(Clone, Copy)]
struct Tail {
    before_last: i64,
    last: i64,
    last_row: usize,
}

/// Collects rows without which the rest are in order.
pub struct Finder {
    tails: Vec<Tail>,
    displaced: Vec<Entry>,
    most: usize,
    scanned: usize,
}

impl Finder {
    pub fn new(keys: usize, most: usize) -> Self {
        let blank = Tail { before_last: NO_TIME, last: NO_TIME, last_row: 0 };
        Self { tails: vec![blank; keys], displaced: Vec::new(), most, scanned: 0 }
    }

    pub fn has_found_any(&self) -> bool {
        !self.displaced.is_empty()
    }

    /// Call for each chunk, in input order. Returns false if there are too many such rows.
    pub fn scan(&mut self, chunk: &Timeline) -> bool {
        let tails = &mut self.tails[..];
        for ((&slot, &time), &row) in chunk.slots.iter().zip(&chunk.times).zip(&chunk.rows) {
            let tail = &mut tails[slot as usize];
            if time >= tail.last {
                *tail = Tail { before_last: tail.last, last: time, last_row: row };
            } else if time == NO_TIME {
            } else if self.displaced.len() == self.most {
                return false;
            } else if time >= tail.before_last {
                // The last row came too early. If it stayed, all that follow would look late.
                self.displaced.push(Entry { slot, time: tail.last, row: tail.last_row });
                (tail.last, tail.last_row) = (time, row);
            } else {
                self.displaced.push(Entry { slot, time, row });
            }
        }
        self.scanned += chunk.rows.len();
        self.displaced.len() <= (self.scanned / 2).max(self.most / 8).max(SHUFFLED)
    }
}

/// Takes the displaced rows out of each chunk, and puts each in before the first later row of its key.
pub struct Merger {
    /// The rows still to be taken out, the next one last.
    to_remove: Vec<usize>,
    /// By key, and then in time order.
    displaced: Vec<Entry>,
    /// For each key, the time and the index of the next row to put in.
    pending: Vec<(i64, usize)>,
}

const NOTHING_PENDING: (i64, usize) = (i64::MAX, usize::MAX);

impl Merger {
    pub fn new(finder: Finder) -> Self {
        let (keys, mut displaced) = (finder.tails.len(), finder.displaced);
        drop(finder.tails);
        let mut to_remove: Vec<_> = displaced.iter().map(|it| it.row).collect();
        to_remove.sort_unstable_by_key(|&row| Reverse(row));
        displaced.sort_unstable_by_key(|it| (it.slot, it.time, it.row));
        let mut pending = vec![NOTHING_PENDING; keys];
        for (index, it) in displaced.iter().enumerate().rev() {
            pending[it.slot as usize] = (it.time, index);
        }
        Self { to_remove, displaced, pending }
    }

    /// Adds the next chunk to `merged`.
    pub fn merge(&mut self, chunk: &Timeline, merged: &mut Timeline) {
        let (mut copied, mut at) = (0, 0);
        while let Some(passed) = self.next_change(chunk, at) {
            took("merged");
            at += passed;
            merged.extend(chunk, copied..at);
            let own = chunk.get(at);
            let is_removed = self.to_remove.pop_if(|row| *row == own.row).is_some();
            if !is_removed {
                self.put_in_before(own, merged);
            }
            (copied, at) = (at + usize::from(is_removed), at + 1);
        }
        merged.extend(chunk, copied..chunk.rows.len());
    }

    /// Adds the rows that no later row of their key has followed.
    pub fn finish(&self, merged: &mut Timeline) {
        for (index, &it) in self.displaced.iter().enumerate() {
            if index >= self.pending[it.slot as usize].1 {
                merged.push(it);
            }
        }
    }

    /// How many rows from `start` on need only be copied, unless all do.
    fn next_change(&self, chunk: &Timeline, start: usize) -> Option<usize> {
        let (removed, pending) = (self.to_remove.last().copied().unwrap_or(usize::MAX), &self.pending[..]);
        let mut rows = chunk.slots[start..].iter().zip(&chunk.times[start..]).zip(&chunk.rows[start..]);
        rows.position(|((&slot, &time), &row)| (time >= pending[slot as usize].0) | (row == removed))
    }

    fn put_in_before(&mut self, own: Entry, merged: &mut Timeline) {
        let pending = &mut self.pending[own.slot as usize];
        let at_index = |index: usize| self.displaced.get(index).filter(|it| it.slot == own.slot);
        while let Some(&due) = at_index(pending.1).filter(|it| (it.time, it.row) < (own.time, own.row)) {
            merged.push(due);
            *pending = at_index(pending.1 + 1).map_or(NOTHING_PENDING, |next| (next.time, pending.1 + 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::blocks::blocks;

    const TIMES: [i64; 4] = [NO_TIME, -1, 1, i64::MAX];
    const ROWS: usize = 6;

    fn merged(entries: &[Entry], chunk_rows: usize) -> Vec<Entry> {
        let chunks = || {
            blocks(0..entries.len(), chunk_rows).map(|rows| {
                let mut chunk = Timeline::with_room(0, true);
                entries[rows].iter().for_each(|&entry| chunk.push(entry));
                chunk
            })
        };
        let mut finder = Finder::new(2, ROWS);
        assert!(chunks().all(|chunk| finder.scan(&chunk)));
        let (mut merger, mut merged) = (Merger::new(finder), Timeline::with_room(0, true));
        chunks().for_each(|chunk| merger.merge(&chunk, &mut merged));
        merger.finish(&mut merged);
        (0..merged.rows.len()).map(|at| merged.get(at)).collect()
    }

    #[test]
    fn every_short_batch_of_two_keys_ends_as_if_stably_sorted() {
        for batch in 0..8_usize.pow(ROWS as u32) {
            let entry = |row| {
                let digit = batch >> (3 * row) & 7;
                Entry { slot: digit as u32 / 4, time: TIMES[digit % 4], row }
            };
            let mut expected: Vec<_> = (0..ROWS).map(entry).collect();
            let mut found = merged(&expected, [1, 4, ROWS][batch % 3]);
            expected.sort_by_key(|it| (it.slot, it.time));
            found.sort_by_key(|it| (it.slot, it.time != NO_TIME));
            assert_eq!(found, expected);
        }
    }
}
