//! The list of cases, and the means to say which part of a case is counted.

use std::hint::black_box;
use std::ops::Deref;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// How often a case repeats a call. It is enough to take in work that a lock does only now and then.
pub(crate) const REPEATS: usize = 10_000;

/// Only the main thread uses it, so it is `Relaxed`.
static OPERATIONS: AtomicUsize = AtomicUsize::new(0);

/// The cases by name, in the order of the recorded table.
#[derive(Default)]
pub(crate) struct Cases(Vec<(String, Box<dyn Fn()>)>);

impl Cases {
    /// Adds a case that calls [`count`] or its like itself.
    pub(crate) fn add(&mut self, name: impl Into<String>, case: impl Fn() + 'static) {
        self.0.push((name.into(), Box::new(case)));
    }

    /// Adds a case that repeats `call` on one value.
    pub(crate) fn repeat<T: 'static>(
        &mut self,
        name: impl Into<String>,
        new: fn() -> T,
        call: impl Fn(&T) + 'static,
    ) {
        self.add(name, move || count_repeats(&new(), &call));
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| name.as_str())
    }

    /// Runs the case of that name, if there is one. Returns how many operations were counted.
    pub(crate) fn run(&self, wanted: &str) -> Option<usize> {
        let (_, case) = self.0.iter().find(|(name, _)| name == wanted)?;
        case();
        Some(OPERATIONS.load(Relaxed))
    }
}

/// Callgrind counts what this function calls, and nothing else. `benches/count_instructions.py` knows its name.
#[unsafe(no_mangle)]
#[inline(never)]
fn goll_counted(work: &mut dyn FnMut()) {
    black_box(work)();
    // Keeps the call from becoming a jump.
    black_box(());
}

/// Counts `work` as this many operations.
pub(crate) fn count_as(operations: usize, mut work: impl FnMut()) {
    OPERATIONS.fetch_add(operations, Relaxed);
    goll_counted(&mut work);
}

/// Counts one call, compiled as a function of its own.
pub(crate) fn count<T>(value: &T, call: impl Fn(&T)) {
    count_as(1, move || call(value));
}

/// Counts [`REPEATS`] calls.
pub(crate) fn count_repeats<T>(value: &T, call: impl Fn(&T)) {
    for _ in 0..REPEATS {
        count(value, &call);
    }
}

/// Reads the data behind a guard, and then drops the guard.
#[inline(always)]
pub(crate) fn touch(guard: impl Deref<Target = u64>) {
    black_box(*guard);
}
