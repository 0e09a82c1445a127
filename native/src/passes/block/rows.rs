//! A block's rows, as the passes hand them over.

use crate::batch::{Flagged, Why};
use crate::clock::NO_TIME;
use crate::columns::Sides;
use crate::config::Side;

/// Rows in which each key's times do not fall.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub slots: &'a [u32],
    pub times: Option<&'a [i64]>,
    pub values: &'a [f64],
    pub sides: Sides<&'a [f64]>,
}

impl<'a> Block<'a> {
    #[inline(always)]
    pub fn side(&self, side: Side) -> Option<&'a [f64]> {
        self.sides[side as usize]
    }

    /// The row at this index, which is row `row` of the batch.
    pub fn flagged(&self, at: usize, row: usize, why: Why) -> Flagged {
        let time = self.times.map_or(NO_TIME, |times| times[at]);
        Flagged { row, slot: self.slots[at] as usize, time, why }
    }
}
