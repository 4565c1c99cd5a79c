//! The workloads by name, and the cases that each is run in.

use std::fmt;
use std::num::NonZeroUsize;

/// The percentage of acquisitions that are reads.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Reads(pub(crate) f64);

/// One row of the tables: the conditions under which locks are compared.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Case {
    pub(crate) workload: Workload,
    pub(crate) reads: Reads,
    pub(crate) threads: NonZeroUsize,
}

impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, reads, threads) = (self.workload.name(), self.reads.0, self.threads);
        let plural = if threads.get() == 1 { "" } else { "s" };
        write!(f, "{name}, {reads}% reads, {threads} thread{plural}")
    }
}

/// Which workloads a lock runs. A name may stand for one lock of each kind.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    RwLock,
    /// A reader-writer lock that runs only `empty` and `work`, which keeps the build short.
    Throughput,
    /// A reader-writer lock that runs only the loops over two fields.
    Fields,
    /// A reader-writer lock whose readers share a counter. It runs only `compact`.
    Compact,
    Mutex,
    Reentrant,
    Semaphore,
    WaitQueue,
    /// A mutex with its condition variable.
    Monitor,
    Barrier,
    OnceLock,
    #[cfg(feature = "catalog")]
    Pool,
}

/// The thread counts of the throughput workloads.
pub(crate) const SWEEP: &[usize] = &[1, 2, 8, 64];

const READS: &[Reads] = &[Reads(100.0)];
const WRITES: &[Reads] = &[Reads(0.0)];
const EITHER: &[Reads] = &[Reads(100.0), Reads(0.0)];

/// Where one thread has a part of its own, a case's threads and reads describe the others.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Workload {
    Empty,
    RareWrites,
    #[cfg(target_os = "linux")]
    NoBarriers,
    Compact,
    Work,
    Mutex,
    Waits,
    MutexWaits,
    Relock,
    #[cfg(target_os = "linux")]
    Cpu,
    FirstWrite,
    Handoff,
    Drain,
    ManyLocks,
    Late,
    AfterExited,
    AfterIdle,
    Map,
    MapBesideIdle,
    Objects64,
    Objects10k,
    Objects200k,
    Boxed,
    Convoy1,
    Convoy20,
    #[cfg(target_os = "linux")]
    SharedCpu,
    Sleeper,
    Sections,
    ShortSections,
    MutexSections,
    SectionsBusy,
    MutexBusy,
    Meet,
    Pipe,
    Reentrant,
    Semaphore,
    WaitQueue,
    Barrier,
    OnceGet,
    OnceInit,
    Table,
    TableWork,
    TableCall,
    Fields,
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
        Self::RareWrites,
        #[cfg(target_os = "linux")]
        Self::NoBarriers,
        Self::Compact,
        Self::Work,
        Self::Mutex,
        Self::Waits,
        Self::MutexWaits,
        Self::Relock,
        #[cfg(target_os = "linux")]
        Self::Cpu,
        Self::FirstWrite,
        Self::Handoff,
        Self::Drain,
        Self::ManyLocks,
        Self::Late,
        Self::AfterExited,
        Self::AfterIdle,
        Self::Map,
        Self::MapBesideIdle,
        Self::Objects64,
        Self::Objects10k,
        Self::Objects200k,
        Self::Boxed,
        Self::Convoy1,
        Self::Convoy20,
        #[cfg(target_os = "linux")]
        Self::SharedCpu,
        Self::Sleeper,
        Self::Sections,
        Self::ShortSections,
        Self::MutexSections,
        Self::SectionsBusy,
        Self::MutexBusy,
        Self::Meet,
        Self::Pipe,
        Self::Reentrant,
        Self::Semaphore,
        Self::WaitQueue,
        Self::Barrier,
        Self::OnceGet,
        Self::OnceInit,
        Self::Table,
        Self::TableWork,
        Self::TableCall,
        Self::Fields,
        #[cfg(feature = "catalog")]
        Self::Pool,
    ];

    fn describe(self) -> Description {
        match self {
            Self::Empty => Description {
                name: "empty",
                about: "lock and unlock, with nothing between",
                reads: &[
                    Reads(100.0),
                    Reads(99.0),
                    Reads(95.0),
                    Reads(80.0),
                    Reads(50.0),
                    Reads(0.0),
                ],
                threads: SWEEP,
                kind: Kind::Throughput,
            },
            Self::RareWrites => Description {
                name: "rare-writes",
                about: "as empty, with very few writes",
                reads: &[Reads(99.99), Reads(99.9)],
                threads: &[2, 8],
                kind: Kind::RwLock,
            },
            #[cfg(target_os = "linux")]
            Self::NoBarriers => Description {
                name: "no-barriers",
                about: "as empty, after `forbid_barriers`",
                reads: &[Reads(100.0), Reads(95.0)],
                threads: &[1],
                kind: Kind::RwLock,
            },
            Self::Compact => Description {
                name: "compact",
                about: "as empty, on a `CompactRwLock`",
                reads: &[Reads(100.0), Reads(80.0)],
                threads: &[1, 2],
                kind: Kind::Compact,
            },
            Self::Work => Description {
                name: "work",
                about: "use a shared array under the lock, then a private one",
                reads: &[Reads(100.0), Reads(98.0), Reads(80.0)],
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
            Self::Drain => Description {
                name: "drain",
                about: "time each reader's unlock while a writer waits for them all",
                reads: READS,
                threads: &[10, 4000],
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
            Self::AfterExited => Description {
                name: "after-exited",
                about: "as empty, on a lock that 10,000 threads read once before they exited",
                reads: &[Reads(99.0)],
                threads: &[1],
                kind: Kind::RwLock,
            },
            Self::AfterIdle => Description {
                name: "after-idle",
                about: "the same, but those threads stay and sleep",
                reads: &[Reads(99.0)],
                threads: &[1],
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
            Self::Objects64 => Description {
                name: "objects-64",
                about: "pick among 64 objects with a lock each",
                reads: &[Reads(95.0)],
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
            Self::Convoy1 => Description {
                name: "convoy-1us",
                about: "queue behind one 30 ms hold, then work 1 us inside a mutex and outside",
                reads: WRITES,
                threads: &[64],
                kind: Kind::Mutex,
            },
            Self::Convoy20 => Description {
                name: "convoy-20us",
                about: "the same with 20 us",
                reads: WRITES,
                threads: &[64],
                kind: Kind::Mutex,
            },
            #[cfg(target_os = "linux")]
            Self::SharedCpu => Description {
                name: "shared-cpu",
                about: "time the entry after a 200 us hold, on a CPU shared with a busy thread",
                reads: WRITES,
                threads: &[1],
                kind: Kind::Mutex,
            },
            Self::Sleeper => Description {
                name: "sleeper",
                about: "time the waits of a mostly sleeping thread, beside 4 busy threads",
                reads: WRITES,
                threads: &[1],
                kind: Kind::Mutex,
            },
            Self::Sections => Description {
                name: "sections",
                about: "work 2 us inside the lock and 2 us outside",
                reads: &[Reads(90.0)],
                threads: &[8, 16],
                kind: Kind::RwLock,
            },
            Self::ShortSections => Description {
                name: "short-sections",
                about: "as sections, with 100 ns",
                reads: &[Reads(99.0), Reads(90.0)],
                threads: &[2, 8, 64],
                kind: Kind::RwLock,
            },
            Self::MutexSections => Description {
                name: "mutex-sections",
                about: "as sections, with 200 ns, on a mutex",
                reads: WRITES,
                threads: &[2, 8],
                kind: Kind::Mutex,
            },
            Self::SectionsBusy => Description {
                name: "sections-busy",
                about: "as sections, beside 4 busy threads",
                reads: &[Reads(90.0)],
                threads: &[4],
                kind: Kind::RwLock,
            },
            Self::MutexBusy => Description {
                name: "mutex-busy",
                about: "as sections-busy, on a mutex",
                reads: WRITES,
                threads: &[4],
                kind: Kind::Mutex,
            },
            Self::Meet => Description {
                name: "meet",
                about: "meet in rounds by `Condvar::notify_all`",
                reads: WRITES,
                threads: &[16],
                kind: Kind::Monitor,
            },
            Self::Pipe => Description {
                name: "pipe",
                about: "fill and empty a queue of 16 items, by `Condvar::notify_one`",
                reads: WRITES,
                threads: &[2, 8],
                kind: Kind::Monitor,
            },
            Self::Reentrant => Description {
                name: "reentrant",
                about: "lock a `ReentrantMutex` twice, and unlock it twice",
                reads: WRITES,
                threads: &[1, 2, 8],
                kind: Kind::Reentrant,
            },
            Self::Semaphore => Description {
                name: "semaphore",
                about: "acquire and release a `Semaphore` that has one permit",
                reads: WRITES,
                threads: &[1, 2, 8],
                kind: Kind::Semaphore,
            },
            Self::WaitQueue => Description {
                name: "wait-queue",
                about: "wait on a `WaitQueue` for a flag, take it, return it and wake one waiter",
                reads: WRITES,
                threads: &[1, 2, 8],
                kind: Kind::WaitQueue,
            },
            Self::Barrier => Description {
                name: "barrier",
                about: "meet in rounds at a `Barrier`",
                reads: WRITES,
                threads: &[2, 16],
                kind: Kind::Barrier,
            },
            Self::OnceGet => Description {
                name: "once-get",
                about: "call `OnceLock::get` 8 times on a cell that has its value",
                reads: READS,
                threads: &[1, 2],
                kind: Kind::OnceLock,
            },
            Self::OnceInit => Description {
                name: "once-init",
                about: "create a `OnceLock`, initialise it and drop it",
                reads: WRITES,
                threads: &[1],
                kind: Kind::OnceLock,
            },
            Self::Table => Description {
                name: "table",
                about: "pick a read or a write from a table, and use two fields",
                reads: &[Reads(100.0), Reads(99.0)],
                threads: &[1, 2, 64],
                kind: Kind::Fields,
            },
            Self::TableWork => Description {
                name: "table-work",
                about: "as table, with 200 ns of work inside the lock and outside",
                reads: &[Reads(90.0)],
                threads: &[2],
                kind: Kind::Fields,
            },
            Self::TableCall => Description {
                name: "table-call",
                about: "as table, with each acquisition in a function that is not inlined",
                reads: READS,
                threads: &[1, 2],
                kind: Kind::Fields,
            },
            Self::Fields => Description {
                name: "fields",
                about: "as table, in a loop that can only read",
                reads: READS,
                threads: &[1, 2],
                kind: Kind::Fields,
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

    pub(crate) fn kind(self) -> Kind {
        self.describe().kind
    }
}
