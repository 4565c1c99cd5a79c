//! What the threads do with a lock.

mod after_crowd;
pub(crate) mod barrier;
mod boxed;
mod busy;
mod bystanders;
mod convoy;
#[cfg(target_os = "linux")]
mod cpu;
mod drain;
mod drive;
pub(crate) mod empty;
pub(crate) mod fields;
mod first_write;
mod handoff;
mod late;
mod many_locks;
mod map;
mod meet;
mod mix;
#[cfg(target_os = "linux")]
mod no_barriers;
mod objects;
pub(crate) mod once;
mod pipe;
#[cfg(feature = "catalog")]
pub(crate) mod pool;
mod queue;
mod relock;
mod sections;
#[cfg(target_os = "linux")]
mod shared_cpu;
pub(crate) mod shared_value;
mod sleeper;
mod waits;
mod work;

use std::time::Duration;

use self::after_crowd::Fate;
use crate::case::{Case, Kind, Workload};
use crate::lock::Lock;
use crate::monitor::Monitor;
use crate::sample::Sample;

/// Makes one run of `case` on a fresh reader-writer lock.
pub(crate) fn run_rwlock<L: Lock>(case: Case, window: Duration) -> Sample {
    match case.workload {
        Workload::RareWrites => empty::run::<L>(case, window),
        #[cfg(target_os = "linux")]
        Workload::NoBarriers => no_barriers::run::<L>(case, window),
        Workload::Waits => waits::run::<L>(case, window),
        Workload::Relock => relock::run::<L>(case, window),
        #[cfg(target_os = "linux")]
        Workload::Cpu => cpu::run::<L>(case, window),
        Workload::FirstWrite => first_write::run::<L>(case, window),
        Workload::Handoff => handoff::run::<L>(case, window),
        Workload::Drain => drain::run::<L>(case, window),
        Workload::ManyLocks => many_locks::run::<L>(case, window),
        Workload::Late => late::run::<L>(case, window),
        Workload::AfterExited => after_crowd::run::<L>(Fate::Exits, case, window),
        Workload::AfterIdle => after_crowd::run::<L>(Fate::Sleeps, case, window),
        Workload::Map => map::run::<L>(case, window),
        Workload::MapBesideIdle => map::run_beside_idle::<L>(case, window),
        Workload::Objects64 => objects::run::<L>(64, case, window),
        Workload::Objects10k => objects::run::<L>(10_000, case, window),
        Workload::Objects200k => objects::run::<L>(200_000, case, window),
        Workload::Boxed => boxed::run::<L>(case, window),
        Workload::Sections => sections::run::<L>(sections::LONG, case, window),
        Workload::ShortSections => sections::run::<L>(Duration::from_nanos(100), case, window),
        Workload::SectionsBusy => busy::beside(|| sections::run::<L>(sections::LONG, case, window)),
        _ if case.workload.kind() == Kind::Fields => fields::run::<L>(case, window),
        _ => run_throughput::<L>(case, window),
    }
}

/// The same, with only the workloads of [`Kind::Throughput`] compiled.
pub(crate) fn run_throughput<L: Lock>(case: Case, window: Duration) -> Sample {
    match case.workload {
        Workload::Empty => empty::run::<L>(case, window),
        Workload::Work => work::run::<L>(case, window),
        other => unreachable!("{} does not suit this lock", other.name()),
    }
}

/// Makes one run of `case` on a fresh mutex.
pub(crate) fn run_mutex<L: Lock>(case: Case, window: Duration) -> Sample {
    match case.workload {
        Workload::Mutex => empty::run::<L>(case, window),
        Workload::MutexWaits => waits::run::<L>(case, window),
        Workload::Convoy1 => convoy::run::<L>(Duration::from_micros(1), case, window),
        Workload::Convoy20 => convoy::run::<L>(Duration::from_micros(20), case, window),
        #[cfg(target_os = "linux")]
        Workload::SharedCpu => shared_cpu::run::<L>(window),
        Workload::Sleeper => busy::beside(|| sleeper::run::<L>(case, window)),
        Workload::MutexSections => sections::run::<L>(Duration::from_nanos(200), case, window),
        Workload::MutexBusy => busy::beside(|| sections::run::<L>(sections::LONG, case, window)),
        other => unreachable!("{} does not suit a mutex", other.name()),
    }
}

/// Makes one run of `case` on a fresh mutex and its condition variables.
pub(crate) fn run_monitor<M: Monitor>(case: Case, window: Duration) -> Sample {
    match case.workload {
        Workload::Meet => meet::run::<M>(case, window),
        Workload::Pipe => pipe::run::<M>(case, window),
        other => unreachable!("{} does not suit a condition variable", other.name()),
    }
}
