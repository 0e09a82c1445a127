//! A stable sort by time, for batches that are out of order.

use crate::clock::NO_TIME;
use crate::system::pages::zeroed;
use crate::system::paths;
use crate::system::threads::{ROWS_PER_THREAD, ThreadLease, share};

/// A bucket of this many rows is sorted within the cache.
const BUCKET_ROWS: usize = 2048;
const MOST_BUCKETS: usize = 2048;

/// Sorts `times`, and returns the row that each came from.
pub fn rows_by_time(times: &mut [i64]) -> Vec<usize> {
    let forced = paths::forced_plan();
    let bucket_rows = forced.map_or(BUCKET_ROWS, |plan| plan.block);
    let real = times.iter().filter(|&&time| time != NO_TIME);
    let (low, high) = real.fold((i64::MAX, i64::MIN), |(low, high), &time| (low.min(time), high.max(time)));
    let buckets = (times.len() / bucket_rows).clamp(2, MOST_BUCKETS);
    let shift = (u64::BITS - high.abs_diff(low).leading_zeros()).saturating_sub(buckets.ilog2());
    let bucket = |time: i64| (time.max(low).abs_diff(low) >> shift) as usize;

    let mut sizes = vec![0; buckets];
    times.iter().for_each(|&time| sizes[bucket(time)] += 1);
    let starts = sizes.iter().scan(0, |end, size| {
        *end += size;
        Some(*end - size)
    });
    let mut next: Vec<usize> = starts.collect();
    // The row in the low half breaks ties, which makes the sort stable.
    let mut entries: Vec<i128> = zeroed(times.len());
    for (row, &time) in times.iter().enumerate() {
        let place = &mut next[bucket(time)];
        entries[*place] = i128::from(time) << 64 | row as i128;
        *place += 1;
    }

    let lease = ThreadLease::acquire(times.len() / ROWS_PER_THREAD);
    let mut rows = zeroed(times.len());
    let mut rest = (&mut entries[..], times, &mut rows[..]);
    let jobs = sizes.iter().filter_map(move |&size| {
        let entries = rest.0.split_off_mut(..size)?;
        Some((entries, rest.1.split_off_mut(..size)?, rest.2.split_off_mut(..size)?))
    });
    let threads = forced.map_or(lease.threads(), |plan| plan.threads);
    share(threads, jobs, |(entries, times, rows)| {
        entries.sort_unstable();
        for ((time, row), &entry) in times.iter_mut().zip(rows).zip(&*entries) {
            (*time, *row) = ((entry >> 64) as i64, entry as usize);
        }
    });
    rows
}
