//! An engine that Python's threads share, and whose last change Python can take back.

use std::sync::{Arc, Mutex, PoisonError};

use numpy::{PyArray1, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyEllipsis, PyFloat, PyInt, PyTuple};
use pyo3::{IntoPyObjectExt, intern};

use super::convert::{ArrowArray, Objects, to_exceptions, to_python};
use super::scalars;
use crate::batch::{Batch, Call};
use crate::columns::Column;
use crate::config::KernelConfig;
use crate::engine;
use crate::error::{Result, without_panic};
use crate::passes::one_row::Row;

#[pyclass(frozen, module = "spfilter._native")]
pub struct Engine(Arc<Mutex<Guarded>>);

struct Guarded {
    engine: engine::Engine,
    /// Counts the calls that may have changed the engine.
    changes: u64,
}

impl From<engine::Engine> for Engine {
    fn from(engine: engine::Engine) -> Self {
        Self(Arc::new(Mutex::new(Guarded { engine, changes: 0 })))
    }
}

/// Waits for the lock and works without the GIL, so that neither can hold up the other.
fn locked<R: Send>(
    py: Python,
    shared: &Mutex<Guarded>,
    work: impl FnOnce(&mut Guarded) -> Result<R> + Send,
) -> PyResult<R> {
    Ok(py.detach(|| {
        let mut guarded = shared.lock().unwrap_or_else(PoisonError::into_inner);
        without_panic(|| work(&mut guarded))
    })?)
}

/// Made before a change and filled by it, so that no interrupt can come between the two.
#[pyclass(frozen, module = "spfilter._native")]
#[derive(Default)]
pub struct Undo(Mutex<Option<Change>>);

struct Change {
    engine: Arc<Mutex<Guarded>>,
    number: u64,
    undo: engine::Undo,
}

#[pymethods]
impl Undo {
    #[new]
    fn new() -> Self {
        Self::default()
    }

    fn apply(&self, py: Python) -> PyResult<()> {
        let change = self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
        let Some(Change { engine, number, undo }) = change else { return Ok(()) };
        locked(py, &engine, |guarded| {
            // Another thread's outputs may already rest on this change.
            if guarded.changes == number {
                guarded.engine.undo(undo);
            }
            Ok(())
        })
    }
}

impl Engine {
    fn read<R: Send>(
        &self,
        py: Python,
        work: impl FnOnce(&engine::Engine) -> Result<R> + Send,
    ) -> PyResult<R> {
        locked(py, &self.0, |guarded| work(&guarded.engine))
    }

    /// Gives `pack` the outputs of a row of ordinary objects. `...` stands for what was not given.
    fn try_row<R>(
        &self,
        value: &Bound<PyAny>,
        key: &Bound<PyAny>,
        time: &Bound<PyAny>,
        inputs: &Bound<PyTuple>,
        pack: impl FnOnce(&mut dyn Iterator<Item = f64>) -> R,
    ) -> Option<R> {
        let is_given = |object: &Bound<PyAny>| !object.is(PyEllipsis::get(object.py()));
        let time = if is_given(time) { Some(scalars::moment(time)?) } else { None };
        let (one, several);
        let values: &[_] = if let Ok(named) = value.cast_exact::<PyDict>() {
            let readings = inputs.iter().map(|name| scalars::reading(&named.get_item(name).ok()??));
            several = readings.collect::<Option<Vec<_>>>()?;
            &several
        } else {
            one = [scalars::reading(value).filter(|_| inputs.len() == 1)?];
            &one
        };
        let (one, objects, several): (_, Vec<_>, _);
        let key: &[_] = if let Ok(parts) = key.cast_exact::<PyTuple>() {
            objects = parts.iter().collect();
            several = objects.iter().map(scalars::key).collect::<Option<Vec<_>>>()?;
            &several
        } else if is_given(key) {
            one = [scalars::key(key)?];
            &one
        } else {
            &[]
        };
        // With the GIL held, waiting for the lock would stop every other thread too.
        let mut guarded = self.0.try_lock().ok()?;
        let packed = pack(&mut guarded.engine.advance_row(Row { values, key, time })?);
        guarded.changes += 1;
        Some(packed)
    }

    fn change<R: Send>(
        &self,
        py: Python,
        kept_in: &Undo,
        work: impl FnOnce(&mut engine::Engine) -> Result<(R, Option<engine::Undo>)> + Send,
    ) -> PyResult<R> {
        locked(py, &self.0, |guarded| {
            let (result, undo) = work(&mut guarded.engine)?;
            guarded.changes += 1;
            let change = undo.map(|undo| Change { engine: self.0.clone(), number: guarded.changes, undo });
            *kept_in.0.lock().unwrap_or_else(PoisonError::into_inner) = change;
            Ok(result)
        })
    }
}

type Advanced<'py> = (
    Objects<'py>,
    Bound<'py, PyArray1<usize>>,
    Objects<'py>,
    Option<(usize, String)>,
    usize,
    Vec<Vec<usize>>,
);

#[pymethods]
impl Engine {
    #[new]
    fn new(config: KernelConfig, key_columns: usize, value_columns: usize) -> Self {
        engine::Engine::new(config, key_columns, value_columns).into()
    }

    #[pyo3(signature = (batch, undo, call=Call::default(), arrow=false))]
    fn advance<'py>(
        &self,
        py: Python<'py>,
        batch: Batch,
        undo: &Undo,
        call: Call,
        arrow: bool,
    ) -> PyResult<Advanced<'py>> {
        let done = self.change(py, undo, |engine| engine.advance(&batch, call))?;
        let (outputs, late) = (to_python(py, done.outputs, arrow)?, PyArray1::from_vec(py, done.late));
        Ok((outputs, late, to_exceptions(py, done.refused)?, done.resent, done.ties, done.spikes))
    }

    fn advance_row<'py>(
        &self,
        value: &Bound<'py, PyAny>,
        key: &Bound<'py, PyAny>,
        time: &Bound<'py, PyAny>,
        names: (Bound<'py, PyTuple>, Bound<'py, PyTuple>),
    ) -> PyResult<Bound<'py, PyAny>> {
        let (py, (inputs, outputs)) = (value.py(), names);
        let smoothed = self.try_row(value, key, time, &inputs, |smoothed| {
            let mut smoothed = smoothed.map(|output| (!output.is_nan()).then_some(output));
            if outputs.len() == 1 {
                return smoothed.next().flatten().into_bound_py_any(py);
            }
            outputs.iter().zip(smoothed).into_py_dict(py).map(Bound::into_any)
        });
        smoothed.unwrap_or_else(|| Ok(py.NotImplemented().into_bound(py)))
    }

    fn reset(&self, py: Python, undo: &Undo) -> PyResult<()> {
        self.change(py, undo, |engine| Ok(((), Some(engine.reset()))))
    }

    fn forget(&self, py: Python, keys: Vec<Column>, before: Option<Column>, undo: &Undo) -> PyResult<usize> {
        self.change(py, undo, |engine| engine.forget(&keys, before.as_ref()))
    }

    fn reconfigure(&self, py: Python, config: KernelConfig) -> PyResult<bool> {
        self.change(py, &Undo::new(), |engine| Ok((engine.reconfigure(config), None)))
    }

    fn absorb(&self, py: Python, columns: Vec<Column>) -> PyResult<()> {
        self.change(py, &Undo::new(), |engine| Ok((engine.import(&columns)?, None)))
    }

    fn inherit_counts(&self, py: Python, other: &Self) -> PyResult<()> {
        let counts = other.read(py, |engine| Ok(engine.counts()))?;
        self.change(py, &Undo::new(), |engine| {
            engine.inherit_counts(counts);
            Ok(((), None))
        })
    }

    fn loaded_keys<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray1<bool>>> {
        Ok(PyArray1::from_vec(py, self.read(py, |engine| Ok(engine.loaded_keys()))?))
    }

    fn keep_loaded(&self, py: Python, marks: &Bound<PyArray1<bool>>) -> PyResult<()> {
        let marks = marks.to_vec()?;
        self.change(py, &Undo::new(), |engine| {
            engine.keep_loaded(&marks);
            Ok(((), None))
        })
    }

    fn copy(&self, py: Python, config: KernelConfig) -> PyResult<Self> {
        self.read(py, |engine| Ok(engine.with_config(config).into()))
    }

    #[pyo3(signature = (*, rows=true))]
    fn export(&self, py: Python, rows: bool) -> PyResult<Vec<ArrowArray>> {
        let columns = self.read(py, |engine| engine.export(rows))?;
        Ok(columns.into_iter().map(ArrowArray).collect())
    }

    fn levels(&self, py: Python, at: Option<Column>) -> PyResult<Vec<ArrowArray>> {
        let columns = self.read(py, |engine| engine.levels(at.as_ref()))?;
        Ok(columns.into_iter().map(ArrowArray).collect())
    }

    fn first_level(&self, py: Python) -> PyResult<Option<f64>> {
        self.read(py, |engine| Ok(engine.first_level()))
    }

    #[getter]
    fn late_rows(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.counts().late))
    }

    #[getter]
    fn repeated_rows(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.counts().repeated))
    }

    #[getter]
    fn invalid_rows(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.counts().invalid))
    }

    #[getter]
    fn spike_rows(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.counts().spikes))
    }

    fn __len__(&self, py: Python) -> PyResult<usize> {
        self.read(py, |engine| Ok(engine.len()))
    }
}

/// The base of `spfilter.LowPass`, so that a single reading costs no Python frame.
#[pyclass(frozen, subclass, module = "spfilter._native")]
pub struct Stream {
    #[pyo3(get, name = "_engine")]
    engine: Py<Engine>,
}

#[pymethods]
impl Stream {
    #[new]
    #[pyo3(signature = (*_args, **_options))]
    fn new(py: Python, _args: &Bound<PyTuple>, _options: Option<&Bound<PyDict>>) -> PyResult<Self> {
        let engine = Py::new(py, Engine::new(KernelConfig::default(), 0, 1))?;
        Ok(Self { engine })
    }

    /// Smooth one reading, or an array of them, and update the state.
    ///
    /// Gives a float for a number and a NumPy array for an array, with NaN for a missing
    /// output. `time` is the reading's time, or an array of times.
    #[pyo3(signature = (x, time=None))]
    fn filter<'py>(
        this: &Bound<'py, Self>,
        x: &Bound<'py, PyAny>,
        time: Option<&Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let py = x.py();
        if time.is_none()
            && (x.is_instance_of::<PyFloat>() || x.is_exact_instance_of::<PyInt>())
            && let Ok(reading) = x.extract::<f64>()
            && let Ok(mut guarded) = this.get().engine.get().0.try_lock()
            && let Some(level) = guarded.engine.advance_one(reading)
        {
            guarded.changes += 1;
            return Ok(PyFloat::new(py, level).into_any());
        }
        let undo = Bound::new(py, Undo::new())?;
        let outputs = this.call_method1(intern!(py, "_filter_any"), (x, time, &undo));
        // An interrupt that is pending now would be raised in the caller, and cost it the outputs.
        outputs.and_then(|outputs| py.check_signals().map(|()| outputs)).or_else(|error| {
            undo.get().apply(py)?;
            Err(error)
        })
    }
}
