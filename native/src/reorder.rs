//! Passes that visit rows in another order than the input's: sorted by time, and backward.

use crate::clock::NO_TIME;
use crate::engine::{Engine, Input, Late};
use crate::error::Result;
use crate::fast::output::Output;
use crate::fast::pages::zeroed;
use crate::fast::sort::rows_by_time;
use crate::keys::read_slots;
use crate::pass::{BLOCK, Block, Pass, admit, blocks};
use crate::settings::Settings;
use crate::store::{Journal, NEWEST, Store, Track};

/// A batch's rows in time order. Rows that have no time, or are late, come first.
struct Timeline {
    rows: Vec<usize>,
    slots: Vec<u32>,
    times: Option<Vec<i64>>,
}

impl Timeline {
    fn new(engine: &mut Engine, input: &Input) -> Result<Self> {
        let mut slots = read_slots(&mut engine.keys, &input.batch.keys, input.rows)?;
        if input.rows > 0 {
            engine.store.grow_to(engine.keys.slots());
        }
        let Some(column) = &input.times else {
            let (rows, times) = ((0..input.rows).collect(), None);
            return Ok(Self { rows, slots, times });
        };
        let mut times = zeroed(input.rows);
        column.read(0..input.rows, &mut times)?;
        for (row, (time, &slot)) in times.iter_mut().zip(&slots).enumerate() {
            let newest = engine.store.key(slot as usize)[NEWEST];
            if *time != NO_TIME && *time < newest {
                if !engine.settings.skip_late {
                    return Err(
                        engine.late_error(input, Late { row, slot: slot as usize, time: *time, newest })
                    );
                }
                engine.late_rows += 1;
                *time = NO_TIME;
            }
        }
        let rows = rows_by_time(&mut times);
        if !input.batch.keys.is_empty() {
            slots = rows.iter().map(|&row| slots[row]).collect();
        }
        let times = Some(times);
        Ok(Self { rows, slots, times })
    }

    /// Reverses the rows and the direction of time.
    fn mirror(&mut self) {
        self.rows.reverse();
        self.slots.reverse();
        if let Some(times) = &mut self.times {
            times.reverse();
            // NO_TIME is its own wrapping negation.
            times.iter_mut().for_each(|time| *time = time.wrapping_neg());
        }
    }

    /// Replaces the readings in `output` by their smoothed values.
    fn smooth(&self, pass: &mut Pass, store: &mut Store, track: Track, output: &mut Output) {
        let (mut values, mut out) = ([0.0; BLOCK], [0.0; BLOCK]);
        for part in blocks(0..self.rows.len(), BLOCK) {
            let rows = &self.rows[part.clone()];
            for (value, &row) in values.iter_mut().zip(rows) {
                *value = output.values[row];
            }
            let block = Block {
                slots: &self.slots[part.clone()],
                times: self.times.as_ref().map(|times| &times[part]),
                values: &values[..rows.len()],
            };
            output.may_have_gaps |= pass.run(store, track, block, &mut out);
            for (&value, &row) in out.iter().zip(rows) {
                output.values[row] = value;
            }
        }
    }
}

fn copy_readings(input: &Input, outputs: &mut [Output]) {
    for (values, output) in input.values.iter().zip(outputs) {
        values.copy(0..input.rows, &mut output.values);
    }
}

/// Smooths a batch in which some key's rows are out of time order.
pub fn sorted(
    engine: &mut Engine,
    input: &Input,
    journal: &mut Journal,
    outputs: &mut [Output],
) -> Result<()> {
    let timeline = Timeline::new(engine, input)?;
    let (mut pass, store) = (Pass::new(&engine.settings, engine.clock), &mut engine.store);
    journal.record(store, &timeline.slots);
    let times = timeline.times.as_deref().unwrap_or_default();
    let behind = admit(store, &timeline.slots, times);
    assert!(behind.is_none(), "sorted rows are in order");
    copy_readings(input, outputs);
    for (track, output) in store.tracks.clone().into_iter().zip(outputs) {
        timeline.smooth(&mut pass, store, track, output);
    }
    Ok(())
}

/// Smooths forward and then backward, so that the two delays cancel. Keeps no levels.
pub fn zero_phase(engine: &mut Engine, input: &Input, outputs: &mut [Output]) -> Result<()> {
    let mut timeline = Timeline::new(engine, input)?;
    let mut sweep = |settings: &Settings, outputs: &mut [Output]| {
        let mut pass = Pass::new(settings, engine.clock);
        let mut store = Store::new(settings, outputs.len());
        store.grow_to(engine.store.len());
        for (track, output) in store.tracks.clone().into_iter().zip(outputs) {
            timeline.smooth(&mut pass, &mut store, track, output);
        }
        timeline.mirror();
    };
    copy_readings(input, outputs);
    // A held value is no reading, so gaps stay open until both sweeps are done.
    let mut settings = engine.settings.clone();
    settings.hold = false;
    sweep(&settings, outputs);
    // `initial` is a level at the start of the series, and says nothing of its end.
    settings.initial = None;
    sweep(&settings, outputs);
    if engine.settings.hold {
        (settings.alpha, settings.hold) = (Some(1.0), true);
        settings.interpolation = "next".to_owned();
        sweep(&settings, outputs);
    }
    Ok(())
}
