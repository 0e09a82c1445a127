//! The pass over a batch in input order, on one thread or on several.

mod partitioned;
mod walk;

use std::sync::Mutex;

use self::walk::{Stop, Walk};
use crate::batch::{Input, Outcome, Part};
use crate::blocks::blocks;
use crate::columns::Output;
use crate::config::KernelConfig;
use crate::error::{Result, error};
use crate::keys::{KeyTable, SlotReader};
use crate::passes::parallel::pipeline::{Chunk, Pipeline, Threads};
use crate::state::State;
use crate::store::Journal;
use crate::system::pages::Pages;
use crate::system::paths::took;
use crate::system::schedule::Step;
use crate::system::threads::own;

/// Returns false as soon as it finds that the batch must be sorted.
pub fn try_run(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    journal: &mut Journal,
    outcome: &mut Outcome,
    threads: Threads,
) -> Result<bool> {
    took("in order");
    let pipeline = Pipeline::new(input, threads);
    let partitions = pipeline.partitions(state.store.len());
    // Up to three threads are kept busy by lookups and one store, without the cost of dealing out rows.
    let ended = if partitions.count > 3 {
        partitioned::run(config, state, input, (&pipeline, partitions), outcome)
    } else {
        let mut walk = Walk::new(config, state.clock, input, &mut state.store, Some(journal));
        let feed = if pipeline.threads == 1 { in_turn } else { overlapped };
        let ended = feed(&pipeline, &mut state.keys, input, &mut walk, &mut outcome.outputs);
        ended.map(|()| (outcome.late, outcome.flagged, outcome.ties) = (walk.late, walk.flagged, walk.ties))
    };
    match ended {
        Ok(()) => Ok(true),
        Err(Stop::Unsorted) if input.call.part == Part::Whole => Ok(false),
        Err(Stop::Unsorted) => Err(error!(Data, "the rows are not in time order; give them as one batch")
            .about("unsorted", input.time_column())),
        Err(Stop::Late(late)) => Err(state.late_error(input, late)),
        Err(Stop::Failed(error)) => Err(error),
    }
}

fn in_turn(
    pipeline: &Pipeline,
    table: &mut KeyTable,
    input: &Input,
    walk: &mut Walk,
    outputs: &mut [Vec<Output>],
) -> Result<(), Stop> {
    let keys = SlotReader::new(table, &input.batch.keys, input.batch.first_row)?;
    let mut slots = vec![0; pipeline.chunk_rows.min(input.rows)];
    for rows in blocks(0..input.rows, pipeline.chunk_rows) {
        let slots = &mut slots[..rows.len()];
        keys.read(table, rows.clone(), slots)?;
        walk.through(rows, slots, outputs)?;
    }
    Ok(())
}

/// Every thread looks keys up, and one at a time smooths.
fn overlapped(
    pipeline: &Pipeline,
    table: &mut KeyTable,
    input: &Input,
    walk: &mut Walk,
    outputs: &mut [Vec<Output>],
) -> Result<(), Stop> {
    took("overlapped");
    let pages: Vec<_> = outputs.iter().flatten().map(|output| Pages::of(&output.values)).collect();
    let smoothing = Mutex::new((walk, outputs));
    pipeline.run(table, input, 1, |step, Chunk { rows, slots, .. }| {
        match step {
            Step::Split => pages.iter().for_each(|pages| pages.prepare_ahead_of(rows.clone())),
            Step::Smooth(_) => {
                let (walk, outputs) = &mut *own(&smoothing);
                walk.through(rows, slots, outputs)?;
            }
            _ => {}
        }
        Ok(())
    })
}
