//! The ways to take a batch through the filter. All give the same bits.

mod block;
mod in_order;
pub mod one_row;
mod parallel;
mod series;
mod sorted;

use self::parallel::pipeline::Threads;
use crate::batch::{Input, Outcome};
use crate::config::KernelConfig;
use crate::error::Result;
use crate::state::State;
use crate::store::Journal;

/// Takes the quickest pass that suits the input. After an error, `journal` can put the store back.
pub fn run(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    journal: &mut Journal,
) -> Result<Outcome> {
    let mut outcome = Outcome::new(config, input.values.len(), input.rows);
    if config.zero_phase {
        sorted::zero_phase(config, state, input, journal, &mut outcome)?;
    } else if !series::try_run(config, state, input, &mut outcome.outputs) {
        match in_any_order(config, state, input, journal, &mut outcome, Threads::Any) {
            // Threads meet bad rows in any order, and the error must not depend on that. This holds for
            // the sorted pass's error too: one thread may meet another before any row out of order.
            Err(_) if Threads::Any.wanted(input) > 1 => {
                journal.roll_back(&mut state.store);
                in_any_order(config, state, input, journal, &mut outcome, Threads::One)?;
            }
            ended => ended?,
        }
    }
    outcome.late.sort_unstable();
    outcome.flagged.retain(|flagged| input.has_reading(flagged.row));
    outcome.flagged.sort_unstable_by_key(|flagged| (flagged.row, flagged.why));
    outcome.flagged.dedup_by_key(|flagged| (flagged.row, flagged.why));
    Ok(outcome)
}

fn in_any_order(
    config: &KernelConfig,
    state: &mut State,
    input: &Input,
    journal: &mut Journal,
    outcome: &mut Outcome,
    threads: Threads,
) -> Result<()> {
    if in_order::try_run(config, state, input, journal, outcome, threads)? {
        return Ok(());
    }
    journal.roll_back(&mut state.store);
    // This pass reads all keys, then all times, so it fails alike on any number of threads.
    sorted::run(config, state, input, journal, outcome)
}
