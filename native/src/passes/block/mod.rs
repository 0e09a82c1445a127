//! Smooths one block of rows that are in time order. Every pass is built on this.

pub mod derived;
pub mod general;
pub mod keyed;
mod rows;
mod slopes;

pub use rows::Block;
