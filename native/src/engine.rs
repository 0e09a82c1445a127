//! The stateful filter: takes a batch of columns whole, or not at all.

use crate::clock::{Clock, integer_to_float_tick};
use crate::columns::{Column, Times, Values};
use crate::error::{Error, Result, error, without_panic};
use crate::fast::{output::Output, series};
use crate::keys::{KeyTable, Mark};
use crate::recurrence::NONE;
use crate::settings::Settings;
use crate::store::{Journal, NEWEST, Store, from_cell, to_cell};
use crate::{in_order, reorder};

/// What to do with a row that is older than an earlier row of its key in the same batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// Sort the batch.
    Sort,
    /// Call the row late.
    Arrival,
    /// Fail with `Kind::Unsorted`. The batch comes in parts, and began at `Engine::begin_parts`.
    Parts,
}

pub struct Batch {
    pub values: Vec<Column>,
    pub keys: Vec<Column>,
    pub time: Option<Column>,
    /// The number that errors give the first row.
    pub first_row: usize,
}

impl Batch {
    /// The length that all columns share.
    fn rows(&self) -> Result<usize> {
        let first = &self.values[0];
        let mut columns = self.values.iter().chain(&self.keys).chain(&self.time);
        match columns.find(|column| column.len != first.len) {
            None => Ok(first.len),
            Some(other) => Err(error!(
                Data,
                "'{}' has {} rows but '{}' has {}; give columns of one length",
                other.name,
                other.len,
                first.name,
                first.len
            )),
        }
    }
}

/// A batch whose types have been checked.
pub struct Input<'a> {
    pub batch: &'a Batch,
    pub rows: usize,
    pub values: Vec<Values<'a>>,
    pub times: Option<Times<'a>>,
}

#[derive(Clone)]
pub struct Engine {
    pub settings: Settings,
    pub keys: KeyTable,
    pub store: Store,
    /// Unknown until a row with a time has come.
    pub clock: Option<Clock>,
    pub late_rows: usize,
}

/// All that it takes to put an engine back to before its last batch.
pub struct Undo {
    journal: Journal,
    /// The whole store, if its times had to be rewritten.
    replaced: Option<Store>,
    keys: Vec<Mark>,
    clock: Option<Clock>,
    late_rows: usize,
}

impl Engine {
    pub fn new(settings: Settings, key_columns: usize, value_columns: usize) -> Self {
        Self {
            keys: KeyTable::new(key_columns),
            store: Store::new(&settings, value_columns),
            settings,
            clock: None,
            late_rows: 0,
        }
    }

    /// Smooths `batch` from no state, and keeps none.
    pub fn once(settings: Settings, batch: &Batch) -> Result<Vec<Output>> {
        Ok(Self::new(settings, batch.keys.len(), batch.values.len()).advance(batch, Order::Sort)?.0)
    }

    /// Smooths `batch`. On an error the state is as it was.
    pub fn advance(&mut self, batch: &Batch, order: Order) -> Result<(Vec<Output>, Undo)> {
        let rows = batch.rows()?;
        let values = batch.values.iter().map(Values::new);
        let values = values.collect::<Result<_>>()?;
        let unit_ns = self.settings.unit_ns;
        let times = batch.time.as_ref();
        let mut times = times.map(|time| Times::new(time, unit_ns, batch.first_row)).transpose()?;
        let (clock, late_rows, keys) = (self.clock, self.late_rows, self.keys.mark());
        let replaced = match &mut times {
            Some(times) => self.adopt_clock(times)?,
            None => None,
        };
        let input = Input { batch, rows, values, times };
        let mut undo = Undo { journal: Journal::open(&self.store, rows), replaced, keys, clock, late_rows };
        match without_panic(|| self.run(&input, order, &mut undo.journal)) {
            Ok(outputs) => Ok((outputs, undo)),
            Err(error) => {
                self.undo(undo);
                Err(error)
            }
        }
    }

    /// Takes back the last batch. Nothing else may have changed the engine since.
    pub fn undo(&mut self, mut undo: Undo) {
        match undo.replaced {
            Some(store) => self.store = store,
            None => undo.journal.roll_back(&mut self.store),
        }
        self.keys.roll_back(&undo.keys);
        (self.clock, self.late_rows) = (undo.clock, undo.late_rows);
    }

    /// Forgets every key, and takes these settings.
    pub fn restart(&mut self, settings: Settings) {
        *self = Self::new(settings, self.keys.width(), self.store.tracks.len());
    }

    /// Smooths one reading of a filter with no keys, no time and one value column.
    #[inline]
    pub fn advance_one(&mut self, x: f64, b: f64) -> f64 {
        if self.store.cells.is_empty() {
            self.store.grow_to(1);
        }
        let cell = &mut self.store.cells[0];
        let (rule, level) = (self.settings.rule(), from_cell(*cell));
        if !x.is_finite() {
            return rule.miss(level);
        }
        let level = rule.read(level, NONE, x, b, 0.0);
        *cell = to_cell(level);
        level
    }

    pub fn begin_parts(&mut self) {
        if self.settings.timed {
            self.store.floors = self.store.field(NEWEST).collect();
        }
    }

    /// Puts `times` and the state on one clock. Returns the old store if it had to be rewritten.
    pub fn adopt_clock(&mut self, times: &mut Times) -> Result<Option<Store>> {
        let Some(given) = times.clock else {
            return Ok(None);
        };
        let name = &times.column.name;
        self.settings.check_clock(given, name)?;
        match (*self.clock.get_or_insert(given), given) {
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
                })?;
                self.clock = Some(Clock::Float);
                return Ok(Some(std::mem::replace(&mut self.store, store)));
            }
            (stored, given) if stored != given => return Err(mixed_clocks(name, stored, given)),
            _ => {}
        }
        Ok(None)
    }

    fn run(&mut self, input: &Input, order: Order, journal: &mut Journal) -> Result<Vec<Output>> {
        let outputs = input.values.iter().map(|_| Output::new(input.rows));
        let mut outputs: Vec<_> = outputs.collect();
        if self.settings.zero_phase {
            reorder::zero_phase(self, input, &mut outputs)?;
        } else if !series::try_run(self, input, &mut outputs)
            && !in_order::try_run(self, input, order, journal, &mut outputs)?
        {
            journal.roll_back(&mut self.store);
            reorder::sorted(self, input, journal, &mut outputs)?;
        }
        Ok(outputs)
    }

    /// Says which row was late, and for which key.
    pub fn late_error(&self, input: &Input, late: Late) -> Error {
        let clock = self.clock.unwrap_or(Clock::Integer);
        let key = input.batch.keys.iter().zip(self.keys.row(late.slot));
        let key: Vec<_> = key.map(|(by, key)| format!("{}={key}", by.name)).collect();
        let owner = match key.is_empty() {
            true => "the filter".to_owned(),
            false => format!("the key {}", key.join(", ")),
        };
        error!(
            LateData,
            "row {} is late: its time is {}, but {owner} has already reached {}. Send older rows \
             first, or use `late=\"skip\"` to leave late rows out",
            input.batch.first_row + late.row,
            clock.show(late.time),
            clock.show(late.newest)
        )
    }
}

/// A row that is older than the newest time of its key.
pub struct Late {
    pub row: usize,
    pub slot: usize,
    pub time: i64,
    pub newest: i64,
}

fn mixed_clocks(column: &str, stored: Clock, given: Clock) -> Error {
    error!(
        Data,
        "'{column}' holds {given}, but this filter's earlier times were {stored}; \
         convert the times to {stored}, or start a new filter"
    )
}
