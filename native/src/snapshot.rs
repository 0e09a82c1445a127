//! State as Arrow columns, out and in, and the removal of keys.
//!
//! The columns are the keys, then one for each of a key's cells, in the order of `Store::blank`.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, DurationNanosecondArray, Float64Array, Int64Array, NullArray, TimestampNanosecondArray,
};

use crate::clock::{Clock, NO_TIME, tick_to_float};
use crate::columns::{Column, Times, Values};
use crate::engine::Engine;
use crate::error::{Result, error};
use crate::keys::read_slots;
use crate::store::{NEWEST, from_cell, to_cell};

impl Engine {
    pub fn export(&self) -> Result<Vec<ArrayRef>> {
        let times = self.store.time_offsets();
        let mut columns = self.keys.export()?;
        columns.extend((0..self.store.stride()).map(|offset| -> ArrayRef {
            if times.contains(&offset) {
                return time_array(self.clock, self.store.field(offset));
            }
            let levels = self.store.field(offset).map(from_cell);
            let levels = levels.map(|level| (!level.is_nan()).then_some(level));
            Arc::new(Float64Array::from_iter(levels))
        }));
        Ok(columns)
    }

    /// Adds exported keys, none of which may be here yet. After an error the engine is unusable.
    pub fn import(&mut self, columns: &[Column]) -> Result<()> {
        let stride = self.store.stride();
        let expected = self.keys.width() + stride;
        if columns.len() != expected {
            let found = columns.len();
            return Err(error!(State, "{found} columns in place of {expected}"));
        }
        let (keys, fields) = columns.split_at(self.keys.width());
        let (start, rows) = (self.store.len(), fields[0].len);
        let slots = read_slots(&mut self.keys, keys, rows)?;
        if !slots.iter().map(|&slot| slot as usize).eq(start..start + rows) {
            return Err(error!(State, "a key has more than one row"));
        }
        self.store.grow_to(start + rows);
        let time_offsets = self.store.time_offsets();
        for (offset, field) in fields.iter().enumerate() {
            let mut cells = vec![0; rows];
            if time_offsets.contains(&offset) {
                let mut times = Times::new(field, None, 0)?;
                self.adopt_clock(&mut times)?;
                times.read(0..rows, &mut cells)?;
            } else {
                let mut levels = vec![0.0; rows];
                Values::new(field)?.copy(0..rows, &mut levels);
                cells = levels.into_iter().map(to_cell).collect();
            }
            let keys = self.store.cells[start * stride..].chunks_exact_mut(stride);
            keys.zip(cells).for_each(|(key, cell)| key[offset] = cell);
        }
        Ok(())
    }

    /// Removes the listed keys, and those whose newest time is older than `before`. Returns how many.
    pub fn forget(&mut self, keys: &[Column], before: Option<&Column>) -> Result<usize> {
        let mut keep = vec![true; self.store.len()];
        if let Some(first) = keys.first() {
            let mark = self.keys.mark();
            let slots = read_slots(&mut self.keys, keys, first.len);
            self.keys.roll_back(&mark);
            for slot in slots? {
                if let Some(keep) = keep.get_mut(slot as usize) {
                    *keep = false;
                }
            }
        }
        if let Some(before) = before {
            self.strike_older(before, &mut keep)?;
        }
        let kept: Vec<usize> = (0..keep.len()).filter(|&slot| keep[slot]).collect();
        if kept.len() < keep.len() {
            self.keys = self.keys.select(&kept)?;
            let cells = kept.iter().flat_map(|&slot| self.store.key(slot));
            self.store.cells = cells.copied().collect();
            self.store.floors.clear();
        }
        Ok(keep.len() - kept.len())
    }

    fn strike_older(&self, before: &Column, keep: &mut [bool]) -> Result<()> {
        let times = Times::new(before, self.settings.unit_ns, 0)?;
        let Some(given) = times.clock else {
            return Err(error!(Data, "`before` is a missing time; give a real one"));
        };
        let stored = self.clock.unwrap_or(given);
        if stored != given && !(stored.is_numeric() && given.is_numeric()) {
            return Err(error!(
                Data,
                "`before` is of the wrong kind: the filter's times are {stored}, not {given}"
            ));
        }
        let mut limit = [NO_TIME];
        times.read(0..1, &mut limit)?;
        let number = |clock, tick| match clock {
            Clock::Float => tick_to_float(tick),
            _ => tick as f64,
        };
        for (keep, newest) in keep.iter_mut().zip(self.store.field(NEWEST)) {
            *keep &= match stored == given {
                true => newest >= limit[0],
                false => newest != NO_TIME && number(stored, newest) >= number(given, limit[0]),
            };
        }
        Ok(())
    }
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
