//! Chunked Arrow columns, read a block at a time without copying them whole.

mod column;
mod output;
mod settings;
mod times;
mod values;

pub(crate) use column::with_integers;
pub use column::{Column, Piece, nanoseconds, raw};
pub use output::{Output, SharedOutput};
pub use settings::Settings;
pub use times::{Moment, Times, time_array};
pub use values::Values;
