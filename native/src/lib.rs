//! The kernel of spfilter. Start reading at `recurrence`, then `passes::block::general`, then `engine`.

mod batch;
mod blocks;
mod circle;
mod clock;
mod columns;
mod config;
mod csv;
mod engine;
mod entry;
mod error;
mod exponential;
mod keys;
mod layout;
mod line_protocol;
mod passes;
mod projection;
mod recurrence;
mod screening;
mod snapshot;
mod state;
mod store;
mod system;
