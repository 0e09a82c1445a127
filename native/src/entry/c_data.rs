//! Imports arrays over the Arrow C data interface, with Polars' dialect of it.

use std::sync::Arc;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema, from_ffi_and_data_type};
use arrow_array::{ArrayRef, NullArray, make_array};
use arrow_schema::{ArrowError, DataType};

use crate::error::{Error, Result, error};
use crate::keys::uuids_as_text;

/// # Safety
/// Unless one of them is marked as released, `array` must be valid and of the type that `schema` describes.
pub unsafe fn import(array: FFI_ArrowArray, schema: &FFI_ArrowSchema, name: &str) -> Result<ArrayRef> {
    if array.is_released() || schema.release().is_none() {
        return Err(released(name));
    }
    // A period arrives as a count of days, months or years, which would pass for a plain number.
    if schema
        .metadata()
        .is_ok_and(|notes| notes.get("ARROW:extension:name").is_some_and(|kind| kind == "pandas.period"))
    {
        return Err(error!(
            InputType,
            "the column '{name}' holds periods; convert it with dt.to_timestamp()"
        )
        .about("column_type", name));
    }
    let data_type = match schema.format() {
        // Polars sends a buffer with these that arrow-rs does not expect.
        "n" => return Ok(Arc::new(NullArray::new(array.len()))),
        // Polars' Int128 has the layout of a decimal.
        "_pli128" => DataType::Decimal128(38, 0),
        _ => DataType::try_from(schema).map_err(|cause| unreadable(name, &cause))?,
    };
    if array.is_empty() {
        return Ok(Arc::new(NullArray::new(0)));
    }
    // SAFETY: the caller vouches for the array and its type.
    let data = unsafe { from_ffi_and_data_type(array, data_type) };
    let array = make_array(data.map_err(|cause| unreadable(name, &cause))?);
    Ok(uuids_as_text(&array).unwrap_or(array))
}

pub fn unreadable(name: &str, cause: &ArrowError) -> Error {
    error!(
        InputType,
        "the column '{name}' cannot be read ({cause}); convert it to a plain number, text or time type"
    )
    .about("column_type", name)
}

/// Whoever reads a C struct marks it as released, and may have freed all that it pointed to.
pub fn released(name: &str) -> Error {
    error!(
        Data,
        "the Arrow data of '{name}' has already been read and released; export it again for each call"
    )
    .about("released", name)
}
