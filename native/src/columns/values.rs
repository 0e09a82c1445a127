//! A column of readings as float64, with NaN for null.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::Float16Type;
use arrow_schema::DataType;

use super::column::{Column, Piece, raw, with_integers};
use crate::blocks::BLOCK;
use crate::config::Bounds;
use crate::error::{Result, error};
use crate::system::simd::vectorised;

#[derive(Clone, Copy)]
pub struct Values<'a> {
    column: &'a Column,
    /// A reading outside these is read as NaN.
    bounds: Option<Bounds>,
}

impl<'a> Values<'a> {
    pub fn new(column: &'a Column) -> Result<Self> {
        match &column.data_type {
            DataType::Null | DataType::Boolean => Ok(Self { column, bounds: None }),
            DataType::Decimal256(..) => Err(not_numbers(column)),
            numbers if numbers.is_numeric() => Ok(Self { column, bounds: None }),
            _ => Err(not_numbers(column)),
        }
    }

    pub fn within(self, bounds: Option<Bounds>) -> Self {
        Self { bounds, ..self }
    }

    pub fn is_bounded(self) -> bool {
        self.bounds.is_some()
    }

    /// Sets the flag of each of a block's rows whose reading is a number outside the bounds.
    pub fn mark_invalid(self, rows: Range<usize>, flags: &mut [bool; BLOCK]) {
        let Some(bounds) = self.bounds else { return };
        let mut buffer = [0.0; BLOCK];
        let readings = self.within(None).read(rows, &mut buffer);
        vectorised!(for (flag, &x) in flags.iter_mut().zip(readings) {
            *flag |= x.is_finite() & !bounds.contain(x);
        });
    }

    /// `rows` as they lie in the column, if they are plain float64.
    pub fn lend(self, rows: Range<usize>) -> Option<&'a [f64]> {
        let piece = self.column.pieces(rows.clone()).next()?;
        let whole = piece.source.len() == rows.len() && piece.array.null_count() == 0;
        (whole && !self.is_bounded() && self.column.data_type == DataType::Float64)
            .then(|| &raw(piece.array)[piece.source])
    }

    /// Lends `rows` if it can, and else converts them in `buffer`.
    pub fn read<'b>(self, rows: Range<usize>, buffer: &'b mut [f64]) -> &'b [f64]
    where
        'a: 'b,
    {
        if let Some(lent) = self.lend(rows.clone()) {
            return lent;
        }
        let buffer = &mut buffer[..rows.len()];
        self.copy(rows, buffer);
        buffer
    }

    pub fn copy(self, rows: Range<usize>, out: &mut [f64]) {
        if self.column.data_type == DataType::Null {
            return out.fill(f64::NAN);
        }
        for piece in self.column.pieces(rows) {
            convert(&piece, &mut out[piece.target.clone()]);
        }
        if let Some(bounds) = self.bounds {
            vectorised!(out.iter_mut().for_each(|x| *x = if bounds.contain(*x) { *x } else { f64::NAN }));
        }
    }
}

fn not_numbers(column: &Column) -> crate::error::Error {
    error!(
        InputType,
        "the value column '{}' holds {}, but only numbers can be smoothed; convert it to floats",
        column.name,
        column.contents()
    )
    .about("value_type", &column.name)
}

/// Converts a piece of a numeric or boolean column.
pub fn convert(piece: &Piece, out: &mut [f64]) {
    fn each<T: Copy>(all: &[T], piece: &Piece, out: &mut [f64], float: impl Fn(T) -> f64) {
        let numbers = &all[piece.source.clone()];
        vectorised!(for (out, &number) in out.iter_mut().zip(numbers) {
            *out = float(number);
        });
    }
    let array = piece.array;
    match *array.data_type() {
        DataType::Float64 => each(raw(array), piece, out, |x: f64| x),
        DataType::Float32 => each::<f32>(raw(array), piece, out, f64::from),
        DataType::Float16 => {
            let halves = array.as_primitive::<Float16Type>().values();
            each(halves, piece, out, f64::from);
        }
        DataType::Decimal32(_, s) => each(raw(array), piece, out, |n: i32| decimal(n.into(), s)),
        DataType::Decimal64(_, s) => each(raw(array), piece, out, |n: i64| decimal(n.into(), s)),
        DataType::Decimal128(_, s) => each(raw(array), piece, out, |n| decimal(n, s)),
        DataType::Boolean => {
            let flags = array.as_boolean();
            for (out, row) in out.iter_mut().zip(piece.source.clone()) {
                *out = f64::from(flags.value(row));
            }
        }
        _ => with_integers!(
            array,
            integers => each(integers, piece, out, |n| n as f64),
            _ => unreachable!("the type was checked")
        ),
    }
    piece.fill_nulls(out, f64::NAN);
}

/// The float nearest to a decimal, so that it equals the same number read from text.
fn decimal(digits: i128, scale: i8) -> f64 {
    if digits.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS && (0..=18).contains(&scale) {
        // Both operands are exact, so the division rounds only once.
        return digits as i64 as f64 / 10i64.pow(scale as u32) as f64;
    }
    let text = format!("{digits}e{}", -i32::from(scale));
    text.parse().unwrap_or(f64::NAN)
}
