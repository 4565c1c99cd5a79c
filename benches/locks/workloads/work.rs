//! The workload of "Deadlock-Free Try Reader-Writer Locks", Section 4, but with one lock and
//! blocking calls where the paper tries each of an array of locks.

use std::hint::black_box;
use std::num::Wrapping;
use std::time::Duration;

use fastrand::Rng;

use super::mix::Mix;
use crate::case::Case;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::measure;

const ARRAY_LEN: usize = 64;
/// Iterations of the read section: the paper's `RCSLen`.
const RCS_LEN: usize = 4;
/// Iterations of the write section: `WCSLen`.
const WCS_LEN: usize = 4;
/// Iterations outside the lock: `NCSLen`.
const NCS_LEN: usize = 32;

type Integer = Wrapping<u32>;

/// Integers that sum to zero, unless two writers overlap. They start a cache line, so that no
/// lock's layout decides which of them share a line with its state.
#[repr(align(128))]
pub(super) struct Array([Integer; ARRAY_LEN]);

impl Array {
    pub(super) const ZERO: Self = Self([Wrapping(0); ARRAY_LEN]);

    /// Two indices and an amount, cut from one draw.
    #[inline(always)]
    fn pick(rng: &mut Rng) -> (usize, usize, Integer) {
        let bits = rng.u64(..);
        let index = |shift: u32| (bits >> shift) as usize % ARRAY_LEN;
        (index(32), index(48), Wrapping(bits as u32))
    }

    #[inline(always)]
    pub(super) fn read(&self, rng: &mut Rng) {
        for _ in 0..RCS_LEN {
            let (a, b, _) = Self::pick(rng);
            black_box(self.0[a] + self.0[b]);
        }
    }

    #[inline(always)]
    pub(super) fn write(&mut self, rng: &mut Rng) {
        self.transfer(rng, WCS_LEN);
    }

    pub(super) fn check(&self) {
        let sum: Integer = self.0.iter().sum();
        assert_eq!(
            sum.0, 0,
            "the array's sum changed: the lock let writers overlap"
        );
    }

    #[inline(always)]
    fn transfer(&mut self, rng: &mut Rng, iterations: usize) {
        for _ in 0..iterations {
            let (a, b, amount) = Self::pick(rng);
            self.0[a] += amount;
            self.0[b] -= amount;
        }
    }
}

/// Has each thread follow a `read` or a `write` with work on its private array, over and over.
pub(super) fn alternate(
    case: Case,
    window: Duration,
    read: impl Fn(&mut Rng) + Copy + Sync,
    write: impl Fn(&mut Rng) + Copy + Sync,
) -> Sample {
    let mix = Mix::new(case.reads);
    measure(case.threads, window, |mut rng| {
        let mut private = Box::new(Array::ZERO);
        move || {
            if mix.next_is_read(&mut rng) {
                read(&mut rng);
            } else {
                write(&mut rng);
            }
            black_box(&mut *private).transfer(&mut rng, NCS_LEN);
        }
    })
}

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let placed = L::place(Array::ZERO);
    let lock: &L::Of<Array> = &placed;
    let sample = alternate(
        case,
        window,
        move |rng| L::read(lock, |shared| shared.read(rng)),
        move |rng| L::write(lock, |shared| shared.write(rng)),
    );
    L::read(lock, Array::check);
    sample
}
