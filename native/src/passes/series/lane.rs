//! Runs stretches of one series side by side, so that the processor need not wait on each step.
//!
//! The inner loop is `bare_step` alone. A block that needs more than that ends on a level that
//! is not finite, and is then done again by the general pass.

use std::ops::Range;

use crate::blocks::BLOCK;
use crate::clock::NO_TIME;
use crate::columns::{Times, Values};
use crate::layout::{NEWEST, from_cell, to_cell};
use crate::passes::block::Block;
use crate::passes::block::general::{Pass, admit, gaps_to_weights, measure_gaps};
use crate::recurrence::{NONE, bare_step, step};
use crate::store::Store;
use crate::system::paths::took;
use crate::system::simd::vectorised;

/// The rows are out of order or invalid, which is for the general pass to deal with.
pub struct GiveUp;

/// One stretch of a series.
pub struct Lane<'a> {
    values: Values<'a>,
    times: Option<&'a Times<'a>>,
    pass: Pass,
    /// The state of one key and one value column.
    pub store: Store,
    pub missing: bool,
    /// The block's readings and weights, with a step that does nothing for a missing reading.
    x: [f64; BLOCK],
    b: [f64; BLOCK],
    /// The readings in place of `x`, unchecked, for as long as none has been missing.
    lent: Option<&'a [f64]>,
    wary: bool,
    settled: bool,
    ticks: [i64; BLOCK],
    since: [i64; BLOCK],
    /// The time of the last reading, once the block is done.
    last: i64,
    gappy: bool,
}

/// With a reading of 0, this weight leaves every level as it is, even -0.
const NO_STEP: f64 = -0.0;

impl<'a> Lane<'a> {
    pub fn new(values: Values<'a>, times: Option<&'a Times>, pass: &Pass, store: Store) -> Self {
        Self {
            values,
            times,
            pass: pass.clone(),
            store,
            missing: false,
            x: [0.0; BLOCK],
            b: [pass.alpha.unwrap_or(0.0); BLOCK],
            lent: None,
            wary: false,
            settled: false,
            ticks: [NO_TIME; BLOCK],
            since: [NO_TIME; BLOCK],
            last: NO_TIME,
            gappy: false,
        }
    }

    fn level(&self) -> f64 {
        from_cell(self.store.cells[self.store.layout.tracks[0].level])
    }

    fn readings(&self, len: usize) -> &[f64] {
        &self.lent.unwrap_or(&self.x)[..len]
    }

    /// Fills `x` and `b`. Returns the level to start from, or `NONE` if `bare_step` will not do.
    fn prepare(&mut self, rows: Range<usize>) -> Result<f64, GiveUp> {
        let len = rows.len();
        if let (Some(alpha), true) = (self.pass.alpha, self.gappy) {
            self.b.fill(alpha);
        }
        self.lent = self.values.lend(rows.clone()).filter(|_| !self.wary);
        self.gappy = self.lent.is_none() && {
            self.values.copy(rows.clone(), &mut self.x[..len]);
            vectorised!(self.x[..len].iter().fold(false, |any, x| any | !x.is_finite()))
        };
        self.settled = self.is_settled(len);
        if let Some(times) = self.times {
            times.read(rows, &mut self.ticks).map_err(|_| GiveUp)?;
            let (ticks, newest) = (&self.ticks[..len], self.store.cells[NEWEST]);
            let pairs = ticks.iter().zip(&ticks[1..]);
            let rising = vectorised!(pairs.fold(true, |all, (a, b)| all & (a <= b)));
            if !rising || ticks[0] < newest || ticks[0] == NO_TIME {
                return Ok(NONE);
            }
        }
        if self.pass.alpha.is_none() {
            self.weigh(len);
        }
        let (x, b) = (&mut self.x[..len], &mut self.b[..len]);
        if self.gappy {
            vectorised!(for (x, b) in x.iter_mut().zip(&mut *b) {
                let present = x.is_finite();
                *b = if present { *b } else { NO_STEP };
                *x = if present { *x } else { 0.0 };
            });
        }
        let jumps = match self.pass.alpha {
            Some(alpha) => alpha == 1.0,
            None => vectorised!(b.iter().fold(false, |any, &b| any | (b == 1.0))),
        };
        Ok(if jumps || self.settled { NONE } else { self.level() })
    }

    fn weigh(&mut self, len: usize) {
        let (ticks, since) = (&self.ticks[..len], &mut self.since[..len]);
        let cell = self.store.layout.tracks[0].last_time;
        let mut last = cell.map_or(NO_TIME, |at| self.store.cells[at]);
        if self.gappy {
            for ((since, &tick), x) in since.iter_mut().zip(ticks).zip(&self.x) {
                *since = last;
                last = std::hint::select_unpredictable(x.is_finite(), tick, last);
            }
        } else {
            since[0] = last;
            since[1..].copy_from_slice(&ticks[..len - 1]);
            last = ticks[len - 1];
        }
        self.last = last;
        let small = measure_gaps(self.pass.gaps, since, ticks, &mut self.b[..len]);
        gaps_to_weights(&mut self.b[..len], small);
    }

    /// Whether the block is flat and the level has stopped moving. A level that decays to zero
    /// stops at a subnormal number, and some processors take a hundred times longer over those.
    fn is_settled(&self, len: usize) -> bool {
        let (level, x) = (self.level(), self.readings(len));
        let stays = |alpha| step(level, x[0], alpha).to_bits() == level.to_bits();
        let first = x[0].to_bits();
        self.times.is_none()
            && !self.gappy
            && level.is_finite()
            && self.pass.alpha.is_some_and(stays)
            && vectorised!(x.iter().fold(true, |all, x| all & (x.to_bits() == first)))
    }

    /// Accepts the block that ended on `level`, or does it properly.
    fn finish(&mut self, rows: Range<usize>, level: f64, out: &mut [f64]) -> Result<(), GiveUp> {
        let (len, track) = (rows.len(), self.store.layout.tracks[0]);
        if level.is_finite() {
            took("bare lane");
            self.store.cells[track.level] = to_cell(level);
            if self.times.is_some() {
                self.store.cells[NEWEST] = self.ticks[len - 1];
            }
            if let Some(at) = track.last_time {
                self.store.cells[at] = self.last;
            }
            if self.gappy && !self.pass.rule.hold {
                self.missing = true;
                vectorised!(for (out, b) in out.iter_mut().zip(&self.b) {
                    let skipped = b.to_bits() == NO_STEP.to_bits();
                    *out = if skipped { NONE } else { *out };
                });
            }
        } else if self.settled {
            took("settled lane");
            out.fill(self.level());
        } else {
            self.wary |= self.lent.is_some_and(|x| x.iter().any(|x| !x.is_finite()));
            let block = Block {
                slots: &[0; BLOCK][..len],
                times: self.times.map(|_| &self.ticks[..len]),
                values: self.values.read(rows, &mut self.x),
                sides: Default::default(),
            };
            if block.times.and_then(|times| admit::<false>(&mut self.store, block.slots, times)).is_some() {
                return Err(GiveUp);
            }
            self.missing |= self.pass.run(&mut self.store, track, block, out);
        }
        Ok(())
    }
}

/// Takes each lane through one block: the rows from its start, as many as its output holds.
pub fn run_block<const N: usize>(
    lanes: &mut [Lane; N],
    starts: [usize; N],
    mut outs: [&mut [f64]; N],
) -> Result<(), GiveUp> {
    let len = outs[0].len().min(BLOCK);
    let mut levels = [NONE; N];
    for n in 0..N {
        levels[n] = lanes[n].prepare(starts[n]..starts[n] + len)?;
    }
    if levels.iter().any(|level| level.is_finite()) {
        let outs = outs.each_mut().map(|out| &mut out[..len]);
        let inputs = lanes.each_ref().map(|lane| (lane.readings(len), &lane.b[..len]));
        #[expect(clippy::needless_range_loop, reason = "`row` indexes within each lane")]
        for row in 0..len {
            for n in 0..N {
                levels[n] = bare_step(levels[n], inputs[n].0[row], inputs[n].1[row]);
                outs[n][row] = levels[n];
            }
        }
    }
    for n in 0..N {
        lanes[n].finish(starts[n]..starts[n] + len, levels[n], outs[n])?;
    }
    Ok(())
}
