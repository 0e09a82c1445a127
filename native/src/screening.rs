//! Looks over a batch before it is smoothed, for readings out of bounds and impossible settings.

use crate::batch::Input;
use crate::blocks::{BLOCK, blocks};
use crate::clock::NO_TIME;
use crate::columns::Settings;
use crate::config::Setting;
use crate::error::{Error, error};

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

/// An error for each reading that has no usable setting. Unless the call marks rows, only for one.
pub fn impossible_settings(input: &Input) -> Vec<Error> {
    let mut errors = Vec::new();
    for (values, settings) in input.values.iter().zip(&input.settings) {
        let Some(settings) = *settings else { continue };
        let (mut resolved, mut buffer) = ([0.0; BLOCK], [0.0; BLOCK]);
        for rows in blocks(0..input.rows, BLOCK) {
            settings.read(rows.clone(), &mut resolved);
            if !resolved[..rows.len()].iter().any(|setting| setting.is_nan()) {
                continue;
            }
            for ((row, x), setting) in rows.clone().zip(values.read(rows, &mut buffer)).zip(resolved) {
                let has_time = input.times.is_none() || input.tick(row) != NO_TIME;
                if setting.is_nan() && x.is_finite() && has_time {
                    errors.push(impossible(input, settings, row));
                    if !input.call.mark {
                        return errors;
                    }
                }
            }
        }
    }
    errors
}

fn impossible(input: &Input, settings: Settings, row: usize) -> Error {
    let (mut amount, name, column) = ([0.0], settings.per_row.name.keyword(), &settings.column.name);
    settings.amounts(row..row + 1, &mut amount);
    let range = match settings.per_row.name {
        Setting::Alpha => "more than 0 and at most 1",
        Setting::Tau | Setting::HalfLife => "finite and more than 0",
    };
    let problem = if amount[0].is_nan() { "null" } else { "out of range" };
    error!(
        Data,
        "{} has a reading, but its `{name}` in '{column}' is {problem}; make it {range}",
        input.subject(row)
    )
    .about("setting_range", column)
    .at_row(input.batch.first_row + row)
}
