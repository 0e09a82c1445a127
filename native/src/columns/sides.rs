//! The numbers that a row may bring beside its reading. The passes carry all of them alike.

use std::ops::Range;

use arrow_schema::DataType;

use super::column::{Column, raw};
use super::settings::Settings;
use super::values::Values;
use crate::blocks::BLOCK;
use crate::clock::Clock;
use crate::config::{ColumnConfig, Side};
use crate::error::{Result, error};
use crate::system::simd::vectorised;

/// One `T` for each side that a value column has, by `Side as usize`.
pub type Sides<T> = [Option<T>; SIDES];
pub const SIDES: usize = 3;
/// Floats hold every integer below this.
pub const EXACT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

#[derive(Clone, Copy)]
pub enum SideColumn<'a> {
    Setting(Settings<'a>),
    Weights(&'a Column),
    /// Remainders that were worked out before the readings became floats.
    Remainders(Values<'a>),
    RemaindersOf(&'a Column),
}

impl<'a> SideColumn<'a> {
    /// `clock` is that of the time column, if any row has a time.
    pub fn new(
        side: Side,
        column: &'a Column,
        config: &'a ColumnConfig,
        clock: Option<Clock>,
    ) -> Result<Self> {
        match side {
            Side::Setting => {
                let per_row = config.per_row.as_ref().expect("a setting for each row");
                Settings::new(column, per_row, clock).map(Self::Setting)
            }
            Side::Weights => Values::new(column).map(|_| Self::Weights(column)).map_err(|_| {
                let (name, contents) = (&column.name, column.contents());
                error!(InputType, "the column '{name}' for `weights` holds {contents}; convert it to numbers")
                    .about("setting_type", name)
            }),
            Side::Remainder => Values::new(column).map(Self::Remainders),
        }
    }

    /// `None` for a type that loses nothing as a float64.
    pub fn remainders_of(readings: &'a Column) -> Option<Self> {
        use DataType::{Decimal64, Decimal128, Int64, UInt64};
        let is_wide = matches!(readings.data_type, Int64 | UInt64 | Decimal64(_, 0..) | Decimal128(_, 0..));
        is_wide.then_some(Self::RemaindersOf(readings))
    }

    /// The option, its column and what it must be, if a value can be impossible.
    pub fn requirement(self) -> Option<(&'static str, &'a str, &'static str)> {
        match self {
            Self::Setting(own) => {
                Some((own.per_row.name.keyword(), &own.column.name, own.per_row.name.range()))
            }
            Self::Weights(column) => Some(("weights", &column.name, "finite, and 0 or more")),
            Self::Remainders(_) | Self::RemaindersOf(_) => None,
        }
    }

    /// As given, with NaN for null.
    pub fn amounts(self, rows: Range<usize>, out: &mut [f64]) {
        let floats = |column| Values::new(column).expect("the type was checked");
        match self {
            Self::Setting(settings) => settings.amounts(rows, out),
            Self::Weights(column) => floats(column).copy(rows, out),
            Self::Remainders(values) => values.copy(rows, out),
            Self::RemaindersOf(column) => {
                floats(column).copy(rows.clone(), out);
                to_remainders(column, rows, out);
            }
        }
    }

    /// As the pass takes them, with NaN where one is impossible.
    pub fn read(self, rows: Range<usize>, out: &mut [f64]) {
        let out = &mut out[..rows.len()];
        match self {
            Self::Setting(settings) => settings.read(rows, out),
            Self::Weights(_) => {
                self.amounts(rows, out);
                vectorised!(out.iter_mut().for_each(|w| *w = if is_weight(*w) { *w } else { f64::NAN }));
            }
            _ => self.amounts(rows, out),
        }
    }
}

#[inline(always)]
pub fn is_weight(weight: f64) -> bool {
    (0.0..f64::INFINITY).contains(&weight)
}

/// Fills a buffer for each side with a block's numbers, and lends those that it filled.
pub fn read_sides<T: Copy>(
    sides: Sides<T>,
    rows: usize,
    buffers: &mut [[f64; BLOCK]; SIDES],
    fill: impl Fn(T, &mut [f64]),
) -> Sides<&[f64]> {
    for (side, buffer) in sides.iter().zip(buffers.iter_mut()) {
        side.inspect(|&side| fill(side, &mut buffer[..rows]));
    }
    std::array::from_fn(|at| sides[at].map(|_| &buffers[at][..rows]))
}

/// Replaces the floats of these rows by what the rows hold beyond them.
fn to_remainders(column: &Column, rows: Range<usize>, floats: &mut [f64]) {
    if !vectorised!(floats.iter().fold(false, |any, x| any | (x.abs() >= EXACT))) {
        return floats.fill(0.0);
    }
    for piece in column.pieces(rows) {
        for (x, row) in floats[piece.target].iter_mut().zip(piece.source) {
            let (digits, scale) = match column.data_type {
                DataType::UInt64 => (raw::<u64>(piece.array)[row].into(), 0),
                DataType::Decimal64(_, scale) => (raw::<i64>(piece.array)[row].into(), scale),
                DataType::Decimal128(_, scale) => (raw::<i128>(piece.array)[row], scale),
                _ => (raw::<i64>(piece.array)[row].into(), 0),
            };
            *x = match 10i128.checked_pow(scale as u32) {
                Some(one) if x.abs() >= EXACT => {
                    (digits / one - *x as i128) as f64 + (digits % one) as f64 / one as f64
                }
                _ => 0.0,
            };
        }
    }
}
