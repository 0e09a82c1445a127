//! The cells that a key's state is made of. The state table has a column for each, in this order.

use crate::clock::NO_TIME;
use crate::config::{Emit, KernelConfig};
use crate::recurrence::{Interpolation, Kept, NONE, Scale};

#[inline(always)]
pub fn to_cell(value: f64) -> i64 {
    value.to_bits() as i64
}

#[inline(always)]
pub fn from_cell(cell: i64) -> f64 {
    f64::from_bits(cell as u64)
}

/// What a cell's 64 bits stand for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Holds {
    Time,
    Float,
    Count,
}

#[derive(Clone, Copy)]
pub struct Field {
    /// The value column that it belongs to, or `None` if it serves them all.
    pub value_column: Option<usize>,
    /// State files store this name.
    pub name: &'static str,
    pub holds: Holds,
}

impl Field {
    /// The cell of a key that has had no row.
    pub fn blank(self) -> i64 {
        match self.holds {
            Holds::Time => NO_TIME,
            Holds::Float => to_cell(NONE),
            Holds::Count => 0,
        }
    }
}

/// Where one value column's state lies among a key's cells.
#[derive(Clone, Copy)]
pub struct Track {
    pub level: usize,
    /// The time of the last reading, where gaps matter.
    pub last_time: Option<usize>,
    /// The last reading, where interpolation needs it.
    pub last_value: Option<usize>,
    /// The last reading's own time constant, where the level moves on between readings.
    pub last_tau: Option<usize>,
    pub variance: Option<usize>,
    pub readings: Option<usize>,
    /// The two cells of a `Scale`, for z-scores.
    pub scale: Option<(usize, usize)>,
    pub last_reading: Option<LastReading>,
    pub total_weight: Option<usize>,
    pub spikes: Option<usize>,
    /// The time of the last reading that was no spike, where gaps matter.
    pub used_time: Option<usize>,
}

/// The cells that the next slope is taken from.
#[derive(Clone, Copy)]
pub struct LastReading {
    pub value: usize,
    pub remainder: usize,
    /// The change of the readings that tied in time with the one before.
    pub carried: usize,
}

impl Track {
    /// Unless `FULL`, only what `Rule::read` needs.
    #[inline(always)]
    pub fn load<const FULL: bool>(&self, key: &[i64]) -> Kept {
        let float = |offset: Option<usize>| offset.map_or(NONE, |offset| from_cell(key[offset]));
        Kept {
            level: from_cell(key[self.level]),
            last_value: float(self.last_value),
            variance: float(self.variance.filter(|_| FULL)),
            readings: self.readings.filter(|_| FULL).map_or(0, |offset| key[offset]),
            scale: self.scale.filter(|_| FULL).map_or(Scale::BLANK, |cells| load_scale(key, cells)),
            total_weight: float(self.total_weight.filter(|_| FULL)),
            spikes: self.spikes.filter(|_| FULL).map_or(0, |offset| key[offset]),
        }
    }

    #[inline(always)]
    pub fn save<const FULL: bool>(&self, key: &mut [i64], kept: Kept) {
        let mut put = |offset: Option<usize>, cell| offset.into_iter().for_each(|offset| key[offset] = cell);
        put(Some(self.level), to_cell(kept.level));
        put(self.last_value, to_cell(kept.last_value));
        put(self.variance.filter(|_| FULL), to_cell(kept.variance));
        put(self.readings.filter(|_| FULL), kept.readings);
        put(self.total_weight.filter(|_| FULL), to_cell(kept.total_weight));
        put(self.spikes.filter(|_| FULL), kept.spikes);
        if let Some(cells) = self.scale.filter(|_| FULL) {
            save_scale(key, cells, kept.scale);
        }
    }
}

#[inline(always)]
pub fn load_scale(key: &[i64], (mean_square, innovations): (usize, usize)) -> Scale {
    Scale { mean_square: from_cell(key[mean_square]), innovations: key[innovations] }
}

#[inline(always)]
pub fn save_scale(key: &mut [i64], (mean_square, innovations): (usize, usize), scale: Scale) {
    (key[mean_square], key[innovations]) = (to_cell(scale.mean_square), scale.innovations);
}

/// With a time column, a key's first cell is the newest time of any of its rows.
pub const NEWEST: usize = 0;

#[derive(Clone)]
pub struct Layout {
    pub fields: Vec<Field>,
    pub tracks: Vec<Track>,
}

impl Layout {
    pub fn new(config: &KernelConfig, value_columns: usize) -> Self {
        let mut fields = Vec::new();
        let mut add = |value_column, name, holds| {
            fields.push(Field { value_column, name, holds });
            fields.len() - 1
        };
        if config.timed {
            add(None, "newest_time", Holds::Time);
        }
        let tracks = (0..value_columns).map(|index| {
            let (column, rule) = (config.column(index), config.rule(index));
            let mut add = |name, holds| add(Some(index), name, holds);
            let weighs_gaps = column.is_elapsed() || rule.expires;
            let notes_time = weighs_gaps || rule.skips_repeats || (config.timed && column.takes_slopes());
            let moves_on = rule.interpolation == Interpolation::Previous || rule.sums_events;
            let has_spread = column.emits().iter().any(|emit| matches!(emit, Emit::Std | Emit::Zscore));
            Track {
                level: add("level", Holds::Float),
                last_time: notes_time.then(|| add("last_time", Holds::Time)),
                last_value: (rule.interpolation != Interpolation::Next)
                    .then(|| add("last_value", Holds::Float)),
                last_tau: (moves_on && column.per_row.is_some()).then(|| add("last_tau", Holds::Float)),
                variance: has_spread.then(|| add("variance", Holds::Float)),
                readings: (rule.min_periods > 0).then(|| add("readings", Holds::Count)),
                scale: rule
                    .scores
                    .then(|| (add("mean_square", Holds::Float), add("innovations", Holds::Count))),
                last_reading: column.takes_slopes().then(|| LastReading {
                    value: add("last_reading", Holds::Float),
                    remainder: add("last_remainder", Holds::Float),
                    carried: add("carried_change", Holds::Float),
                }),
                total_weight: rule.adjusts.then(|| add("total_weight", Holds::Float)),
                spikes: rule.spike.map(|_| add("spikes", Holds::Count)),
                used_time: (rule.spike.is_some() && weighs_gaps).then(|| add("used_time", Holds::Time)),
            }
        });
        Self { tracks: tracks.collect(), fields }
    }
}
