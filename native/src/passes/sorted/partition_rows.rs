//! Reads one partition's rows out of a batch, and hands them on in time order.

use std::ops::Range;

use super::displaced::{Finder, Merger};
use super::sort::Sorter;
use super::timeline::Timeline;
use crate::batch::{Flagged, Input, Why};
use crate::blocks::{BLOCK, blocks};
use crate::clock::NO_TIME;
use crate::error::Result;
use crate::passes::parallel::partitions::Partitions;
use crate::state::Late;
use crate::system::simd::vectorised;
use crate::system::threads::{ALONE, timed};

/// The chunks that the sort takes in at a time.
const RUN_CHUNKS: usize = 8;

pub struct PartitionRows<'a> {
    pub input: &'a Input<'a>,
    /// Of every row in the batch.
    pub slots: &'a [u32],
    pub partitions: Partitions,
    pub partition: usize,
    pub keys: usize,
    /// Each key's newest time before the batch. Empty if the filter had no keys.
    pub floors: Vec<i64>,
    pub chunk_rows: usize,
}

/// The rows that are older than their key's stored time, and those that repeat it.
#[derive(Default)]
pub struct Screened {
    pub late: Vec<Late>,
    pub resent: Vec<Flagged>,
}

impl PartitionRows<'_> {
    /// Gives `visit` all the rows, in timelines that follow on from each other.
    ///
    /// Rows that are nearly in order are read twice, which is quicker than getting memory for them all.
    pub fn in_chunks(&self, mut visit: impl FnMut(&mut Timeline)) -> Result<Screened> {
        let chunks = || blocks(0..self.input.rows, self.chunk_rows);
        let (mut finder, mut chunk) = (self.finder(), self.room_for(self.chunk_rows));
        for rows in chunks() {
            self.read(rows, &mut chunk, &mut Screened::default())?;
            if !finder.scan(&chunk) {
                drop(finder);
                let (sorter, screened) = self.sorter()?;
                chunk.clear();
                sorter.drain(&mut chunk, |sorted| {
                    visit(sorted);
                    sorted.clear();
                });
                return Ok(screened);
            }
        }
        let (mut merger, mut merged) = (Merger::new(finder), self.room_for(self.chunk_rows));
        let mut screened = Screened::default();
        for rows in chunks() {
            self.read(rows, &mut chunk, &mut screened)?;
            merger.merge(&chunk, &mut merged);
            visit(&mut merged);
            merged.clear();
        }
        merger.finish(&mut merged);
        visit(&mut merged);
        Ok(screened)
    }

    /// Gives `visit` all the rows in one timeline.
    pub fn at_once(&self, visit: impl FnOnce(&mut Timeline)) -> Result<Screened> {
        let (mut all, mut screened) = (self.room_for(self.input.rows), Screened::default());
        self.read(0..self.input.rows, &mut all, &mut screened)?;
        let mut finder = self.finder();
        if !finder.scan(&all) {
            drop(finder);
            all.clear();
            self.sorter()?.0.drain(&mut all, |_| {});
        } else if finder.has_found_any() {
            let (mut merger, mut merged) = (Merger::new(finder), Timeline::with_room(all.rows.len(), true));
            merger.merge(&all, &mut merged);
            merger.finish(&mut merged);
            all = merged;
        }
        visit(&mut all);
        Ok(screened)
    }

    /// One that has been given all the rows.
    fn sorter(&self) -> Result<(Sorter, Screened)> {
        let (rows, run_rows, mut sample) = (self.input.rows, RUN_CHUNKS * self.chunk_rows, Vec::new());
        for row in (0..rows).step_by((rows / 2048).max(16)) {
            // A bad time is left for `read`, which refuses the first.
            let mut time = [NO_TIME];
            self.input.times.as_ref().and_then(|times| times.read(row..row + 1, &mut time).ok());
            sample.extend(time.into_iter().filter(|&time| time != NO_TIME));
        }
        let mut sorter = Sorter::new(&mut sample, self.share_of(rows), self.keys);
        let (mut run, mut screened) = (self.room_for(run_rows), Screened::default());
        for rows in blocks(0..rows, run_rows) {
            self.read(rows, &mut run, &mut screened)?;
            sorter.add(&run);
        }
        Ok((sorter, screened))
    }

    fn finder(&self) -> Finder {
        Finder::new(self.keys, self.input.rows / self.partitions.count / 8 + 2)
    }

    /// Enough, most likely, for this partition's share of so many rows.
    fn share_of(&self, rows: usize) -> usize {
        let rows = rows.min(self.input.rows);
        rows.min(rows / self.partitions.count * 9 / 8)
    }

    fn room_for(&self, rows: usize) -> Timeline {
        Timeline::with_room(self.share_of(rows), self.input.times.is_some())
    }

    /// Replaces `own` by this partition's share of these rows, in input order. Late rows lose their time.
    fn read(&self, rows: Range<usize>, own: &mut Timeline, screened: &mut Screened) -> Result<()> {
        self.pick(rows, own)?;
        if !self.floors.is_empty() {
            self.screen(own, screened);
        }
        Ok(())
    }

    fn pick(&self, rows: Range<usize>, own: &mut Timeline) -> Result<()> {
        own.clear();
        let (mut picks, mut locals, mut times) = ([0; BLOCK], [0; BLOCK], [NO_TIME; BLOCK]);
        let mut members = [0; BLOCK / 64];
        let Self { partitions, partition, .. } = *self;
        for rows in blocks(rows, BLOCK) {
            let (first, slots, mut count) = (rows.start, &self.slots[rows.clone()], 0);
            // Every partition looks at every row, so more threads make this no shorter.
            timed(&ALONE, partition == 1, || {
                let (whole, rest) = slots.as_chunks::<64>();
                vectorised!(for (bits, slots) in members.iter_mut().zip(whole) {
                    *bits = partitions.members(partition, slots);
                });
                if !rest.is_empty() {
                    members[whole.len()] = partitions.members(partition, rest);
                }
                self.input.times.as_ref().map_or(Ok(()), |column| column.read(rows, &mut times))
            })?;
            for (start, mut bits) in (0..slots.len()).step_by(64).zip(members) {
                while bits != 0 {
                    let at = (start + bits.trailing_zeros() as usize) % BLOCK;
                    (picks[count % BLOCK], locals[count % BLOCK]) = (at, partitions.locate(slots[at]).1);
                    (bits, count) = (bits & (bits - 1), count + 1);
                }
            }
            own.reserve(count, self.input.times.is_some());
            own.rows.extend(picks[..count].iter().map(move |at| first + at));
            own.slots.extend_from_slice(&locals[..count]);
            if self.input.times.is_some() {
                own.times.extend(picks[..count].iter().map(|&at| times[at % BLOCK]));
            }
        }
        Ok(())
    }

    fn screen(&self, own: &mut Timeline, screened: &mut Screened) {
        for ((time, &local), &row) in own.times.iter_mut().zip(&own.slots).zip(&own.rows) {
            let (newest, slot) =
                (self.floors[local as usize], self.partitions.slot(self.partition, local as usize));
            if *time != NO_TIME && *time < newest {
                screened.late.push(Late { row, slot, time: *time, newest });
                *time = NO_TIME;
            } else if self.input.finds_resent && *time != NO_TIME && *time == newest {
                screened.resent.push(Flagged { row, slot, time: newest, why: Why::Repeat });
            }
        }
    }
}
