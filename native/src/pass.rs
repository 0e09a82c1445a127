//! The general pass: any keys and any options, one block of rows at a time.
//!
//! Each stage is a short loop over the block, so the exponentials vectorise and cache misses overlap.

use std::ops::Range;

use crate::clock::{Clock, Gaps, NO_TIME};
use crate::exponential::{ramp_weight, step_weight};
use crate::fast::simd::vectorised;
use crate::recurrence::{Interpolation, NONE, Rule};
use crate::settings::Settings;
use crate::store::{NEWEST, Store, Track, from_cell, to_cell};

/// Rows in a block: few enough for all its working arrays to stay in the first-level cache.
pub const BLOCK: usize = 512;

/// `rows` cut into runs of at most `size`.
pub fn blocks(rows: Range<usize>, size: usize) -> impl Iterator<Item = Range<usize>> {
    let end = rows.end;
    rows.step_by(size).map(move |at| at..end.min(at + size))
}

/// Moves each key's newest time forward. Stops at the first row that is older, and returns its index.
pub fn admit(store: &mut Store, slots: &[u32], times: &[i64]) -> Option<usize> {
    let (stride, cells) = (store.stride(), &mut store.cells[..]);
    for (row, (&slot, &time)) in slots.iter().zip(times).enumerate() {
        let newest = &mut cells[slot as usize * stride + NEWEST];
        if time >= *newest {
            *newest = time;
        } else if time != NO_TIME {
            return Some(row);
        }
    }
    None
}

/// Rows in which each key's times do not fall.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub slots: &'a [u32],
    pub times: Option<&'a [i64]>,
    pub values: &'a [f64],
}

#[derive(Clone)]
pub struct Pass {
    pub rule: Rule,
    /// The weight of a fixed step, or `None` for elapsed time.
    pub alpha: Option<f64>,
    pub gaps: Gaps,
    /// For each row of the block, the time of its key's last reading, and its weights.
    since: Vec<i64>,
    b: Vec<f64>,
    w: Vec<f64>,
}

impl Pass {
    pub fn new(settings: &Settings, clock: Option<Clock>) -> Self {
        Self {
            rule: settings.rule(),
            alpha: settings.alpha,
            gaps: settings.gaps(clock),
            since: Vec::new(),
            b: Vec::new(),
            w: Vec::new(),
        }
    }

    /// Smooths one value column of a block into `out`. Returns whether any reading was missing.
    pub fn run(&mut self, store: &mut Store, track: Track, block: Block, out: &mut [f64]) -> bool {
        if let (Some(last), Some(times)) = (track.last, block.times) {
            self.find_last_readings(store, last, block, times);
            if self.alpha.is_none() {
                self.weigh(times);
            }
        }
        let plain = !self.rule.expires && track.previous.is_none();
        match (block.times.is_some(), plain) {
            (false, _) => self.recur::<false, true>(store, track, block, out),
            (true, true) => self.recur::<true, true>(store, track, block, out),
            (true, false) => self.recur::<true, false>(store, track, block, out),
        }
    }

    fn find_last_readings(&mut self, store: &mut Store, last: usize, block: Block, times: &[i64]) {
        let (stride, cells) = (store.stride(), &mut store.cells[..]);
        self.since.resize(times.len(), NO_TIME);
        let rows = block.slots.iter().zip(times).zip(block.values);
        for (since, ((&slot, &time), x)) in self.since.iter_mut().zip(rows) {
            let cell = &mut cells[slot as usize * stride + last];
            *since = *cell;
            if x.is_finite() && time != NO_TIME {
                *cell = time;
            }
        }
    }

    fn weigh(&mut self, times: &[i64]) {
        self.b.resize(times.len(), 0.0);
        step_weights(self.gaps, &self.since, times, &mut self.b);
        if self.rule.interpolation == Interpolation::Linear {
            self.w.resize(times.len(), 0.0);
            let (gaps, rows) = (self.gaps, self.since.iter().zip(times).zip(&self.b));
            vectorised!(for (w, ((&from, &to), &b)) in self.w.iter_mut().zip(rows) {
                *w = ramp_weight(gaps.in_taus(from, to), b);
            });
        }
    }

    /// `PLAIN` promises no expiry and "next" interpolation, which drops their tests from the loop.
    fn recur<const TIMED: bool, const PLAIN: bool>(
        &self,
        store: &mut Store,
        track: Track,
        block: Block,
        out: &mut [f64],
    ) -> bool {
        let (stride, cells) = (store.stride(), &mut store.cells[..]);
        let (times, alpha) = (block.times.unwrap_or_default(), self.alpha);
        let mut rule = self.rule;
        if PLAIN {
            (rule.interpolation, rule.expires) = (Interpolation::Next, false);
        }
        let mut missing = false;
        let rows = block.slots.iter().zip(block.values).zip(out);
        for (row, ((&slot, &x), out)) in rows.enumerate() {
            if TIMED && times[row] == NO_TIME {
                (*out, missing) = (NONE, true);
                continue;
            }
            let key = slot as usize * stride;
            let mut level = from_cell(cells[key + track.level]);
            if rule.expires && self.gaps.too_long(self.since[row], times[row]) {
                level = NONE;
            }
            if !x.is_finite() {
                (*out, missing) = (rule.miss(level), true);
                continue;
            }
            let previous = match track.previous {
                Some(at) if !PLAIN => from_cell(std::mem::replace(&mut cells[key + at], to_cell(x))),
                _ => NONE,
            };
            let b = alpha.unwrap_or_else(|| self.b[row]);
            let linear = rule.interpolation == Interpolation::Linear;
            let w = if linear { self.w[row] } else { 0.0 };
            *out = rule.read(level, previous, x, b, w);
            cells[key + track.level] = to_cell(*out);
        }
        missing
    }
}

/// The weight `b` of each gap from `since` to `times`.
pub fn step_weights(gaps: Gaps, since: &[i64], times: &[i64], weights: &mut [f64]) {
    vectorised!(for (b, (&from, &to)) in weights.iter_mut().zip(since.iter().zip(times)) {
        *b = step_weight(gaps.in_taus(from, to));
    });
}
