//! The kernel of spfilter. Start reading at `recurrence`, then `pass`, then `engine`.

mod clock;
mod columns;
mod engine;
mod entry;
mod error;
mod exponential;
mod fast;
mod in_order;
mod keys;
mod pass;
mod recurrence;
mod reorder;
mod settings;
mod snapshot;
mod store;
