//! Rows of one partition, which are smoothed in the order in which they stand here.

use std::ops::Range;

use crate::batch::Flagged;
use crate::blocks::{BLOCK, blocks};
use crate::columns::{Output, SIDES, SharedOutput, Sides, read_sides};
use crate::layout::{NEWEST, Track};
use crate::passes::block::Block;
use crate::passes::block::general::{Pass, admit};
use crate::passes::block::keyed::warm;
use crate::store::Store;
use crate::system::pages::{reserve, reserved};

/// Equal times keep the order of their rows. Rows with no time may stand anywhere.
pub struct Timeline {
    pub rows: Vec<usize>,
    /// As numbered in the partition.
    pub slots: Vec<u32>,
    /// Empty if there is no time column.
    pub times: Vec<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub slot: u32,
    pub time: i64,
    pub row: usize,
}

impl Timeline {
    pub fn with_room(rows: usize, timed: bool) -> Self {
        Self { rows: reserved(rows), slots: reserved(rows), times: reserved(if timed { rows } else { 0 }) }
    }

    /// Makes room for so many more rows.
    pub fn reserve(&mut self, rows: usize, timed: bool) {
        let len = self.rows.len() + rows;
        reserve(&mut self.rows, len);
        reserve(&mut self.slots, len);
        reserve(&mut self.times, if timed { len } else { 0 });
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.slots.clear();
        self.times.clear();
    }

    pub fn get(&self, at: usize) -> Entry {
        Entry { slot: self.slots[at], time: self.times[at], row: self.rows[at] }
    }

    pub fn push(&mut self, entry: Entry) {
        self.rows.push(entry.row);
        self.slots.push(entry.slot);
        self.times.push(entry.time);
    }

    pub fn extend(&mut self, other: &Self, part: Range<usize>) {
        self.rows.extend_from_slice(&other.rows[part.clone()]);
        self.slots.extend_from_slice(&other.slots[part.clone()]);
        self.times.extend_from_slice(&other.times[part]);
    }

    /// Moves each key's newest time to its last. Returns how many rows tie with the one before, if asked.
    pub fn admit(&self, store: &mut Store, counts_ties: bool) -> usize {
        let (admit, mut at, mut ties) = (if counts_ties { admit::<true> } else { admit::<false> }, 0, 0);
        while let Some(passed) = admit(store, &self.slots[at..], &self.times[at..]) {
            at += passed;
            assert_eq!(
                self.times[at],
                store.key(self.slots[at] as usize)[NEWEST],
                "sorted rows are in order"
            );
            (at, ties) = (at + 1, ties + 1);
        }
        ties
    }

    /// Reverses the rows and the direction of time.
    pub fn mirror(&mut self) {
        self.rows.reverse();
        self.slots.reverse();
        self.times.reverse();
        // NO_TIME is its own wrapping negation.
        self.times.iter_mut().for_each(|time| *time = time.wrapping_neg());
    }

    /// Replaces the readings in the first of `outputs` by what the pass emits. Returns the flagged rows.
    pub fn smooth(
        &self,
        pass: &mut Pass,
        (store, track): (&mut Store, Track),
        sides: Sides<&[f64]>,
        outputs: &[SharedOutput],
    ) -> Vec<Flagged> {
        let (mut values, mut own, mut flagged) = ([0.0; BLOCK], [[0.0; BLOCK]; SIDES], Vec::new());
        let mut in_order: Vec<_> = outputs.iter().map(|_| Output::new(BLOCK)).collect();
        for part in blocks(0..self.rows.len(), BLOCK) {
            let rows = &self.rows[part.clone()];
            let block = Block {
                slots: &self.slots[part.clone()],
                times: self.times.get(part),
                values: gather(|row| outputs[0].get(row), rows, &mut values),
                sides: read_sides(sides, rows.len(), &mut own, |all, out| {
                    gather(|row| all[row], rows, out);
                }),
            };
            warm(store, block.slots);
            pass.emit(store, track, block, &mut in_order, 0);
            outputs.iter().zip(&in_order).for_each(|(output, in_order)| output.scatter(rows, in_order));
            flagged.extend(pass.flagged.iter().map(|&(at, why)| block.flagged(at, rows[at], why)));
        }
        flagged
    }
}

fn gather<'a>(value: impl Fn(usize) -> f64, rows: &[usize], out: &'a mut [f64]) -> &'a [f64] {
    out.iter_mut().zip(rows).for_each(|(out, &row)| *out = value(row));
    &out[..rows.len()]
}
