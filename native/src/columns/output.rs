//! A smoothed column, and its way into Arrow.

use std::ptr::NonNull;
use std::slice;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use arrow_array::Float64Array;
use arrow_buffer::{BooleanBuffer, Buffer, NullBuffer};

use crate::system::simd::vectorised;
use crate::system::spare::{Lent, to_overwrite};

/// A smoothed column, with NaN for a missing output.
#[derive(Clone)]
pub struct Output {
    pub values: Vec<f64>,
    /// If false there is no NaN, and nobody need look.
    pub may_have_gaps: bool,
}

impl Output {
    /// Every row must then be written.
    pub fn new(rows: usize) -> Self {
        Self { values: to_overwrite(rows), may_have_gaps: false }
    }

    pub fn shared(&mut self) -> SharedOutput<'_> {
        let (start, len) = (self.values.as_mut_ptr().cast::<AtomicU64>(), self.values.len());
        assert!(start.is_aligned());
        // SAFETY: the types have the same size, any bits are valid in both, and `self` stays borrowed.
        let (values, may_have_gaps) =
            unsafe { (slice::from_raw_parts(start, len), AtomicBool::from_ptr(&mut self.may_have_gaps)) };
        SharedOutput { values, may_have_gaps }
    }

    pub fn into_arrow(self) -> Float64Array {
        let nulls = self.may_have_gaps.then(|| validity(&self.values));
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        let owner = Arc::new(Lent(self.values));
        let (start, bytes) = (NonNull::from(&owner.0[..]).cast(), size_of_val(&owner.0[..]));
        // SAFETY: `owner` keeps the values alive and unchanged as long as the buffer.
        let buffer = unsafe { Buffer::from_custom_allocation(start, bytes, owner) };
        Float64Array::new(buffer.into(), nulls)
    }
}

/// An output whose rows belong to several threads. These atomics are plain loads and stores.
pub struct SharedOutput<'a> {
    values: &'a [AtomicU64],
    may_have_gaps: &'a AtomicBool,
}

impl SharedOutput<'_> {
    #[inline(always)]
    pub fn get(&self, row: usize) -> f64 {
        f64::from_bits(self.values[row].load(Relaxed))
    }

    /// Writes the first values of `source` to `rows`.
    pub fn scatter(&self, rows: &[usize], source: &Output) {
        let values = self.values;
        rows.iter().zip(&source.values).for_each(|(&row, value)| values[row].store(value.to_bits(), Relaxed));
        if source.may_have_gaps && !self.may_have_gaps.load(Relaxed) {
            self.may_have_gaps.store(true, Relaxed);
        }
    }
}

fn validity(values: &[f64]) -> NullBuffer {
    #[inline(always)]
    fn word(values: &[f64]) -> u64 {
        let mut word = 0;
        for (bit, value) in values.iter().enumerate() {
            word |= u64::from(!value.is_nan()) << bit;
        }
        word.to_le()
    }
    let (whole, rest) = values.as_chunks::<64>();
    let mut words = vec![word(rest); whole.len() + 1];
    vectorised!(for (out, values) in words.iter_mut().zip(whole) {
        *out = word(values);
    });
    NullBuffer::new(BooleanBuffer::new(words.into(), 0, values.len()))
}
