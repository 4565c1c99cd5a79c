//! goll's mutex and the kernel's, held together.
//!
//! The caller plays `low`. Each scenario returns the priorities at which the kernel ran it.

use super::{BYSTANDER, HIGH, LOW, MEDIUM};
use crate::mutexes::{Goll, Kind, Lock, Native};
use crate::sys::{self, TaskHandle};
use crate::task::{nap, priority, spawn};
use cortex_m_semihosting::hprintln;
use goll::port::Priority;

type Scenario = fn() -> [Priority; 2];

/// Starts a task that takes lock A of kind `K`, and lets it block even if the caller is boosted.
fn waiter<K: Kind>(priority: Priority) -> TaskHandle {
    let task = spawn(priority, || drop(K::lock(Lock::A)));
    settle();
    task
}

/// Sleeps through at least one whole tick.
fn settle() {
    nap();
    nap();
}

/// The kernel lends nothing to a holder that goll has raised already.
fn native_waiter_outlasts_a_boost() -> [Priority; 2] {
    let (native, ours) = (Native::lock(Lock::A), Goll::lock(Lock::A));
    waiter::<Goll>(HIGH);
    waiter::<Native>(BYSTANDER);
    drop(ours);
    let still_holding = priority();
    drop(native);
    [still_holding, priority()]
}

/// The kernel takes back no boost before the last of its mutexes is given.
fn native_waiter_is_served() -> [Priority; 2] {
    let (unwanted, wanted) = (Native::lock(Lock::B), Native::lock(Lock::A));
    let ours = Goll::lock(Lock::A);
    waiter::<Goll>(MEDIUM);
    waiter::<Native>(BYSTANDER);
    drop(wanted);
    let served = priority();
    drop(ours);
    let unwaited = priority();
    drop(unwanted);
    [served, unwaited]
}

fn release_in_either_order() -> [Priority; 2] {
    [false, true].map(|native_first| {
        let (native, ours) = (Native::lock(Lock::A), Goll::lock(Lock::A));
        waiter::<Native>(BYSTANDER);
        waiter::<Goll>(HIGH);
        if native_first {
            drop((native, ours));
        } else {
            drop((ours, native));
        }
        priority()
    })
}

/// High waits for medium, which holds a `First` and waits for low's `Second`.
fn chain<First: Kind, Second: Kind>() -> [Priority; 2] {
    let held = Second::lock(Lock::B);
    spawn(MEDIUM, || {
        drop((First::lock(Lock::A), Second::lock(Lock::B)))
    });
    waiter::<First>(HIGH);
    let boosted = priority();
    drop(held);
    [boosted, priority()]
}

/// As [`chain`], but the kernel has boosted medium before that gets a record.
fn chain_through_a_newcomer() -> [Priority; 2] {
    let held = Goll::lock(Lock::B);
    spawn(MEDIUM, || {
        let _native = Native::lock(Lock::A);
        waiter::<Native>(HIGH);
        drop(Goll::lock(Lock::B));
    });
    settle();
    settle();
    let boosted = priority();
    drop(held);
    [boosted, priority()]
}

fn native_waiter_times_out() -> [Priority; 2] {
    let _held = (Native::lock(Lock::A), Native::lock(Lock::B));
    spawn(HIGH, || assert!(Native::lock_within(Lock::A, 2).is_none()));
    let boosted = priority();
    settle();
    settle();
    [boosted, priority()]
}

fn native_waiter_is_deleted() -> [Priority; 2] {
    let _held = Native::lock(Lock::A);
    let task = waiter::<Native>(HIGH);
    let boosted = priority();
    // SAFETY: it is blocked, and nothing refers to its stack.
    unsafe { sys::vTaskDelete(task) };
    [boosted, priority()]
}

fn native_waiter_is_suspended() -> [Priority; 2] {
    let _held = Native::lock(Lock::A);
    let task = waiter::<Native>(HIGH);
    // SAFETY: it cannot end before it has had the mutex.
    unsafe {
        sys::vTaskSuspend(task);
        let alone = priority();
        sys::vTaskResume(task);
        [alone, priority()]
    }
}

fn observe(name: &str, scenario: Scenario) -> [Priority; 2] {
    let seen = scenario();
    hprintln!("  {}: low ran at {:?}", name, seen.map(Priority::level));
    settle();
    assert_eq!(priority(), LOW, "a boost outlived its locks");
    seen
}

const OUTLASTS: &str = "a native waiter at 3 outlasts goll's boost, then is served";
const SERVED: &str = "a native waiter at 3 is served, then goll's at 2";

/// Shows what goes wrong before the two kinds of inheritance are combined.
pub fn show_faults() {
    hprintln!("beside the kernel's mutex, not combined:");
    assert_eq!(observe(OUTLASTS, native_waiter_outlasts_a_boost), [LOW; 2]);
    assert_eq!(observe(SERVED, native_waiter_is_served), [BYSTANDER; 2]);
}

pub fn run() {
    hprintln!("beside the kernel's mutex, combined:");
    let check = |name, scenario: Scenario, expected| assert_eq!(observe(name, scenario), expected);
    check(OUTLASTS, native_waiter_outlasts_a_boost, [BYSTANDER, LOW]);
    check(SERVED, native_waiter_is_served, [MEDIUM, LOW]);
    check(
        "both released, in either order",
        release_in_either_order,
        [LOW; 2],
    );
    check(
        "a chain from goll's to the kernel's",
        chain::<Goll, Native>,
        [HIGH, LOW],
    );
    check(
        "a chain from the kernel's to goll's",
        chain::<Native, Goll>,
        [HIGH, LOW],
    );
    check(
        "a chain through a task new to goll",
        chain_through_a_newcomer,
        [HIGH, LOW],
    );
    check(
        "a native waiter times out",
        native_waiter_times_out,
        [HIGH, LOW],
    );
    check(
        "a native waiter is deleted",
        native_waiter_is_deleted,
        [HIGH, LOW],
    );
    check(
        "a native waiter is suspended, then resumed",
        native_waiter_is_suspended,
        [LOW, HIGH],
    );
}
