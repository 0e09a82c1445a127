//! Large arrays that are cheap to fill. Faulting in small pages costs more than the filter does.
//!
//! The advice is for Linux, and does nothing elsewhere.

use std::mem::{MaybeUninit, take};
use std::ops::Range;
use std::slice;

use crate::error::expect_memory;

/// A multiple of the small pages of every system.
const PAGE: usize = 64 << 10;
const HUGE_PAGE: usize = 2 << 20;

/// Zeros, in huge pages where they are to be had.
pub fn zeroed<T: Clone + Default>(len: usize) -> Vec<T> {
    allocate(len, |len| vec![T::default(); len])
}

/// An empty array with room for `len` items, likewise.
pub fn reserved<T>(len: usize) -> Vec<T> {
    allocate(len, Vec::with_capacity)
}

/// Makes room for `len` items in all, likewise.
#[inline(always)]
pub fn reserve<T: Copy>(array: &mut Vec<T>, len: usize) {
    if len > array.capacity() {
        *array = moved(reserved(len.max(2 * array.capacity())), take(array));
    }
}

/// Gives each page of `old` back once it is copied, so that a growing array is never held twice.
#[inline(never)]
fn moved<T: Copy>(mut new: Vec<T>, mut old: Vec<T>) -> Vec<T> {
    let len = old.len();
    // SAFETY: an empty array is valid, and items that are `Copy` need no drop. They stay in the spare
    // capacity, which may hold any bytes, so that `discard` spoils no value.
    unsafe { old.set_len(0) };
    let mut rest = &mut old.spare_capacity_mut()[..len];
    while !rest.is_empty() {
        let to_next_page = HUGE_PAGE - rest.as_ptr().addr() % HUGE_PAGE;
        let (part, later) = rest.split_at_mut(to_next_page.div_ceil(size_of::<T>()).min(rest.len()));
        // SAFETY: these items were within the old length, and only earlier parts have been discarded.
        new.extend_from_slice(unsafe { slice::from_raw_parts(part.as_ptr().cast(), part.len()) });
        discard(part);
        rest = later;
    }
    new
}

fn allocate<T>(len: usize, make: impl FnOnce(usize) -> Vec<T>) -> Vec<T> {
    let bytes = len.saturating_mul(size_of::<T>());
    if bytes < 2 * HUGE_PAGE {
        return make(len);
    }
    // Below this, the probe would teach glibc to recycle such blocks, in small pages.
    if bytes > 16 * HUGE_PAGE {
        expect_memory(bytes);
    }
    let array = make(len);
    let address = array.as_ptr() as usize;
    advise(address.next_multiple_of(HUGE_PAGE)..address + bytes, Advice::HugePages);
    array
}

/// Where an output lies, so that a spare thread can have its pages cleared while another writes.
#[derive(Clone, Copy)]
pub struct Pages {
    address: usize,
    rows: usize,
}

impl Pages {
    /// The rows in a huge page.
    pub const ROWS: usize = HUGE_PAGE / size_of::<f64>();

    pub fn of(output: &[f64]) -> Self {
        Self { address: output.as_ptr() as usize, rows: output.len() }
    }

    /// Called for each run of rows in turn, it prepares each huge page once, before it is reached.
    pub fn prepare_ahead_of(self, rows: Range<usize>) {
        let next = rows.start.next_multiple_of(Self::ROWS);
        if rows.contains(&next) {
            self.prepare(next + Self::ROWS..next + 2 * Self::ROWS);
        }
    }

    pub fn prepare(self, rows: Range<usize>) {
        let address = |row: usize| self.address + row.min(self.rows) * size_of::<f64>();
        let start = (address(rows.start) / PAGE * PAGE).max(self.address.next_multiple_of(PAGE));
        advise(start..address(rows.end), Advice::Populate);
    }
}

enum Advice {
    HugePages,
    Populate,
}

#[cfg(target_os = "linux")]
fn advise(addresses: Range<usize>, advice: Advice) {
    let advice = match advice {
        Advice::HugePages => libc::MADV_HUGEPAGE,
        Advice::Populate => libc::MADV_POPULATE_WRITE,
    };
    // SAFETY: neither advice changes what memory holds, and a refusal only costs time.
    unsafe { libc::madvise(addresses.start as *mut _, addresses.len(), advice) };
}

#[cfg(not(target_os = "linux"))]
fn advise(_: Range<usize>, _: Advice) {}

/// Gives back the whole pages that lie within `memory`, if it is about a huge page or more.
#[cfg(target_os = "linux")]
fn discard<T>(memory: &mut [MaybeUninit<T>]) {
    let (start, bytes) = (memory.as_mut_ptr().cast::<u8>(), size_of_val(memory));
    if bytes >= HUGE_PAGE - PAGE {
        let skipped = start.addr().next_multiple_of(PAGE) - start.addr();
        // SAFETY: the pages lie within `memory`, which is borrowed exclusively and may hold any bytes.
        // They stay mapped, so to the program this is no more than a write through that borrow.
        unsafe {
            libc::madvise(start.add(skipped).cast(), (bytes - skipped) / PAGE * PAGE, libc::MADV_DONTNEED)
        };
    }
}

#[cfg(not(target_os = "linux"))]
fn discard<T>(_: &mut [MaybeUninit<T>]) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_growing_array_keeps_items_that_lie_across_pages() {
        let item = |n: u32| [n, !n, 7];
        let mut array: Vec<_> = (0..1_000_000).map(item).collect();
        reserve(&mut array, 3_000_000);
        assert!(array.capacity() >= 3_000_000 && array.into_iter().eq((0..1_000_000).map(item)));
    }
}
