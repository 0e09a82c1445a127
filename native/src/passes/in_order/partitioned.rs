//! The pass in input order on many threads. Each chunk's rows are dealt to the partitions of their
//! keys, smoothed there, and put back in their places.

use std::sync::Mutex;

use super::walk::{Stop, Walk};
use crate::batch::{Flagged, Input, Outcome};
use crate::blocks::{BLOCK, blocks};
use crate::columns::{Output, SIDES};
use crate::config::KernelConfig;
use crate::error::Result;
use crate::passes::block::Block;
use crate::passes::parallel::partitions::Partitions;
use crate::passes::parallel::pipeline::{Chunk, Pipeline};
use crate::state::State;
use crate::system::pages::Pages;
use crate::system::paths::took;
use crate::system::schedule::Step;
use crate::system::threads::own;

/// One partition's rows of one chunk.
struct Bin {
    /// Counted from the chunk's first.
    rows: Vec<u32>,
    slots: Vec<u32>,
    times: Vec<i64>,
    /// For each value column.
    values: Vec<Vec<f64>>,
    sides: Vec<[Vec<f64>; SIDES]>,
    outputs: Vec<Vec<Output>>,
}

/// Leaves the store as it was unless it succeeds.
pub fn run(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    (pipeline, partitions): (&Pipeline, Partitions),
    outcome: &mut Outcome,
) -> Result<(), Stop> {
    took("partitioned");
    let new_bins = |_| (0..partitions.count).map(|_| Mutex::new(Bin::new(config, input))).collect();
    let buffers: Vec<Vec<_>> = (0..pipeline.buffers()).map(new_bins).collect();
    let pages: Vec<_> = outcome.outputs.iter().flatten().map(|output| Pages::of(&output.values)).collect();
    let places = places(&mut outcome.outputs, input.rows, pipeline.chunk_rows);
    (outcome.late, outcome.flagged, outcome.ties) = partitions.with_stores(&mut state.store, |stores| {
        let walk = |store| Mutex::new(Walk::new(config, state.clock, input, store, None));
        let walks: Vec<_> = stores.iter_mut().map(walk).collect();
        pipeline.run(&mut state.keys, input, partitions.count, |step, chunk| -> Result<(), Stop> {
            let bins = &buffers[chunk.buffer];
            match step {
                Step::Split => {
                    pages.iter().for_each(|pages| pages.prepare_ahead_of(chunk.rows.clone()));
                    split(input, partitions, &chunk, bins)?;
                }
                Step::Smooth(partition) => {
                    own(&bins[partition]).smooth(input, &mut own(&walks[partition]), chunk.rows.start)?
                }
                _ => bins.iter().for_each(|bin| own(bin).put_back(&mut own(&places[chunk.number]))),
            }
            Ok(())
        })?;
        let (mut late, mut flagged) = (Vec::new(), Vec::new());
        for (partition, walk) in walks.iter().enumerate() {
            let (mut walk, slot) = (own(walk), |local| partitions.slot(partition, local));
            late.append(&mut walk.late);
            flagged.extend(walk.flagged.iter().map(|&it| Flagged { slot: slot(it.slot), ..it }));
        }
        Ok::<_, Stop>((late, flagged, walks.iter().map(|walk| own(walk).ties).sum()))
    })?;
    for bin in buffers.iter().flatten() {
        for (whole, part) in outcome.outputs.iter_mut().flatten().zip(own(bin).outputs.iter().flatten()) {
            whole.may_have_gaps |= part.may_have_gaps;
        }
    }
    Ok(())
}

/// For each chunk, its rows of every output.
fn places(outputs: &mut [Vec<Output>], rows: usize, chunk_rows: usize) -> Vec<Mutex<Vec<&mut [f64]>>> {
    let mut columns: Vec<_> =
        outputs.iter_mut().flatten().map(|output| output.values.chunks_mut(chunk_rows)).collect();
    blocks(0..rows, chunk_rows)
        .map(|_| Mutex::new(columns.iter_mut().filter_map(Iterator::next).collect()))
        .collect()
}

fn split(input: &Input, partitions: Partitions, chunk: &Chunk, bins: &[Mutex<Bin>]) -> Result<()> {
    /// Few enough for a column of them to stay in the first-level cache.
    const ROWS: usize = 4 * BLOCK;
    let mut bins: Vec<_> = bins.iter().map(own).collect();
    bins.iter_mut().for_each(|bin| bin.clear());
    let (mut locals, mut times, mut floats) = ([0; ROWS], [0; ROWS], [0.0; ROWS]);
    let (mut picks, mut counts) = (vec![[0u16; ROWS]; bins.len()], vec![0; bins.len()]);
    for (rows, slots) in blocks(chunk.rows.clone(), ROWS).zip(chunk.slots.chunks(ROWS)) {
        counts.fill(0);
        for (at, (&slot, local)) in slots.iter().zip(&mut locals).enumerate() {
            let partition;
            (partition, *local) = partitions.locate(slot);
            picks[partition][counts[partition] % ROWS] = at as u16;
            counts[partition] += 1;
        }
        let picked = || {
            picks
                .iter()
                .zip(&counts)
                .map(|(picks, &count)| picks[..count].iter().map(|&at| usize::from(at) % ROWS))
        };
        let offset = rows.start - chunk.rows.start;
        for (bin, picked) in bins.iter_mut().zip(picked()) {
            bin.rows.extend(picked.clone().map(|at| (offset + at) as u32));
            bin.slots.extend(picked.map(|at| locals[at]));
        }
        if let Some(column) = &input.times {
            column.read(rows.clone(), &mut times)?;
            bins.iter_mut()
                .zip(picked())
                .for_each(|(bin, picked)| bin.times.extend(picked.map(|at| times[at])));
        }
        for (column, (values, sides)) in input.values.iter().zip(&input.sides).enumerate() {
            let values = values.read(rows.clone(), &mut floats);
            for (bin, picked) in bins.iter_mut().zip(picked()) {
                bin.values[column].extend(picked.map(|at| values[at]));
            }
            for (index, side) in sides.iter().enumerate() {
                let Some(side) = side else { continue };
                side.read(rows.clone(), &mut floats);
                for (bin, picked) in bins.iter_mut().zip(picked()) {
                    bin.sides[column][index].extend(picked.map(|at| floats[at]));
                }
            }
        }
    }
    Ok(())
}

impl Bin {
    fn new(config: &KernelConfig, input: &Input) -> Self {
        let columns = vec![Vec::new(); input.values.len()];
        Self {
            rows: Vec::new(),
            slots: Vec::new(),
            times: Vec::new(),
            outputs: Outcome::new(config, columns.len(), 0).outputs,
            sides: vec![Default::default(); columns.len()],
            values: columns,
        }
    }

    fn clear(&mut self) {
        self.rows.clear();
        self.slots.clear();
        self.times.clear();
        self.values.iter_mut().chain(self.sides.iter_mut().flatten()).for_each(Vec::clear);
    }

    fn smooth(&mut self, input: &Input, walk: &mut Walk, first_row: usize) -> Result<(), Stop> {
        self.outputs.iter_mut().flatten().for_each(|output| output.values.resize(self.rows.len(), 0.0));
        walk.make_room(&self.slots);
        for part in blocks(0..self.rows.len(), BLOCK) {
            let (slots, row_of) =
                (&self.slots[part.clone()], |at| first_row + self.rows[part.start + at] as usize);
            walk.warm(slots);
            if input.times.is_some() {
                walk.check_order(slots, &mut self.times[part.clone()], row_of)?;
            }
            for (column, outputs) in self.outputs.iter_mut().enumerate() {
                let block = Block {
                    slots,
                    times: self.times.get(part.clone()),
                    values: &self.values[column][part.clone()],
                    sides: self.sides[column].each_ref().map(|side| side.get(part.clone())),
                };
                walk.smooth(column, block, (outputs, part.start), row_of);
            }
        }
        Ok(())
    }

    fn put_back(&self, places: &mut [&mut [f64]]) {
        for (place, output) in places.iter_mut().zip(self.outputs.iter().flatten()) {
            self.rows.iter().zip(&output.values).for_each(|(&row, &value)| place[row as usize] = value);
        }
    }
}
