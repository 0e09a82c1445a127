//! Keeps the memory of the last large output that was freed, for the next of about its size.
//!
//! New pages must be cleared by the system, and on a virtual machine often fetched from its host.

use std::mem::{replace, take};
use std::ops::RangeInclusive;
use std::sync::Mutex;

use super::pages::zeroed;
use super::paths::took;

/// From 4 to 128 MiB. The allocator reuses smaller ones itself.
const ROWS: RangeInclusive<usize> = 1 << 19..=1 << 24;

/// Nobody waits for this lock, so a fork that inherits it locked only does without.
static SPARE: Mutex<Vec<f64>> = Mutex::new(Vec::new());

/// An array of any values, all of which the caller must overwrite.
pub fn to_overwrite(rows: usize) -> Vec<f64> {
    if rows >= *ROWS.start() {
        // One that does not fit is freed first, so that it never adds to a large call's peak.
        let mut spare = SPARE.try_lock().map_or(Vec::new(), |mut spare| take(&mut *spare));
        if rows <= spare.len() && spare.capacity() <= rows + rows / 8 {
            took("spare output");
            spare.truncate(rows);
            return spare;
        }
    }
    zeroed(rows)
}

/// Owns an output for as long as anything reads it.
pub struct Lent(pub Vec<f64>);

impl Drop for Lent {
    fn drop(&mut self) {
        if ROWS.contains(&self.0.capacity())
            && let Ok(mut spare) = SPARE.try_lock()
        {
            self.0 = replace(&mut *spare, take(&mut self.0));
        }
    }
}
