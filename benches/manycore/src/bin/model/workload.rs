//! The paper's workload: threads acquire and release one lock, and do nothing inside or outside it.

use crate::cache::Memory;
use crate::costs::Picos;
use crate::fiber::Fiber;
use crate::machine::{Call, Hardware, Machine, call};
use crate::port::{self, Aligned, addresses};
use goll::lock_api::{RawRwLock, RwLock};
use std::cell::Cell;

/// A round of warm-up ends when every thread has made this many acquisitions, which is enough for GOLL's reads to
/// turn plain, or when the average thread has made far more, or when the time is up.
const WARM_EACH: u64 = 2_000;
const WARM_AVERAGE: u64 = 50_000;
/// The last change of a lock's word may come at the end of the first round, and leave most threads queued for
/// its line. After a second round each of them has fetched it.
const WARM_ROUNDS: u32 = 2;
/// The window ends when there have been this many for each thread and this many in all, or when the
/// time is up.
const WINDOW_AVERAGE: u64 = 2_000;
const WINDOW_TOTAL: u64 = 100_000;

#[derive(Clone, Copy)]
pub struct Case {
    pub hardware: Hardware,
    pub threads: usize,
    pub read_percent: u32,
    /// The longest window. Warm-up may take half as long.
    pub window: Picos,
    pub seed: u64,
}

/// What happened in the window.
pub struct Sample {
    pub time: Picos,
    pub transfers: u64,
    /// For each thread.
    pub acquisitions: Vec<u64>,
}

/// Kept outside the model, so it costs nothing.
#[derive(Default)]
struct Tally {
    readers: Cell<u32>,
    writers: Cell<u32>,
    total: Cell<u64>,
    warm_threads: Cell<usize>,
}

impl Tally {
    /// A critical section that takes no time, but in which other threads may run.
    fn visit(&self, inside: &Cell<u32>) {
        inside.update(|count| count + 1);
        let (readers, writers) = (self.readers.get(), self.writers.get());
        assert!(
            writers == 0 || readers + writers == 1,
            "a writer is not alone"
        );
        call(Call::Section);
        inside.update(|count| count - 1);
        self.total.update(|total| total + 1);
    }
}

pub fn run<R: RawRwLock>(case: Case) -> Sample {
    let lock = Box::new(Aligned(RwLock::<R, ()>::new(())));
    let (tally, counts) = (Tally::default(), vec![Cell::new(0); case.threads]);
    let mut seeds = fastrand::Rng::with_seed(case.seed);
    let work = |count: &Cell<u64>, mut rng: fastrand::Rng| loop {
        if (1..100).contains(&case.read_percent) {
            call(Call::Spend(|costs| costs.draw));
        }
        if rng.u32(..100) < case.read_percent {
            let _guard = lock.0.read();
            tally.visit(&tally.readers);
        } else {
            let _guard = lock.0.write();
            tally.visit(&tally.writers);
        }
        count.update(|count| count + 1);
        if count.get() == WARM_EACH {
            tally.warm_threads.update(|warm| warm + 1);
        }
    };
    let fiber = |count| {
        let (rng, work) = (seeds.fork(), &work);
        // SAFETY: the lock and the records are not used once the machine is dropped.
        unsafe { Fiber::new(move || begin(&|| work(count, rng.clone()))) }
    };
    let fibers = counts.iter().map(fiber).collect();
    let memory = Memory::new(&[addresses(&*lock), port::boot(case.threads)]);
    let mut machine = Machine::new(case.hardware, memory, fibers, seeds.u64(..));
    measure(case, &mut machine, &tally, &counts)
}

/// Tells the machine where the stack is, and runs `body` in frames below that.
fn begin(body: &dyn Fn()) {
    let top = 0u8;
    call(Call::Begin(addresses(&top).start));
    std::hint::black_box(body)();
}

fn measure(case: Case, machine: &mut Machine, tally: &Tally, counts: &[Cell<u64>]) -> Sample {
    let threads = case.threads as u64;
    for _ in 0..WARM_ROUNDS {
        counts.iter().for_each(|count| count.set(0));
        tally.warm_threads.set(0);
        while tally.warm_threads.get() < case.threads
            && tally.total.get() < WARM_AVERAGE * threads
            && machine.time.0 < case.window.0 / 2
        {
            machine.step();
        }
    }
    let (start, transfers, before) = (machine.time, machine.transfers, counts.to_vec());
    let enough = tally.total.get() + WINDOW_TOTAL.max(WINDOW_AVERAGE * threads);
    while tally.total.get() < enough && machine.time < start + case.window {
        machine.step();
    }
    let made = |(after, before): (&Cell<u64>, Cell<u64>)| after.get() - before.get();
    Sample {
        time: Picos(machine.time.0 - start.0),
        transfers: machine.transfers - transfers,
        acquisitions: counts.iter().zip(before).map(made).collect(),
    }
}
