//! Keys of any Arrow type, compared by value, and the table that numbers them.

mod arrays;
mod column_reader;
mod dense_ids;
mod export;
mod hash;
mod index;
mod interner;
mod key;
mod reader;
mod row;
mod shared_text;
mod table;
mod text;
mod types;
mod unify;
mod uuid;

pub use hash::stable_hashes;
pub use interner::Mark;
pub use key::Key;
pub use reader::{SlotReader, read_slots};
pub use table::KeyTable;
pub use unify::unify;
pub use uuid::uuids_as_text;
