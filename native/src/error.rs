//! Errors, worded here once for Python and for Polars.

use std::hint::black_box;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

/// Each kind is the class of the same name in `spfilter._errors`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Option,
    InputType,
    Data,
    LateData,
    State,
    OutOfMemory,
    Spfilter,
}

#[derive(Debug)]
pub struct Error {
    pub kind: Kind,
    pub message: String,
    /// What callers tell errors of one kind apart by. `SpfilterError` lists these.
    pub code: Option<&'static str>,
    pub column: Option<String>,
    pub row: Option<usize>,
}

impl Error {
    pub fn new(kind: Kind, message: String) -> Self {
        Self { kind, message, code: None, column: None, row: None }
    }

    pub fn about(self, code: &'static str, column: &str) -> Self {
        Self { code: Some(code), column: Some(column.to_owned()), ..self }
    }

    pub fn at_row(self, row: usize) -> Self {
        Self { row: Some(row), ..self }
    }
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// `error!(Kind, "format {string}")`
macro_rules! error {
    ($kind:ident, $($format:tt)*) => {
        $crate::error::Error::new($crate::error::Kind::$kind, format!($($format)*))
    };
}
pub(crate) use error;

/// Unwinds to `without_panic` if `bytes` are not to be had. A failed allocation would abort the host.
pub fn expect_memory(bytes: usize) {
    if black_box(&mut Vec::<u8>::new()).try_reserve_exact(bytes).is_err() {
        let megabytes = bytes / 1_000_000;
        resume_unwind(Box::new(error!(
            OutOfMemory,
            "{megabytes} MB more memory is needed; smooth in smaller batches"
        )));
    }
}

/// Runs `work`, and turns a panic into an error so that it never reaches the host.
pub fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let panic = match panic.downcast::<Error>() {
            Ok(error) => return Err(*error),
            Err(other) => other,
        };
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied());
        Err(error!(
            Spfilter,
            "internal error ({}); if the input is valid Arrow data, please report this as a bug",
            cause.unwrap_or("no message")
        ))
    })
}
