//! The pass over a single row, which needs no Arrow columns and no journal.

use super::block::Block;
use super::block::general::Pass;
use crate::clock::Clock;
use crate::columns::{Moment, Output, Sides, is_weight};
use crate::config::{KernelConfig, Side};
use crate::keys::Key;
use crate::layout::NEWEST;
use crate::recurrence::NONE;
use crate::state::State;

pub struct Row<'a> {
    /// A reading for each value column, and then a weight for each that takes one.
    pub values: &'a [f64],
    pub key: &'a [Key<'a>],
    pub time: Option<Moment>,
}

/// What is too slow to set up for each row.
#[derive(Clone, Default)]
pub struct OneRow {
    clock: Option<Clock>,
    passes: Vec<(Pass, Vec<Output>)>,
}

impl OneRow {
    /// Smooths an ordinary row. One that may be refused or left out is left to a batch, which has
    /// the rules and the words for that: then this returns `None`, and has changed nothing.
    pub fn run(
        &mut self,
        config: &KernelConfig,
        state: &mut State,
        row: Row,
    ) -> Option<impl Iterator<Item = f64>> {
        let (values, mut weights) = row.values.split_at(state.store.layout.tracks.len());
        let fits = weights.iter().copied().all(is_weight)
            && row.key.len() == state.keys.width()
            && row.time.is_some() == config.timed
            && config.columns.iter().all(|column| column.per_row.is_none());
        if !fits {
            return None;
        }
        let time = match row.time {
            Some(time) => Some([time.tick(state.clock?, config.unit_ns)?]),
            None => None,
        };
        // A new key's row is never late, so no key is added in vain.
        let (slot, store) = (state.keys.slot_of(row.key)? as usize, &mut state.store);
        if slot * store.stride() >= store.cells.len() {
            store.grow_to(slot + 1);
        }
        if let Some([time]) = time {
            let at = slot * store.stride() + NEWEST;
            let has_a_rule_for_ties = || config.skips_repeats() || time == store.loaded_end(slot);
            if time < store.cells[at] || (time == store.cells[at] && has_a_rule_for_ties()) {
                return None;
            }
            store.cells[at] = time;
        }
        if self.passes.is_empty() || self.clock != state.clock {
            let pass = |column| {
                let outputs = config.column(column).emits().iter().map(|_| Output::new(1));
                (Pass::new(config, column, state.clock), outputs.collect())
            };
            *self = Self { clock: state.clock, passes: (0..values.len()).map(pass).collect() };
        }
        let (mut is_invalid, mut has_spike) = (false, false);
        for (column, ((pass, outputs), &x)) in self.passes.iter_mut().zip(values).enumerate() {
            let (own, mut sides) = (config.column(column), Sides::default());
            if own.is_weighted() {
                sides[Side::Weights as usize] = weights.split_off(..1);
            }
            let is_valid = own.valid().is_none_or(|bounds| bounds.contain(x));
            is_invalid |= x.is_finite() && !is_valid;
            let block = Block {
                slots: &[slot as u32],
                times: time.as_ref().map(|time| &time[..]),
                values: &[if is_valid { x } else { NONE }],
                sides,
            };
            pass.emit(store, store.layout.tracks[column], block, outputs, 0);
            has_spike |= !pass.flagged.is_empty();
        }
        state.counts.invalid += usize::from(is_invalid);
        state.counts.spikes += usize::from(has_spike);
        Some(self.passes.iter().flat_map(|(_, outputs)| outputs).map(|output| output.values[0]))
    }
}
