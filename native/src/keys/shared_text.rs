//! Ids by the place of their text, for string views that point at the same bytes again and again.
//!
//! That is how Polars holds a column that was a dictionary in Parquet, or came from a join.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow_array::{Array, StringViewArray};

use super::interner::UNKNOWN;
use super::key::SHORT;

/// The bytes of text for each entry. Views that start within the same ones take turns in it.
const SPACING: usize = 16;
/// With more text than this for each row, too few rows share theirs.
const MOST_BYTES_A_ROW: usize = 4;

/// Serves one array. As with `DenseIdCache`, threads that only read the key table can fill it.
#[derive(Default)]
pub struct SharedTextCache {
    /// Where each buffer would start, if they lay end to end.
    starts: Vec<usize>,
    /// A view's length and exact start, above its id.
    entries: Vec<AtomicU64>,
}

impl SharedTextCache {
    /// Covers nothing unless the text is shared.
    pub fn new(array: &StringViewArray) -> Self {
        let (mut starts, mut bytes) = (Vec::new(), 0);
        for buffer in array.data_buffers().iter() {
            starts.push(bytes);
            bytes += buffer.len();
        }
        if bytes > (MOST_BYTES_A_ROW * array.len()).min(u32::MAX as usize / SPACING) {
            return Self::default();
        }
        Self { starts, entries: (0..bytes.div_ceil(SPACING)).map(|_| AtomicU64::new(0)).collect() }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// A view's entry, and what tells it from the others there, which is never 0.
    #[inline(always)]
    fn entry(&self, view: u128) -> Option<(&AtomicU64, u64)> {
        let (len, buffer, offset) = (view as u32, (view >> 64) as u32, (view >> 96) as usize);
        let start = self.starts.get(buffer as usize).filter(|_| len as usize > SHORT)? + offset;
        Some((self.entries.get(start / SPACING)?, u64::from(len) * SPACING as u64 + (start % SPACING) as u64))
    }

    /// Writes each view's id, or `UNKNOWN`.
    pub fn recall(&self, views: &[u128], out: &mut [u32]) {
        for (out, &view) in out.iter_mut().zip(views) {
            let found = self.entry(view).map(|(entry, mark)| (entry.load(Relaxed), mark));
            *out = found.filter(|(entry, mark)| entry >> 32 == *mark).map_or(UNKNOWN, |it| it.0 as u32);
        }
    }

    pub fn note(&self, view: u128, id: u32) {
        self.entry(view).inspect(|(entry, mark)| entry.store(mark << 32 | u64::from(id), Relaxed));
    }
}
