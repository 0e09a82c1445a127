//! The rows that one call brings, and what it makes of them.

use crate::clock::NO_TIME;
use crate::columns::{Column, Output, SideColumn, Sides, Times, Values};
use crate::config::{KernelConfig, Side};
use crate::error::{Result, error};

/// Where a call's rows stand in a batch that is too large for one call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Whole,
    First,
    Next,
}

/// The rules for one call.
#[derive(Clone, Copy)]
pub struct Call {
    /// Whether a row may be older than an earlier one of its key in the batch. If not, it is late.
    /// Parts cannot be sorted, so there such a row fails the call with the code "unsorted".
    pub sort: bool,
    pub part: Part,
    /// Whether late rows are skipped and listed, whatever the options say.
    pub mark: bool,
    /// Whether to count the rows that have the time of their key's previous row.
    pub counts_ties: bool,
}

impl Default for Call {
    fn default() -> Self {
        Self { sort: true, part: Part::Whole, mark: false, counts_ties: false }
    }
}

pub struct Batch {
    pub values: Vec<Column>,
    pub keys: Vec<Column>,
    pub time: Option<Column>,
    /// The number that errors give the first row.
    pub first_row: usize,
    /// Each with the index of the value column that it goes with.
    pub sides: Vec<(usize, Side, Column)>,
}

impl Batch {
    /// The length that all columns share.
    fn rows(&self) -> Result<usize> {
        let first = &self.values[0];
        let sides = self.sides.iter().map(|(.., column)| column);
        let mut columns = self.values.iter().chain(&self.keys).chain(&self.time).chain(sides);
        match columns.find(|column| column.len != first.len) {
            None => Ok(first.len),
            Some(other) => Err(error!(
                Data,
                "'{}' has {} rows but '{}' has {}; give columns of one length",
                other.name,
                other.len,
                first.name,
                first.len
            )
            .about("unequal_lengths", &other.name)),
        }
    }
}

/// A batch whose types have been checked, and the rules for this call.
pub struct Input<'a> {
    pub batch: &'a Batch,
    pub rows: usize,
    pub values: Vec<Values<'a>>,
    pub times: Option<Times<'a>>,
    pub sides: Vec<Sides<SideColumn<'a>>>,
    pub call: Call,
    pub skip_late: bool,
    /// Whether to look for rows that repeat a time from before the batch.
    pub finds_resent: bool,
}

impl<'a> Input<'a> {
    pub fn time_column(&self) -> &str {
        self.batch.time.as_ref().map_or("", |time| &time.name)
    }

    /// A row's time, or `NO_TIME` if it has none that can be read.
    pub fn tick(&self, row: usize) -> i64 {
        let mut tick = [NO_TIME];
        let read = self.times.as_ref().and_then(|times| times.read(row..row + 1, &mut tick).ok());
        read.map_or(NO_TIME, |()| tick[0])
    }

    /// A marked row goes unnumbered, so that its reason does not depend on how rows were batched.
    pub fn subject(&self, row: usize) -> String {
        if self.call.mark { "the row".to_owned() } else { format!("row {}", self.batch.first_row + row) }
    }

    pub fn has_reading(&self, row: usize) -> bool {
        (0..self.values.len()).any(|column| self.has_reading_in(column, row))
    }

    pub fn has_reading_in(&self, column: usize, row: usize) -> bool {
        self.values[column].read(row..row + 1, &mut [0.0])[0].is_finite()
    }

    pub fn new(config: &'a KernelConfig, batch: &'a Batch, call: Call, has_keys: bool) -> Result<Self> {
        let rows = batch.rows()?;
        let values = batch.values.iter().enumerate();
        let values =
            values.map(|(index, column)| Ok(Values::new(column)?.within(config.column(index).valid())));
        let values = values.collect::<Result<_>>()?;
        let times = batch.time.as_ref().map(|time| Times::new(time, config.unit_ns, Some(batch.first_row)));
        let times = times.transpose()?;
        let clock = times.as_ref().and_then(|times| times.clock);
        let mut sides = vec![Sides::default(); batch.values.len()];
        for (index, (sides, readings)) in sides.iter_mut().zip(&batch.values).enumerate() {
            let own = config.column(index);
            sides[Side::Remainder as usize] =
                SideColumn::remainders_of(readings).filter(|_| own.takes_slopes());
            for (_, side, column) in batch.sides.iter().filter(|(owner, ..)| *owner == index) {
                sides[*side as usize] = Some(SideColumn::new(*side, column, own, clock)?);
            }
        }
        Ok(Self {
            sides,
            batch,
            rows,
            values,
            times,
            call,
            skip_late: call.mark || config.skip_late,
            finds_resent: has_keys
                && config.timed
                && !config.skips_repeats()
                && (!call.mark || config.refuses_replays()),
        })
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Why {
    /// Its reading was skipped as a repeat. Where repeats are kept, it repeats the newest time that
    /// its key had before the batch.
    Repeat,
    /// Its reading in this value column was dropped as a spike.
    Spike(usize),
}

/// A row that the call must count, report or refuse.
#[derive(Clone, Copy)]
pub struct Flagged {
    pub row: usize,
    pub slot: usize,
    pub time: i64,
    pub why: Why,
}

pub struct Outcome {
    /// For each value column, those that it emits.
    pub outputs: Vec<Vec<Output>>,
    /// The rows that were skipped as late, in rising order.
    pub late: Vec<usize>,
    pub flagged: Vec<Flagged>,
    /// Right only if the call counts them.
    pub ties: usize,
}

impl Outcome {
    pub fn new(config: &KernelConfig, value_columns: usize, rows: usize) -> Self {
        let of_column = |index| config.column(index).emits().iter().map(|_| Output::new(rows)).collect();
        Self {
            outputs: (0..value_columns).map(of_column).collect(),
            late: Vec::new(),
            flagged: Vec::new(),
            ties: 0,
        }
    }
}
