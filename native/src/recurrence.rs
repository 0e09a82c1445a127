//! The filter itself. Rust never fuses or reorders float operations, so these give the same bits everywhere.

use serde::Deserialize;

use crate::circle::Circle;

/// The level of a key that has had no reading, and the output for a missing one.
pub const NONE: f64 = f64::NAN;

/// The recurrence without its special cases. Equals `step` whenever `b < 1` and the result is finite.
#[inline(always)]
pub fn bare_step(y: f64, x: f64, b: f64) -> f64 {
    y + b * (x - y)
}

#[inline(always)]
pub fn step(y: f64, x: f64, b: f64) -> f64 {
    if b == 1.0 {
        return x;
    }
    let out = bare_step(y, x, b);
    if out.is_finite() { out } else { without_overflow(y, x, b) }
}

#[cold]
#[inline(never)]
fn without_overflow(y: f64, x: f64, b: f64) -> f64 {
    (1.0 - b) * y + b * x
}

/// `sum` after a step of weight `b` has worn it down, with `amount` added.
#[inline(always)]
pub fn bare_sum(sum: f64, amount: f64, b: f64) -> f64 {
    (1.0 - b) * sum + amount
}

/// It stops at the largest float, and so recovers.
#[inline(always)]
fn next_sum(sum: f64, amount: f64, b: f64) -> f64 {
    bare_sum(sum, amount, b).clamp(-f64::MAX, f64::MAX)
}

/// The response to a straight line from `previous` to `x`.
#[inline(always)]
fn ramp_step(y: f64, previous: f64, x: f64, b: f64, w: f64) -> f64 {
    let out = step(y, previous, b) + w * (x - previous);
    if out.is_finite() { out } else { (1.0 - b) * y + (b - w) * previous + w * x }
}

/// What the signal did between two readings.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Interpolation {
    #[default]
    Next,
    Previous,
    Linear,
}

/// How a key's level answers a row.
#[derive(Clone, Copy)]
pub struct Rule {
    /// The level before the first reading, or `NONE` to start at that reading.
    pub initial: f64,
    pub interpolation: Interpolation,
    pub hold: bool,
    /// Whether levels lapse after a gap.
    pub expires: bool,
    /// Whether a reading at the time of its key's last one counts as missing.
    pub skips_repeats: bool,
    /// The range of readings that are angles.
    pub circle: Option<Circle>,
    /// How many readings a key must have had before it gives outputs.
    pub min_periods: i64,
    /// Whether the level is the mean of the readings until then.
    pub starts_at_mean: bool,
    /// Whether to keep a `Scale`.
    pub scores: bool,
    /// Whether readings are amounts that add up and decay.
    pub sums_events: bool,
    /// Whether the level is the weighted mean of the readings so far.
    pub adjusts: bool,
    /// How far from the level a reading may lie.
    pub spike: Option<f64>,
}

/// What one value column keeps for one key, apart from times.
#[derive(Clone, Copy)]
pub struct Kept {
    pub level: f64,
    pub last_value: f64,
    pub variance: f64,
    /// Since the key started or was reset.
    pub readings: i64,
    pub scale: Scale,
    /// The decayed sum of the readings' weights.
    pub total_weight: f64,
    /// How many readings in a row have been dropped as spikes.
    pub spikes: i64,
}

impl Kept {
    pub const BLANK: Self = Self {
        level: NONE,
        last_value: NONE,
        variance: NONE,
        readings: 0,
        scale: Scale::BLANK,
        total_weight: NONE,
        spikes: 0,
    };

    /// Adds a reading's weight to the total, and returns the share of the mean that it gets.
    #[inline(always)]
    pub fn add_weight(&mut self, weight: f64, b: f64) -> f64 {
        self.total_weight = match (self.level.is_nan(), self.total_weight.is_nan()) {
            (true, _) => weight,
            (false, false) => next_sum(self.total_weight, weight, b),
            // A level from elsewhere counts as the mean of a long run of such steps.
            (false, true) if b == 0.0 => return 0.0,
            (false, true) => (weight / b).min(f64::MAX),
        };
        weight / self.total_weight
    }
}

/// What z-scores are measured in. The variance will not do: it forgets as fast as the level, so at a
/// key's start, with a short time constant or after a gap it rests on a reading or two.
#[derive(Clone, Copy)]
pub struct Scale {
    /// A running mean of the squared innovations.
    pub mean_square: f64,
    pub innovations: i64,
}

impl Scale {
    pub const BLANK: Self = Self { mean_square: NONE, innovations: 0 };
    const FEWEST_INNOVATIONS: i64 = 20;
    const GREATEST_WEIGHT: f64 = 0.05;

    /// The mean square, or `NONE` while it rests on too few innovations.
    #[inline(always)]
    pub fn settled(self) -> f64 {
        if self.innovations >= Self::FEWEST_INNOVATIONS { self.mean_square } else { NONE }
    }

    /// After the innovation `e` of a step of weight `b`. It stops at the largest float, and so recovers.
    #[inline(always)]
    pub fn after(self, e: f64, b: f64) -> Self {
        // A tied reading lies close to a level that has just moved to it, and would shrink the scale.
        if b == 0.0 {
            return self;
        }
        let innovations = self.innovations.saturating_add(1);
        // Unlike `min` and `max`, which must look out for NaN, each of these is one instruction.
        let at_most = |most: f64, value: f64| if value < most { value } else { most };
        let (capped, share) = (at_most(Self::GREATEST_WEIGHT, b), 1.0 / innovations as f64);
        let weight = if capped > share { capped } else { share };
        let square = at_most(f64::MAX, e * e);
        // Later weights are a half at most, and neither term is negative, so nothing overflows.
        let mean_square = if innovations > 1 { bare_step(self.mean_square, square, weight) } else { square };
        Self { mean_square, innovations }
    }
}

/// Equals `next_variance` whenever the result is finite.
#[inline(always)]
pub fn bare_variance(variance: f64, e: f64, b: f64) -> f64 {
    (1.0 - b) * (variance + b * e * e)
}

/// The variance after a reading `e` from the level. It stops at the largest float, and so recovers.
#[inline(always)]
fn next_variance(variance: f64, e: f64, b: f64) -> f64 {
    let next = bare_variance(variance, e.clamp(-f64::MAX, f64::MAX), b);
    if next.is_finite() { next } else { (1.0 - b) * f64::MAX }
}

impl Rule {
    /// Whether every reading after a key's first is a `step` towards that reading.
    pub fn is_plain(&self) -> bool {
        !self.expires && !self.skips_repeats && self.interpolation == Interpolation::Next
    }

    /// Whether `read` is all that a reading needs, where only the level is wanted.
    pub fn is_basic(&self) -> bool {
        self.circle.is_none() && self.min_periods == 0 && !self.has_running_sums()
    }

    /// Whether a step rests on a sum or a count, and not on the level and the reading alone.
    pub fn has_running_sums(&self) -> bool {
        self.sums_events || self.adjusts || self.spike.is_some()
    }

    /// Whether to drop the reading `x`. After two in a row, those that lie far off are a real step.
    #[inline(always)]
    pub fn is_spike(&self, kept: &mut Kept, x: f64) -> bool {
        let is_far = self.spike.is_some_and(|most| self.difference(x, kept.level).abs() > most);
        let is_dropped = is_far && kept.spikes < 2;
        kept.spikes = if is_far { kept.spikes + i64::from(is_dropped) } else { 0 };
        is_dropped
    }

    /// `update` for events, whose `amount` is in the level's unit.
    #[inline(always)]
    pub fn add_event(&self, kept: &mut Kept, amount: f64, b: f64) {
        let start = [kept.level, self.initial].into_iter().find(|level| !level.is_nan());
        kept.level = next_sum(start.unwrap_or(0.0), amount, b);
        kept.readings = kept.readings.saturating_add(1);
    }

    #[inline(always)]
    pub fn is_ready(&self, kept: &Kept) -> bool {
        kept.readings >= self.min_periods
    }

    #[inline(always)]
    pub fn difference(&self, to: f64, from: f64) -> f64 {
        self.circle.map_or(to - from, |circle| circle.difference(to, from))
    }

    /// `step`, the short way round for angles.
    #[inline(always)]
    fn toward(&self, level: f64, x: f64, b: f64) -> f64 {
        match self.circle {
            None => step(level, x, b),
            Some(circle) if b == 1.0 => circle.within(x),
            Some(circle) => circle.within(level + b * circle.difference(x, level)),
        }
    }

    /// `read` with every option. Returns the innovation, which a key's first reading lacks.
    #[inline(always)]
    pub fn update(&self, kept: &mut Kept, x: f64, b: f64, w: f64) -> f64 {
        let (before, previous) = (kept.level, kept.last_value);
        (kept.last_value, kept.readings) = (x, kept.readings.saturating_add(1));
        if before.is_nan() {
            let (start, b) = if self.initial.is_nan() { (x, 1.0) } else { (self.initial, b) };
            kept.level = self.toward(start, x, b);
            kept.variance = next_variance(0.0, self.difference(x, start), b);
            return NONE;
        }
        // With the weight 1/n, the level and the variance are those of the n readings so far.
        let averaging = self.starts_at_mean && kept.readings <= self.min_periods;
        let b = if averaging { 1.0 / kept.readings as f64 } else { b };
        kept.level = match (self.interpolation, self.circle) {
            _ if averaging => self.toward(before, x, b),
            (Interpolation::Next, _) => self.toward(before, x, b),
            (Interpolation::Previous, _) => self.toward(before, previous, b),
            (Interpolation::Linear, None) => ramp_step(before, previous, x, b, w),
            (Interpolation::Linear, Some(circle)) => {
                circle.within(self.toward(before, previous, b) + w * circle.difference(x, previous))
            }
        };
        let innovation = self.difference(x, before);
        kept.variance = next_variance(kept.variance, innovation, b);
        if self.scores {
            kept.scale = kept.scale.after(innovation, b);
        }
        innovation
    }

    /// The level a step of weight `b` after the last reading, with no new one.
    #[inline(always)]
    pub fn project(&self, kept: &Kept, b: f64) -> f64 {
        match self.interpolation {
            _ if self.sums_events => bare_sum(kept.level, 0.0, b),
            Interpolation::Previous if !kept.level.is_nan() => self.toward(kept.level, kept.last_value, b),
            _ => kept.level,
        }
    }

    /// The level after the reading `x`. `w` counts only for linear interpolation.
    #[inline(always)]
    pub fn read(&self, level: f64, previous: f64, x: f64, b: f64, w: f64) -> f64 {
        if level.is_nan() {
            return self.first(x, b);
        }
        match self.interpolation {
            Interpolation::Next => step(level, x, b),
            Interpolation::Previous => step(level, previous, b),
            Interpolation::Linear => ramp_step(level, previous, x, b, w),
        }
    }

    #[cold]
    #[inline(never)]
    fn first(&self, x: f64, b: f64) -> f64 {
        if self.initial.is_nan() { x } else { step(self.initial, x, b) }
    }

    /// The output for a missing reading.
    #[inline(always)]
    pub fn miss(&self, level: f64) -> f64 {
        // Where levels lapse, a new key must look like a lapsed one, or idle keys could not be freed.
        if !self.hold {
            NONE
        } else if level.is_nan() && !self.expires {
            self.initial
        } else {
            level
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLAIN: Rule = Rule {
        initial: NONE,
        interpolation: Interpolation::Next,
        hold: false,
        expires: false,
        skips_repeats: false,
        circle: None,
        min_periods: 0,
        starts_at_mean: false,
        scores: false,
        sums_events: false,
        adjusts: false,
        spike: None,
    };

    #[test]
    fn a_step_moves_the_level_by_its_weight() {
        assert_eq!(step(0.0, 8.0, 0.5), 4.0);
        assert_eq!(step(4.0, 8.0, 0.0), 4.0);
    }

    #[test]
    fn a_full_step_lands_on_the_reading_where_the_bare_form_would_round() {
        assert_eq!(bare_step(1e17, 1.0, 1.0), 0.0);
        assert_eq!(step(1e17, 1.0, 1.0), 1.0);
    }

    #[test]
    fn a_difference_that_overflows_gives_a_finite_level() {
        assert_eq!(step(-f64::MAX, f64::MAX, 0.5), 0.0);
        assert_eq!(ramp_step(0.0, -f64::MAX, f64::MAX, 0.5, 0.25), 0.0);
    }

    #[test]
    fn the_first_reading_starts_the_level_unless_there_is_an_initial_one() {
        assert_eq!(PLAIN.read(NONE, NONE, 8.0, 0.5, 0.0), 8.0);
        assert_eq!(Rule { initial: 0.0, ..PLAIN }.read(NONE, NONE, 8.0, 0.5, 0.0), 4.0);
    }

    #[test]
    fn each_interpolation_answers_its_own_signal() {
        let read = |interpolation| Rule { interpolation, ..PLAIN }.read(0.0, 4.0, 8.0, 0.5, 0.25);
        assert_eq!(read(Interpolation::Next), 4.0);
        assert_eq!(read(Interpolation::Previous), 2.0);
        assert_eq!(read(Interpolation::Linear), 3.0);
    }

    #[test]
    fn a_start_at_the_mean_has_the_mean_and_variance_of_its_readings() {
        let (rule, mut kept) = (Rule { min_periods: 4, starts_at_mean: true, ..PLAIN }, Kept::BLANK);
        for x in [2.0, 4.0, 6.0, 8.0] {
            assert!(!rule.is_ready(&kept));
            rule.update(&mut kept, x, 0.9, 0.0);
        }
        assert!(rule.is_ready(&kept) && kept.level == 5.0 && (kept.variance - 5.0).abs() < 1e-14);
    }

    #[test]
    fn a_variance_that_overflows_recovers() {
        assert_eq!(next_variance(0.0, f64::INFINITY, 0.5), f64::MAX / 2.0);
        assert_eq!(next_variance(f64::MAX, f64::INFINITY, 1.0), 0.0);
    }

    #[test]
    fn a_scale_that_overflows_recovers() {
        let scale = Scale::BLANK.after(f64::INFINITY, 0.5);
        assert_eq!((scale.mean_square, scale.after(0.0, 0.5).mean_square), (f64::MAX, f64::MAX / 2.0));
    }

    #[test]
    fn a_missing_reading_shows_a_level_only_if_it_is_held() {
        let held = Rule { hold: true, initial: 1.0, ..PLAIN };
        assert!(PLAIN.miss(3.0).is_nan());
        assert_eq!((held.miss(3.0), held.miss(NONE)), (3.0, 1.0));
        assert!(Rule { expires: true, ..held }.miss(NONE).is_nan());
    }
}
