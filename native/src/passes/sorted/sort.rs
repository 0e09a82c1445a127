//! A stable sort by time, for batches that are out of order.
//!
//! Rows come in runs, each of which is grouped into buckets of time within the cache. A bucket's rows
//! are then collected from all runs and sorted, within the cache too. So each crosses memory twice.

use super::timeline::Timeline;
use crate::clock::NO_TIME;
use crate::system::pages::{reserve, reserved};
use crate::system::paths::{forced_plan, took};
use crate::system::simd::prefetch;

const BUCKET_ROWS: usize = 4096;
const MOST_BUCKETS: usize = 4096;
/// The most rows that are left for an insertion sort to order among themselves.
const FEW: usize = 24;

/// A time, and then the row above the slot. The row breaks ties, which makes the sort stable.
type Packed = (i64, u64);
const ROWS_A_LINE: usize = 64 / size_of::<Packed>();

/// Cuts a span of time into equal steps. A time outside it counts as in the nearest.
#[derive(Clone, Copy)]
struct Steps {
    low: i64,
    shift: u32,
    count: usize,
}

impl Steps {
    /// No more than `most` of them, or two.
    fn over(times: impl Iterator<Item = i64>, most: usize) -> Self {
        let real = times.filter(|&time| time != NO_TIME);
        let (low, high) =
            real.fold((i64::MAX, i64::MIN), |(low, high), time| (low.min(time), high.max(time)));
        let span = high.max(low).abs_diff(low);
        let shift = (u64::BITS - span.leading_zeros()).saturating_sub(most.max(2).ilog2());
        Self { low, shift, count: (span >> shift) as usize + 1 }
    }

    #[inline(always)]
    fn of(self, time: i64) -> usize {
        (time.max(self.low).abs_diff(self.low) >> self.shift).min(self.count as u64 - 1) as usize
    }

    /// Writes `rows` to `out` by step, and otherwise in their order. Returns where each step ends.
    fn group(self, rows: impl Iterator<Item = Packed> + Clone, out: &mut [Packed]) -> Vec<usize> {
        let (mut next, mut end) = (vec![0; self.count], 0);
        rows.clone().for_each(|(time, _)| next[self.of(time)] += 1);
        next.iter_mut().for_each(|next| (*next, end) = (end, end + *next));
        rows.for_each(|row| {
            let place = &mut next[self.of(row.0)];
            out[*place] = row;
            *place += 1;
        });
        next
    }
}

pub struct Sorter {
    buckets: Steps,
    slot_bits: u32,
    rows: Vec<Packed>,
    /// For each run, where it starts, and from there where each of its buckets ends.
    runs: Vec<(usize, Vec<usize>)>,
}

impl Sorter {
    /// For about so many `rows` of so many `keys`. `sample` is some of their times, and affects only the speed.
    pub fn new(sample: &mut [i64], rows: usize, keys: usize) -> Self {
        took("sorted whole");
        let buckets = (rows / forced_plan().map_or(BUCKET_ROWS, |plan| plan.block)).min(MOST_BUCKETS);
        // A few times from a clock that was never set would otherwise put all others in one bucket.
        sample.sort_unstable();
        let usual = &sample[sample.len() / 256..sample.len() - sample.len() / 256];
        Self {
            buckets: Steps::over(usual.iter().copied(), buckets),
            slot_bits: usize::BITS - keys.leading_zeros(),
            rows: reserved(rows),
            runs: Vec::new(),
        }
    }

    /// Call for each run, in input order.
    pub fn add(&mut self, run: &Timeline) {
        let (start, slot_bits) = (self.rows.len(), self.slot_bits);
        let last = run.rows.last().map_or(0, |&row| row as u64);
        assert!(last.leading_zeros() >= slot_bits, "the rows times the keys are fewer than 2**62");
        reserve(&mut self.rows, start + run.rows.len());
        self.rows.resize(start + run.rows.len(), (0, 0));
        let rows = run.times.iter().zip(&run.rows).zip(&run.slots);
        let packed = rows.map(|((&time, &row), &slot)| (time, (row as u64) << slot_bits | u64::from(slot)));
        self.runs.push((start, self.buckets.group(packed, &mut self.rows[start..])));
    }

    /// A bucket's rows in each run.
    fn parts(&self, bucket: usize) -> impl Iterator<Item = &[Packed]> + Clone {
        self.runs.iter().map(move |(start, ends)| {
            &self.rows[*start..][bucket.checked_sub(1).map_or(0, |before| ends[before])..ends[bucket]]
        })
    }

    /// Appends all rows to `out` in time order, and calls `appended` after every few thousand.
    pub fn drain(self, out: &mut Timeline, mut appended: impl FnMut(&mut Timeline)) {
        let (mut sorted, slot_bits) = (Vec::new(), self.slot_bits);
        for bucket in 0..self.buckets.count {
            // The parts are too short for the processor to fetch ahead by itself.
            for part in self.parts(bucket) {
                (0..part.len() + ROWS_A_LINE - 1).step_by(ROWS_A_LINE).for_each(|at| prefetch(part, at));
            }
            sorted.resize(self.parts(bucket).map(<[_]>::len).sum(), (0, 0));
            sort_into(self.parts(bucket).flatten().copied(), &mut sorted);
            for rows in sorted.chunks(BUCKET_ROWS) {
                out.times.extend(rows.iter().map(|row| row.0));
                out.rows.extend(rows.iter().map(|row| (row.1 >> slot_bits) as usize));
                out.slots.extend(rows.iter().map(|row| (row.1 & ((1 << slot_bits) - 1)) as u32));
                appended(out);
            }
        }
    }
}

/// Rows of equal time must come in their order.
fn sort_into(rows: impl Iterator<Item = Packed> + Clone, out: &mut [Packed]) {
    let steps = Steps::over(rows.clone().map(|row| row.0), (4 * out.len()).min(16 * BUCKET_ROWS));
    let mut start = 0;
    for end in steps.group(rows, out) {
        if end - start > FEW {
            out[start..end].sort_unstable();
        }
        start = end;
    }
    for next in 1..out.len() {
        let (row, mut at) = (out[next], next);
        while at > 0 && out[at - 1].0 > row.0 {
            out[at] = out[at - 1];
            at -= 1;
        }
        out[at] = row;
    }
}

#[cfg(test)]
mod tests {
    use super::super::timeline::Entry;
    use super::*;

    #[test]
    fn rows_end_as_if_stably_sorted_whatever_the_times_and_the_sample() {
        let shapes: [fn(i64) -> i64; 5] = [
            |random| random,
            |random| random % 50,
            |random| random >> (random & 63),
            |random| [NO_TIME, i64::MAX, -i64::MAX, random % 9999][random as usize % 4],
            |_| NO_TIME,
        ];
        for (shape, sampled) in shapes.into_iter().flat_map(|shape| [0, 3, 1000].map(|size| (shape, size))) {
            let random = |row: usize| xxhash_rust::xxh3::xxh3_64(&row.to_le_bytes()) as i64;
            let entry = |row| Entry { slot: row as u32 % 8, time: shape(random(row)), row };
            let mut expected: Vec<_> = (0..40_000).map(entry).collect();
            let mut sample: Vec<_> = expected[..sampled].iter().map(|it| it.time).collect();
            let (mut sorter, mut all) = (Sorter::new(&mut sample, 30_000, 8), Timeline::with_room(0, true));
            for run in expected.chunks(7000) {
                run.iter().for_each(|&entry| all.push(entry));
                sorter.add(&all);
                all.clear();
            }
            sorter.drain(&mut all, |_| {});
            expected.sort_by_key(|it| it.time);
            assert!((0..all.rows.len()).map(|at| all.get(at)).eq(expected));
        }
    }
}
