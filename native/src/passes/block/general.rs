//! The general pass: any keys and any options, one block of rows at a time.
//!
//! Each stage is a short loop over the block, so the exponentials vectorise and cache misses overlap.

use std::borrow::Cow;
use std::mem::take;

use super::derived::Notes;
use super::keyed::{
    only_slot, run_bare, run_bare_alone, run_bare_noting, run_bare_with_sums, swap_times, visit_keys,
};
use super::rows::Block;
use super::slopes::Slopes;
use crate::batch::Why;
use crate::clock::{Clock, Gaps, NO_TIME};
use crate::columns::Output;
use crate::config::{Emit, KernelConfig, Side};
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
    /// Whether the readings change before they are smoothed.
    pub prepares: bool,
    slopes: Option<Slopes>,
    /// For events, `per` in ticks, and what an amount is multiplied by unless each row has its own `tau`.
    per: f64,
    gain: f64,
    column: usize,
    /// The rows of the last block whose reading was left out.
    pub flagged: Vec<(usize, Why)>,
    /// The block's readings as they are smoothed, and the rows whose reading leaves the level as it is.
    prepared: Vec<f64>,
    weightless: Vec<bool>,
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
        let (gaps, per) = (column.gaps(clock), column.per(clock));
        let fixed_gain = column.extras.as_ref().and_then(|extras| extras.fixed_gain);
        Self {
            rule: config.rule(index),
            alpha: column.alpha,
            gaps,
            elapsed: column.is_elapsed(),
            projects: config.projects,
            emits: column.emits().to_vec(),
            prepares: column.rate().is_some() || column.is_weighted(),
            slopes: Slopes::new(column, clock),
            per,
            gain: fixed_gain.unwrap_or(per / gaps.tau),
            column: index,
            flagged: Vec::new(),
            prepared: Vec::new(),
            weightless: Vec::new(),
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
        if !self.prepares {
            self.weigh(store, track, block);
            return self.smooth(store, track, block, outputs, start);
        }
        let mut values = take(&mut self.prepared);
        self.prepare(store, track, block, &mut values);
        self.smooth(store, track, Block { values: &values, ..block }, outputs, start);
        self.prepared = values;
    }

    /// `weigh`, and writes to `values` what is smoothed in place of each reading.
    fn prepare(&mut self, store: &mut Store, track: Track, block: Block, values: &mut Vec<f64>) {
        block.values.clone_into(values);
        self.weightless.clear();
        self.weightless.resize(values.len(), false);
        if let Some(weights) = block.side(Side::Weights) {
            let rows = values.iter_mut().zip(weights).zip(&mut self.weightless);
            vectorised!(for ((x, &weight), is_weightless) in rows {
                *is_weightless = x.is_finite() & (weight == 0.0);
                *x = if *is_weightless { NONE } else { *x };
            });
        }
        self.weigh(store, track, Block { values, ..block });
        if let (Some(slopes), Some(cells)) = (self.slopes, track.last_reading) {
            let tied = |row| match self.rule.skips_repeats {
                true => self.flagged.push((row, Why::Repeat)),
                false => self.weightless[row] = true,
            };
            slopes.take(&self.rule, (store, cells), (block, &self.since), values, tied);
        } else if self.rule.sums_events {
            let (per, gain, taus) = (self.per, self.gain, block.side(Side::Setting));
            for (row, x) in values.iter_mut().enumerate().filter(|(_, x)| x.is_finite()) {
                *x = (*x * taus.map_or(gain, |taus| per / taus[row])).clamp(-f64::MAX, f64::MAX);
            }
        }
    }

    /// `emit`, for a block that has been weighed.
    fn smooth(
        &mut self,
        store: &mut Store,
        track: Track,
        block: Block,
        outputs: &mut [Output],
        start: usize,
    ) {
        let rows = start..start + block.values.len();
        if self.is_basic() {
            outputs[0].may_have_gaps |= self.smooth_levels(store, track, block, &mut outputs[0].values[rows]);
            return;
        }
        self.notes.resize(rows.len());
        let (mut row, stride) = (0, store.stride());
        let bare = self.rule.circle.is_none() && self.rule.min_periods == 0 && self.is_bare(block);
        while row < rows.len() {
            if bare && self.rule.has_running_sums() && self.emits == [Emit::Smooth] {
                took("bare steps with sums");
                let inputs = (block, &self.b[..], &self.since[..]);
                row = run_bare_with_sums(store, (&self.rule, track), inputs, row, &mut self.notes.levels);
            } else if let (true, Some(variance)) = (bare && self.rule.is_basic(), track.variance) {
                took("bare steps with variance");
                let (cells, inputs) =
                    ((track.level, variance, track.scale), (block.slots, block.values, &self.b[..]));
                row = run_bare_noting(store, cells, inputs, row, &mut self.notes);
            }
            if row == rows.len() {
                break;
            }
            let key = &mut store.cells[block.slots[row] as usize * stride..];
            self.notes.levels[row] = self.smooth_row::<true>(key, track, &block, row);
            row += 1;
        }
        let mut readings = Cow::from(block.values);
        self.flagged.iter().for_each(|&(row, _)| readings.to_mut()[row] = NONE);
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

    /// Smooths a block of a basic pass that prepares nothing. Returns whether any output is missing.
    pub fn run(&mut self, store: &mut Store, track: Track, block: Block, out: &mut [f64]) -> bool {
        self.weigh(store, track, block);
        self.smooth_levels(store, track, block, out)
    }

    fn smooth_levels(&mut self, store: &mut Store, track: Track, block: Block, out: &mut [f64]) -> bool {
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
            out[row] = self.smooth_row::<false>(key, track, &block, row);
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
        block: &Block,
        row: usize,
    ) -> f64 {
        let (mut x, mut kept, rule) = (block.values[row], track.load::<FULL>(key), self.rule);
        if FULL {
            (self.notes.innovations[row], self.notes.variances[row]) = (NONE, NONE);
        }
        let (mut b, mut w) = (self.b[row], self.w.get(row).copied().unwrap_or(0.0));
        if let Some(times) = block.times {
            let (time, mut since) = (times[row], self.since.get(row).copied().unwrap_or(NO_TIME));
            if time == NO_TIME {
                return NONE;
            }
            if rule.skips_repeats && x.is_finite() && since == time {
                self.flagged.push((row, Why::Repeat));
                x = NONE;
            }
            // The block was weighed as if none of its readings were a spike.
            if let Some(used) =
                track.used_time.filter(|&used| FULL && !kept.level.is_nan() && key[used] != since)
            {
                since = key[used];
                (b, w) = if self.elapsed { self.weigh_one(row, since, time) } else { (b, w) };
            }
            if rule.expires && self.gaps.too_long(since, time) {
                kept = Kept::BLANK;
                // A reading that gives no slope has moved the key's time on all the same.
                if track.last_reading.is_some() {
                    track.save::<FULL>(key, kept);
                }
            }
        }
        let is_weightless = self.prepares && self.weightless[row] && !kept.level.is_nan();
        if !FULL {
            if !x.is_finite() {
                return if is_weightless { kept.level } else { rule.miss(kept.level) };
            }
            (kept.level, kept.last_value) = (rule.read(kept.level, kept.last_value, x, b, w), x);
            track.save::<false>(key, kept);
            return kept.level;
        }
        self.notes.mean_squares[row] = kept.scale.settled();
        if x.is_finite() && rule.is_spike(&mut kept, x) {
            self.flagged.push((row, Why::Spike(self.column)));
            track.save::<true>(key, kept);
            x = NONE;
        }
        let mut innovation = NONE;
        let level = if x.is_finite() {
            if rule.adjusts {
                b = kept.add_weight(block.side(Side::Weights).map_or(1.0, |weights| weights[row]), b);
            }
            match rule.sums_events {
                true => rule.add_event(&mut kept, x, b),
                false => innovation = rule.update(&mut kept, x, b, w),
            }
            track.save::<true>(key, kept);
            if let Some((used, times)) = track.used_time.zip(block.times) {
                key[used] = times[row];
            }
            kept.level
        } else if is_weightless {
            kept.level
        } else {
            rule.miss(if self.projects && self.elapsed { rule.project(&kept, b) } else { kept.level })
        };
        if level.is_nan() || !rule.is_ready(&kept) {
            return NONE;
        }
        // A held initial level has had no reading, and so no spread.
        (self.notes.innovations[row], self.notes.variances[row]) = (innovation, kept.variance.max(0.0));
        level
    }

    /// What `weigh_gaps` gives a row for this gap.
    #[cold]
    fn weigh_one(&self, row: usize, from: i64, to: i64) -> (f64, f64) {
        let tau = self.taus.get(row).copied().unwrap_or(self.gaps.tau);
        let z = Gaps { tau, ..self.gaps }.in_taus(from, to);
        (step_weight(z), ramp_weight(z, step_weight(z)))
    }

    /// Works out each row's weights, and moves each key's time of its last reading on.
    fn weigh(&mut self, store: &mut Store, track: Track, block: Block) {
        self.flagged.clear();
        let rows = block.values.len();
        self.b.resize(rows, self.alpha.unwrap_or(0.0));
        if let (Some(last), Some(times)) = (track.last_time, block.times) {
            self.find_last_readings(store, last, block, times);
        }
        match (block.times.filter(|_| self.elapsed), block.side(Side::Setting)) {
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
