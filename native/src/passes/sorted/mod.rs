//! Passes that visit rows in another order than the input's: sorted by time, and backward.

mod displaced;
mod partition_rows;
mod sort;
mod timeline;

use std::sync::Mutex;

use self::partition_rows::PartitionRows;
use self::timeline::Timeline;
use crate::batch::{Flagged, Input, Outcome};
use crate::columns::{Output, SharedOutput, SideColumn, Sides};
use crate::config::{ColumnConfig, Emit, KernelConfig};
use crate::error::Result;
use crate::layout::NEWEST;
use crate::passes::block::derived::residuals;
use crate::passes::block::general::Pass;
use crate::passes::parallel::pipeline::{Pipeline, Threads};
use crate::recurrence::{Interpolation, NONE};
use crate::state::State;
use crate::store::{Journal, Store};
use crate::system::pages::{Pages, zeroed};
use crate::system::paths::took;
use crate::system::threads::{own, share};

/// One value column. The first of its outputs starts with the readings.
struct Sweep<'a> {
    column: usize,
    sides: Sides<Vec<f64>>,
    outputs: Vec<SharedOutput<'a>>,
}

/// Smooths a batch in which some key's rows are out of time order.
pub fn run(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    journal: &mut Journal,
    outcome: &mut Outcome,
) -> Result<()> {
    took("sorted");
    let (clock, ties) = (state.clock, Mutex::new(0));
    let flagged = by_time(config, state, input, journal, outcome, |timeline, store, sweep| {
        if sweep.column == 0 {
            let counted = timeline.admit(store, input.call.counts_ties);
            *own(&ties) += counted;
        }
        let (mut pass, track) = (Pass::new(config, sweep.column, clock), store.layout.tracks[sweep.column]);
        timeline.smooth(&mut pass, (store, track), sweep.sides(), &sweep.outputs)
    })?;
    outcome.flagged.extend(flagged.into_iter().flatten());
    outcome.ties = *own(&ties);
    Ok(())
}

/// Smooths forward and then backward, so that the two delays cancel. Keeps no levels.
pub fn zero_phase(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    journal: &mut Journal,
    outcome: &mut Outcome,
) -> Result<()> {
    let clock = state.clock;
    let flagged = by_time(config, state, input, journal, outcome, |timeline, stored, sweep| {
        let run = |timeline: &Timeline, swept: &ColumnConfig, sides: Sides<&[f64]>| {
            let alone = KernelConfig { columns: vec![swept.clone()], ..config.clone() };
            let (mut pass, mut store) = (Pass::new(&alone, 0, clock), Store::new(&alone, 1));
            store.grow_to(stored.len());
            let track = store.layout.tracks[0];
            timeline.smooth(&mut pass, (&mut store, track), sides, &sweep.outputs[..1])
        };
        let (own, sides) = (config.column(sweep.column), sweep.sides());
        // A held value is no reading, so gaps stay open until both sweeps are done.
        let mut swept = ColumnConfig { hold: false, ..own.with_level_alone() };
        let flagged = run(timeline, &swept, sides);
        timeline.mirror();
        // `initial` is a level at the start of the series, and says nothing of its end.
        swept.initial = None;
        run(timeline, &swept, sides);
        timeline.mirror();
        if own.hold {
            (swept.alpha, swept.per_row, swept.hold) = (Some(1.0), None, true);
            swept.interpolation = Interpolation::Next;
            run(timeline, &swept, Sides::default());
        }
        flagged
    })?;
    for (column, (outputs, flagged)) in outcome.outputs.iter_mut().zip(flagged).enumerate() {
        if config.column(column).emits() != [Emit::Smooth] {
            derive_from_levels(config, input, column, &flagged, outputs);
        }
        outcome.flagged.extend(flagged);
    }
    Ok(())
}

/// Calls `smooth` for each value column of each timeline, which for `zero_phase` is a whole partition.
/// Returns each column's flagged rows.
fn by_time(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    journal: &mut Journal,
    outcome: &mut Outcome,
    smooth: impl Fn(&mut Timeline, &mut Store, &Sweep) -> Vec<Flagged> + Sync,
) -> Result<Vec<Vec<Flagged>>> {
    let (pipeline, stored_keys) = (Pipeline::new(input, Threads::Any), state.store.len());
    let (slots, partitions) =
        (pipeline.read_slots(&mut state.keys, input)?, pipeline.partitions(stored_keys));
    if input.rows > 0 {
        state.store.grow_to(state.keys.slots());
    }
    journal.record(&state.store, &slots);
    let sweeps = outcome.outputs.iter_mut().enumerate();
    let sweeps: Vec<_> =
        sweeps.map(|(column, outputs)| Sweep::new(input, column, outputs, pipeline.threads)).collect();

    let found = Mutex::new((Vec::new(), Vec::new(), vec![Vec::new(); sweeps.len()]));
    let run = |partition, store: &mut Store| -> Result<()> {
        let (keys, chunk_rows) = (store.len(), pipeline.chunk_rows);
        let screened_keys = if stored_keys > 0 && input.times.is_some() { keys } else { 0 };
        let floors = (0..screened_keys).map(|local| store.key(local)[NEWEST]).collect();
        let rows = PartitionRows { input, slots: &slots, partitions, partition, keys, floors, chunk_rows };
        let in_batch = |it: Flagged| Flagged { slot: partitions.slot(partition, it.slot), ..it };
        let visit = |timeline: &mut Timeline| {
            for sweep in &sweeps {
                let flagged = smooth(timeline, store, sweep);
                own(&found).2[sweep.column].extend(flagged.into_iter().map(in_batch));
            }
        };
        let screened = if config.zero_phase { rows.at_once(visit) } else { rows.in_chunks(visit) }?;
        let mut found = own(&found);
        found.0.extend(screened.late);
        found.1.extend(screened.resent);
        Ok(())
    };
    partitions.with_stores(&mut state.store, |stores| {
        // Every partition reads every time, so all fail alike.
        let failure = Mutex::new(Ok(()));
        share(partitions.count, stores.iter_mut().enumerate(), |(partition, store)| {
            run(partition, store).unwrap_or_else(|error| *own(&failure) = Err(error));
        });
        std::mem::replace(&mut *own(&failure), Ok(()))
    })?;

    let (late, resent, flagged) = std::mem::take(&mut *own(&found));
    (outcome.late, outcome.flagged) = (late.iter().map(|late| late.row).collect(), resent);
    match late.into_iter().min_by_key(|late| late.row) {
        Some(first) if !input.skip_late => Err(state.late_error(input, first)),
        _ => Ok(flagged),
    }
}

impl<'a> Sweep<'a> {
    fn new(input: &Input, column: usize, outputs: &'a mut [Output], threads: usize) -> Self {
        share(threads, outputs[0].values.chunks_mut(Pages::ROWS).enumerate(), |(job, out)| {
            input.values[column].copy(job * Pages::ROWS..job * Pages::ROWS + out.len(), out);
        });
        let read = |side: SideColumn| {
            let mut all = zeroed(input.rows);
            side.read(0..input.rows, &mut all);
            all
        };
        let sides = input.sides[column].map(|side| side.map(read));
        Self { column, sides, outputs: outputs.iter_mut().map(Output::shared).collect() }
    }

    fn sides(&self) -> Sides<&[f64]> {
        self.sides.each_ref().map(Option::as_deref)
    }
}

/// Given the levels in the first of `outputs`. Python allows no other outputs than these two.
fn derive_from_levels(
    config: &KernelConfig,
    input: &Input,
    column: usize,
    flagged: &[Flagged],
    outputs: &mut [Output],
) {
    let (levels, mut readings) = (outputs[0].values.clone(), zeroed(input.rows));
    input.values[column].copy(0..input.rows, &mut readings);
    flagged.iter().for_each(|flagged| readings[flagged.row] = NONE);
    for (emit, output) in config.column(column).emits().iter().zip(outputs) {
        match emit {
            Emit::Residual => residuals(&config.rule(column), &readings, &levels, &mut output.values),
            _ => output.values.copy_from_slice(&levels),
        }
        output.may_have_gaps = true;
    }
}
