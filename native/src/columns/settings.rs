//! A column that gives each row its own `alpha`, `tau` or `half_life`.

use std::f64::consts::LN_2;
use std::ops::Range;

use arrow_schema::DataType;

use super::column::{Column, nanoseconds, raw};
use super::values::Values;
use crate::clock::{Clock, NO_TIME, SECOND};
use crate::config::{PerRow, Setting};
use crate::error::{Result, error};
use crate::exponential::step_weight;

#[derive(Clone, Copy)]
pub struct Settings<'a> {
    pub column: &'a Column,
    pub per_row: &'a PerRow,
}

impl<'a> Settings<'a> {
    /// `clock` is that of the time column, if any row has a time.
    pub fn new(column: &'a Column, per_row: &'a PerRow, clock: Option<Clock>) -> Result<Self> {
        let is_duration = matches!(column.data_type, DataType::Duration(_));
        let is_number = column.data_type.is_numeric() && Values::new(column).is_ok();
        let (fits, wanted) = match (per_row.elapsed, clock) {
            (true, Some(clock)) if clock.is_numeric() => (is_number, "numbers in the time column's unit"),
            (true, Some(_)) => (is_duration, "durations, since the times are datetimes or durations"),
            (true, None) => (is_number || is_duration, "durations or numbers"),
            _ if per_row.name == Setting::Alpha => (is_number, "numbers"),
            _ if per_row.sample_rate.is_some() => (is_number || is_duration, "durations or seconds"),
            _ => (is_number, "numbers of samples, or give `time` or `sample_rate` for durations"),
        };
        if fits || column.data_type == DataType::Null {
            return Ok(Self { column, per_row });
        }
        let (name, contents) = (&column.name, column.contents());
        Err(error!(
            InputType,
            "the column '{name}' for `{}` holds {contents}; convert it to {wanted}",
            per_row.name.keyword()
        )
        .about("setting_type", name))
    }

    /// As given, with NaN for null. Durations are nanoseconds for elapsed time, and else seconds.
    pub fn amounts(self, rows: Range<usize>, out: &mut [f64]) {
        let DataType::Duration(unit) = self.column.data_type else {
            return Values::new(self.column).expect("the type was checked").copy(rows, out);
        };
        let (scale, per_unit) = (nanoseconds(unit), if self.per_row.elapsed { 1.0 } else { SECOND as f64 });
        for piece in self.column.pieces(rows) {
            let out = &mut out[piece.target.clone()];
            for (out, &count) in out.iter_mut().zip(&raw::<i64>(piece.array)[piece.source.clone()]) {
                // NumPy's NaT has the bits of NO_TIME, and comes with no validity mask.
                let ns = count.checked_mul(scale).filter(|_| count != NO_TIME);
                *out = ns.map_or(f64::NAN, |ns| ns as f64 / per_unit);
            }
            piece.fill_nulls(out, f64::NAN);
        }
    }

    /// Each row's time constant for elapsed time, and else its weight. NaN where it is impossible.
    ///
    /// These are the operations of `spfilter._rate`, so a column of one value equals that value.
    pub fn read(self, rows: Range<usize>, out: &mut [f64]) {
        let out = &mut out[..rows.len()];
        self.amounts(rows, out);
        if self.per_row.name == Setting::HalfLife {
            out.iter_mut().for_each(|length| *length /= LN_2);
        }
        let most = if self.per_row.name == Setting::Alpha { 1.0 } else { f64::MAX };
        out.iter_mut().for_each(|it| *it = if 0.0 < *it && *it <= most { *it } else { f64::NAN });
        if self.per_row.name != Setting::Alpha && !self.per_row.elapsed {
            let per_second = self.per_row.sample_rate.unwrap_or(1.0);
            for tau in out.iter_mut().filter(|tau| !tau.is_nan()) {
                *tau = step_weight(1.0 / (*tau * per_second));
            }
        }
    }
}
