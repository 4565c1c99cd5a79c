//! CPU work of a given length. Unlike a wait on the clock, it stands still while its thread does.

use std::env;
use std::hint::black_box;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use crate::sample::micros;

/// Carries the parent's [`pace`] to each run, so that every lock gets the very same work.
pub(crate) const PACE_VARIABLE: &str = "GOLL_BENCH_PACE";

/// The steps that this machine makes in a microsecond.
pub(crate) fn pace() -> f64 {
    static PACE: LazyLock<f64> = LazyLock::new(|| {
        let given = env::var(PACE_VARIABLE).ok();
        given
            .and_then(|pace| pace.parse().ok())
            .unwrap_or_else(calibrate)
    });
    *PACE
}

/// Goes by the fastest of many short trials, which no preemption has lengthened.
fn calibrate() -> f64 {
    const STEPS: u64 = 50_000;
    const TRIALS: usize = 200;
    let trial = |_| {
        let start = Instant::now();
        black_box(compute(black_box(1), black_box(STEPS)));
        STEPS as f64 / micros(start.elapsed())
    };
    (0..TRIALS).map(trial).fold(0.0, f64::max)
}

/// Each step needs the one before, so the processor cannot overlap them.
#[inline(never)]
pub(crate) extern "C" fn compute(state: u64, steps: u64) -> u64 {
    let step = |state: u64, _| (state ^ state >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    // Opaque, or the compiler could move the call out of a critical section.
    black_box((0..steps).fold(state, step))
}

/// A piece of work, for one thread to repeat.
#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Effort {
    steps: u64,
    /// Chains each repetition to the last.
    state: u64,
}

impl Effort {
    pub(crate) fn of(length: Duration) -> Self {
        let steps = (micros(length) * pace()).round() as u64;
        Self { steps, state: 1 }
    }

    #[inline(always)]
    pub(crate) fn spend(&mut self) {
        self.state = compute(self.state, self.steps);
    }
}
