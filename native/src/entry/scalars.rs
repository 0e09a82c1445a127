//! The commonest Python objects as the parts of a row. Any other gives `None`, and goes into a batch.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyFloat, PyInt, PyString, PyType};

use crate::clock::{DAY, SECOND};
use crate::columns::{EXACT, Moment};
use crate::keys::Key;
use crate::recurrence::NONE;

fn integer(object: &Bound<PyAny>) -> Option<i64> {
    object.cast_exact::<PyInt>().ok()?.extract().ok()
}

pub fn reading(object: &Bound<PyAny>) -> Option<f64> {
    match object.cast::<PyFloat>() {
        Ok(float) => Some(float.value()),
        Err(_) if object.is_none() => Some(NONE),
        Err(_) => integer(object).map(|integer| integer as f64).filter(|x| x.abs() < EXACT),
    }
}

pub fn key<'a>(object: &'a Bound<PyAny>) -> Option<Key<'a>> {
    match object.cast_exact::<PyString>() {
        Ok(text) => text.to_str().ok().map(|text| Key::text(text.as_bytes(), text.len())),
        Err(_) => integer(object).map(|integer| Key::integer(integer.into())),
    }
}

/// The start of 1970, in both kinds. The stable ABI has no quicker way into a datetime than to subtract.
struct Epochs {
    datetime: Py<PyType>,
    naive: Py<PyAny>,
    zoned: Py<PyAny>,
}

impl Epochs {
    fn new(py: Python) -> PyResult<Self> {
        let module = py.import("datetime")?;
        let (datetime, utc) = (module.getattr("datetime")?, module.getattr("UTC")?);
        Ok(Self {
            naive: datetime.call1((1970, 1, 1))?.unbind(),
            zoned: datetime.call1((1970, 1, 1, 0, 0, 0, 0, utc))?.unbind(),
            datetime: datetime.cast_into()?.unbind(),
        })
    }
}

pub fn moment(object: &Bound<PyAny>) -> Option<Moment> {
    static EPOCHS: PyOnceLock<Epochs> = PyOnceLock::new();
    let py = object.py();
    let epochs = EPOCHS.get_or_try_init(py, || Epochs::new(py)).ok()?;
    // A subclass, such as pandas' Timestamp, may have nanoseconds.
    if !object.is_exact_instance(epochs.datetime.bind(py)) {
        let float = object.cast::<PyFloat>().ok().map(|float| Moment::Float(float.value()));
        return float.or_else(|| integer(object).map(Moment::Integer));
    }
    let zoned = !object.getattr(intern!(py, "tzinfo")).ok()?.is_none();
    let since = object.sub(if zoned { &epochs.zoned } else { &epochs.naive }).ok()?;
    let part = |name| integer(&since.getattr(name).ok()?);
    let within_day = part(intern!(py, "seconds"))? * SECOND + part(intern!(py, "microseconds"))? * 1000;
    let ns = part(intern!(py, "days"))?.checked_mul(DAY)?.checked_add(within_day)?;
    Some(Moment::Datetime { ns, zoned })
}
