//! State as Arrow columns, out and in, and the removal of keys.
//!
//! The columns are the keys, then one for each field of the layout.

use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array};

use crate::clock::{Clock, NO_TIME, tick_to_float};
use crate::columns::{Column, Times, Values, time_array};
use crate::config::KernelConfig;
use crate::error::{Result, error};
use crate::keys::read_slots;
use crate::layout::{Holds, NEWEST, from_cell, to_cell};
use crate::state::State;

/// The first `rows` keys.
pub fn export(state: &State, rows: usize) -> Result<Vec<ArrayRef>> {
    let mut columns = state.keys.export(rows)?;
    columns.extend(state.store.layout.fields.iter().enumerate().map(|(offset, field)| -> ArrayRef {
        let cells = state.store.field(offset).take(rows);
        match field.holds {
            Holds::Time => time_array(state.clock, cells),
            Holds::Count => Arc::new(Int64Array::from_iter_values(cells)),
            Holds::Float => {
                let floats = cells.map(from_cell).map(|float| (!float.is_nan()).then_some(float));
                Arc::new(Float64Array::from_iter(floats))
            }
        }
    }));
    Ok(columns)
}

/// Adds exported keys as loaded ones, none of which may be here yet. After an error the state is unusable.
pub fn import(config: &KernelConfig, state: &mut State, columns: &[Column]) -> Result<()> {
    let stride = state.store.stride();
    let expected = state.keys.width() + stride;
    if columns.len() != expected {
        let found = columns.len();
        return Err(error!(State, "{found} columns in place of {expected}"));
    }
    let (keys, fields) = columns.split_at(state.keys.width());
    let (start, rows) = (state.store.len(), fields[0].len);
    let slots = read_slots(&mut state.keys, keys, rows, 0)?;
    if let Some(row) = (0..rows).find(|&row| slots[row] as usize != start + row) {
        let key = state.keys.describe(keys, slots[row] as usize);
        let column = keys.first().map_or("", |column| &column.name);
        return Err(error!(State, "{key} has more than one row").about("duplicate_key", column).at_row(row));
    }
    state.store.grow_to(start + rows);
    for (offset, field) in fields.iter().enumerate() {
        let mut cells = vec![0; rows];
        match state.store.layout.fields[offset].holds {
            Holds::Time => {
                let mut times = Times::new(field, None, Some(0))?;
                state.adopt_clock(config, &mut times)?;
                times.read(0..rows, &mut cells)?;
            }
            holds => {
                let mut floats = vec![0.0; rows];
                Values::new(field)?.copy(0..rows, &mut floats);
                let to_cell = |float: f64| if holds == Holds::Count { float as i64 } else { to_cell(float) };
                cells = floats.into_iter().map(to_cell).collect();
            }
        }
        let keys = state.store.cells[start * stride..].chunks_exact_mut(stride);
        keys.zip(cells).for_each(|(key, cell)| key[offset] = cell);
    }
    if config.timed {
        let store = &mut state.store;
        store.loaded_ends.resize(start, NO_TIME);
        store.loaded_ends.extend(store.cells[start * stride..].chunks_exact(stride).map(|key| key[NEWEST]));
    }
    // The levels may have been made under another range.
    for (column, track) in state.store.layout.tracks.iter().enumerate() {
        let Some(circle) = config.rule(column).circle else { continue };
        for key in state.store.cells[start * stride..].chunks_exact_mut(stride) {
            key[track.level] = to_cell(circle.within(from_cell(key[track.level])));
        }
    }
    Ok(())
}

/// The state without the listed keys and those older than `before`, or `None` if it has none of them.
pub fn without(
    config: &KernelConfig,
    state: &mut State,
    keys: &[Column],
    before: Option<&Column>,
) -> Result<Option<State>> {
    let mut keep = vec![true; state.store.len()];
    if let Some(first) = keys.first() {
        let mark = state.keys.mark();
        let slots = read_slots(&mut state.keys, keys, first.len, 0);
        state.keys.roll_back(&mark);
        for slot in slots? {
            if let Some(keep) = keep.get_mut(slot as usize) {
                *keep = false;
            }
        }
    }
    if let Some(before) = before {
        strike_older(config, state, before, &mut keep)?;
    }
    let kept: Vec<usize> = (0..keep.len()).filter(|&slot| keep[slot]).collect();
    if kept.len() == keep.len() {
        return Ok(None);
    }
    let mut store = state.store.select(kept.iter().copied());
    store.loaded_ends = kept.iter().map_while(|&slot| state.store.loaded_ends.get(slot).copied()).collect();
    Ok(Some(State { keys: state.keys.select(&kept)?, store, ..*state }))
}

fn strike_older(config: &KernelConfig, state: &State, before: &Column, keep: &mut [bool]) -> Result<()> {
    let (given, limit) = state.one_time(config, before)?;
    let stored = state.clock.unwrap_or(given);
    let number = |clock, tick| match clock {
        Clock::Float => tick_to_float(tick),
        _ => tick as f64,
    };
    for (keep, newest) in keep.iter_mut().zip(state.store.field(NEWEST)) {
        *keep &= match stored == given {
            true => newest >= limit,
            false => newest != NO_TIME && number(stored, newest) >= number(given, limit),
        };
    }
    Ok(())
}
