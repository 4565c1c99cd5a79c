//! The time of one reader's unlock, while a writer waits for all the readers.
//!
//! In each round every thread takes a read, and a writer arrives. The readers then unlock one at a
//! time, so no unlock contends with another. The figure includes one reading of the clock.

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use super::drive::{rounds, spawn_small};
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::{Metric, Sample, micros};

/// How long the writer gets to run out of patience and fall asleep.
const SETTLE: Duration = Duration::from_millis(10);
/// Reads that bring an adaptive lock to its fastest reads, which do not count the readers.
const SPELL: usize = 100_000;

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let placed = L::place(());
    let lock: &L::Of<()> = &placed;
    let unlocks = thread::scope(|scope| {
        let (has_entered, entries) = mpsc::channel();
        let (has_left, exits) = mpsc::channel();
        // A reader enters at its first order and leaves at the next, until its channel closes.
        let start_reader = |_| {
            let (reader, orders) = mpsc::channel();
            let (has_entered, has_left) = (has_entered.clone(), has_left.clone());
            spawn_small(scope, move || {
                while orders.recv().is_ok() {
                    let start = L::read(lock, |()| {
                        has_entered.send(()).unwrap();
                        orders.recv().unwrap();
                        Instant::now()
                    });
                    has_left.send(micros(start.elapsed())).unwrap();
                }
            });
            reader
        };
        let readers: Vec<_> = (0..case.threads.get()).map(start_reader).collect();

        rounds(window, || {
            (0..SPELL).for_each(|_| L::read(lock, |()| ()));
            for reader in &readers {
                reader.send(()).unwrap();
                entries.recv().unwrap();
            }
            let (is_arriving, arrival) = mpsc::channel();
            let writer = scope.spawn(move || {
                is_arriving.send(()).unwrap();
                L::write(lock, |()| ());
            });
            arrival.recv().unwrap();
            thread::sleep(SETTLE);

            let mut unlocks = Vec::new();
            for reader in &readers {
                reader.send(()).unwrap();
                unlocks.push(exits.recv().unwrap());
            }
            writer.join().unwrap();
            unlocks
        })
    });
    Sample::median_of(Metric::UNLOCK, unlocks.concat())
}
