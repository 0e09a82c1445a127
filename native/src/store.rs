//! Every key's state in one flat array, and the journal that takes a failed batch back.

use std::collections::HashMap;

use crate::clock::NO_TIME;
use crate::config::KernelConfig;
use crate::layout::{Holds, Layout, NEWEST};
use crate::system::pages::{reserve, reserved};

/// A key's cells lie side by side, so that a row costs one cache miss however many keys there are.
#[derive(Clone)]
pub struct Store {
    pub layout: Layout,
    pub cells: Vec<i64>,
    /// The cells of a key that has had no row.
    pub blank: Vec<i64>,
    /// Each key's newest time when the batch began, where no journal has it.
    pub floors: Vec<i64>,
    /// Each key's newest time when it was loaded. Keys that came later may lie beyond its end.
    pub loaded_ends: Vec<i64>,
}

impl Store {
    pub fn new(config: &KernelConfig, value_columns: usize) -> Self {
        let layout = Layout::new(config, value_columns);
        let blank = layout.fields.iter().map(|field| field.blank()).collect();
        Self { layout, blank, cells: Vec::new(), floors: Vec::new(), loaded_ends: Vec::new() }
    }

    #[inline(always)]
    pub fn stride(&self) -> usize {
        self.blank.len()
    }

    pub fn len(&self) -> usize {
        self.cells.len() / self.stride()
    }

    pub fn key(&self, slot: usize) -> &[i64] {
        &self.cells[slot * self.stride()..][..self.stride()]
    }

    /// The cell at `offset` of every key.
    pub fn field(&self, offset: usize) -> impl Iterator<Item = i64> {
        let keys = self.cells.chunks_exact(self.stride());
        keys.map(move |key| key[offset])
    }

    /// A store of one key and one of this store's value columns, with no row yet.
    pub fn blank_for_one(config: &KernelConfig, value_column: usize) -> Self {
        let alone = KernelConfig { columns: vec![config.column(value_column).clone()], ..config.clone() };
        let mut store = Self::new(&alone, 1);
        store.grow_to(1);
        store
    }

    /// A store of these slots alone, numbered anew.
    pub fn select(&self, slots: impl IntoIterator<Item = usize>) -> Self {
        let slots = slots.into_iter();
        let mut cells = reserved(slots.size_hint().0 * self.stride());
        slots.for_each(|slot| cells.extend_from_slice(self.key(slot)));
        Self {
            layout: self.layout.clone(),
            blank: self.blank.clone(),
            cells,
            floors: Vec::new(),
            loaded_ends: Vec::new(),
        }
    }

    pub fn note_floors(&mut self) {
        self.floors = self.field(NEWEST).collect();
    }

    /// `NO_TIME` for a key that was not loaded.
    pub fn loaded_end(&self, slot: usize) -> i64 {
        self.loaded_ends.get(slot).copied().unwrap_or(NO_TIME)
    }

    /// For each key, whether it still ends where it did when it was loaded.
    pub fn loaded_keys(&self) -> Vec<bool> {
        let keys = self.field(NEWEST).enumerate();
        keys.map(|(slot, newest)| newest != NO_TIME && newest == self.loaded_end(slot)).collect()
    }

    /// Leaves as loaded only the keys that are marked, in the order of their slots.
    pub fn keep_loaded(&mut self, marks: &[bool]) {
        let ends = self.loaded_ends.iter_mut().zip(marks);
        ends.filter(|(_, is_loaded)| !**is_loaded).for_each(|(end, _)| *end = NO_TIME);
    }

    pub fn grow_to(&mut self, keys: usize) {
        reserve(&mut self.cells, keys * self.blank.len());
        for _ in self.len()..keys {
            self.cells.extend_from_slice(&self.blank);
        }
    }

    /// Rewrites every stored time. Returns the first that `convert` refuses.
    pub fn convert_times(&mut self, convert: impl Fn(i64) -> Option<i64>) -> Result<(), i64> {
        let rewrite = |time: &mut i64| -> Result<(), i64> {
            if *time != NO_TIME {
                *time = convert(*time).ok_or(*time)?;
            }
            Ok(())
        };
        for (cell, field) in self.cells.iter_mut().zip(self.layout.fields.iter().cycle()) {
            if field.holds == Holds::Time {
                rewrite(cell)?;
            }
        }
        self.floors.iter_mut().chain(&mut self.loaded_ends).try_for_each(rewrite)
    }
}

/// Old cells, kept until a batch has succeeded. Never larger than the batch or than the store.
pub struct Journal {
    keys: usize,
    /// Whose cells `saved` holds, or `None` if it holds everyone's.
    slots: Option<Vec<u32>>,
    saved: Vec<i64>,
    /// Where each slot first stands among the first `indexed` of `slots`. Few batches need it.
    first_entries: HashMap<u32, usize>,
    indexed: usize,
}

impl Journal {
    pub fn open(store: &Store, rows: usize) -> Self {
        let keys = store.len();
        let (slots, saved) = match keys <= rows {
            true => (None, store.cells.clone()),
            false => (Some(Vec::with_capacity(rows)), Vec::with_capacity(rows * store.stride())),
        };
        Self { keys, slots, saved, first_entries: HashMap::new(), indexed: 0 }
    }

    /// Call before the cells of `touched` change.
    pub fn record(&mut self, store: &Store, touched: &[u32]) {
        let Some(slots) = &mut self.slots else { return };
        slots.extend_from_slice(touched);
        let (start, stride) = (self.saved.len(), store.stride());
        self.saved.resize(start + touched.len() * stride, 0);
        // Cell by cell: a short loop of independent loads lets the cache misses overlap.
        for offset in 0..stride {
            for (saved, &slot) in self.saved[start..].chunks_exact_mut(stride).zip(touched) {
                saved[offset] = store.cells[slot as usize * stride + offset];
            }
        }
    }

    /// What a cell of a slot that has been recorded held at `open`.
    pub fn cell_at_open(&mut self, slot: usize, offset: usize, store: &Store) -> i64 {
        let entry = match &self.slots {
            _ if slot >= self.keys => return store.blank[offset],
            None => slot,
            Some(slots) => {
                for (entry, &slot) in slots.iter().enumerate().skip(self.indexed) {
                    self.first_entries.entry(slot).or_insert(entry);
                }
                self.indexed = slots.len();
                self.first_entries[&(slot as u32)]
            }
        };
        self.saved[entry * store.stride() + offset]
    }

    /// Puts `store` back as it was at `open`. The journal stays good for another attempt.
    pub fn roll_back(&mut self, store: &mut Store) {
        let stride = store.stride();
        match &mut self.slots {
            None => store.cells.clone_from(&self.saved),
            Some(slots) => {
                for (&slot, saved) in slots.iter().zip(self.saved.chunks_exact(stride)).rev() {
                    store.cells[slot as usize * stride..][..stride].copy_from_slice(saved);
                }
                store.cells.truncate(self.keys * stride);
                slots.clear();
                self.saved.clear();
                (self.first_entries, self.indexed) = (HashMap::new(), 0);
            }
        }
    }
}
