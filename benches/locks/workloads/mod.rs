//! What the threads do with a lock.

mod boxed;
mod bystanders;
#[cfg(target_os = "linux")]
mod cpu;
mod empty;
mod first_write;
mod handoff;
mod late;
mod many_locks;
mod map;
mod objects;
#[cfg(feature = "catalog")]
pub(crate) mod pool;
mod queue;
mod relock;
mod waits;
mod work;

use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::locks::{Entry, Kind, Lock};
use crate::plan::{Case, Reads};
use crate::sample::Sample;

/// The thread counts of the throughput workloads.
pub(crate) const SWEEP: &[usize] = &[1, 2, 8, 64];

const READS: &[Reads] = &[Reads(100.0)];
const WRITES: &[Reads] = &[Reads(0.0)];
const EITHER: &[Reads] = &[Reads(100.0), Reads(0.0)];

/// Where one thread has a part of its own, a case's threads and reads describe the others.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Workload {
    Empty,
    Work,
    Mutex,
    Waits,
    MutexWaits,
    Relock,
    #[cfg(target_os = "linux")]
    Cpu,
    FirstWrite,
    Handoff,
    ManyLocks,
    Late,
    Map,
    MapBesideIdle,
    Objects10k,
    Objects200k,
    Boxed,
    #[cfg(feature = "catalog")]
    Pool,
}

/// All that the harness knows of a workload, short of running it.
struct Description {
    name: &'static str,
    about: &'static str,
    reads: &'static [Reads],
    threads: &'static [usize],
    kind: Kind,
}

impl Workload {
    pub(crate) const ALL: &[Self] = &[
        Self::Empty,
        Self::Work,
        Self::Mutex,
        Self::Waits,
        Self::MutexWaits,
        Self::Relock,
        #[cfg(target_os = "linux")]
        Self::Cpu,
        Self::FirstWrite,
        Self::Handoff,
        Self::ManyLocks,
        Self::Late,
        Self::Map,
        Self::MapBesideIdle,
        Self::Objects10k,
        Self::Objects200k,
        Self::Boxed,
        #[cfg(feature = "catalog")]
        Self::Pool,
    ];

    fn describe(self) -> Description {
        match self {
            Self::Empty => Description {
                name: "empty",
                about: "lock and unlock, with nothing between",
                reads: empty::READS,
                threads: SWEEP,
                kind: Kind::Throughput,
            },
            Self::Work => Description {
                name: "work",
                about: "use a shared array under the lock, then a private one",
                reads: work::READS,
                threads: SWEEP,
                kind: Kind::Throughput,
            },
            Self::Mutex => Description {
                name: "mutex",
                about: "lock and unlock a mutex, with nothing between",
                reads: WRITES,
                threads: SWEEP,
                kind: Kind::Mutex,
            },
            Self::Waits => Description {
                name: "waits",
                about: "as empty, but time every wait",
                reads: &[Reads(80.0), Reads(0.0)],
                threads: &[2, 8],
                kind: Kind::RwLock,
            },
            Self::MutexWaits => Description {
                name: "mutex-waits",
                about: "as mutex, but time every wait",
                reads: WRITES,
                threads: &[2, 8],
                kind: Kind::Mutex,
            },
            Self::Relock => Description {
                name: "relock",
                about: "wait behind a writer that holds for 1 ms and relocks at once",
                reads: EITHER,
                threads: &[1],
                kind: Kind::RwLock,
            },
            #[cfg(target_os = "linux")]
            Self::Cpu => Description {
                name: "cpu",
                about: "count the CPU time of threads that wait out 10 ms holds",
                reads: EITHER,
                threads: &[7],
                kind: Kind::RwLock,
            },
            Self::FirstWrite => Description {
                name: "first-write",
                about: "time a write after 20 ms of reads, while the threads read on",
                reads: READS,
                threads: &[1, 2],
                kind: Kind::RwLock,
            },
            Self::Handoff => Description {
                name: "handoff",
                about: "pass the lock down a queue of sleeping writers",
                reads: WRITES,
                threads: &[100, 1000],
                kind: Kind::RwLock,
            },
            Self::ManyLocks => Description {
                name: "many-locks",
                about: "read 1,000 locks in turn",
                reads: READS,
                threads: &[1],
                kind: Kind::RwLock,
            },
            Self::Late => Description {
                name: "late",
                about: "as empty, by threads that start after 100 others have used locks",
                reads: READS,
                threads: &[1, 2],
                kind: Kind::RwLock,
            },
            Self::Map => Description {
                name: "map",
                about: "look up and update a hash map",
                reads: &[Reads(99.9)],
                threads: &[1, 2],
                kind: Kind::RwLock,
            },
            Self::MapBesideIdle => Description {
                name: "map-idle",
                about: "as map, beside 1,000 idle threads that have read other locks",
                reads: &[Reads(99.9)],
                threads: &[1, 2],
                kind: Kind::RwLock,
            },
            Self::Objects10k => Description {
                name: "objects-10k",
                about: "pick among 10,000 objects with a lock each",
                reads: &[Reads(95.0)],
                threads: &[1, 2],
                kind: Kind::RwLock,
            },
            Self::Objects200k => Description {
                name: "objects-200k",
                about: "pick among 200,000 objects with a lock each",
                reads: &[Reads(95.0)],
                threads: &[1, 2],
                kind: Kind::RwLock,
            },
            Self::Boxed => Description {
                name: "boxed",
                about: "create a boxed lock, read it and drop it",
                reads: READS,
                threads: &[1],
                kind: Kind::RwLock,
            },
            #[cfg(feature = "catalog")]
            Self::Pool => Description {
                name: "pool",
                about: "as work, but try one lock after another (only with --lock catalog)",
                reads: &[Reads(98.0), Reads(80.0)],
                threads: SWEEP,
                kind: Kind::Pool,
            },
        }
    }

    pub(crate) fn name(self) -> &'static str {
        self.describe().name
    }

    pub(crate) fn about(self) -> &'static str {
        self.describe().about
    }

    pub(crate) fn reads(self) -> &'static [Reads] {
        self.describe().reads
    }

    /// The thread counts to run when none is asked for.
    pub(crate) fn threads(self) -> &'static [usize] {
        self.describe().threads
    }

    /// Whether it runs on `lock`. Waiters that never sleep make no sleeping queue to hand down.
    pub(crate) fn suits(self, lock: &Entry) -> bool {
        let kind = self.describe().kind;
        let compiled = lock.kind == kind || (lock.kind, kind) == (Kind::RwLock, Kind::Throughput);
        compiled && !(self == Self::Handoff && lock.spins)
    }
}

/// Makes one run of `case` on a fresh reader-writer lock.
pub(crate) fn run_rwlock<L: Lock>(case: Case, window: Duration) -> Sample {
    match case.workload {
        Workload::Waits => waits::run::<L>(case, window),
        Workload::Relock => relock::run::<L>(case, window),
        #[cfg(target_os = "linux")]
        Workload::Cpu => cpu::run::<L>(case, window),
        Workload::FirstWrite => first_write::run::<L>(case, window),
        Workload::Handoff => handoff::run::<L>(case, window),
        Workload::ManyLocks => many_locks::run::<L>(case, window),
        Workload::Late => late::run::<L>(case, window),
        Workload::Map => map::run::<L>(case, window),
        Workload::MapBesideIdle => map::run_beside_idle::<L>(case, window),
        Workload::Objects10k => objects::run::<L>(10_000, case, window),
        Workload::Objects200k => objects::run::<L>(200_000, case, window),
        Workload::Boxed => boxed::run::<L>(case, window),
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
        other => unreachable!("{} does not suit a mutex", other.name()),
    }
}

/// Runs `section` under the read lock or the write lock.
#[inline(always)]
fn enter<L: Lock, R>(lock: &L::Of<()>, read: bool, section: impl FnOnce() -> R) -> R {
    if read {
        L::read(lock, |()| section())
    } else {
        L::write(lock, |()| section())
    }
}

/// Runs `work` on each of the case's threads, and `lead` on this one. Returns what each made.
fn beside<W: Send, R>(
    case: Case,
    work: impl Fn() -> W + Sync,
    lead: impl FnOnce() -> R,
) -> (Vec<W>, R) {
    thread::scope(|scope| {
        let workers: Vec<_> = (0..case.threads.get())
            .map(|_| scope.spawn(&work))
            .collect();
        let led = lead();
        (
            workers.into_iter().map(|w| w.join().unwrap()).collect(),
            led,
        )
    })
}

/// Repeats `round`, at least once, until `window` has passed.
fn rounds<R>(window: Duration, mut round: impl FnMut() -> R) -> Vec<R> {
    let start = Instant::now();
    let mut results = vec![round()];
    while start.elapsed() < window {
        results.push(round());
    }
    results
}

/// Chooses between a read and a write with one draw and one comparison.
#[derive(Clone, Copy)]
struct Mix {
    /// How many of the 2^32 draws mean a read.
    reads: u64,
}

impl Mix {
    fn new(Reads(percent): Reads) -> Self {
        Self {
            reads: (percent / 100.0 * 2f64.powi(32)) as u64,
        }
    }

    #[inline(always)]
    fn next_is_read(self, rng: &mut Rng) -> bool {
        u64::from(rng.u32(..)) < self.reads
    }
}
