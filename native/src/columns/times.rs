//! A time column as ticks, and back.

use std::fmt::Debug;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use arrow_array::{
    ArrayRef, DurationNanosecondArray, Float64Array, Int64Array, NullArray, TimestampNanosecondArray,
};
use arrow_schema::DataType;

use super::column::{Column, Piece, nanoseconds, raw, with_integers};
use super::values::{self, Values};
use crate::blocks::{BLOCK, blocks};
use crate::clock::{Clock, DAY, NO_TIME, float_to_tick, integer_to_float_tick, tick_to_float};
use crate::error::{Error, Result, error};
use crate::system::simd::vectorised;

/// The years 1678 to 2261, the whole ones that 64 bits of nanoseconds can hold.
const YEARS: RangeInclusive<i64> = -106_650 * DAY..=106_651 * DAY - 1;
const ALL_TICKS: RangeInclusive<i64> = -i64::MAX..=i64::MAX;

pub struct Times<'a> {
    pub column: &'a Column,
    /// `None` if no row has a time.
    pub clock: Option<Clock>,
    /// Ticks for each unit of the column.
    scale: i64,
    /// The number that messages give the first row, if they are to number rows at all.
    first_row: Option<usize>,
}

impl<'a> Times<'a> {
    pub fn new(column: &'a Column, unit_ns: Option<i64>, first_row: Option<usize>) -> Result<Self> {
        let number = |clock| unit_ns.map_or((clock, 1), |unit| (Clock::Zoned, unit));
        let (clock, scale) = match &column.data_type {
            DataType::Timestamp(unit, None) => (Clock::Naive, nanoseconds(*unit)),
            DataType::Timestamp(unit, Some(_)) => (Clock::Zoned, nanoseconds(*unit)),
            DataType::Date32 => (Clock::Naive, DAY),
            DataType::Date64 => (Clock::Naive, 1_000_000),
            DataType::Duration(unit) => (Clock::Duration, nanoseconds(*unit)),
            DataType::Null | DataType::Decimal128(_, 0) => number(Clock::Integer),
            integers if integers.is_integer() => number(Clock::Integer),
            floats if floats.is_numeric() && Values::new(column).is_ok() => number(Clock::Float),
            _ => {
                return Err(error!(
                    InputType,
                    "the time column '{}' holds {}; convert it to datetimes, dates, durations or numbers",
                    column.name,
                    column.contents()
                )
                .about("time_type", &column.name));
            }
        };
        let mut times =
            Self { column, clock: (column.data_type != DataType::Null).then_some(clock), scale, first_row };
        if !times.has_any() {
            times.clock = None;
        }
        Ok(times)
    }

    /// A time that is out of range counts, and is left for `read` to refuse.
    fn has_any(&self) -> bool {
        let mut ticks = [NO_TIME; 16];
        blocks(0..self.column.len, ticks.len())
            .any(|rows| self.read(rows, &mut ticks).is_err() || ticks.iter().any(|&tick| tick != NO_TIME))
    }

    /// Every tick. A time that is out of range has none, and an error of its own.
    pub fn read_all(&self) -> (Vec<i64>, Vec<Error>) {
        let (mut ticks, mut errors) = (vec![NO_TIME; self.column.len], Vec::new());
        for rows in blocks(0..ticks.len(), BLOCK) {
            if self.read(rows.clone(), &mut ticks[rows.clone()]).is_err() {
                errors.extend(rows.filter_map(|row| self.read(row..row + 1, &mut ticks[row..=row]).err()));
            }
        }
        (ticks, errors)
    }

    /// How many rows have no time, and the least and the greatest tick of the others.
    pub fn range(&self) -> Result<(usize, i64, i64)> {
        let (mut ticks, mut found) = ([NO_TIME; BLOCK], (0, i64::MAX, NO_TIME));
        for rows in blocks(0..self.column.len, BLOCK) {
            let ticks = &mut ticks[..rows.len()];
            self.read(rows, ticks)?;
            found = vectorised!(ticks.iter().fold(found, |(missing, least, greatest), &tick| {
                let is_missing = tick == NO_TIME;
                let low = if is_missing { i64::MAX } else { tick };
                (missing + usize::from(is_missing), least.min(low), greatest.max(tick))
            }));
        }
        Ok(found)
    }

    pub fn read(&self, rows: Range<usize>, out: &mut [i64]) -> Result<()> {
        let Some(clock) = self.clock else {
            out.fill(NO_TIME);
            return Ok(());
        };
        for part in blocks(rows.clone(), BLOCK) {
            let out = &mut out[part.start - rows.start..];
            for piece in self.column.pieces(part.clone()) {
                let out = &mut out[piece.target.clone()];
                self.convert(clock, &piece, out).map_err(|(row, time)| {
                    self.out_of_range(clock, part.start + piece.target.start + row, &time)
                })?;
            }
        }
        Ok(())
    }

    fn convert(&self, clock: Clock, piece: &Piece, out: &mut [i64]) -> Converted {
        let (array, rows, scale) = (piece.array, piece.source.clone(), self.scale);
        let range = match clock {
            Clock::Naive | Clock::Zoned => YEARS,
            _ => ALL_TICKS,
        };
        let (lowest, highest) = (range.start() / scale, range.end() / scale);
        let scaled = move |n: i64| (lowest <= n && n <= highest).then_some(n.wrapping_mul(scale));
        macro_rules! integers {
            ($all:expr) => {
                match clock {
                    Clock::Float => each(&$all[rows], piece, out, |n| integer_to_float_tick(n as _)),
                    _ => each(&$all[rows], piece, out, |n| scaled(narrow(n)?)),
                }
            };
        }
        match array.data_type() {
            DataType::Date32 => integers!(raw::<i32>(array)),
            DataType::Decimal128(_, 0) => integers!(raw::<i128>(array)),
            // NumPy's NaT has the bits of NO_TIME, so its arrays need no validity mask.
            temporal if temporal.is_temporal() => {
                each(&raw(array)[rows], piece, out, |n: i64| if n == NO_TIME { Some(n) } else { scaled(n) })
            }
            _ => with_integers!(array, all => integers!(all), _ => {
                let floats = &mut [0.0; BLOCK][..out.len()];
                values::convert(piece, floats);
                each(floats, piece, out, |time| match clock {
                    _ if time.is_nan() => Some(NO_TIME),
                    _ if time.is_infinite() => None,
                    Clock::Float => Some(float_to_tick(time)),
                    _ => epoch_float(time, scale).filter(|tick| YEARS.contains(tick)),
                })
            }),
        }
    }

    fn out_of_range(&self, clock: Clock, row: usize, time: &str) -> Error {
        let problem = match clock {
            Clock::Naive | Clock::Zoned if self.column.data_type.is_numeric() => {
                "is outside the years 1678 to 2261; check `time_unit`"
            }
            Clock::Naive | Clock::Zoned => "is outside the years 1678 to 2261; correct it or make it null",
            Clock::Duration => "is longer than 292 years; correct it or make it null",
            Clock::Integer => "is 2**63 or more from zero; subtract a starting time",
            Clock::Float => "is not exactly a finite float; correct it or make it null",
        };
        let place = self.first_row.map_or("a row".to_owned(), |first| format!("row {}", first + row));
        error!(
            Data,
            "{place} of the time column '{}' ({time} as {}) {problem}",
            self.column.name,
            self.column.data_type
        )
        .about("time_range", &self.column.name)
        .at_row(self.first_row.unwrap_or(0) + row)
    }
}

/// One time that stands in no column.
#[derive(Clone, Copy)]
pub enum Moment {
    Datetime { ns: i64, zoned: bool },
    Integer(i64),
    Float(f64),
}

impl Moment {
    /// The tick that `Times` would read, unless it would fail or change the filter's clock.
    pub fn tick(self, clock: Clock, unit_ns: Option<i64>) -> Option<i64> {
        let in_years = |tick: Option<i64>| tick.filter(|tick| YEARS.contains(tick));
        match (self, clock, unit_ns) {
            (Self::Datetime { ns, zoned: false }, Clock::Naive, _) => in_years(Some(ns)),
            (Self::Datetime { ns, zoned: true }, Clock::Zoned, _) => in_years(Some(ns)),
            (Self::Integer(count), Clock::Zoned, Some(unit)) => in_years(count.checked_mul(unit)),
            (Self::Integer(count), Clock::Integer, None) => (count != NO_TIME).then_some(count),
            (Self::Integer(count), Clock::Float, None) => integer_to_float_tick(count.into()),
            (Self::Float(time), ..) if !time.is_finite() => None,
            (Self::Float(time), Clock::Zoned, Some(unit)) => in_years(epoch_float(time, unit)),
            (Self::Float(time), Clock::Float, None) => Some(float_to_tick(time)),
            _ => None,
        }
    }
}

/// Fails with the index and the text of a time that has no tick.
type Converted = Result<(), (usize, String)>;

fn each<T: Copy + Debug>(
    times: &[T],
    piece: &Piece,
    out: &mut [i64],
    tick: impl Fn(T) -> Option<i64> + Copy,
) -> Converted {
    let all_fit = vectorised!({
        let (tick, mut all_fit) = (tick, true);
        for (out, &time) in out.iter_mut().zip(times) {
            let tick = tick(time);
            all_fit &= tick.is_some();
            *out = tick.unwrap_or(NO_TIME);
        }
        all_fit
    });
    piece.fill_nulls(out, NO_TIME);
    if all_fit {
        return Ok(());
    }
    // What lies under a null may be anything.
    let valid = |row: usize| piece.array.is_valid(piece.source.start + row);
    match (0..times.len()).find(|&row| tick(times[row]).is_none() && valid(row)) {
        Some(row) => Err((row, format!("{:?}", times[row]))),
        None => Ok(()),
    }
}

#[inline(always)]
fn narrow(integer: impl TryInto<i64>) -> Option<i64> {
    integer.try_into().ok()
}

/// A float count of units of `scale` nanoseconds, rounded to the microsecond.
fn epoch_float(time: f64, scale: i64) -> Option<i64> {
    let whole = (time as i64).checked_mul(scale)?;
    let beyond = (whole % 1000) as f64 + time.fract() * scale as f64;
    let microseconds = whole / 1000 + (beyond / 1000.0).round_ties_even() as i64;
    microseconds.checked_mul(1000)
}

/// Ticks as the Arrow type of their clock.
pub fn time_array(clock: Option<Clock>, ticks: impl Iterator<Item = i64>) -> ArrayRef {
    let ticks = ticks.map(|tick| (tick != NO_TIME).then_some(tick));
    match clock {
        None => Arc::new(NullArray::new(ticks.count())),
        Some(Clock::Naive) => Arc::new(TimestampNanosecondArray::from_iter(ticks)),
        Some(Clock::Zoned) => Arc::new(TimestampNanosecondArray::from_iter(ticks).with_timezone("UTC")),
        Some(Clock::Duration) => Arc::new(DurationNanosecondArray::from_iter(ticks)),
        Some(Clock::Integer) => Arc::new(Int64Array::from_iter(ticks)),
        Some(Clock::Float) => Arc::new(Float64Array::from_iter(ticks.map(|t| t.map(tick_to_float)))),
    }
}
