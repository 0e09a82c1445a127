//! Every key's state in one flat array, and the journal that takes a failed batch back.

use crate::clock::NO_TIME;
use crate::fast::pages::reserve;
use crate::recurrence::{Interpolation, NONE};
use crate::settings::Settings;

#[inline(always)]
pub fn to_cell(value: f64) -> i64 {
    value.to_bits() as i64
}

#[inline(always)]
pub fn from_cell(cell: i64) -> f64 {
    f64::from_bits(cell as u64)
}

/// Where one value column's state lies among a key's cells.
#[derive(Clone, Copy)]
pub struct Track {
    pub level: usize,
    /// The time of the last reading, where gaps matter.
    pub last: Option<usize>,
    /// The last reading, where interpolation needs it.
    pub previous: Option<usize>,
}

/// With a time column, a key's first cell is the newest time of any of its rows.
pub const NEWEST: usize = 0;

/// A key's cells lie side by side, so that a row costs one cache miss however many keys there are.
#[derive(Clone)]
pub struct Store {
    pub cells: Vec<i64>,
    pub tracks: Vec<Track>,
    /// The cells of a key that has had no row.
    pub blank: Vec<i64>,
    /// Each key's newest time when the batch began, for a batch that comes in parts.
    pub floors: Vec<i64>,
    timed: bool,
}

impl Store {
    pub fn new(settings: &Settings, value_columns: usize) -> Self {
        let rule = settings.rule();
        let mut blank = Vec::new();
        let mut cell = |start: i64| {
            blank.push(start);
            blank.len() - 1
        };
        if settings.timed {
            cell(NO_TIME);
        }
        let tracks = (0..value_columns).map(|_| Track {
            level: cell(to_cell(NONE)),
            last: (settings.alpha.is_none() || rule.expires).then(|| cell(NO_TIME)),
            previous: (rule.interpolation != Interpolation::Next).then(|| cell(to_cell(NONE))),
        });
        Self { tracks: tracks.collect(), blank, cells: Vec::new(), floors: Vec::new(), timed: settings.timed }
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

    /// The offsets of the cells that hold times.
    pub fn time_offsets(&self) -> Vec<usize> {
        let lasts = self.tracks.iter().filter_map(|track| track.last);
        lasts.chain(self.timed.then_some(NEWEST)).collect()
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
        let (offsets, stride) = (self.time_offsets(), self.stride());
        for key in self.cells.chunks_exact_mut(stride) {
            offsets.iter().try_for_each(|&at| rewrite(&mut key[at]))?;
        }
        self.floors.iter_mut().try_for_each(rewrite)
    }
}

/// Old cells, kept until a batch has succeeded. Never larger than the batch or than the store.
pub struct Journal {
    keys: usize,
    /// Whose cells `saved` holds, or `None` if it holds everyone's.
    slots: Option<Vec<u32>>,
    saved: Vec<i64>,
}

impl Journal {
    pub fn open(store: &Store, rows: usize) -> Self {
        let keys = store.len();
        let (slots, saved) = match keys <= rows {
            true => (None, store.cells.clone()),
            false => (Some(Vec::with_capacity(rows)), Vec::with_capacity(rows * store.stride())),
        };
        Self { keys, slots, saved }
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
            }
        }
    }
}
