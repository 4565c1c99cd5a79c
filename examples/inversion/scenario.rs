//! Staging one inversion, and recording who ran.
//!
//! The main thread directs. It outranks the others, so they run only while it sleeps.

use crate::{locks::Lock, system};
use std::sync::{Barrier, Mutex, OnceLock, RwLock};
use std::time::{Duration, Instant};
use std::{io, thread};

pub(crate) const HOLD: Duration = Duration::from_millis(5);
pub(crate) const BURN: Duration = Duration::from_millis(200);
/// The priority of the main thread.
pub(crate) const DIRECTOR: u8 = 40;

/// A thread, and its priority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Low = 10,
    /// The middle of a chain.
    Link = 15,
    Medium = 20,
    High = 30,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Low holds the lock exclusively, and High wants to share it if it can be shared.
    Exclusive,
    /// This many Lows share the lock and the work, and High wants it exclusively.
    Shared { readers: u32 },
    /// High waits for a lock of Link's, and Link for the one that Low holds.
    Chain,
}

impl Shape {
    /// The nearest shape that a mutex can take.
    pub(crate) fn with_one_holder(self) -> Self {
        match self {
            Self::Shared { .. } => Self::Shared { readers: 1 },
            Self::Exclusive | Self::Chain => self,
        }
    }

    /// How many threads play `role`.
    fn count(self, role: Role) -> u32 {
        match (role, self) {
            (Role::Low, Self::Shared { readers }) => readers,
            (Role::Link, Self::Exclusive | Self::Shared { .. }) => 0,
            _ => 1,
        }
    }
}

/// A stretch in which one thread worked.
pub(crate) struct Turn {
    pub(crate) role: Role,
    pub(crate) length: Duration,
}

pub(crate) struct Outcome {
    /// From when High asked for its lock until it had it.
    pub(crate) wait: Duration,
    pub(crate) turns: Vec<Turn>,
}

/// Makes the calling thread the director.
pub(crate) fn prepare() -> io::Result<()> {
    system::pin()?;
    system::run_fifo(DIRECTOR)
}

/// When each thread began and ended its work.
struct Log(Mutex<Vec<(Instant, Turn)>>);

impl Log {
    /// Computes for `time` of this thread's own CPU time, so being preempted does not shorten it.
    fn work(&self, role: Role, time: Duration) {
        let (start, end) = (Instant::now(), system::cpu_time() + time);
        while system::cpu_time() < end {}
        let length = start.elapsed();
        self.0.lock().unwrap().push((start, Turn { role, length }));
    }

    fn into_turns(self) -> Vec<Turn> {
        let mut turns = self.0.into_inner().unwrap();
        turns.sort_by_key(|&(start, _)| start);
        turns.into_iter().map(|(_, turn)| turn).collect()
    }
}

pub(crate) fn run<L: Lock>(shape: Shape) -> Outcome {
    let (lock, outer) = (L::default(), L::default());
    let cast: Vec<_> = [Role::Low, Role::Link, Role::Medium, Role::High]
        .into_iter()
        .flat_map(|role| (0..shape.count(role)).map(move |_| role))
        .collect();
    let log = Log(Mutex::new(Vec::with_capacity(cast.len())));
    let wait = OnceLock::new();
    // The director meets each thread once it is in place, and all of them again at the end, so that
    // no thread exits while High waits. Opening `start` readies them all at once.
    let placed = Barrier::new(2);
    let (start, end) = (RwLock::new(()), Barrier::new(cast.len() + 1));
    let ready = || {
        placed.wait();
        drop(start.read());
    };

    let low = || {
        let section = || {
            ready();
            log.work(Role::Low, HOLD / shape.count(Role::Low));
        };
        match shape {
            Shape::Shared { .. } => lock.shared(section),
            Shape::Exclusive | Shape::Chain => lock.exclusive(section),
        }
    };
    let link = || {
        outer.exclusive(|| {
            ready();
            lock.exclusive(|| log.work(Role::Link, Duration::ZERO));
        });
    };
    let medium = || {
        ready();
        log.work(Role::Medium, BURN);
    };
    let high = || {
        ready();
        let asked = Instant::now();
        let section = || {
            wait.get_or_init(|| asked.elapsed());
            log.work(Role::High, Duration::ZERO);
        };
        match shape {
            Shape::Exclusive => lock.shared(section),
            Shape::Shared { .. } => lock.exclusive(section),
            Shape::Chain => outer.exclusive(section),
        }
    };

    let began = Instant::now();
    thread::scope(|scope| {
        let gate = start.write();
        for &role in &cast {
            let end = &end;
            let part: &(dyn Fn() + Sync) = match role {
                Role::Low => &low,
                Role::Link => &link,
                Role::Medium => &medium,
                Role::High => &high,
            };
            let play = move || {
                system::run_fifo(role as u8).expect("it is below the director");
                part();
                end.wait();
            };
            let named = thread::Builder::new().name(format!("{role:?}"));
            named.spawn_scoped(scope, play).expect("a thread starts");
            placed.wait();
        }
        // Let all of them fall asleep at the start, so that none is preempted inside a barrier.
        thread::sleep(Duration::from_millis(2));
        drop(gate);
        end.wait();
    });
    // Linux stops real-time threads that take over 95% of a second. Resting keeps well below that.
    thread::sleep(began.elapsed());
    Outcome {
        wait: *wait.wait(),
        turns: log.into_turns(),
    }
}
