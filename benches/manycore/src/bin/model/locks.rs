//! The locks. Those of the catalog have room for every thread unless their names say otherwise.

use crate::cache::MAX_THREADS;
use crate::costs::Picos;
use crate::port::Model;
use crate::workload::{Case, Sample, run};
use goll::catalog::*;
use goll::{policy::Policy, rwlock::RawRwLock};
use std::time::Duration;

const PATIENT: u32 = Policy::DEFAULT.bits();
const STRICT: u32 = Policy::DEFAULT.patience(Duration::ZERO).bits();
/// The default on a hosted platform, which this build is not.
const LEAVES: usize = 16;
/// In FOLL and ROLL, a reader node may outlast the visit of the thread that took it.
const NODES: usize = MAX_THREADS + 8;

type Run = fn(Case) -> Sample;

pub const LOCKS: &[(&str, Run)] = &[
    ("goll", run_longer::<RawRwLock<Model, PATIENT, LEAVES>>),
    ("solaris", run_longer::<RawRwLock<Model, PATIENT, 0>>),
    ("solaris-strict", run::<RawRwLock<Model, STRICT, 0>>),
    ("foll", run::<Foll<Model, NODES, MAX_THREADS>>),
    ("roll", run::<Roll<Model, NODES, MAX_THREADS>>),
    ("ksuh", run::<Ksuh<Model, NODES>>),
    ("queue-fair", run::<QueueFair<Model, NODES>>),
    ("bravo", run::<Bravo<SimpleFair<Model>, Model, MAX_THREADS>>),
    ("cohort-neutral", run::<CohortNeutral<Model, 4>>),
    (
        "cohort-reader-pref",
        run_every_poll::<CohortReaderPref<Model, 4>>,
    ),
    (
        "cohort-writer-pref",
        run_every_poll::<CohortWriterPref<Model, 4>>,
    ),
];

/// Run only by name. Most are here to match `benches/locks`.
pub const OTHERS: &[(&str, Run)] = &[
    ("goll-strict", run::<RawRwLock<Model, STRICT, LEAVES>>),
    ("foll-default", run::<Foll<Model>>),
    ("roll-default", run::<Roll<Model>>),
    ("bravo-default", run::<Bravo<SimpleFair<Model>, Model>>),
];

/// For a lock whose first queue may take the whole of the usual window to drain on a large machine.
fn run_longer<R: goll::lock_api::RawRwLock>(mut case: Case) -> Sample {
    if case.threads > 16 {
        case.window = Picos(case.window.0 * 5);
    }
    run::<R>(case)
}

/// For a lock that counts its polls.
fn run_every_poll<R: goll::lock_api::RawRwLock>(mut case: Case) -> Sample {
    case.hardware.pollers_sleep = false;
    run::<R>(case)
}
