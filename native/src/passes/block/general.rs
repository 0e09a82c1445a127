//! The general pass: any keys and any options, one block of rows at a time.
//!
//! Each stage is a short loop over the block, so the exponentials vectorise and cache misses overlap.

use std::borrow::Cow;
use std::mem::take;

use super::derived::Notes;
use super::keyed::{only_slot, run_bare, run_bare_alone, run_bare_noting, swap_times, visit_keys};
use crate::batch::Repeat;
use crate::clock::{Clock, Gaps, NO_TIME};
use crate::columns::Output;
use crate::config::{Emit, KernelConfig};
use crate::exponential::{SMALL, ramp_weight, small_step_weight, step_weight};
use crate::layout::{NEWEST, Track, from_cell, to_cell};
use crate::recurrence::{Interpolation, Kept, NONE, Rule};
use crate::store::Store;
use crate::system::paths::took;
use crate::system::simd::vectorised;

/// Moves each key's newest time forward. Stops at the first row that is older, and returns its index.
///
/// With `STOP_AT_TIES`, it also stops at a row that is no newer.
pub fn admit<const STOP_AT_TIES: bool>(store: &mut Store, slots: &[u32], times: &[i64]) -> Option<usize> {
    let (stride, cells) = (store.stride(), &mut store.cells[..]);
    let times = &times[..slots.len()];
    let admitted = visit_keys(slots, stride, |row, key| {
        let (newest, time) = (&mut cells[key + NEWEST], times[row]);
        let in_order = if STOP_AT_TIES { time > *newest } else { time >= *newest };
        if in_order {
            *newest = time;
        }
        in_order || time == NO_TIME
    });
    (admitted < slots.len()).then_some(admitted)
}

/// Rows in which each key's times do not fall.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub slots: &'a [u32],
    pub times: Option<&'a [i64]>,
    pub values: &'a [f64],
    /// Each row's own time constant or weight, where a column gives them.
    pub settings: Option<&'a [f64]>,
}

impl Block<'_> {
    /// The row at this index, which is row `row` of the batch.
    pub fn repeat(&self, at: usize, row: usize) -> Repeat {
        Repeat { row, slot: self.slots[at] as usize, time: self.times.map_or(NO_TIME, |times| times[at]) }
    }
}

/// Smooths one value column.
#[derive(Clone)]
pub struct Pass {
    pub rule: Rule,
    /// The weight of a fixed step that all rows share.
    pub alpha: Option<f64>,
    pub gaps: Gaps,
    elapsed: bool,
    /// Whether a row with no reading gives the level as it would be at that row's time.
    projects: bool,
    emits: Vec<Emit>,
    /// The rows of the last block whose reading was skipped as a repeat.
    pub repeats: Vec<usize>,
    /// For each row of the block, the time of its key's last reading, its time constant and weights.
    since: Vec<i64>,
    taus: Vec<f64>,
    b: Vec<f64>,
    w: Vec<f64>,
    notes: Notes,
}

impl Pass {
    pub fn new(config: &KernelConfig, index: usize, clock: Option<Clock>) -> Self {
        let column = config.column(index);
        Self {
            rule: config.rule(index),
            alpha: column.alpha,
            gaps: column.gaps(clock),
            elapsed: column.is_elapsed(),
            projects: config.projects,
            emits: column.emits().to_vec(),
            repeats: Vec::new(),
            since: Vec::new(),
            taus: Vec::new(),
            b: Vec::new(),
            w: Vec::new(),
            notes: Notes::default(),
        }
    }

    /// Whether the level is the only output, and `Rule::read` all that it takes.
    pub fn is_basic(&self) -> bool {
        self.rule.is_basic() && self.emits == [Emit::Smooth] && !self.projects
    }

    /// Smooths a block into each of `outputs`, from the row `start`.
    pub fn emit(
        &mut self,
        store: &mut Store,
        track: Track,
        block: Block,
        outputs: &mut [Output],
        start: usize,
    ) {
        let rows = start..start + block.values.len();
        if self.is_basic() {
            outputs[0].may_have_gaps |= self.run(store, track, block, &mut outputs[0].values[rows]);
            return;
        }
        self.weigh(store, track, block);
        self.notes.resize(rows.len());
        let (mut row, stride) = (0, store.stride());
        let bare = self.rule.is_basic() && self.is_bare(block);
        while row < rows.len() {
            if let (true, Some(variance)) = (bare, track.variance) {
                took("bare steps with variance");
                let inputs = (block.slots, block.values, &self.b[..]);
                row = run_bare_noting(
                    store,
                    (track.level, variance, track.scale),
                    inputs,
                    row,
                    &mut self.notes,
                );
                if row == rows.len() {
                    break;
                }
            }
            let key = &mut store.cells[block.slots[row] as usize * stride..];
            self.notes.levels[row] = self.smooth_row::<true>(key, track, block, row);
            row += 1;
        }
        let mut readings = Cow::from(block.values);
        self.repeats.iter().for_each(|&row| readings.to_mut()[row] = NONE);
        for (&emit, output) in self.emits.iter().zip(outputs) {
            let out = &mut output.values[rows.clone()];
            self.notes.write(emit, &self.rule, &readings, out);
            output.may_have_gaps |= vectorised!(out.iter().fold(false, |any, out| any | out.is_nan()));
        }
    }

    /// Whether `bare_step` will do for most rows.
    fn is_bare(&self, block: Block) -> bool {
        let times = block.times.unwrap_or_default();
        self.rule.is_plain() && vectorised!(times.iter().fold(true, |all, &at| all & (at != NO_TIME)))
    }

    /// Smooths a block of a basic pass into `out`. Returns whether any output is missing.
    pub fn run(&mut self, store: &mut Store, track: Track, block: Block, out: &mut [f64]) -> bool {
        self.weigh(store, track, block);
        let (rows, stride, bare) = (block.values.len(), store.stride(), self.is_bare(block));
        let (mut row, mut missing, only_slot) = (0, false, only_slot(block.slots));
        if bare {
            took(if only_slot.is_some() { "bare steps of one key" } else { "bare steps" });
        }
        while row < rows {
            if bare {
                let (levels, out) = (&mut store.cells[track.level..], &mut out[row..rows]);
                let (values, weights) = (&block.values[row..], &self.b[row..]);
                row += match only_slot {
                    Some(slot) => run_bare_alone(&mut levels[slot * stride], values, weights, out),
                    None => run_bare(levels, stride, (&block.slots[row..], values, weights), out),
                };
                if row == rows {
                    break;
                }
            }
            let key = &mut store.cells[block.slots[row] as usize * stride..];
            out[row] = self.smooth_row::<false>(key, track, block, row);
            missing |= out[row].is_nan();
            row += 1;
        }
        missing
    }

    /// One row's level, given its key's cells. With `FULL` it follows every option, and takes notes.
    #[inline(always)]
    fn smooth_row<const FULL: bool>(
        &mut self,
        key: &mut [i64],
        track: Track,
        block: Block,
        row: usize,
    ) -> f64 {
        let (mut x, mut kept, rule) = (block.values[row], track.load::<FULL>(key), self.rule);
        if FULL {
            (self.notes.innovations[row], self.notes.variances[row]) = (NONE, NONE);
        }
        if let Some(times) = block.times {
            if times[row] == NO_TIME {
                return NONE;
            }
            if rule.expires && self.gaps.too_long(self.since[row], times[row]) {
                kept = Kept::BLANK;
            }
            if rule.skips_repeats && x.is_finite() && self.since[row] == times[row] {
                self.repeats.push(row);
                x = NONE;
            }
        }
        let (b, w) = (self.b[row], self.w.get(row).copied().unwrap_or(0.0));
        if !FULL {
            if !x.is_finite() {
                return rule.miss(kept.level);
            }
            (kept.level, kept.last_value) = (rule.read(kept.level, kept.last_value, x, b, w), x);
            track.save::<false>(key, kept);
            return kept.level;
        }
        self.notes.mean_squares[row] = kept.scale.settled();
        let (level, innovation) = if x.is_finite() {
            let innovation = rule.update(&mut kept, x, b, w);
            track.save::<true>(key, kept);
            (kept.level, innovation)
        } else {
            (rule.miss(if self.projects { rule.project(&kept, b) } else { kept.level }), NONE)
        };
        if level.is_nan() || !rule.is_ready(&kept) {
            return NONE;
        }
        // A held initial level has had no reading, and so no spread.
        (self.notes.innovations[row], self.notes.variances[row]) = (innovation, kept.variance.max(0.0));
        level
    }

    /// Works out each row's weights, and moves each key's time of its last reading on.
    fn weigh(&mut self, store: &mut Store, track: Track, block: Block) {
        self.repeats.clear();
        let rows = block.values.len();
        self.b.resize(rows, self.alpha.unwrap_or(0.0));
        if let (Some(last), Some(times)) = (track.last_time, block.times) {
            self.find_last_readings(store, last, block, times);
        }
        match (block.times.filter(|_| self.elapsed), block.settings) {
            (None, None) => {}
            (None, Some(weights)) => self.b.copy_from_slice(weights),
            (Some(times), None) => self.weigh_gaps(times, None),
            (Some(times), Some(given)) => {
                let mut taus = take(&mut self.taus);
                taus.clear();
                taus.extend_from_slice(given);
                if let Some(offset) = track.last_tau {
                    self.carry_taus(store, offset, block, times, &mut taus);
                }
                self.weigh_gaps(times, Some(&taus));
                self.taus = taus;
            }
        }
    }

    /// Stores each reading's time constant, and gives it to the rows with none that follow.
    fn carry_taus(&self, store: &mut Store, offset: usize, block: Block, times: &[i64], taus: &mut [f64]) {
        let (stride, cells) = (store.stride(), &mut store.cells[offset..]);
        visit_keys(block.slots, stride, |row, key| {
            let is_skipped =
                times[row] == NO_TIME || (self.rule.skips_repeats && self.since[row] == times[row]);
            match block.values[row].is_finite() && !is_skipped {
                true => cells[key] = to_cell(taus[row]),
                false => taus[row] = from_cell(cells[key]),
            }
            true
        });
    }

    fn find_last_readings(&mut self, store: &mut Store, last: usize, block: Block, times: &[i64]) {
        let (rows, stride, lasts) = (times.len(), store.stride(), &mut store.cells[last..]);
        self.since.resize(rows, NO_TIME);
        let (since, values) = (&mut self.since[..rows], &block.values[..rows]);
        let is_reading = |row: usize| values[row].is_finite() & (times[row] != NO_TIME);
        if vectorised!((0..rows).fold(true, |all, row| all & is_reading(row))) {
            return swap_times(lasts, stride, block.slots, times, since);
        }
        visit_keys(&block.slots[..rows], stride, |row, key| {
            since[row] = lasts[key];
            if is_reading(row) {
                lasts[key] = times[row];
            }
            true
        });
    }

    fn weigh_gaps(&mut self, times: &[i64], taus: Option<&[f64]>) {
        let (gaps, is_linear) = (self.gaps, self.rule.interpolation == Interpolation::Linear);
        let small = match taus {
            None => measure_gaps(gaps, &self.since, times, &mut self.b),
            Some(taus) => {
                let rows = self.b.iter_mut().zip(self.since.iter().zip(times).zip(taus));
                vectorised!(
                    rows.for_each(|(z, ((&from, &to), &tau))| *z = Gaps { tau, ..gaps }.in_taus(from, to))
                );
                false
            }
        };
        if is_linear {
            self.w.clone_from(&self.b);
        }
        gaps_to_weights(&mut self.b, small);
        if is_linear {
            vectorised!(self.w.iter_mut().zip(&self.b).for_each(|(z, &b)| *z = ramp_weight(*z, b)));
        }
    }
}

/// Writes each gap from `since` to `times` in time constants. Returns whether all are `SMALL`.
pub fn measure_gaps(gaps: Gaps, since: &[i64], times: &[i64], out: &mut [f64]) -> bool {
    let rows = out.iter_mut().zip(since.iter().zip(times));
    vectorised!(rows.fold(true, |small, (z, (&from, &to))| {
        *z = gaps.in_taus(from, to);
        small & (*z < SMALL)
    }))
}

pub fn gaps_to_weights(gaps: &mut [f64], small: bool) {
    took(if small { "small gaps" } else { "any gaps" });
    match small {
        true => vectorised!(gaps.iter_mut().for_each(|z| *z = small_step_weight(*z))),
        false => vectorised!(gaps.iter_mut().for_each(|z| *z = step_weight(*z))),
    }
}
