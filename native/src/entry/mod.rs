//! The two ways in: as a Python module, and as a Polars plugin.

mod c_data;
mod convert;
mod plugin;
mod python;
mod scalars;
mod shared_engine;
