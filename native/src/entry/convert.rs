//! Columns and errors between Python and the kernel. No column is copied.

use std::ffi::CStr;
use std::panic::AssertUnwindSafe;
use std::ptr::NonNull;
use std::sync::Arc;

use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::ffi_stream::FFI_ArrowArrayStream;
use arrow_array::{Array, ArrayRef, Float64Array};
use arrow_buffer::Buffer;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict};

use super::c_data::{import, released, unreadable};
use crate::batch::{Batch, Call, Part};
use crate::columns::{Column, Output};
use crate::error::{Error, error};

const SCHEMA: &CStr = c"arrow_schema";
const ARRAY: &CStr = c"arrow_array";
const STREAM: &CStr = c"arrow_array_stream";

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        Python::attach(|py| to_exception(py, error).map_or_else(|failure| failure, PyErr::from_value))
    }
}

pub type Objects<'py> = Vec<Bound<'py, PyAny>>;

pub fn to_exceptions(py: Python<'_>, errors: Vec<Error>) -> PyResult<Objects<'_>> {
    errors.into_iter().map(|error| to_exception(py, error)).collect()
}

fn to_exception(py: Python<'_>, error: Error) -> PyResult<Bound<'_, PyAny>> {
    let details = PyDict::new(py);
    details.set_item("code", error.code)?;
    details.set_item("column", error.column.filter(|name| !name.is_empty()))?;
    details.set_item("row", error.row)?;
    let class = format!("{:?}Error", error.kind);
    py.import("spfilter._errors")?.call_method(class, (error.message,), Some(&details))
}

/// A column comes as a name and either a float64 NumPy array or an Arrow array or stream.
impl<'py> FromPyObject<'_, 'py> for Column {
    type Error = PyErr;

    fn extract(pair: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (name, data): (String, Bound<PyAny>) = pair.extract()?;
        let py = data.py();
        let chunks = if let Ok(floats) = data.cast::<PyArray1<f64>>() {
            vec![from_numpy(floats)?]
        } else if let Some(export) = data.getattr_opt(intern!(py, "__arrow_c_array__"))? {
            let (schema, array): (Bound<PyCapsule>, Bound<PyCapsule>) = export.call0()?.extract()?;
            let schema = schema.pointer_checked(Some(SCHEMA))?;
            let array = array.pointer_checked(Some(ARRAY))?;
            // SAFETY: capsules of these names hold a matching pair, and outlive this block.
            vec![unsafe {
                let array = FFI_ArrowArray::from_raw(array.cast().as_ptr());
                import(array, schema.cast().as_ref(), &name)?
            }]
        } else {
            let capsule = data.call_method0(intern!(py, "__arrow_c_stream__"))?;
            let stream = capsule.cast::<PyCapsule>()?.pointer_checked(Some(STREAM))?;
            // SAFETY: a capsule of this name holds a stream. Moving it out leaves one marked as released.
            from_stream(unsafe { FFI_ArrowArrayStream::from_raw(stream.cast().as_ptr()) }, &name)?
        };
        Ok(Column::new(name, chunks))
    }
}

impl<'py> FromPyObject<'_, 'py> for Batch {
    type Error = PyErr;

    fn extract(batch: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (values, keys, time, first_row, sides) = batch.extract()?;
        Ok(Self { values, keys, time, first_row, sides })
    }
}

impl<'py> FromPyObject<'_, 'py> for Call {
    type Error = PyErr;

    fn extract(call: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (sort, part, mark, counts_ties): (_, Option<String>, _, _) = call.extract()?;
        let part = match part.as_deref() {
            None => Part::Whole,
            Some("first") => Part::First,
            Some("next") => Part::Next,
            Some(other) => {
                return Err(error!(Option, "`part` must be \"first\" or \"next\", but got '{other}'").into());
            }
        };
        Ok(Self { sort, part, mark, counts_ties })
    }
}

/// As Arrow arrays with null for a missing output, or else as NumPy arrays with NaN.
pub fn to_python(py: Python<'_>, outputs: Vec<Output>, arrow: bool) -> PyResult<Vec<Bound<'_, PyAny>>> {
    if !arrow {
        return Ok(outputs
            .into_iter()
            .map(|output| PyArray1::from_vec(py, output.values).into_any())
            .collect());
    }
    let arrays: Vec<_> = py.detach(|| outputs.into_iter().map(Output::into_arrow).collect());
    arrays.into_iter().map(|array| Ok(Bound::new(py, ArrowArray(Arc::new(array)))?.into_any())).collect()
}

fn from_numpy(floats: &Bound<PyArray1<f64>>) -> PyResult<ArrayRef> {
    // SAFETY: the array is only read. As with NumPy's own functions, the caller must not
    // write to it from another thread meanwhile.
    let slice = unsafe { floats.as_slice() }?;
    let owner = Arc::new(AssertUnwindSafe(floats.clone().unbind()));
    let start = NonNull::from(slice).cast();
    // SAFETY: `owner` keeps the memory alive as long as the buffer.
    let buffer = unsafe { Buffer::from_custom_allocation(start, size_of_val(slice), owner) };
    Ok(Arc::new(Float64Array::new(buffer.into(), None)))
}

/// arrow-rs reads only streams of tables, so the callbacks are called here.
fn from_stream(mut stream: FFI_ArrowArrayStream, name: &str) -> PyResult<Vec<ArrayRef>> {
    let (Some(_), Some(get_schema), Some(get_next)) =
        (stream.release(), stream.get_schema(), stream.get_next())
    else {
        return Err(released(name).into());
    };
    let check = |code: i32| match code {
        0 => Ok(()),
        _ => Err(error!(
            Data,
            "the Arrow stream of '{name}' failed with code {code}; read it into an array first"
        )),
    };
    let (mut schema, mut chunks) = (FFI_ArrowSchema::empty(), Vec::new());
    // SAFETY: the callbacks are used as the C stream interface lays down.
    unsafe {
        check(get_schema(&mut stream, &mut schema))?;
        loop {
            let mut array = FFI_ArrowArray::empty();
            check(get_next(&mut stream, &mut array))?;
            if array.is_released() {
                return Ok(chunks);
            }
            chunks.push(import(array, &schema, name)?);
        }
    }
}

/// An array on its way to pyarrow or Polars.
#[pyclass(frozen, module = "spfilter._native")]
pub struct ArrowArray(pub ArrayRef);

#[pymethods]
impl ArrowArray {
    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
        // The protocol lets a producer ignore the request.
        drop(requested_schema);
        let schema = FFI_ArrowSchema::try_from(self.0.data_type());
        let schema = schema.map_err(|cause| unreadable("output", &cause))?;
        let array = FFI_ArrowArray::new(&self.0.to_data());
        Ok((PyCapsule::new_with_value(py, schema, SCHEMA)?, PyCapsule::new_with_value(py, array, ARRAY)?))
    }
}
