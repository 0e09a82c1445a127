//! Looks over a batch before it is smoothed, for readings out of bounds and impossible settings or weights.

use std::iter::repeat;

use crate::batch::Input;
use crate::blocks::{BLOCK, blocks};
use crate::clock::NO_TIME;
use crate::columns::SideColumn;
use crate::error::{Error, error};
use crate::system::simd::vectorised;

/// How many rows have a reading outside `valid`.
pub fn invalid_rows(input: &Input) -> usize {
    let bounded: Vec<_> = input.values.iter().filter(|values| values.is_bounded()).collect();
    let rows = if bounded.is_empty() { 0 } else { input.rows };
    let counts = blocks(0..rows, BLOCK).map(|rows| {
        let mut invalid = [false; BLOCK];
        bounded.iter().for_each(|values| values.mark_invalid(rows.clone(), &mut invalid));
        invalid.iter().filter(|&&is_invalid| is_invalid).count()
    });
    counts.sum()
}

/// An error for each reading that has no usable setting or weight. Unless the call marks rows, only for one.
pub fn impossible_sides(input: &Input) -> Vec<Error> {
    let mut errors = Vec::new();
    let columns = input.values.iter().zip(&input.sides);
    for (values, &side) in columns.flat_map(|(values, sides)| repeat(values).zip(sides.iter().flatten())) {
        let Some(requirement) = side.requirement() else { continue };
        let (mut resolved, mut buffer) = ([0.0; BLOCK], [0.0; BLOCK]);
        for rows in blocks(0..input.rows, BLOCK) {
            side.read(rows.clone(), &mut resolved);
            if !vectorised!(resolved[..rows.len()].iter().fold(false, |any, it| any | it.is_nan())) {
                continue;
            }
            for ((row, x), setting) in rows.clone().zip(values.read(rows, &mut buffer)).zip(resolved) {
                let has_time = input.times.is_none() || input.tick(row) != NO_TIME;
                if setting.is_nan() && x.is_finite() && has_time {
                    errors.push(impossible(input, side, requirement, row));
                    if !input.call.mark {
                        return errors;
                    }
                }
            }
        }
    }
    errors
}

fn impossible(
    input: &Input,
    side: SideColumn,
    (name, column, range): (&str, &str, &str),
    row: usize,
) -> Error {
    let mut amount = [0.0];
    side.amounts(row..row + 1, &mut amount);
    let problem = if amount[0].is_nan() { "null" } else { "out of range" };
    error!(
        Data,
        "{} has a reading, but its `{name}` in '{column}' is {problem}; make it {range}",
        input.subject(row)
    )
    .about("setting_range", column)
    .at_row(input.batch.first_row + row)
}
