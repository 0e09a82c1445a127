//! The pass over a batch in input order. One thread finds each row's key, and another smooths.

use std::ops::Range;

use crate::clock::NO_TIME;
use crate::engine::{Engine, Input, Late, Order};
use crate::error::{Error, Result, error};
use crate::fast::threads::{Crew, ROWS_PER_THREAD, ahead};
use crate::fast::{force, keyed::warm, output::Output, pages::Pages};
use crate::keys::SlotReader;
use crate::pass::{BLOCK, Block, Pass, admit, blocks};
use crate::store::{Journal, NEWEST, Store};

/// The rows whose slots are handed from one thread to the other at a time.
const STRETCH: usize = 32 * BLOCK;

enum Stop {
    Unsorted,
    Late(Late),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

/// Returns false as soon as it finds that the batch must be sorted.
pub fn try_run(
    engine: &mut Engine,
    input: &Input,
    order: Order,
    journal: &mut Journal,
    outputs: &mut [Output],
) -> Result<bool> {
    let crew = Crew::hire((input.rows / ROWS_PER_THREAD).min(2));
    let (threads, stretch) = force::plan().map_or((crew.0, STRETCH), |plan| (plan.threads, plan.block));

    let mut keys = SlotReader::new(&mut engine.keys, &input.batch.keys)?;
    let stretches = blocks(0..input.rows, stretch)
        .map(move |rows| -> Result<_> { Ok((rows.start, keys.read(rows)?, keys.known())) });
    let mut walk = Walk {
        input,
        order,
        pass: Pass::new(&engine.settings, engine.clock),
        store: &mut engine.store,
        late_rows: engine.settings.skip_late.then_some(&mut engine.late_rows),
        times: [NO_TIME; BLOCK],
        buffer: [0.0; BLOCK],
    };
    let pages: Vec<_> = outputs.iter().map(|output| Pages::of(&output.values)).collect();
    let prepare_pages = |found: &Result<(usize, _, _)>| {
        let start = found.as_ref().map_or(input.rows, |found| found.0) + Pages::ROWS;
        pages.iter().for_each(|pages| pages.prepare(start..start + stretch));
    };
    let outcome = ahead(threads, stretches, prepare_pages, |stretches| {
        for stretch in stretches {
            let (start, slots, known) = stretch?;
            walk.store.grow_to(known);
            journal.record(walk.store, &slots);
            for (rows, slots) in blocks(start..start + slots.len(), BLOCK).zip(slots.chunks(BLOCK)) {
                walk.smooth(rows, slots, outputs)?;
            }
        }
        Ok(())
    });
    match outcome {
        Ok(()) => Ok(true),
        Err(Stop::Unsorted) if order == Order::Sort => Ok(false),
        Err(Stop::Unsorted) => Err(error!(Unsorted, "rows are not in time order")),
        Err(Stop::Late(late)) => Err(engine.late_error(input, late)),
        Err(Stop::Failed(error)) => Err(error),
    }
}

struct Walk<'a> {
    input: &'a Input<'a>,
    order: Order,
    pass: Pass,
    store: &'a mut Store,
    /// Where to count late rows, if they are to be skipped.
    late_rows: Option<&'a mut usize>,
    times: [i64; BLOCK],
    buffer: [f64; BLOCK],
}

impl Walk<'_> {
    fn smooth(&mut self, rows: Range<usize>, slots: &[u32], outputs: &mut [Output]) -> Result<(), Stop> {
        warm(self.store, slots);
        if let Some(column) = &self.input.times {
            column.read(rows.clone(), &mut self.times)?;
            self.check_order(rows.start, slots)?;
        }
        for (column, (values, output)) in self.input.values.iter().zip(outputs).enumerate() {
            let block = Block {
                slots,
                times: self.input.times.is_some().then_some(&self.times[..rows.len()]),
                values: values.read(rows.clone(), &mut self.buffer),
            };
            let (track, out) = (self.store.tracks[column], &mut output.values[rows.clone()]);
            output.may_have_gaps |= self.pass.run(self.store, track, block, out);
        }
        Ok(())
    }

    /// A late row that is to be skipped loses its time, so that the pass leaves it out.
    fn check_order(&mut self, first_row: usize, slots: &[u32]) -> Result<(), Stop> {
        let mut at = 0;
        while let Some(passed) = admit(self.store, &slots[at..], &self.times[at..]) {
            at += passed;
            let (row, slot, time) = (first_row + at, slots[at] as usize, self.times[at]);
            let floor = self.store.floors.get(slot).copied().unwrap_or(NO_TIME);
            let newest = match self.order {
                Order::Arrival => self.store.key(slot)[NEWEST],
                Order::Parts if time < floor => floor,
                Order::Sort | Order::Parts => return Err(Stop::Unsorted),
            };
            **self.late_rows.as_mut().ok_or(Stop::Late(Late { row, slot, time, newest }))? += 1;
            self.times[at] = NO_TIME;
        }
        Ok(())
    }
}
