//! Running a model, and the state that lasts for one of its executions.

use super::barrier::Barrier;
use super::platform::ModelMetalock;
use super::threads;
use goll::port::Metalock;
use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::fmt::Debug;
use std::sync::{Arc, Mutex};

/// How often one execution may switch away from a thread that could have gone on.
#[derive(Clone, Copy)]
pub(crate) struct Preemptions(pub(crate) usize);

/// Loom's default is too few for a model that warms a lock up first.
const MAX_BRANCHES: usize = 10_000;

// All of a model's threads run on the test's own, so they share these, and using one orders nothing.
thread_local! {
    static SHARED: RefCell<Vec<Box<dyn Any>>> = const { RefCell::new(Vec::new()) };
    static CHAIN: Cell<Option<&'static ModelMetalock>> = const { Cell::new(None) };
    static STAGING: Cell<bool> = const { Cell::new(false) };
}

/// Runs `model` under every schedule within `bound`.
pub(crate) fn check(bound: Preemptions, model: impl Fn() + Send + Sync + 'static) {
    check_outcomes(bound, [()], model);
}

/// Like [`check`], and requires the results of `model` to be exactly `expected`.
///
/// That shows that the bound is high enough for each side of a race to win.
#[track_caller]
pub(crate) fn check_outcomes<T: Debug + Ord + Send + 'static>(
    bound: Preemptions,
    expected: impl IntoIterator<Item = T>,
    model: impl Fn() -> T + Send + Sync + 'static,
) {
    let seen = Arc::new(Mutex::new(BTreeSet::new()));
    let outcomes = Arc::clone(&seen);
    explore(
        bound,
        Box::new(move || {
            let outcome = model();
            outcomes.lock().unwrap().insert(outcome);
        }),
    );
    assert_eq!(*seen.lock().unwrap(), BTreeSet::from_iter(expected));
}

/// It is not generic, so that loom's main loop is compiled once and not for each model.
fn explore(bound: Preemptions, model: Box<dyn Fn() + Send + Sync>) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(bound.0);
    builder.max_branches = MAX_BRANCHES;
    builder.check(move || {
        // Every thread of the previous execution has ended.
        drop(SHARED.take());
        CHAIN.set(Some(share(ModelMetalock::INIT)));
        Barrier::install();
        threads::run_main(&model);
    });
}

/// Gives a value the same low bits of address in every execution, as loom needs in order to replay one. A
/// departing reader tests the root for `FENCED` even if a writer's address has taken that bit's place.
#[repr(align(512))]
struct Aligned<T>(T);

/// Keeps `value` in place until the execution is over. Unlike an `Arc`, it adds no ordering.
///
/// The reference must not be carried into another execution.
pub(crate) fn share<T: 'static>(value: T) -> &'static T {
    SHARED.with_borrow_mut(|shared| {
        shared.push(Box::new(Aligned(value)));
        let Aligned(value) = shared.last().unwrap().downcast_ref().unwrap();
        let value: *const T = value;
        // SAFETY: the box is dropped only when the next execution starts, and a model, which is an
        // `Fn` that returns plain values, keeps nothing from one execution to the next.
        unsafe { &*value }
    })
}

/// Runs `set_up` under one schedule only, with every deadline held back.
pub(crate) fn stage<T>(set_up: impl FnOnce() -> T) -> T {
    loom::stop_exploring();
    STAGING.set(true);
    let result = set_up();
    STAGING.set(false);
    loom::explore();
    result
}

pub(super) fn is_staging() -> bool {
    STAGING.get()
}

pub(super) fn chain_lock() -> &'static ModelMetalock {
    CHAIN.get().expect("a model is running")
}
