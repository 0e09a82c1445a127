//! Version 0.1 of Polars' plugin interface: four C symbols over the Arrow C data interface.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_void};
use std::mem::ManuallyDrop;
use std::sync::Arc;
use std::{ptr, slice};

use arrow_array::cast::AsArray;
use arrow_array::ffi::{FFI_ArrowArray, FFI_ArrowSchema};
use arrow_array::{Array, ArrayRef, BooleanArray, Float64Array};
use arrow_schema::{DataType, Field};
use serde::Deserialize;

use super::c_data::{import, released, unreadable};
use crate::batch::Batch;
use crate::columns::Column;
use crate::config::{KernelConfig, Side};
use crate::engine::Engine;
use crate::error::{Result, error, without_panic};
use crate::system::threads::within_host_limit;

/// Polars' `SeriesExport`. Its receiver moves the arrays out, and `release` frees the rest.
#[repr(C)]
pub struct Series {
    field: *mut FFI_ArrowSchema,
    arrays: *mut *mut FFI_ArrowArray,
    len: usize,
    release: Option<unsafe extern "C" fn(*mut Series)>,
    private_data: *mut c_void,
}

impl Drop for Series {
    fn drop(&mut self) {
        if let Some(release) = self.release {
            // SAFETY: the producer supplied this function to be called once on this struct.
            unsafe { release(self) };
        }
    }
}

#[derive(Clone, Deserialize)]
struct Arguments {
    config: KernelConfig,
    /// The value column of each of the configuration's columns, if there are several.
    names: Vec<String>,
    /// For each input that follows the values, which of those columns it goes with, and as what.
    sides: Vec<(usize, Side)>,
    threads: usize,
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
    static LAST_ARGUMENTS: RefCell<Option<(Vec<u8>, Arguments)>> = RefCell::default();
}

/// Unpickling takes longer than smoothing a thousand rows, and `over` sends the same for each group.
fn unpickle(kwargs: &[u8]) -> Result<Arguments> {
    LAST_ARGUMENTS.with_borrow_mut(|last| match last {
        Some((bytes, arguments)) if bytes == kwargs => Ok(arguments.clone()),
        _ => {
            let arguments: Arguments = serde_pickle::from_slice(kwargs, Default::default())
                .map_err(|cause| error!(Option, "{cause}; build the query anew with this spfilter"))?;
            *last = Some((kwargs.to_vec(), arguments.clone()));
            Ok(arguments)
        }
    })
}

/// Polars asks for the message when it finds that the return value was left empty.
fn report(work: impl FnOnce() -> Result<()>) {
    if let Err(error) = without_panic(work) {
        LAST_ERROR.set(CString::new(error.message.replace('\0', "\\0")).unwrap_or_default());
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn _polars_plugin_get_version() -> u32 {
    1
}

#[unsafe(no_mangle)]
pub extern "C" fn _polars_plugin_get_last_error_message() -> *const c_char {
    LAST_ERROR.with_borrow(|message| message.as_ptr())
}

/// # Safety
/// `fields` must point at one valid schema or more, and `out` at an empty one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn _polars_plugin_field_lowpass(
    fields: *const FFI_ArrowSchema,
    _count: usize,
    out: *mut FFI_ArrowSchema,
    _kwargs: *const u8,
    _kwargs_len: usize,
) {
    // SAFETY: by the contract above.
    let (values, out) = unsafe { (&*fields, &mut *out) };
    report(|| {
        *out = output_field(values.name().unwrap_or_default())?;
        Ok(())
    });
}

/// The inputs are the values, then any sides, then the time if there is one, then the keys.
///
/// # Safety
/// `inputs` must point at `count` series, which become ours, `kwargs` at `kwargs_len` bytes,
/// and `out` at an empty series.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn _polars_plugin_lowpass(
    inputs: *const Series,
    count: usize,
    kwargs: *const u8,
    kwargs_len: usize,
    out: *mut Series,
    _context: *const c_void,
) {
    report(|| {
        // SAFETY: by the contract above. Each series is read once, even after one has failed.
        let columns = (0..count).map(|n| unsafe { take_column(inputs.add(n).read()) });
        let columns: Vec<_> = columns.collect();
        let columns: Vec<_> = columns.into_iter().collect::<Result<_>>()?;
        // SAFETY: by the contract above.
        let kwargs = unsafe { slice::from_raw_parts(kwargs, kwargs_len) };
        let mut arguments = unpickle(kwargs)?;
        let batch = arrange(columns, &mut arguments)?;
        let Arguments { config, threads, .. } = arguments;
        let output = within_host_limit(threads, || Engine::once(config, &batch))?.remove(0);
        let series = export(&batch.values[0].name, &output.into_arrow())?;
        // SAFETY: `out` is writable, and holds nothing that needs dropping.
        unsafe { out.write(series) };
        Ok(())
    });
}

/// # Safety
/// `series` must be valid, with its arrays not yet moved out.
unsafe fn take_column(series: Series) -> Result<Column> {
    // SAFETY: by the contract above. The arrays are all moved out before anything can fail.
    let (field, arrays) = unsafe {
        let arrays = (0..series.len).map(|n| series.arrays.add(n).read().read());
        (&*series.field, arrays.collect::<Vec<_>>())
    };
    if field.release().is_none() {
        return Err(released("a column"));
    }
    let name = field.name().unwrap_or_default();
    let arrays = arrays.into_iter();
    // SAFETY: `field` describes every array of its series.
    let chunks = arrays.map(|array| unsafe { import(array, field, name) });
    Ok(Column::new(name.to_owned(), chunks.collect::<Result<_>>()?))
}

/// Polars calls the plugin once for each value column, so this leaves only its configuration.
fn arrange(columns: Vec<Column>, arguments: &mut Arguments) -> Result<Batch> {
    let (name, config) = (&columns[0].name, &mut arguments.config);
    let index = match arguments.names.iter().position(|known| known == name) {
        Some(index) => index,
        None if arguments.names.len() <= 1 => 0,
        None => return Err(error!(Option, "the options by column have no entry for '{name}'; add one")),
    };
    config.columns = vec![config.column(index).clone()];
    // Polars sends a literal as a column of one row.
    let rows = columns.iter().map(|column| column.len).find(|&len| len != 1);
    let is_literal = |column: &Column| column.len == 1 && rows.is_some();
    let spread = |column: Column| match rows {
        Some(rows) if is_literal(&column) => Column::new(column.name, vec![column.chunks[0].clone(); rows]),
        _ => column,
    };
    let mut columns = columns.into_iter();
    let values = columns.next().map(spread).into_iter().collect();
    let sides = arguments.sides.iter().zip(columns.by_ref()).filter(|((owner, _), _)| *owner == index);
    let sides = sides.map(|(&(_, side), column)| (0, side, spread(column))).collect();
    let time = config.timed.then(|| columns.next().map(spread)).flatten();
    let keys = columns.filter(|key| !is_literal(key)).flat_map(unnest);
    Ok(Batch { values, time, keys: keys.collect(), first_row: 0, sides })
}

/// The fields of a struct are key columns of their own.
fn unnest(column: Column) -> Vec<Column> {
    let DataType::Struct(fields) = &column.data_type else {
        return vec![column];
    };
    let children = fields.iter().enumerate().map(|(n, field)| {
        let chunks = column.chunks.iter();
        let chunks = chunks.map(|chunk| chunk.as_struct().column(n).clone());
        Column::new(field.name().clone(), chunks.collect())
    });
    let mut columns: Vec<_> = children.flat_map(unnest).collect();
    // A null struct is another key than a struct of nulls.
    if column.chunks.iter().any(|chunk| chunk.null_count() > 0) {
        let present = |chunk: &ArrayRef| -> ArrayRef {
            Arc::new(BooleanArray::from_iter((0..chunk.len()).map(|row| Some(chunk.is_valid(row)))))
        };
        columns.push(Column::new(column.name.clone(), column.chunks.iter().map(present).collect()));
    }
    columns
}

fn output_field(name: &str) -> Result<FFI_ArrowSchema> {
    FFI_ArrowSchema::try_from(Field::new(name, DataType::Float64, true))
        .map_err(|cause| unreadable(name, &cause))
}

/// What an exported series points into.
struct Exported {
    field: FFI_ArrowSchema,
    array: ManuallyDrop<FFI_ArrowArray>,
    arrays: *mut FFI_ArrowArray,
}

fn export(name: &str, values: &Float64Array) -> Result<Series> {
    unsafe extern "C" fn release(series: *mut Series) {
        // SAFETY: Polars calls this once, on the series made below.
        unsafe {
            drop(Box::from_raw((*series).private_data.cast::<Exported>()));
            (*series).release = None;
        }
    }
    let exported = Box::into_raw(Box::new(Exported {
        field: output_field(name)?,
        array: ManuallyDrop::new(FFI_ArrowArray::new(&values.to_data())),
        arrays: ptr::null_mut(),
    }));
    // SAFETY: the box was made just above, and stays where it is until `release`.
    unsafe {
        (*exported).arrays = (&raw mut (*exported).array).cast();
        Ok(Series {
            field: &raw mut (*exported).field,
            arrays: &raw mut (*exported).arrays,
            len: 1,
            release: Some(release),
            private_data: exported.cast(),
        })
    }
}
