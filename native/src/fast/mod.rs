//! Tuned code. Nothing here changes a bit of any result; see docs/architecture.md.

pub mod force;
pub mod keyed;
pub mod memo;
pub mod output;
pub mod pages;
pub mod series;
pub mod simd;
pub mod sort;
pub mod threads;

mod lane;
