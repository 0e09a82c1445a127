//! All that changes as a filter runs.

use crate::batch::{Flagged, Input};
use crate::clock::{Clock, NO_TIME, integer_to_float_tick};
use crate::columns::{Column, Times};
use crate::config::KernelConfig;
use crate::error::{Error, Result, error};
use crate::keys::KeyTable;
use crate::store::Store;

#[derive(Clone)]
pub struct State {
    pub keys: KeyTable,
    pub store: Store,
    /// Unknown until a row with a time has come.
    pub clock: Option<Clock>,
    pub counts: Counts,
}

/// Rows that were left out. They are not saved.
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub late: usize,
    pub repeated: usize,
    pub invalid: usize,
    pub spikes: usize,
}

/// A row that is older than the newest time of its key.
pub struct Late {
    pub row: usize,
    pub slot: usize,
    pub time: i64,
    pub newest: i64,
}

impl State {
    pub fn new(config: &KernelConfig, key_columns: usize, value_columns: usize) -> Self {
        Self {
            keys: KeyTable::new(key_columns),
            store: Store::new(config, value_columns),
            clock: None,
            counts: Counts::default(),
        }
    }

    /// Puts `times` and the state on one clock. Returns the old store if it had to be rewritten.
    pub fn adopt_clock(&mut self, config: &KernelConfig, times: &mut Times) -> Result<Option<Store>> {
        let Some(given) = times.clock else {
            return Ok(None);
        };
        let name = &times.column.name;
        config.check_clock(given, name)?;
        match (self.clock.unwrap_or(given), given) {
            (Clock::Float, Clock::Integer) => times.clock = Some(Clock::Float),
            (Clock::Integer, Clock::Float) => {
                let mut store = self.store.clone();
                let converted = store.convert_times(|time| integer_to_float_tick(time.into()));
                converted.map_err(|time| {
                    error!(
                        Data,
                        "the time column '{name}' holds floats, which cannot hold the earlier \
                         integer time {time} exactly; keep the column as integers"
                    )
                    .about("time_kind_changed", name)
                })?;
                self.clock = Some(Clock::Float);
                return Ok(Some(std::mem::replace(&mut self.store, store)));
            }
            (stored, given) if stored != given => return Err(mixed_clocks(name, stored, given)),
            _ => self.clock = Some(given),
        }
        Ok(None)
    }

    /// The clock and the tick of an argument that is one time, of a kind that goes with the state's.
    pub fn one_time(&self, config: &KernelConfig, time: &Column) -> Result<(Clock, i64)> {
        let (times, name) = (Times::new(time, config.unit_ns, None)?, &time.name);
        let Some(given) = times.clock else {
            return Err(error!(Data, "`{name}` is a missing time; give a real one"));
        };
        let stored = self.clock.unwrap_or(given);
        if stored != given && !(stored.is_numeric() && given.is_numeric()) {
            return Err(error!(
                Data,
                "`{name}` is of the wrong kind: the filter's times are {stored}, not {given}"
            ));
        }
        let mut tick = [NO_TIME];
        times.read(0..1, &mut tick)?;
        Ok((given, tick[0]))
    }

    /// Says which row was late, and for which key.
    pub fn late_error(&self, input: &Input, late: Late) -> Error {
        let (clock, row) = (self.clock.unwrap_or(Clock::Integer), input.batch.first_row + late.row);
        let (time, newest) = (clock.show(late.time), clock.show(late.newest));
        let owner = self.keys.describe(&input.batch.keys, late.slot);
        let afresh = if input.batch.keys.is_empty() { "`reset` the filter" } else { "`forget` that key" };
        let skip = "use `late=\"skip\"` to leave late rows out";
        let remedy = match clock.is_far_ahead(late.newest) {
            true => format!(
                ", which is in the future. The row with that time makes all later rows late: correct it \
                 and smooth again from there, or {afresh} to continue. Skipping late rows would drop them all"
            ),
            false => format!(". Send older rows first, or {skip}. If {newest} is a wrong time, {afresh}"),
        };
        error!(
            LateData,
            "row {row} is late: its time is {time}, but {owner} has already reached {newest}{remedy}"
        )
        .about("late", input.time_column())
        .at_row(row)
    }

    pub fn repeat_error(&self, input: &Input, repeat: Flagged) -> Error {
        let row = input.batch.first_row + repeat.row;
        let subject = input.subject(repeat.row);
        error!(
            Data,
            "{subject} repeats a time: {} already has a reading at {}. If rows can be sent twice, use \
             `repeats=\"skip\"`. To apply a correction, use `update`",
            self.keys.describe(&input.batch.keys, repeat.slot),
            self.clock.unwrap_or(Clock::Integer).show(repeat.time)
        )
        .about("repeated", input.time_column())
        .at_row(row)
    }

    /// The error for a reading that would count again at the time on which its key's loaded state ends.
    pub fn replay_error(&self, config: &KernelConfig, input: &Input, repeat: Flagged) -> Option<Error> {
        let counts = |column| config.column(column).weighs_ties() && input.has_reading_in(column, repeat.row);
        if repeat.time != self.store.loaded_end(repeat.slot) || !(0..input.values.len()).any(counts) {
            return None;
        }
        let error = error!(
            Data,
            "{} repeats a time: the loaded state of {} ends at {}, so this reading may count twice. \
             If it was sent again, use `repeats=\"skip\"`. If it is a new one, use `repeats=\"keep\"`",
            input.subject(repeat.row),
            self.keys.describe(&input.batch.keys, repeat.slot),
            self.clock.unwrap_or(Clock::Integer).show(repeat.time)
        );
        Some(error.about("replayed", input.time_column()).at_row(input.batch.first_row + repeat.row))
    }
}

fn mixed_clocks(column: &str, stored: Clock, given: Clock) -> Error {
    let code =
        if (stored, given) == (Clock::Zoned, Clock::Naive) { "time_needs_zone" } else { "time_kind_changed" };
    error!(
        Data,
        "'{column}' holds {given}, but this filter's earlier times were {stored}; \
         convert the times to {stored}, or start a new filter"
    )
    .about(code, column)
}
