//! Counts what a set of threads gets done inside one timed window.
//!
//! All threads follow one shared phase, and the clock is read beside its changes. So a thread
//! that is rarely scheduled, or a timekeeper that oversleeps, cannot inflate the rate. The cost
//! for each operation is one load of an unwritten cache line, a branch and an increment.

use std::num::NonZeroUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;
use fastrand::Rng;

use crate::cpu_time;
use crate::sample::{Metric, Sample};

#[derive(Clone, Copy)]
enum Phase {
    Starting,
    WarmingUp,
    Timed,
    Done,
}

/// It publishes no data, so it is relaxed: the counts travel through `join`.
struct SharedPhase(CachePadded<AtomicU8>);

impl SharedPhase {
    fn enter(&self, phase: Phase) {
        self.0.store(phase as u8, Relaxed);
    }

    fn span(&self, phase: Phase) -> Span<'_> {
        Span {
            current: &self.0,
            phase: phase as u8,
        }
    }
}

/// One phase, as a thread sees it.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Span<'a> {
    current: &'a AtomicU8,
    phase: u8,
}

impl Span<'_> {
    #[inline(always)]
    pub(crate) fn lasts(self) -> bool {
        self.current.load(Relaxed) == self.phase
    }

    /// Repeats `operation` while the phase lasts, and returns how many times it began.
    /// Out of line, so that the warm-up trains the very code that is timed.
    #[inline(never)]
    fn repeat(self, operation: impl FnMut()) -> u64 {
        // Moved into this frame, its state can live in registers.
        let mut operation = operation;
        let mut count = 0;
        while self.lasts() {
            operation();
            count += 1;
        }
        count
    }
}

/// How long the threads run before a window of this length opens.
pub(crate) fn warm_up(window: Duration) -> Duration {
    window / 4
}

/// Has each thread repeat an operation, which `operation` builds from a private generator.
pub(crate) fn measure<Op: FnMut()>(
    threads: NonZeroUsize,
    window: Duration,
    operation: impl Fn(Rng) -> Op + Sync,
) -> Sample {
    measure_loops(threads, window, |_, rng, span| span.repeat(operation(rng)))
}

/// The same for a workload with its own loop. `repeat` gets the thread's index, runs while the
/// span lasts, and returns its count.
pub(crate) fn measure_loops(
    threads: NonZeroUsize,
    window: Duration,
    repeat: impl Fn(usize, Rng, Span<'_>) -> u64 + Sync,
) -> Sample {
    let lead_in = |start: &dyn Fn()| {
        start();
        thread::sleep(warm_up(window));
    };
    run(lead_in, threads, window, repeat)
}

/// As [`measure`], with `lead_in` for a warm-up. It must call its argument, which starts the threads.
/// The window opens when it returns.
pub(crate) fn measure_after<Op: FnMut()>(
    lead_in: impl FnOnce(&dyn Fn()),
    threads: NonZeroUsize,
    window: Duration,
    operation: impl Fn(Rng) -> Op + Sync,
) -> Sample {
    run(lead_in, threads, window, |_, rng, span| {
        span.repeat(operation(rng))
    })
}

fn run(
    lead_in: impl FnOnce(&dyn Fn()),
    threads: NonZeroUsize,
    window: Duration,
    repeat: impl Fn(usize, Rng, Span<'_>) -> u64 + Sync,
) -> Sample {
    let phase = &SharedPhase(AtomicU8::new(Phase::Starting as u8).into());
    let started = &AtomicUsize::new(0);
    let repeat = &repeat;
    let worker = |index, mut rng: Rng| {
        started.fetch_add(1, Relaxed);
        // A sleeping barrier would release its threads one by one, behind those already busy.
        phase.span(Phase::Starting).repeat(thread::yield_now);
        repeat(index, rng.fork(), phase.span(Phase::WarmingUp));
        cpu_time::of_thread(|| repeat(index, rng, phase.span(Phase::Timed)))
    };

    thread::scope(|scope| {
        let mut seeds = Rng::with_seed(0);
        let workers: Vec<_> = (0..threads.get())
            .map(|index| (index, seeds.fork()))
            .map(|(index, rng)| scope.spawn(move || worker(index, rng)))
            .collect();
        while started.load(Relaxed) < threads.get() {
            thread::yield_now();
        }
        lead_in(&|| phase.enter(Phase::WarmingUp));

        let start = Instant::now();
        phase.enter(Phase::Timed);
        thread::sleep(window);
        phase.enter(Phase::Done);
        let elapsed = start.elapsed();

        let (counts, cpu): (Vec<_>, Vec<_>) =
            workers.into_iter().map(|w| w.join().unwrap()).unzip();
        summarise(&counts, elapsed, cpu.into_iter().sum())
    })
}

fn summarise(counts: &[u64], elapsed: Duration, cpu: Option<Duration>) -> Sample {
    let total = counts.iter().sum();
    let Sample(mut figures) = Sample::of_rate(total, elapsed, cpu);
    if counts.len() > 1 && total > 0 {
        let even = total as f64 / counts.len() as f64;
        let shares = || counts.iter().map(|&count| count as f64 / even);
        figures.push((Metric::MIN_SHARE, shares().fold(f64::INFINITY, f64::min)));
        figures.push((Metric::MAX_SHARE, shares().fold(0.0, f64::max)));
    }
    Sample(figures)
}
