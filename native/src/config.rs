//! The options after Python has checked and resolved them. They never change while a filter runs.

use pyo3::prelude::*;
use serde::Deserialize;
use serde::de::{IntoDeserializer, value};

use crate::circle::Circle;
use crate::clock::{Clock, Gaps};
use crate::error::{Result, error};
use crate::recurrence::{Interpolation, NONE, Rule};

/// The fields are described at `spfilter._config.KernelConfig`.
#[derive(Clone, Deserialize, FromPyObject)]
#[pyo3(from_item_all)]
pub struct KernelConfig {
    pub timed: bool,
    pub unit_ns: Option<i64>,
    pub skip_late: bool,
    pub repeats: Option<Repeats>,
    pub zero_phase: bool,
    pub projects: bool,
    pub unfit_for_datetimes: Option<String>,
    pub unfit_for_numbers: Option<String>,
    pub columns: Vec<ColumnConfig>,
}

#[derive(Clone, Default, Deserialize, FromPyObject)]
#[pyo3(from_item_all)]
pub struct ColumnConfig {
    pub alpha: Option<f64>,
    pub tau_ns: Option<f64>,
    pub tau_units: Option<f64>,
    pub per_row: Option<PerRow>,
    pub reset_after_ns: Option<u64>,
    pub reset_after_units: Option<f64>,
    pub initial: Option<f64>,
    pub hold: bool,
    pub interpolation: Interpolation,
    pub extras: Option<Extras>,
}

/// How a setting that comes with each row is to be read.
#[derive(Clone, Deserialize, FromPyObject)]
#[pyo3(from_item_all)]
pub struct PerRow {
    pub name: Setting,
    pub elapsed: bool,
    pub sample_rate: Option<f64>,
}

/// What most filters do without.
#[derive(Clone, Deserialize, FromPyObject)]
#[pyo3(from_item_all)]
pub struct Extras {
    pub valid: Option<Bounds>,
    pub wrap: Option<(f64, f64)>,
    pub min_periods: u32,
    pub starts_at_mean: bool,
    pub emit: Vec<Emit>,
    pub rate: Option<Rate>,
    pub per_ns: f64,
    pub per_units: f64,
    pub fixed_gain: Option<f64>,
    pub adjust: bool,
    pub weighted: bool,
    pub spike: Option<f64>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Rate {
    Change,
    Counter,
    Events,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Setting {
    Alpha,
    Tau,
    HalfLife,
}

impl Setting {
    pub fn keyword(self) -> &'static str {
        match self {
            Self::Alpha => "alpha",
            Self::Tau => "tau",
            Self::HalfLife => "half_life",
        }
    }

    pub fn range(self) -> &'static str {
        match self {
            Self::Alpha => "more than 0 and at most 1",
            Self::Tau | Self::HalfLife => "finite and more than 0",
        }
    }
}

/// The inclusive bounds of `valid`, and then each as a float32 reading of it would arrive.
#[derive(Clone, Copy, Deserialize, FromPyObject)]
pub struct Bounds(f64, f64, f64, f64);

impl Bounds {
    #[inline(always)]
    pub fn contain(self, x: f64) -> bool {
        ((self.0 <= x) & (x <= self.1)) | (x == self.2) | (x == self.3)
    }
}

/// What a row may bring beside its reading.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Side {
    /// The row's own `alpha`, `tau` or `half_life`.
    Setting,
    Weights,
    /// What a reading loses as a float64, where the difference of two readings must be exact.
    Remainder,
}

/// What a reading at the time of its key's last one does.
#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Repeats {
    Keep,
    Skip,
    Raise,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Emit {
    Smooth,
    Residual,
    Innovation,
    Std,
    Zscore,
}

/// Python names a choice by the same word as Polars' pickled arguments do. Any other word is an error.
macro_rules! from_word {
    ($($choice:ty),*) => {$(
        impl<'py> FromPyObject<'_, 'py> for $choice {
            type Error = PyErr;

            fn extract(word: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
                let choice = Self::deserialize(word.extract::<&str>()?.into_deserializer());
                Ok(choice.map_err(|cause: value::Error| error!(Option, "{cause}"))?)
            }
        }
    )*};
}
from_word!(Setting, Repeats, Emit, Interpolation, Rate, Side);

impl Default for KernelConfig {
    fn default() -> Self {
        Self {
            timed: false,
            unit_ns: None,
            skip_late: false,
            repeats: None,
            zero_phase: false,
            projects: false,
            unfit_for_datetimes: None,
            unfit_for_numbers: None,
            columns: vec![ColumnConfig::default()],
        }
    }
}

impl KernelConfig {
    /// A single entry serves every value column.
    pub fn column(&self, index: usize) -> &ColumnConfig {
        self.columns.get(index).unwrap_or(&self.columns[0])
    }

    pub fn skips_repeats(&self) -> bool {
        matches!(self.repeats, Some(Repeats::Skip | Repeats::Raise))
    }

    /// Whether a reading at the end of a loaded state would count twice, with no rule given for it.
    pub fn refuses_replays(&self) -> bool {
        self.repeats.is_none() && self.columns.iter().any(ColumnConfig::weighs_ties)
    }

    pub fn rule(&self, index: usize) -> Rule {
        let column = self.column(index);
        let extras = column.extras.as_ref();
        // The slope of an angle is no angle.
        let circle = column.circle().filter(|_| !column.takes_slopes());
        let initial = column.initial.map(|level| circle.map_or(level, |circle| circle.within(level)));
        Rule {
            initial: initial.unwrap_or(NONE),
            interpolation: column.interpolation,
            hold: column.hold,
            skips_repeats: self.skips_repeats(),
            expires: column.reset_after_ns.is_some() || column.reset_after_units.is_some(),
            circle,
            min_periods: extras.map_or(0, |extras| extras.min_periods.into()),
            starts_at_mean: extras.is_some_and(|extras| extras.starts_at_mean),
            scores: column.emits().contains(&Emit::Zscore),
            sums_events: column.rate() == Some(Rate::Events),
            adjusts: extras.is_some_and(|extras| extras.adjust),
            spike: extras.and_then(|extras| extras.spike),
        }
    }

    /// Refuses a time column whose kind does not go with the way the lengths were given.
    pub fn check_clock(&self, clock: Clock, column: &str) -> Result<()> {
        let (unfit, code) = match clock.is_numeric() {
            true => (&self.unfit_for_numbers, "time_needs_unit"),
            false => (&self.unfit_for_datetimes, "length_needs_unit"),
        };
        let Some(why) = unfit else { return Ok(()) };
        Err(error!(Option, "the time column '{column}' holds {clock}, but {why}").about(code, column))
    }
}

impl ColumnConfig {
    /// Whether the step follows elapsed time.
    pub fn is_elapsed(&self) -> bool {
        self.per_row.as_ref().map_or(self.alpha.is_none(), |per_row| per_row.elapsed)
    }

    /// Whether a reading at the time of its key's last one may count like any other.
    pub fn weighs_ties(&self) -> bool {
        let adjusts = self.extras.as_ref().is_some_and(|extras| extras.adjust);
        !self.is_elapsed() || (adjusts && !self.takes_slopes()) || self.rate() == Some(Rate::Events)
    }

    pub fn rate(&self) -> Option<Rate> {
        self.extras.as_ref()?.rate
    }

    pub fn takes_slopes(&self) -> bool {
        matches!(self.rate(), Some(Rate::Change | Rate::Counter))
    }

    /// A rate's unit of time, measured as `Gaps` measures.
    pub fn per(&self, clock: Option<Clock>) -> f64 {
        let numeric = clock.is_some_and(Clock::is_numeric);
        self.extras.as_ref().map_or(NONE, |extras| if numeric { extras.per_units } else { extras.per_ns })
    }

    pub fn is_weighted(&self) -> bool {
        self.extras.as_ref().is_some_and(|extras| extras.weighted)
    }

    pub fn circle(&self) -> Option<Circle> {
        self.extras.as_ref()?.wrap.map(|(low, high)| Circle::new(low, high))
    }

    /// The same, but with the level as its only output.
    pub fn with_level_alone(&self) -> Self {
        let extras = self.extras.clone().map(|extras| Extras { emit: vec![Emit::Smooth], ..extras });
        Self { extras, ..self.clone() }
    }

    pub fn valid(&self) -> Option<Bounds> {
        self.extras.as_ref()?.valid
    }

    pub fn emits(&self) -> &[Emit] {
        self.extras.as_ref().map_or(&[Emit::Smooth], |extras| &extras.emit)
    }

    pub fn gaps(&self, clock: Option<Clock>) -> Gaps {
        let numeric = clock.is_some_and(Clock::is_numeric);
        let tau = if numeric { self.tau_units } else { self.tau_ns };
        let units = self.reset_after_units.unwrap_or(f64::INFINITY);
        Gaps {
            floats: clock == Some(Clock::Float),
            tau: tau.unwrap_or(f64::INFINITY),
            longest_ticks: self.reset_after_ns.unwrap_or(units as u64),
            longest_float: units,
        }
    }
}
