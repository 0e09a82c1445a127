//! Chunked Arrow columns, read a block at a time without copying them whole.

mod column;
mod output;
mod settings;
mod sides;
mod times;
mod values;

pub(crate) use column::with_integers;
pub use column::{Column, Piece, nanoseconds, raw};
pub use output::{Output, SharedOutput};
pub use sides::{EXACT, SIDES, SideColumn, Sides, is_weight, read_sides};
pub use times::{Moment, Times, time_array};
pub use values::Values;
