//! The inner loops for rows of many keys.

use std::hint::black_box;
use std::mem::replace;

use super::derived::Notes;
use super::rows::Block;
use crate::config::Side;
use crate::layout::{Track, from_cell, load_scale, save_scale, to_cell};
use crate::recurrence::{Rule, bare_step, bare_sum, bare_variance};
use crate::store::Store;
use crate::system::simd::vectorised;

/// A store of more cells than this does not stay in the cache.
const CACHED_CELLS: usize = 1 << 16;

/// Fetches the cells of `slots`. With no branch between the loads, their cache misses overlap.
pub fn warm(store: &Store, slots: &[u32]) {
    if store.cells.len() > CACHED_CELLS {
        let (stride, cells) = (store.stride(), &store.cells[..]);
        // A key's cells may lie across two cache lines.
        let ends = |start: usize| cells[start] ^ cells[start + stride - 1];
        black_box(slots.iter().fold(0, |all, &slot| all ^ ends(slot as usize * stride)));
    }
}

/// Gives `visit` each row and its key's first cell, until it says no. Returns the rows it accepted.
#[inline(always)]
pub fn visit_keys(slots: &[u32], stride: usize, mut visit: impl FnMut(usize, usize) -> bool) -> usize {
    const GROUP: usize = 4;
    let (groups, rest) = slots.as_chunks::<GROUP>();
    for (group, slots) in groups.iter().enumerate() {
        // A load can wait for the addresses of earlier stores, so several are found before any store.
        let cells = slots.map(|slot| slot as usize * stride);
        if let Some(at) = (0..GROUP).position(|at| !visit(group * GROUP + at, cells[at])) {
            return group * GROUP + at;
        }
    }
    let mut last_rows = slots.len() - rest.len()..slots.len();
    last_rows.find(|&row| !visit(row, slots[row] as usize * stride)).unwrap_or(slots.len())
}

/// Stores each row's time at `cells[slot * stride]`, and notes in `since` what was there.
#[inline(never)]
pub fn swap_times(cells: &mut [i64], stride: usize, slots: &[u32], times: &[i64], since: &mut [i64]) {
    if let (Some(slot), Some((&last, earlier))) = (only_slot(slots), times.split_last()) {
        since[0] = replace(&mut cells[slot * stride], last);
        return since[1..].copy_from_slice(earlier);
    }
    for ((&slot, &time), since) in slots.iter().zip(times).zip(since) {
        *since = replace(&mut cells[slot as usize * stride], time);
    }
}

/// The slot of all these rows, if they have just one, as most blocks of data sorted by key do.
pub fn only_slot(slots: &[u32]) -> Option<usize> {
    let (&first, &last) = (slots.first()?, slots.last()?);
    let same = first == last && vectorised!(slots.iter().fold(true, |all, &slot| all & (slot == first)));
    same.then_some(first as usize)
}

/// The next level, if `bare_step` is all that the row needs.
#[inline(always)]
fn try_bare_step(level: f64, x: f64, b: f64) -> Option<f64> {
    let level = bare_step(level, x, b);
    // One test for all: a first or missing reading, or an overflow, makes the sum NaN.
    (0.0 * level + b < 1.0).then_some(level)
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
    visit_keys(slots, stride, |row, key| {
        let Some(level) = try_bare_step(from_cell(levels[key]), values[row], weights[row]) else {
            return false;
        };
        (levels[key], out[row]) = (to_cell(level), level);
        true
    })
}

/// `run_bare` for the rows of one key, whose level need not go through memory between them.
#[inline(never)]
pub fn run_bare_alone(cell: &mut i64, values: &[f64], weights: &[f64], out: &mut [f64]) -> usize {
    let (mut level, mut done) = (from_cell(*cell), 0);
    for (out, (&x, &b)) in out.iter_mut().zip(values.iter().zip(weights)) {
        let Some(next) = try_bare_step(level, x, b) else { break };
        (level, *out, done) = (next, next, done + 1);
    }
    *cell = to_cell(level);
    done
}

/// `run_bare` for a rule that `has_running_sums`, from the row `first`. Returns the first row that needs more.
#[inline(never)]
pub fn run_bare_with_sums(
    store: &mut Store,
    (rule, track): (&Rule, Track),
    (block, steps, since): (Block, &[f64], &[i64]),
    first: usize,
    levels: &mut [f64],
) -> usize {
    let (rows, stride, cells) = (block.values.len(), store.stride(), &mut store.cells[..]);
    let (slots, steps, levels) = (&block.slots[..rows], &steps[..rows], &mut levels[..rows]);
    let (weights, used_times) = (block.side(Side::Weights), track.used_time.zip(block.times));
    for row in first..rows {
        let key = &mut cells[slots[row] as usize * stride..][..stride];
        let (level, x, mut b, mut total) = (from_cell(key[track.level]), block.values[row], steps[row], 0.0);
        if let Some(at) = track.total_weight {
            let weight = weights.map_or(1.0, |weights| weights[row]);
            total = bare_sum(from_cell(key[at]), weight, b);
            b = weight / total;
        }
        let next = if rule.sums_events { bare_sum(level, x, b) } else { bare_step(level, x, b) };
        // As in `try_bare_step`, one test finds whatever is not finite.
        let is_bare = 0.0 * (next + total) + b < 1.0;
        let is_near =
            rule.spike.zip(track.spikes).is_none_or(|(most, at)| (x - level).abs() <= most && key[at] == 0);
        if !(is_bare && is_near && used_times.is_none_or(|(at, _)| key[at] == since[row])) {
            return row;
        }
        (key[track.level], levels[row]) = (to_cell(next), next);
        if let Some(at) = track.total_weight {
            key[at] = to_cell(total);
        }
        if let Some((at, times)) = used_times {
            key[at] = times[row];
        }
    }
    rows
}

/// `run_bare` with the variance and any scale, from the row `first`. Returns the first row that needs more.
#[inline(never)]
pub fn run_bare_noting(
    store: &mut Store,
    (level_at, variance_at, scale_at): (usize, usize, Option<(usize, usize)>),
    (slots, values, weights): (&[u32], &[f64], &[f64]),
    first: usize,
    notes: &mut Notes,
) -> usize {
    let (rows, stride, cells) = (values.len(), store.stride(), &mut store.cells[..]);
    let (slots, weights) = (&slots[..rows], &weights[..rows]);
    let (levels, innovations) = (&mut notes.levels[..rows], &mut notes.innovations[..rows]);
    let (mean_squares, variances) = (&mut notes.mean_squares[..rows], &mut notes.variances[..rows]);
    for row in first..rows {
        let (key, x, b) = (&mut cells[slots[row] as usize * stride..][..stride], values[row], weights[row]);
        let (level, variance) = (from_cell(key[level_at]), from_cell(key[variance_at]));
        let (next, spread) = (bare_step(level, x, b), bare_variance(variance, x - level, b));
        // As in `try_bare_step`, one test finds whatever is not finite.
        let is_bare = 0.0 * (next + spread) + b < 1.0;
        if !is_bare {
            return row;
        }
        (key[level_at], key[variance_at]) = (to_cell(next), to_cell(spread));
        (levels[row], innovations[row], variances[row]) = (next, x - level, spread);
        if let Some(scale_at) = scale_at {
            let scale = load_scale(key, scale_at);
            mean_squares[row] = scale.settled();
            save_scale(key, scale_at, scale.after(x - level, b));
        }
    }
    rows
}
