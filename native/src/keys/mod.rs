//! The key table: gives each distinct key a slot, numbered in order of first appearance.

mod export;
mod interner;
mod key;
mod reader;

use arrow_array::ArrayRef;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::columns::Column;
use crate::error::{Result, error};
use interner::Interner;
pub use interner::Mark;
use key::Key;
pub use reader::{SlotReader, read_slots};

#[derive(Clone)]
pub struct KeyTable {
    /// Numbers the values of each key column.
    columns: Vec<Interner>,
    /// `pairs[n]` numbers the combinations of the first `n + 2` columns.
    pairs: Vec<Interner>,
}

impl KeyTable {
    pub fn new(width: usize) -> Self {
        Self {
            columns: vec![Interner::default(); width],
            pairs: vec![Interner::default(); width.saturating_sub(1)],
        }
    }

    pub fn width(&self) -> usize {
        self.columns.len()
    }

    /// Without key columns, all rows share one slot.
    pub fn slots(&self) -> usize {
        let last = self.pairs.last().or(self.columns.last());
        last.map_or(1, Interner::len)
    }

    pub fn mark(&self) -> Vec<Mark> {
        let interners = self.columns.iter().chain(&self.pairs);
        interners.map(Interner::mark).collect()
    }

    /// Removes the keys that came after `marks` were taken.
    pub fn roll_back(&mut self, marks: &[Mark]) {
        let interners = self.columns.iter_mut().chain(&mut self.pairs);
        interners.zip(marks).for_each(|(ids, at)| ids.roll_back(at));
    }

    /// The part of a slot's key that stands in `column`.
    fn part(&self, slot: usize, column: usize) -> Key<'_> {
        let split = |pairs: &Interner, id: u32| pairs.get(id).split_pair();
        let later = self.pairs[column..].iter().rev();
        let mut id = later.fold(slot as u32, |id, pairs| split(pairs, id).0);
        if column > 0 {
            id = split(&self.pairs[column - 1], id).1;
        }
        self.columns[column].get(id)
    }

    pub fn row(&self, slot: usize) -> impl Iterator<Item = Key<'_>> {
        (0..self.width()).map(move |column| self.part(slot, column))
    }

    /// A table of these slots alone, numbered anew.
    pub fn select(&self, slots: &[usize]) -> Result<Self> {
        let mut table = Self::new(self.width());
        for &slot in slots {
            let mut id = 0;
            for (column, key) in self.row(slot).enumerate() {
                let part = table.columns[column].intern(key);
                id = match column {
                    0 => part,
                    _ => part.and_then(|part| table.pairs[column - 1].intern(Key::pair(id, part))),
                }
                .map_err(|refusal| error!(State, "the stored keys hold {refusal}"))?;
            }
        }
        Ok(table)
    }

    pub fn export(&self) -> Result<Vec<ArrayRef>> {
        let columns = self.columns.iter().enumerate().map(|(column, ids)| {
            let keys = (0..self.slots()).map(|slot| self.part(slot, column));
            export::key_array(keys, ids.profile())
        });
        columns.collect()
    }
}

/// A hash of each row's key by value. Distributed state is sharded by it, so it must never change.
pub fn stable_hashes(columns: &[Column], rows: usize) -> Result<Vec<u64>> {
    let mut table = KeyTable::new(columns.len());
    let slots = read_slots(&mut table, columns, rows)?;
    let hash = |seed, key: Key| match key.long_text() {
        Some(text) => xxh3_64_with_seed(text, seed),
        None => xxh3_64_with_seed(&key.word.to_le_bytes(), seed),
    };
    let hashes = (0..table.slots()).map(|slot| table.row(slot).fold(0, hash));
    let hashes: Vec<u64> = hashes.collect();
    Ok(slots.iter().map(|&slot| hashes[slot as usize]).collect())
}
