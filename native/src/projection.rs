//! Each key's level at a time of the caller's choice.

use crate::clock::{Clock, Gaps, NO_TIME, float_to_tick, integer_to_float_tick};
use crate::columns::{Column, Output};
use crate::config::KernelConfig;
use crate::error::Result;
use crate::exponential::step_weight;
use crate::layout::{NEWEST, from_cell};
use crate::recurrence::NONE;
use crate::state::State;

/// A column for each value column. Without `at`, the levels are those after the last readings.
pub fn levels(config: &KernelConfig, state: &State, at: Option<&Column>) -> Result<Vec<Output>> {
    let at = at.map(|at| state.one_time(config, at)).transpose()?;
    // Where one of the two is a float, gaps are measured in floats.
    let floats = state.clock == Some(Clock::Float) || at.is_some_and(|(clock, _)| clock == Clock::Float);
    let tick = |clock, tick: i64| match clock {
        Some(Clock::Integer) if floats && tick != NO_TIME => {
            integer_to_float_tick(tick.into()).unwrap_or(float_to_tick(tick as f64))
        }
        _ => tick,
    };
    let outputs = state.store.layout.tracks.iter().enumerate().map(|(column, track)| {
        let (rule, clock) = (config.rule(column), if floats { Some(Clock::Float) } else { state.clock });
        let gaps = config.column(column).gaps(clock);
        let levels = (0..state.store.len()).map(|slot| {
            let key = state.store.key(slot);
            let kept = track.load::<true>(key);
            if !rule.is_ready(&kept) {
                return NONE;
            }
            let Some((clock, at)) = at else { return kept.level };
            let since = key[track.used_time.or(track.last_time).unwrap_or(NEWEST)];
            let (since, at) = (tick(state.clock, since), tick(Some(clock), at));
            let tau = track.last_tau.map_or(gaps.tau, |offset| from_cell(key[offset]));
            match since > at || (rule.expires && gaps.too_long(since, at)) {
                true => NONE,
                false => rule.project(&kept, weight(Gaps { tau, ..gaps }, since, at)),
            }
        });
        Output { values: levels.collect(), may_have_gaps: true }
    });
    Ok(outputs.collect())
}

/// NaN where the time constant is not known, as in a state that was made under a fixed one.
fn weight(gaps: Gaps, since: i64, at: i64) -> f64 {
    if gaps.tau.is_nan() { NONE } else { step_weight(gaps.in_taus(since, at)) }
}
