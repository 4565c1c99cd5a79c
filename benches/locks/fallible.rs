//! The benchmark's errors.

use std::error::Error;

/// A value, or a message for whoever runs the benchmark.
pub(crate) type Fallible<T> = Result<T, Box<dyn Error>>;
