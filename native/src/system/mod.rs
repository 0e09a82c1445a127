//! Vectors, pages and threads. Nothing here changes a bit of any result; see docs/architecture.md.

pub mod pages;
pub mod paths;
pub mod schedule;
pub mod simd;
pub mod spare;
pub mod threads;
