//! The module `spfilter._native`. Its functions are described in `spfilter/_native.pyi`.

use std::sync::atomic::Ordering::Relaxed;

use numpy::PyArray1;
use pyo3::prelude::*;

use super::convert::{ArrowArray, Objects, to_exceptions, to_python};
use super::shared_engine::{Engine, Stream, Undo};
use crate::batch::Batch;
use crate::blocks::BLOCK;
use crate::clock::Clock;
use crate::columns::{Column, SideColumn, Times, Values, time_array};
use crate::config::{Bounds, ColumnConfig, KernelConfig, Side};
use crate::error::{error, without_panic};
use crate::layout::Layout;
use crate::system::{paths, simd, threads};
use crate::{csv, engine, exponential, keys, line_protocol};

#[pyfunction]
#[pyo3(signature = (config, batch, arrow=false))]
fn lowpass(py: Python<'_>, config: KernelConfig, batch: Batch, arrow: bool) -> PyResult<Objects<'_>> {
    let outputs = py.detach(|| without_panic(|| engine::Engine::once(config, &batch)))?;
    to_python(py, outputs, arrow)
}

#[pyfunction]
fn state_fields(config: KernelConfig, value_columns: usize) -> Vec<(Option<usize>, &'static str)> {
    let fields = Layout::new(&config, value_columns).fields;
    fields.iter().map(|field| (field.value_column, field.name)).collect()
}

#[pyfunction]
fn step_weight(z: f64) -> f64 {
    exponential::step_weight(z)
}

#[pyfunction]
fn key_hashes(py: Python<'_>, keys: Vec<Column>, rows: usize) -> PyResult<Bound<'_, PyArray1<u64>>> {
    let hashes = py.detach(|| without_panic(|| keys::stable_hashes(&keys, rows)))?;
    Ok(PyArray1::from_vec(py, hashes))
}

type Offsets<'py> = Bound<'py, PyArray1<i64>>;

#[pyfunction]
fn scan_line_protocol<'py>(py: Python<'py>, text: &[u8], is_last: bool) -> (Offsets<'py>, Offsets<'py>) {
    let found = py.detach(|| line_protocol::scan(text, is_last));
    (PyArray1::from_vec(py, found.lines), PyArray1::from_vec(py, found.fields))
}

#[pyfunction]
fn write_csv(py: Python<'_>, columns: Vec<Column>) -> PyResult<Bound<'_, PyArray1<u8>>> {
    Ok(PyArray1::from_vec(py, py.detach(|| without_panic(|| csv::lines(&columns)))?))
}

#[pyfunction]
fn unify_keys(
    py: Python<'_>,
    declared: Option<String>,
    fixed: Vec<Column>,
    parts: Vec<(Column, f64)>,
) -> PyResult<(ArrowArray, Objects<'_>)> {
    let (keys, errors) = py.detach(|| without_panic(|| keys::unify(declared.as_deref(), &fixed, &parts)))?;
    Ok((ArrowArray(keys), to_exceptions(py, errors)?))
}

#[pyfunction]
fn read_times(py: Python<'_>, config: KernelConfig, time: Column) -> PyResult<(ArrowArray, Objects<'_>)> {
    let read = || {
        let times = Times::new(&time, config.unit_ns, None)?;
        if let Some(clock) = times.clock {
            config.check_clock(clock, &time.name)?;
        }
        let (ticks, errors) = times.read_all();
        Ok((time_array(times.clock, ticks.into_iter()), errors))
    };
    let (times, errors) = py.detach(|| without_panic(read))?;
    Ok((ArrowArray(times), to_exceptions(py, errors)?))
}

type Datetimes = (i64, i64, bool);

#[pyfunction]
fn time_range(py: Python<'_>, unit_ns: Option<i64>, time: Column) -> PyResult<(usize, Option<Datetimes>)> {
    let read = || {
        let times = Times::new(&time, unit_ns, None)?;
        let (missing, first, last) = times.range()?;
        let is_zoned = times.clock == Some(Clock::Zoned);
        Ok((missing, (is_zoned || times.clock == Some(Clock::Naive)).then_some((first, last, is_zoned))))
    };
    Ok(py.detach(|| without_panic(read))?)
}

#[pyfunction]
#[pyo3(signature = (values, bounds=None))]
fn read_values(py: Python<'_>, values: Column, bounds: Option<Bounds>) -> PyResult<Bound<'_, PyArray1<f64>>> {
    let read = || {
        let mut floats = vec![0.0; values.len];
        Values::new(&values)?.within(bounds).copy(0..values.len, &mut floats);
        Ok(floats)
    };
    Ok(PyArray1::from_vec(py, py.detach(|| without_panic(read))?))
}

#[pyfunction]
fn read_side(
    py: Python<'_>,
    config: ColumnConfig,
    side: Side,
    column: Column,
) -> PyResult<Bound<'_, PyArray1<f64>>> {
    let mut amounts = vec![0.0; column.len];
    let reader = match side {
        Side::Remainder => SideColumn::remainders_of(&column),
        _ => Some(SideColumn::new(side, &column, &config, Some(Clock::Zoned))?),
    };
    reader.inspect(|reader| reader.amounts(0..column.len, &mut amounts));
    Ok(PyArray1::from_vec(py, amounts))
}

#[pyfunction]
fn key_ids(py: Python<'_>, keys: Vec<Column>, rows: usize) -> PyResult<Bound<'_, PyArray1<u32>>> {
    let read = || keys::read_slots(&mut keys::KeyTable::new(keys.len()), &keys, rows, 0);
    Ok(PyArray1::from_vec(py, py.detach(|| without_panic(read))?))
}

#[pyfunction]
fn set_max_threads(count: usize) {
    threads::set_limit(count);
}

#[pyfunction]
fn max_threads() -> usize {
    threads::limit()
}

#[pyfunction]
fn begin_trial(vector_bits: u32, plan: Option<(usize, bool, usize)>) -> PyResult<()> {
    if plan.is_some_and(|(.., block)| !(1..=BLOCK).contains(&block)) {
        return Err(error!(Option, "the block size is out of range").into());
    }
    simd::limit_width(vector_bits);
    paths::begin_trial(plan.map(|(threads, lanes, block)| paths::Plan { threads, lanes, block }));
    Ok(())
}

#[pyfunction]
fn end_trial() -> Vec<&'static str> {
    simd::limit_width(u32::MAX);
    paths::end_trial()
}

#[pyfunction]
fn shared_seconds() -> f64 {
    (threads::TOGETHER.load(Relaxed) as f64 - threads::ALONE.load(Relaxed) as f64) / 1e9
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        ArrowArray, Engine, Stream, Undo, begin_trial, end_trial, key_hashes, key_ids, lowpass, max_threads,
        read_side, read_times, read_values, scan_line_protocol, set_max_threads, shared_seconds,
        state_fields, step_weight, time_range, unify_keys, write_csv,
    };
}
