//! One series without keys, cut into segments that run at once.
//!
//! Every segment but the first starts from a guess. Afterwards its start is run again from the
//! true state, until the state equals the one that the guess had reached at the same row. From
//! there on the two runs are identical. The filter forgets, so that comes soon; if it never does,
//! the whole segment is run again and the result is exact all the same.

mod lane;

use std::array::from_fn;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use self::lane::{GiveUp, Lane, run_block};
use crate::batch::Input;
use crate::blocks::{BLOCK, blocks};
use crate::columns::{Output, Values};
use crate::config::KernelConfig;
use crate::layout::NEWEST;
use crate::passes::block::general::Pass;
use crate::state::State;
use crate::store::Store;
use crate::system::pages::Pages;
use crate::system::paths::{self, Plan, took};
use crate::system::threads::{ROWS_PER_THREAD, ThreadLease, share, with_helper};

const LANES: usize = 4;
/// Segments are this many rows off a whole number of pages, or all lanes would share one cache set.
const STAGGER: usize = 104;
/// After this many time constants a guess has usually met the truth in every bit.
const MEMORY: f64 = 40.0;
/// Less than this is not worth setting lanes up for.
const FEWEST_ROWS: usize = 3 * BLOCK;

/// Smooths `input` if it is one series in time order. If not, returns false and leaves the state alone.
pub fn try_run(config: &KernelConfig, state: &mut State, input: &Input, outputs: &mut [Vec<Output>]) -> bool {
    let forced = paths::forced_plan();
    let worthwhile = match forced {
        Some(plan) => plan.threads > 0 && input.rows > 0,
        None => input.rows >= FEWEST_ROWS,
    };
    if !(input.batch.keys.is_empty() && worthwhile && input.sides.iter().flatten().all(Option::is_none)) {
        return false;
    }
    let passes: Vec<_> = (0..outputs.len()).map(|column| Pass::new(config, column, state.clock)).collect();
    let may_be_resent = input.finds_resent && input.tick(0) <= state.store.cells[NEWEST];
    if may_be_resent
        || (input.call.counts_ties && config.timed)
        || !passes.iter().all(|pass| pass.is_basic() && pass.rule.is_plain() && !pass.prepares)
    {
        return false;
    }
    let before = match state.store.len() {
        0 => &state.store.blank,
        _ => &state.store.cells,
    };
    let (mut after, shared) = (before.clone(), usize::from(input.times.is_some()));
    for (column, (pass, outputs)) in passes.iter().zip(outputs).enumerate() {
        let segments = (input.rows as f64 / (2.0 * memory(pass, input) + BLOCK as f64)) as usize;
        let lease = ThreadLease::acquire((segments / LANES).max(2).min(input.rows / ROWS_PER_THREAD));
        let threads = (segments / LANES).clamp(1, lease.threads());
        let plan = forced.unwrap_or(Plan { threads, lanes: segments >= LANES, block: BLOCK });

        let (blank, first) = (Store::blank_for_one(config, column), state.store.layout.tracks[column].level);
        let (own, output) = (first..first + blank.stride() - shared, &mut outputs[0]);
        let series = Series { input, values: input.values[column], pass, blank: &blank, plan };
        let start = [&before[..shared], &before[own.clone()]].concat();
        let pages = Pages::of(&output.values);
        let prepare_pages = || blocks(0..input.rows, Pages::ROWS).for_each(|rows| pages.prepare(rows));
        let end = with_helper((lease.threads() > threads).then_some(prepare_pages), || match plan.lanes {
            true => series.run::<LANES>(start, output),
            false => series.run::<1>(start, output),
        });
        let Ok(end) = end else { return false };
        after[own].copy_from_slice(&end[shared..]);
        if shared > 0 {
            after[NEWEST] = end[NEWEST];
        }
        took(if plan.lanes { "series in lanes" } else { "series" });
    }
    state.store.cells = after;
    true
}

/// About how many rows it takes to forget a wrong start.
fn memory(pass: &Pass, input: &Input) -> f64 {
    match pass.alpha {
        Some(alpha) => MEMORY / alpha,
        None => MEMORY * input.rows as f64 / pass.gaps.in_taus(input.tick(0), input.tick(input.rows - 1)),
    }
}

struct Series<'a> {
    input: &'a Input<'a>,
    values: Values<'a>,
    pass: &'a Pass,
    blank: &'a Store,
    plan: Plan,
}

/// What one segment's run left behind.
#[derive(Clone, Default)]
struct Trace {
    /// The state after each block, end to end.
    states: Vec<i64>,
    missing: bool,
}

impl<'a> Series<'a> {
    fn lane(&self) -> Lane<'a> {
        let times = self.input.times.as_ref();
        Lane::new(self.values, times, self.pass, self.blank.clone())
    }

    /// Takes the cells before the series, and returns those after it.
    fn run<const N: usize>(&self, start: Vec<i64>, output: &mut Output) -> Result<Vec<i64>, GiveUp> {
        let Plan { threads, block, .. } = self.plan;
        let segments = threads * N;
        let length = match self.input.rows / segments {
            _ if segments == 1 => 0,
            most @ ..BLOCK => most,
            most => (most - STAGGER) / BLOCK * BLOCK + STAGGER,
        };
        let mut traces = vec![Trace::default(); if length > 0 { segments } else { 0 }];
        if length > 0 {
            let failed = AtomicBool::new(false);
            let jobs = output.values.chunks_mut(N * length).zip(traces.chunks_mut(N));
            share(threads, jobs.enumerate(), |(job, (out, traces))| {
                let start = (job == 0).then_some(&start[..]);
                if self.guess::<N>(job * N * length, start, out, traces).is_err() {
                    failed.store(true, Relaxed);
                }
            });
            if failed.into_inner() {
                return Err(GiveUp);
            }
        }

        let mut truth = [self.lane()];
        truth[0].store.cells = start;
        let mut advance = |lane: &mut [Lane; 1], rows: Range<usize>| {
            run_block(lane, [rows.start], [&mut output.values[rows]])
        };
        for (segment, trace) in traces.iter().enumerate() {
            let stride = self.blank.stride();
            let rows = blocks(segment * length..(segment + 1) * length, block);
            let mut met = segment == 0;
            for (rows, guessed) in rows.zip(trace.states.chunks_exact(stride)) {
                if met {
                    break;
                }
                advance(&mut truth, rows)?;
                met = truth[0].store.cells == guessed;
                took(if met { "guess met" } else { "guess missed" });
            }
            if met {
                let end = &trace.states[trace.states.len() - stride..];
                truth[0].store.cells.copy_from_slice(end);
            }
        }
        for rows in blocks(segments * length..self.input.rows, block) {
            advance(&mut truth, rows)?;
        }
        output.may_have_gaps |= truth[0].missing || traces.iter().any(|trace| trace.missing);
        let [truth] = truth;
        Ok(truth.store.cells)
    }

    /// Runs `N` segments that follow each other from `first_row`. Only the first may have a `start`.
    fn guess<const N: usize>(
        &self,
        first_row: usize,
        start: Option<&[i64]>,
        out: &mut [f64],
        traces: &mut [Trace],
    ) -> Result<(), GiveUp> {
        let (length, block) = (out.len() / N, self.plan.block);
        let mut lanes: [Lane; N] = from_fn(|_| self.lane());
        if let Some(start) = start {
            lanes[0].store.cells.copy_from_slice(start);
        }
        let mut segments = out.chunks_mut(length);
        let mut outs: [_; N] = from_fn(|_| segments.next().unwrap_or_default().chunks_mut(block));
        for offset in (0..length).step_by(block) {
            let starts = from_fn(|n| first_row + n * length + offset);
            run_block(&mut lanes, starts, from_fn(|n| outs[n].next().unwrap_or_default()))?;
            for (trace, lane) in traces.iter_mut().zip(&lanes) {
                trace.states.extend_from_slice(&lane.store.cells);
                trace.missing = lane.missing;
            }
        }
        Ok(())
    }
}
