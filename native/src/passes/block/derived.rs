//! The outputs that follow from a block's readings, levels and variances, in loops that vectorise.

use crate::config::Emit;
use crate::recurrence::{NONE, Rule};
use crate::system::simd::vectorised;

/// What the pass notes for each row of a block. All are `NONE` where the row has no such output.
#[derive(Clone, Default)]
pub struct Notes {
    pub levels: Vec<f64>,
    pub innovations: Vec<f64>,
    /// `Scale::settled`, from before the row's reading.
    pub mean_squares: Vec<f64>,
    pub variances: Vec<f64>,
}

impl Notes {
    pub fn resize(&mut self, rows: usize) {
        for column in [&mut self.levels, &mut self.innovations, &mut self.mean_squares, &mut self.variances] {
            column.resize(rows, NONE);
        }
    }

    /// `readings` must be `NONE` where the row's own was not used.
    pub fn write(&self, emit: Emit, rule: &Rule, readings: &[f64], out: &mut [f64]) {
        match emit {
            Emit::Smooth => out.copy_from_slice(&self.levels),
            Emit::Innovation => out.copy_from_slice(&self.innovations),
            Emit::Residual => residuals(rule, readings, &self.levels, out),
            Emit::Std => vectorised!(for (out, variance) in out.iter_mut().zip(&self.variances) {
                *out = variance.sqrt();
            }),
            Emit::Zscore => {
                let rows = self.innovations.iter().zip(&self.mean_squares);
                vectorised!(for (out, (e, &square)) in out.iter_mut().zip(rows) {
                    *out = if square > 0.0 { e / square.sqrt() } else { NONE };
                });
            }
        }
    }
}

pub fn residuals(rule: &Rule, readings: &[f64], levels: &[f64], out: &mut [f64]) {
    for (out, (&x, &level)) in out.iter_mut().zip(readings.iter().zip(levels)) {
        *out = if x.is_finite() { rule.difference(x, level) } else { NONE };
    }
}
