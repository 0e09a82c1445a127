//! Rows as lines of CSV, for the types that readings mostly have. Python makes text of all others.

use std::io::Write;

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::date32_to_datetime;
use arrow_array::types::Int32Type;
use arrow_array::{Array, GenericStringArray, OffsetSizeTrait};
use arrow_schema::DataType;

use crate::clock::SECOND;
use crate::columns::{Column, nanoseconds, raw, with_integers};
use crate::error::{Result, error};
use crate::system::simd::vectorised;

const SECONDS_A_DAY: i64 = 86_400;
/// After so many, the size of the rest is estimated.
const SAMPLE_ROWS: usize = 256;

/// Adds the cell of a row that is not null.
type Writer<'a> = Box<dyn FnMut(usize, &mut Vec<u8>) + 'a>;

/// Each column is one chunk. Null is an empty cell, and empty text a pair of quotes.
pub fn lines(columns: &[Column]) -> Result<Vec<u8>> {
    let (rows, mut text) = (columns.first().map_or(0, |column| column.len), Vec::new());
    let mut writers = Vec::new();
    for column in columns.iter().filter(|_| rows > 0) {
        let found = match &column.chunks[..] {
            [array] if array.len() == rows => writer(array).map(|write| (array.logical_nulls(), write)),
            _ => None,
        };
        let problem = || error!(InputType, "the column '{}' cannot be written as it is", column.name);
        writers.push(found.ok_or_else(problem)?);
    }
    for row in 0..rows {
        if row == SAMPLE_ROWS {
            // If that much is not to be had, the sample may have misled.
            let _ = text.try_reserve(text.len().div_ceil(SAMPLE_ROWS) * (rows + rows / 16));
        }
        for (nulls, write) in &mut writers {
            if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
                write(row, &mut text);
            }
            text.push(b',');
        }
        text.pop();
        text.push(b'\n');
    }
    Ok(text)
}

fn writer(array: &dyn Array) -> Option<Writer<'_>> {
    Some(match array.data_type() {
        DataType::Null => Box::new(|_, _| {}),
        DataType::Float64 => floats(raw::<f64>(array)),
        DataType::Float32 => floats(raw::<f32>(array)),
        DataType::Utf8 => texts(array.as_string::<i32>()),
        DataType::LargeUtf8 => texts(array.as_string::<i64>()),
        DataType::Timestamp(unit, zone) => times(raw(array), nanoseconds(*unit), zone.is_some()),
        DataType::Dictionary(..) => {
            let coded = array.as_dictionary_opt::<Int32Type>()?;
            let (codes, mut write) = (coded.keys().values(), writer(coded.values())?);
            Box::new(move |row, text| write(codes[row] as usize, text))
        }
        _ => with_integers!(array, numbers => integers(numbers), _ => return None),
    })
}

fn integers<T: itoa::Integer>(numbers: &[T]) -> Writer<'_> {
    Box::new(|row, text| text.extend_from_slice(itoa::Buffer::new().format(numbers[row]).as_bytes()))
}

/// With the fewest digits that read back exactly.
fn floats<T: zmij::Float + Copy>(numbers: &[T]) -> Writer<'_> {
    Box::new(|row, text| text.extend_from_slice(zmij::Buffer::new().format(numbers[row]).as_bytes()))
}

fn texts<O: OffsetSizeTrait>(cells: &GenericStringArray<O>) -> Writer<'_> {
    let offsets = cells.value_offsets();
    let all = &cells.value_data()[offsets[0].as_usize()..offsets[cells.len()].as_usize()];
    let may_need_quotes = vectorised!(needs_quotes(all));
    Box::new(move |row, text| {
        let cell = cells.value(row);
        if cell.is_empty() || may_need_quotes && needs_quotes(cell.as_bytes()) {
            text.push(b'"');
            text.extend_from_slice(cell.replace('"', "\"\"").as_bytes());
            text.push(b'"');
        } else {
            text.extend_from_slice(cell.as_bytes());
        }
    })
}

#[inline(always)]
fn needs_quotes(text: &[u8]) -> bool {
    text.iter().fold(false, |any, &c| any | (c == b',') | (c == b'"') | (c == b'\n') | (c == b'\r'))
}

/// ISO 8601, with 0, 3, 6 or 9 decimals: the fewest that are exact. Zoned times are given in UTC.
fn times(ticks: &[i64], tick_ns: i64, is_zoned: bool) -> Writer<'_> {
    let (per_second, mut last_day, mut date) = (SECOND / tick_ns, None, Vec::new());
    Box::new(move |row, text| {
        let seconds = ticks[row].div_euclid(per_second);
        let fraction = (ticks[row].rem_euclid(per_second) * tick_ns) as u32;
        let (day, second) = (seconds.div_euclid(SECONDS_A_DAY), seconds.rem_euclid(SECONDS_A_DAY) as u32);
        if last_day.replace(day) != Some(day) {
            let midnight = i32::try_from(day).ok().and_then(date32_to_datetime);
            date.clear();
            let _ = write!(date, "{}", midnight.expect("the caller checks the years").date());
        }
        text.extend_from_slice(&date);
        let mut clock = *b"T00:00:00.000000000";
        for (at, number) in [(1, second / 3600), (4, second / 60 % 60), (7, second % 60)] {
            clock[at..at + 2].copy_from_slice(&THREE_DIGITS[number as usize][1..]);
        }
        let mut length = "T00:00:00".len();
        for (at, group) in [(10, fraction / 1_000_000), (13, fraction / 1000 % 1000), (16, fraction % 1000)] {
            clock[at..at + 3].copy_from_slice(&THREE_DIGITS[group as usize]);
            length = if group > 0 { at + 3 } else { length };
        }
        text.extend_from_slice(&clock);
        text.truncate(text.len() - clock.len() + length);
        if is_zoned {
            text.push(b'Z');
        }
    })
}

static THREE_DIGITS: [[u8; 3]; 1000] = {
    let (mut table, mut n) = ([[0; 3]; 1000], 0);
    while n < 1000 {
        table[n] = [b'0' + (n / 100) as u8, b'0' + (n / 10 % 10) as u8, b'0' + (n % 10) as u8];
        n += 1;
    }
    table
};
