//! Turns a block's readings into slopes, for `rate="change"` and `rate="counter"`.

use super::rows::Block;
use crate::circle::Circle;
use crate::clock::{Clock, Gaps, NO_TIME};
use crate::config::{ColumnConfig, Rate, Side};
use crate::layout::{LastReading, from_cell, to_cell};
use crate::recurrence::{NONE, Rule};
use crate::store::Store;

#[derive(Clone, Copy)]
pub struct Slopes {
    restarts_at_zero: bool,
    circle: Option<Circle>,
    /// Measures gaps in units of `per`.
    gaps: Gaps,
    /// Without times, how many samples make one `per`.
    samples: f64,
}

impl Slopes {
    pub fn new(column: &ColumnConfig, clock: Option<Clock>) -> Option<Self> {
        let extras = column.extras.as_ref().filter(|_| column.takes_slopes())?;
        Some(Self {
            restarts_at_zero: extras.rate == Some(Rate::Counter),
            circle: column.circle(),
            gaps: Gaps { tau: column.per(clock), ..column.gaps(clock) },
            samples: extras.fixed_gain.unwrap_or(NONE),
        })
    }

    /// Replaces each of `readings`, given the time of its key's last one in `since`.
    ///
    /// One that ties with that has no slope, and its row goes to `tied`.
    #[inline(never)]
    pub fn take(
        self,
        rule: &Rule,
        (store, at): (&mut Store, LastReading),
        (block, since): (Block, &[i64]),
        readings: &mut [f64],
        mut tied: impl FnMut(usize),
    ) {
        let (stride, remainders) = (store.stride(), block.side(Side::Remainder));
        for (row, (reading, &slot)) in readings.iter_mut().zip(block.slots).enumerate() {
            let (x, times) = (*reading, block.times.map(|times| (since[row], times[row])));
            *reading = NONE;
            if !x.is_finite() || times.is_some_and(|(_, to)| to == NO_TIME) {
                continue;
            }
            let is_tied = times.is_some_and(|(from, to)| from == to);
            if is_tied {
                tied(row);
                if rule.skips_repeats {
                    continue;
                }
            }
            let key = &mut store.cells[slot as usize * stride..][..stride];
            let [last, last_remainder, carried] =
                [at.value, at.remainder, at.carried].map(|at| from_cell(key[at]));
            let remainder = remainders.map_or(0.0, |remainders| remainders[row]);
            (key[at.value], key[at.remainder], key[at.carried]) =
                (to_cell(x), to_cell(remainder), to_cell(0.0));
            let has_lapsed = |(from, to)| from == NO_TIME || (rule.expires && self.gaps.too_long(from, to));
            if last.is_nan() || times.is_some_and(has_lapsed) {
                continue;
            }
            let change = match self.circle {
                Some(circle) => circle.difference(x, last),
                None => (x - last) + (remainder - last_remainder),
            };
            let change = carried + if self.restarts_at_zero && change < 0.0 { x } else { change };
            match times {
                _ if is_tied => key[at.carried] = to_cell(change),
                Some((from, to)) => *reading = change / self.gaps.in_taus(from, to),
                None => *reading = change * self.samples,
            }
        }
    }
}
