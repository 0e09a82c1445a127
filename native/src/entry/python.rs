//! The module `spfilter._native`. Its functions are described in `spfilter/_native.pyi`.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::PyArray1;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyFloat, PyInt, PyTuple};

use super::convert::ArrowArray;
use crate::columns::{Column, Times};
use crate::engine::{self, Batch, Order};
use crate::error::{Result, error, without_panic};
use crate::fast::output::Output;
use crate::fast::{force, simd, threads};
use crate::settings::Settings;
use crate::{exponential, keys, snapshot};

type Floats<'py> = Bound<'py, PyArray1<f64>>;

fn to_numpy(py: Python<'_>, outputs: Vec<Output>) -> Vec<Floats<'_>> {
    let arrays = outputs.into_iter();
    arrays.map(|out| PyArray1::from_vec(py, out.values)).collect()
}

impl<'py> FromPyObject<'_, 'py> for Batch {
    type Error = PyErr;

    fn extract(batch: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let (values, keys, time, first_row) = batch.extract()?;
        Ok(Self { values, keys, time, first_row })
    }
}

fn parse_order(order: &str) -> Result<Order> {
    match order {
        "sort" => Ok(Order::Sort),
        "arrival" => Ok(Order::Arrival),
        "parts" => Ok(Order::Parts),
        _ => Err(error!(Option, "there is no order '{order}'")),
    }
}

#[pyclass(frozen, module = "spfilter._native")]
struct Engine(Mutex<Guarded>);

struct Guarded {
    engine: engine::Engine,
    /// Counts the calls that may have changed the engine.
    changes: u64,
}

impl From<engine::Engine> for Engine {
    fn from(engine: engine::Engine) -> Self {
        Self(Mutex::new(Guarded { engine, changes: 0 }))
    }
}

impl Engine {
    /// Waits for the lock and works without the GIL, so that neither can hold up the other.
    fn locked<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut Guarded) -> Result<R> + Send,
    ) -> PyResult<R> {
        Ok(py.detach(|| {
            let mut guarded = self.0.lock().unwrap_or_else(PoisonError::into_inner);
            without_panic(|| work(&mut guarded))
        })?)
    }

    fn read<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&engine::Engine) -> Result<R> + Send,
    ) -> PyResult<R> {
        self.locked(py, |guarded| work(&guarded.engine))
    }

    fn change<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&mut engine::Engine) -> Result<R> + Send,
    ) -> PyResult<R> {
        self.locked(py, |guarded| {
            guarded.changes += 1;
            work(&mut guarded.engine)
        })
    }

    /// Ctrl-C costs the caller the outputs, so it takes the batch back too, unless another has followed.
    fn smooth<T: Send>(
        &self,
        py: Python,
        batch: Batch,
        order: Order,
        wrap: fn(Output) -> T,
    ) -> PyResult<Vec<T>> {
        let (outputs, undo, changes) = self.locked(py, |guarded| {
            guarded.changes += 1;
            let (outputs, undo) = guarded.engine.advance(&batch, order)?;
            Ok((outputs.into_iter().map(wrap).collect(), undo, guarded.changes))
        })?;
        let Err(interrupt) = py.check_signals() else { return Ok(outputs) };
        self.locked(py, |guarded| {
            if guarded.changes == changes {
                guarded.engine.undo(undo);
            }
            Ok(())
        })?;
        Err(interrupt)
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(settings: Settings, key_columns: usize, value_columns: usize) -> Self {
        engine::Engine::new(settings, key_columns, value_columns).into()
    }

    fn advance<'py>(&self, py: Python<'py>, batch: Batch) -> PyResult<Vec<Floats<'py>>> {
        Ok(to_numpy(py, self.smooth(py, batch, Order::Sort, |output| output)?))
    }

    fn advance_arrow(&self, py: Python, batch: Batch, order: &str) -> PyResult<Vec<ArrowArray>> {
        self.smooth(py, batch, parse_order(order)?, |output| ArrowArray(Arc::new(output.into_arrow())))
    }

    fn begin_parts(&self, py: Python) -> PyResult<()> {
        self.change(py, |engine| {
            engine.begin_parts();
            Ok(())
        })
    }

    fn configure(&self, py: Python, settings: Settings) -> PyResult<bool> {
        self.change(py, |engine| {
            let unused = engine.store.len() == 0;
            if unused {
                engine.restart(settings);
            }
            Ok(unused)
        })
    }

    fn reset(&self, py: Python) -> PyResult<()> {
        self.change(py, |engine| {
            engine.restart(engine.settings.clone());
            Ok(())
        })
    }

    fn copy(&self, py: Python) -> PyResult<Self> {
        self.read(py, |engine| Ok(engine.clone().into()))
    }

    fn export(&self, py: Python) -> PyResult<Vec<ArrowArray>> {
        let columns = self.read(py, |engine| engine.export())?;
        Ok(columns.into_iter().map(ArrowArray).collect())
    }

    fn absorb(&self, py: Python, columns: Vec<Column>) -> PyResult<()> {
        self.change(py, |engine| engine.import(&columns))
    }

    fn forget(&self, py: Python, keys: Vec<Column>, before: Option<Column>) -> PyResult<usize> {
        self.change(py, |engine| engine.forget(&keys, before.as_ref()))
    }

    fn first_level(&self, py: Python) -> PyResult<Option<f64>> {
        self.read(py, |engine| {
            let cell = engine.store.cells.get(engine.store.tracks[0].level);
            let level = cell.map(|&cell| crate::store::from_cell(cell));
            Ok(level.filter(|level| !level.is_nan()))
        })
    }

    #[getter]
    fn late_rows(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.late_rows))
    }

    fn __len__(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.store.len()))
    }
}

/// The base of `spfilter.LowPass`, so that a single reading costs no Python frame.
#[pyclass(frozen, subclass, module = "spfilter._native")]
struct Stream {
    #[pyo3(get, name = "_engine")]
    engine: Py<Engine>,
}

#[pymethods]
impl Stream {
    #[new]
    #[pyo3(signature = (*_args, **_options))]
    fn new(py: Python, _args: &Bound<PyTuple>, _options: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let engine = Py::new(py, Engine::new(Settings::default(), 0, 1))?;
        Ok(Self { engine })
    }

    /// Smooth one reading, or an array of them, and move the level on.
    ///
    /// Gives a float for a number and a NumPy array for an array, with NaN for a missing
    /// output. `time` is the reading's time, or an array of times.
    #[pyo3(signature = (x, time=None))]
    fn filter<'py>(
        this: &Bound<'py, Self>,
        x: &Bound<'py, PyAny>,
        time: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        if time.is_none()
            && (x.is_instance_of::<PyFloat>() || x.is_exact_instance_of::<PyInt>())
            && let Ok(reading) = x.extract::<f64>()
            && let Ok(mut guarded) = this.get().engine.get().0.try_lock()
            && let Settings { alpha: Some(alpha), timed: false, .. } = guarded.engine.settings
        {
            guarded.changes += 1;
            return Ok(PyFloat::new(x.py(), guarded.engine.advance_one(reading, alpha)).into_any());
        }
        this.call_method1(intern!(x.py(), "_filter_any"), (x, time))
    }
}

#[pyfunction]
fn lowpass(py: Python<'_>, settings: Settings, batch: Batch) -> PyResult<Vec<Floats<'_>>> {
    let outputs = py.detach(|| without_panic(|| engine::Engine::once(settings, &batch)))?;
    Ok(to_numpy(py, outputs))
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

#[pyfunction]
fn read_times(py: Python, settings: Settings, time: Column) -> PyResult<ArrowArray> {
    let read = || {
        let times = Times::new(&time, settings.unit_ns, 0)?;
        if let Some(clock) = times.clock {
            settings.check_clock(clock, &time.name)?;
        }
        let mut ticks = vec![0; time.len];
        times.read(0..time.len, &mut ticks)?;
        Ok(snapshot::time_array(times.clock, ticks.into_iter()))
    };
    Ok(ArrowArray(py.detach(|| without_panic(read))?))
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
fn force_path(vector_bits: u32, plan: Option<(usize, bool, usize)>) -> PyResult<()> {
    if plan.is_some_and(|(.., block)| !(1..=crate::pass::BLOCK).contains(&block)) {
        return Err(error!(Option, "the block size is out of range").into());
    }
    simd::limit_width(vector_bits);
    force::set(plan.map(|(threads, lanes, block)| force::Plan { threads, lanes, block }));
    Ok(())
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::{
        ArrowArray, Engine, Stream, force_path, key_hashes, lowpass, max_threads, read_times,
        set_max_threads, step_weight,
    };
}
