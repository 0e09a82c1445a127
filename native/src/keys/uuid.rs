//! A UUID is the same key as its text, so a state goes on from a database's rows to a CSV export.

use std::sync::Arc;

use arrow_array::builder::LargeStringBuilder;
use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;

const LENGTH: usize = 36;

/// A column of 16 bytes a row as lower-case text with hyphens. None for any other.
///
/// The type `arrow.uuid` is not asked for, since Polars and Spark make plain bytes of it.
pub fn uuids_as_text(array: &dyn Array) -> Option<ArrayRef> {
    match array.data_type() {
        DataType::FixedSizeBinary(_) => spell(array.as_fixed_size_binary().iter()),
        DataType::Binary => spell(array.as_binary::<i32>().iter()),
        DataType::BinaryView => spell(array.as_binary_view().iter()),
        DataType::LargeBinary => spell(array.as_binary::<i64>().iter()),
        _ => None,
    }
}

fn spell<'a>(uuids: impl ExactSizeIterator<Item = Option<&'a [u8]>>) -> Option<ArrayRef> {
    let mut texts = LargeStringBuilder::with_capacity(uuids.len(), uuids.len() * LENGTH);
    for uuid in uuids {
        let Some(bytes) = uuid else {
            texts.append_null();
            continue;
        };
        let mut text = [b'-'; LENGTH];
        let places = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
        for (at, byte) in places.into_iter().zip(<[u8; 16]>::try_from(bytes).ok()?) {
            text[at] = b"0123456789abcdef"[usize::from(byte >> 4)];
            text[at + 1] = b"0123456789abcdef"[usize::from(byte & 15)];
        }
        texts.append_value(str::from_utf8(&text).ok()?);
    }
    Some(Arc::new(texts.finish()))
}
