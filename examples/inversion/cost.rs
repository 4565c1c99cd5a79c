//! What a contended lock and unlock cost when the holder has to be boosted.
//!
//! In each round Low takes the lock and wakes High, which preempts it and blocks. Low, now boosted,
//! unlocks at once. High times its own call, from before it locks until it has unlocked.

use crate::inheriting::InheritingMutex;
use crate::locks::Lock;
use crate::system::run_fifo;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

const ROUNDS: usize = 1000;
/// The locks take turns this often, so that a busy moment of the machine does not fall on one of them.
const TURNS: usize = 9;

/// Whether Low holds the lock as a reader or alone.
#[derive(Clone, Copy)]
enum Hold {
    Exclusive,
    Shared,
}

type Runner = fn(Hold) -> Duration;

/// The first is the one that the others are compared with.
const LOCKS: [(&str, Runner, Hold); 4] = [
    (
        "pthread, inheriting",
        run::<InheritingMutex>,
        Hold::Exclusive,
    ),
    ("goll::Mutex", run::<goll::Mutex<()>>, Hold::Exclusive),
    (
        "goll::RwLock, Low writes",
        run::<goll::RwLock<()>>,
        Hold::Exclusive,
    ),
    (
        "goll::RwLock, Low reads",
        run::<goll::RwLock<()>>,
        Hold::Shared,
    ),
];

fn median(mut times: Vec<Duration>) -> Duration {
    times.sort_unstable();
    times[times.len() / 2]
}

/// The median time of High's calls.
fn run<L: Lock>(hold: Hold) -> Duration {
    let (lock, begun) = (L::default(), AtomicUsize::new(0));
    thread::scope(|scope| {
        let high = scope.spawn(|| {
            run_fifo(30).unwrap();
            let time_round = |round| {
                while begun.load(Relaxed) == round {
                    thread::park();
                }
                assert_eq!(begun.load(Relaxed), round + 1, "Low has run ahead of High");
                let start = Instant::now();
                lock.exclusive(|| ());
                start.elapsed()
            };
            median((0..ROUNDS).map(time_round).collect())
        });
        let (lock, begun, sleeper) = (&lock, &begun, high.thread().clone());
        scope.spawn(move || {
            run_fifo(10).unwrap();
            let wake_high = || {
                begun.fetch_add(1, Relaxed);
                sleeper.unpark();
            };
            for _ in 0..ROUNDS {
                match hold {
                    Hold::Exclusive => lock.exclusive(wake_high),
                    Hold::Shared => lock.shared(wake_high),
                }
            }
        });
        high.join().unwrap()
    })
}

pub(crate) fn print() {
    let turns = [(); TURNS].map(|()| LOCKS.map(|(_, run, hold)| run(hold)));
    let micros = |lock: usize| median(turns.map(|turn| turn[lock]).into()).as_secs_f64() * 1e6;
    println!("\nCost: High locks, boosts Low, is handed the lock, and unlocks");
    for (index, (name, ..)) in LOCKS.into_iter().enumerate() {
        let (time, ratio) = (micros(index), micros(index) / micros(0));
        println!("  {name:<26}{time:6.2} µs {ratio:5.2}×");
    }
}
