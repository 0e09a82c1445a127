//! The stateful filter: a fixed configuration, and a state that each call changes whole or not at all.

use std::mem::replace;
use std::sync::Arc;

use arrow_array::ArrayRef;

use crate::batch::{Batch, Call, Input, Outcome, Part, Why};
use crate::clock::Clock;
use crate::columns::{Column, Output};
use crate::config::{KernelConfig, Repeats};
use crate::error::{Error, Result, without_panic};
use crate::keys::Mark;
use crate::layout::{from_cell, to_cell};
use crate::passes::one_row::{OneRow, Row};
use crate::recurrence::{NONE, Rule};
use crate::state::{Counts, State};
use crate::store::{Journal, Store};
use crate::{passes, projection, screening, snapshot};

#[derive(Clone)]
pub struct Engine {
    config: KernelConfig,
    state: State,
    /// The rule and the weight, if `advance_one` can serve this configuration.
    single_step: Option<(Rule, f64)>,
    one_row: OneRow,
}

#[derive(Default)]
pub struct Advanced {
    /// Those of the first value column, then those of the second, and so on.
    pub outputs: Vec<Output>,
    /// The rows that were skipped as late.
    pub late: Vec<usize>,
    /// Marked rows that must be left out. If there are any, the batch has been taken back.
    pub refused: Vec<Error>,
    /// How many kept readings repeat a time from before the batch, and words for the first.
    pub resent: Option<(usize, String)>,
    pub ties: usize,
    /// For each value column, the rows whose reading was dropped as a spike.
    pub spikes: Vec<Vec<usize>>,
}

/// All that it takes to put an engine back to before its last change.
pub enum Undo {
    Batch {
        journal: Journal,
        /// The whole store, if its times had to be rewritten.
        replaced: Option<Store>,
        keys: Vec<Mark>,
        clock: Option<Clock>,
        counts: Counts,
    },
    Whole(State),
}

impl Engine {
    pub fn new(config: KernelConfig, key_columns: usize, value_columns: usize) -> Self {
        Self::with_state(State::new(&config, key_columns, value_columns), config)
    }

    fn with_state(state: State, config: KernelConfig) -> Self {
        let column = config.column(0);
        let alpha = column.alpha.filter(|_| !config.timed && column.extras.is_none());
        let single_step = alpha.map(|alpha| (config.rule(0), alpha));
        Self { single_step, one_row: OneRow::default(), config, state }
    }

    /// Smooths `batch` from no state, and keeps none.
    pub fn once(config: KernelConfig, batch: &Batch) -> Result<Vec<Output>> {
        let mut engine = Self::new(config, batch.keys.len(), batch.values.len());
        Ok(engine.advance(batch, Call::default())?.0.outputs)
    }

    /// An engine with these keys and levels under `config`, which must call for the same cells.
    pub fn with_config(&self, config: KernelConfig) -> Self {
        Self::with_state(self.state.clone(), config)
    }

    /// Takes over the counts of the engine that this one was made from.
    pub fn inherit_counts(&mut self, counts: Counts) {
        self.state.counts = counts;
    }

    pub fn loaded_keys(&self) -> Vec<bool> {
        self.state.store.loaded_keys()
    }

    pub fn keep_loaded(&mut self, marks: &[bool]) {
        self.state.store.keep_loaded(marks);
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.state.store.len()
    }

    pub fn counts(&self) -> Counts {
        self.state.counts
    }

    /// The level of the first key's first value column.
    pub fn first_level(&self) -> Option<f64> {
        let store = &self.state.store;
        let level = store.cells.get(store.layout.tracks[0].level).copied().map(from_cell);
        level.filter(|level| !level.is_nan())
    }

    /// Smooths `batch`. On an error the state is as it was.
    pub fn advance(&mut self, batch: &Batch, call: Call) -> Result<(Advanced, Option<Undo>)> {
        let (config, state) = (&self.config, &mut self.state);
        let mut input = Input::new(config, batch, call, state.store.len() > 0)?;
        let mut refused = screening::impossible_sides(&input);
        if !call.mark && !refused.is_empty() {
            return Err(refused.remove(0));
        } else if !refused.is_empty() {
            return Ok((Advanced { refused, ..Advanced::default() }, None));
        }
        if call.part == Part::First && config.timed {
            state.store.note_floors();
        }
        let (clock, counts, keys) = (state.clock, state.counts, state.keys.mark());
        let replaced = match &mut input.times {
            Some(times) => state.adopt_clock(config, times)?,
            None => None,
        };
        let mut journal = Journal::open(&state.store, input.rows);
        let outcome = without_panic(|| passes::run(config, state, &input, &mut journal));
        let advanced = outcome.and_then(|outcome| conclude(config, state, &input, outcome));
        let undo = Undo::Batch { journal, replaced, keys, clock, counts };
        if advanced.as_ref().is_ok_and(|advanced| advanced.refused.is_empty()) {
            return Ok((advanced?, Some(undo)));
        }
        self.undo(undo);
        Ok((advanced?, None))
    }

    /// Smooths one reading, if the filter has a fixed step and no time. It must have no keys.
    #[inline]
    pub fn advance_one(&mut self, x: f64) -> Option<f64> {
        let ((rule, b), store) = (self.single_step.as_ref()?, &mut self.state.store);
        if store.cells.is_empty() {
            store.grow_to(1);
        }
        let cell = &mut store.cells[0];
        let level = from_cell(*cell);
        if !x.is_finite() {
            return Some(rule.miss(level));
        }
        let level = rule.read(level, NONE, x, *b, 0.0);
        *cell = to_cell(level);
        Some(level)
    }

    /// The outputs of one row, unless it needs `advance`.
    pub fn advance_row(&mut self, row: Row) -> Option<impl Iterator<Item = f64>> {
        self.one_row.run(&self.config, &mut self.state, row)
    }

    /// Takes back the last change. Nothing else may have changed the engine since.
    pub fn undo(&mut self, undo: Undo) {
        let state = &mut self.state;
        match undo {
            Undo::Whole(earlier) => *state = earlier,
            Undo::Batch { mut journal, replaced, keys, clock, counts } => {
                match replaced {
                    Some(store) => state.store = store,
                    None => journal.roll_back(&mut state.store),
                }
                state.keys.roll_back(&keys);
                (state.clock, state.counts) = (clock, counts);
            }
        }
    }

    /// Forgets every key.
    pub fn reset(&mut self) -> Undo {
        let fresh = self.fresh_state();
        Undo::Whole(replace(&mut self.state, fresh))
    }

    /// Takes another configuration, unless there has been a row.
    pub fn reconfigure(&mut self, config: KernelConfig) -> bool {
        let unused = self.len() == 0;
        if unused {
            *self = Self::new(config, self.state.keys.width(), self.state.store.layout.tracks.len());
        }
        unused
    }

    fn fresh_state(&self) -> State {
        State::new(&self.config, self.state.keys.width(), self.state.store.layout.tracks.len())
    }

    /// Removes the listed keys, and those whose newest time is older than `before`. Returns how many.
    pub fn forget(&mut self, keys: &[Column], before: Option<&Column>) -> Result<(usize, Option<Undo>)> {
        let Some(rest) = snapshot::without(&self.config, &mut self.state, keys, before)? else {
            return Ok((0, None));
        };
        Ok((self.len() - rest.store.len(), Some(Undo::Whole(replace(&mut self.state, rest)))))
    }

    /// The keys, and then each value column's level.
    pub fn levels(&self, at: Option<&Column>) -> Result<Vec<ArrayRef>> {
        let levels = projection::levels(&self.config, &self.state, at)?.into_iter();
        let mut columns = self.state.keys.export(self.len())?;
        columns.extend(levels.map(|levels| Arc::new(levels.into_arrow()) as ArrayRef));
        Ok(columns)
    }

    /// The columns of the state table, with no rows unless `rows` is set.
    pub fn export(&self, rows: bool) -> Result<Vec<ArrayRef>> {
        snapshot::export(&self.state, if rows { self.len() } else { 0 })
    }

    /// Adds exported keys, none of which may be here yet. After an error the engine is unusable.
    pub fn import(&mut self, columns: &[Column]) -> Result<()> {
        snapshot::import(&self.config, &mut self.state, columns)
    }
}

/// Applies the rule for repeats, and counts the rows that were left out.
fn conclude(config: &KernelConfig, state: &mut State, input: &Input, outcome: Outcome) -> Result<Advanced> {
    let (mut repeats, mut spikes, mut last_spike) = (Vec::new(), vec![Vec::new(); input.values.len()], None);
    for flagged in outcome.flagged {
        match flagged.why {
            Why::Repeat => repeats.push(flagged),
            Why::Spike(column) => {
                spikes[column].push(flagged.row);
                state.counts.spikes += usize::from(last_spike.replace(flagged.row) != Some(flagged.row));
            }
        }
    }
    let mut errors = repeats.iter().map(|&repeat| state.repeat_error(input, repeat));
    let (mut refused, mut resent) = (Vec::new(), None);
    let mut refuse = |errors: &mut dyn Iterator<Item = Error>| {
        if input.call.mark {
            refused.extend(&mut *errors);
        }
        errors.next().map_or(Ok(()), Err)
    };
    if config.refuses_replays() {
        refuse(&mut repeats.iter().filter_map(|&repeat| state.replay_error(config, input, repeat)))?;
    }
    match config.repeats {
        Some(Repeats::Raise) => refuse(&mut errors)?,
        Some(Repeats::Skip) => state.counts.repeated += repeats.len(),
        Some(Repeats::Keep) | None if input.call.mark => {}
        Some(Repeats::Keep) | None => resent = errors.next().map(|first| (repeats.len(), first.message)),
    }
    state.counts.late += outcome.late.len();
    state.counts.invalid += screening::invalid_rows(input);
    Ok(Advanced {
        outputs: outcome.outputs.into_iter().flatten().collect(),
        late: outcome.late,
        refused,
        resent,
        spikes,
        ties: if input.call.counts_ties { outcome.ties } else { 0 },
    })
}
