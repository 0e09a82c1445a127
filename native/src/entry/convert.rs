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
use pyo3::types::PyCapsule;

use super::c_data::{import, unreadable};
use crate::columns::Column;
use crate::error::{Error, error};

const SCHEMA: &CStr = c"arrow_schema";
const ARRAY: &CStr = c"arrow_array";
const STREAM: &CStr = c"arrow_array_stream";

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        Python::attach(|py| {
            let raised = py
                .import("spfilter._errors")
                .and_then(|errors| errors.call_method1(format!("{:?}Error", error.kind), (error.message,)));
            raised.map_or_else(|failure| failure, PyErr::from_value)
        })
    }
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
            // SAFETY: a capsule of this name holds a valid stream.
            unsafe { from_stream(stream.cast().as_ptr(), &name) }?
        };
        Ok(Column::new(name, chunks))
    }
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

/// The callbacks that begin an `ArrowArrayStream`. arrow-rs calls them only for streams of tables.
#[repr(C)]
struct StreamCallbacks {
    get_schema: unsafe extern "C" fn(*mut FFI_ArrowArrayStream, *mut FFI_ArrowSchema) -> i32,
    get_next: unsafe extern "C" fn(*mut FFI_ArrowArrayStream, *mut FFI_ArrowArray) -> i32,
}

/// # Safety
/// `stream` must be valid and not released.
unsafe fn from_stream(stream: *mut FFI_ArrowArrayStream, name: &str) -> PyResult<Vec<ArrayRef>> {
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
        let callbacks = stream.cast::<StreamCallbacks>().read();
        check((callbacks.get_schema)(stream, &mut schema))?;
        loop {
            let mut array = FFI_ArrowArray::empty();
            check((callbacks.get_next)(stream, &mut array))?;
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
