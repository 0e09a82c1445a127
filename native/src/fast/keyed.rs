//! The inner loops for rows of many keys.

use std::hint::black_box;

use crate::recurrence::bare_step;
use crate::store::{Store, from_cell, to_cell};

/// A store of more cells than this does not stay in the cache.
const CACHED_CELLS: usize = 1 << 16;

/// Fetches the cells of `slots`. With no branch between the loads, their cache misses overlap.
pub fn warm(store: &Store, slots: &[u32]) {
    if store.cells.len() > CACHED_CELLS {
        let (stride, cells) = (store.stride(), &store.cells[..]);
        black_box(slots.iter().fold(0, |all, &slot| all ^ cells[slot as usize * stride]));
    }
}

/// Smooths rows for as long as `bare_step` is all they need. Returns how many that was.
///
/// The level of a slot is `levels[slot * stride]`.
#[inline(never)]
pub fn run_bare(
    levels: &mut [i64],
    stride: usize,
    (slots, values, weights): (&[u32], &[f64], &[f64]),
    out: &mut [f64],
) -> usize {
    let rows = out.len();
    let (slots, values, weights) = (&slots[..rows], &values[..rows], &weights[..rows]);
    for row in 0..rows {
        let cell = &mut levels[slots[row] as usize * stride];
        let level = bare_step(from_cell(*cell), values[row], weights[row]);
        // One test for all: a first or missing reading, or an overflow, makes the sum NaN.
        let ordinary = 0.0 * level + weights[row] < 1.0;
        if !ordinary {
            return row;
        }
        (*cell, out[row]) = (to_cell(level), level);
    }
    rows
}
