//! Advances one store through rows in their input order, a block at a time.

use std::ops::Range;

use crate::batch::{Flagged, Input, Part, Why};
use crate::blocks::{BLOCK, blocks};
use crate::clock::{Clock, NO_TIME};
use crate::columns::{Output, SIDES, SideColumn, read_sides};
use crate::config::KernelConfig;
use crate::error::Error;
use crate::layout::NEWEST;
use crate::passes::block::Block;
use crate::passes::block::general::{Pass, admit};
use crate::passes::block::keyed::warm;
use crate::state::Late;
use crate::store::{Journal, Store};
use crate::system::simd::vectorised;

pub enum Stop {
    Unsorted,
    Late(Late),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub struct Walk<'a> {
    input: &'a Input<'a>,
    passes: Vec<Pass>,
    store: &'a mut Store,
    /// `None` for a store that is a copy.
    journal: Option<&'a mut Journal>,
    pub late: Vec<usize>,
    pub flagged: Vec<Flagged>,
    pub ties: usize,
}

impl<'a> Walk<'a> {
    pub fn new(
        config: &KernelConfig,
        clock: Option<Clock>,
        input: &'a Input<'a>,
        store: &'a mut Store,
        journal: Option<&'a mut Journal>,
    ) -> Self {
        if journal.is_none() && config.timed && input.call.part == Part::Whole {
            store.note_floors();
        }
        let passes = (0..input.values.len()).map(|column| Pass::new(config, column, clock)).collect();
        Self { input, passes, store, journal, late: Vec::new(), flagged: Vec::new(), ties: 0 }
    }

    /// Smooths these rows of the batch into the same rows of `outputs`.
    pub fn through(
        &mut self,
        rows: Range<usize>,
        slots: &[u32],
        outputs: &mut [Vec<Output>],
    ) -> Result<(), Stop> {
        let (input, mut times, mut values, mut sides) =
            (self.input, [NO_TIME; BLOCK], [0.0; BLOCK], [[0.0; BLOCK]; SIDES]);
        self.make_room(slots);
        for (rows, slots) in blocks(rows, BLOCK).zip(slots.chunks(BLOCK)) {
            let (times, row_of) = (&mut times[..rows.len()], |at| rows.start + at);
            self.warm(slots);
            if let Some(column) = &input.times {
                column.read(rows.clone(), times)?;
                self.check_order(slots, times, row_of)?;
            }
            for (column, outputs) in outputs.iter_mut().enumerate() {
                let read = |side: SideColumn, out: &mut [f64]| side.read(rows.clone(), out);
                let block = Block {
                    slots,
                    times: input.times.is_some().then_some(times),
                    values: input.values[column].read(rows.clone(), &mut values),
                    sides: read_sides(input.sides[column], rows.len(), &mut sides, read),
                };
                self.smooth(column, block, (outputs, rows.start), row_of);
            }
        }
        Ok(())
    }

    /// Call before any of these slots is smoothed.
    pub fn make_room(&mut self, slots: &[u32]) {
        if !slots.is_empty() {
            self.store.grow_to(vectorised!(slots.iter().fold(0, |most, &slot| slot.max(most))) as usize + 1);
        }
        self.journal.iter_mut().for_each(|journal| journal.record(self.store, slots));
    }

    pub fn warm(&self, slots: &[u32]) {
        warm(self.store, slots);
    }

    /// Smooths one value column of a block whose order has been checked.
    pub fn smooth(
        &mut self,
        column: usize,
        block: Block,
        (outputs, start): (&mut [Output], usize),
        row_of: impl Fn(usize) -> usize,
    ) {
        let (pass, track) = (&mut self.passes[column], self.store.layout.tracks[column]);
        pass.emit(self.store, track, block, outputs, start);
        self.flagged.extend(pass.flagged.iter().map(|&(at, why)| block.flagged(at, row_of(at), why)));
    }

    /// A late row that is to be skipped loses its time, so that the pass leaves it out.
    pub fn check_order(
        &mut self,
        slots: &[u32],
        times: &mut [i64],
        row_of: impl Fn(usize) -> usize,
    ) -> Result<(), Stop> {
        let mut at = 0;
        let admit = if self.input.finds_resent || self.input.call.counts_ties {
            admit::<true>
        } else {
            admit::<false>
        };
        while let Some(passed) = admit(self.store, &slots[at..], &times[at..]) {
            at += passed;
            let (row, slot, time) = (row_of(at), slots[at] as usize, times[at]);
            let reached = self.store.key(slot)[NEWEST];
            if time == reached {
                self.ties += 1;
                if self.input.finds_resent && time == self.floor(slot) {
                    self.flagged.push(Flagged { row, slot, time, why: Why::Repeat });
                }
            } else {
                let newest = if self.input.call.sort { self.floor(slot) } else { reached };
                if time >= newest {
                    return Err(Stop::Unsorted);
                } else if !self.input.skip_late {
                    return Err(Stop::Late(Late { row, slot, time, newest }));
                }
                self.late.push(row);
                times[at] = NO_TIME;
            }
            at += 1;
        }
        Ok(())
    }

    /// A key's newest time before the batch.
    fn floor(&mut self, slot: usize) -> i64 {
        match &mut self.journal {
            Some(journal) if self.input.call.part == Part::Whole => {
                journal.cell_at_open(slot, NEWEST, self.store)
            }
            _ => self.store.floors.get(slot).copied().unwrap_or(NO_TIME),
        }
    }
}
