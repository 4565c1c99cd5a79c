//! Loops of several shapes that read two fields under the lock, or change both.
//!
//! A fast read is a few instructions, so what the compiler makes of the loop around it matters.
//! `benches/native/loops.hpp` has the same loops for the peers of C and C++.

use std::time::Duration;

use fastrand::Rng;

use crate::case::{Case, Reads, Workload};
use crate::effort::Effort;
use crate::lock::Lock;
use crate::sample::Sample;
use crate::window::{Span, measure_loops};

const TABLE_LEN: usize = 4096;
const SECTION: Duration = Duration::from_nanos(200);

#[derive(Clone, Copy)]
#[repr(u8)]
enum Shape {
    /// Picks a read or a write from the table.
    Table,
    /// The same, with work inside the lock and outside it.
    Work,
    /// The same without work, through functions that are not inlined.
    Call,
    /// Only reads.
    ReadOnly,
}

/// What one thread's loop does.
#[repr(C)]
pub(crate) struct Script {
    /// Whether each turn reads.
    reads: [bool; TABLE_LEN],
    effort: Effort,
    shape: Shape,
}

impl Script {
    fn new(case: Case, rng: &mut Rng) -> Self {
        let Reads(percent) = case.reads;
        let count = (percent / 100.0 * TABLE_LEN as f64).round() as usize;
        let mut reads = std::array::from_fn(|turn| turn < count);
        rng.shuffle(&mut reads);
        let shape = match case.workload {
            Workload::Table => Shape::Table,
            Workload::TableWork => Shape::Work,
            Workload::TableCall => Shape::Call,
            Workload::Fields => Shape::ReadOnly,
            other => unreachable!("{} has no loop over two fields", other.name()),
        };
        Self {
            reads,
            effort: Effort::of(SECTION),
            shape,
        }
    }
}

/// What one thread's loop did.
#[repr(C)]
pub(crate) struct Tally {
    turns: u64,
    /// Of all the fields that it read.
    sum: u64,
}

/// Has each thread `follow` a script of its own. It also gets the thread's index.
pub(crate) fn measure(
    case: Case,
    window: Duration,
    follow: impl Fn(usize, &Script, Span<'_>) -> Tally + Sync,
) -> Sample {
    let mut rng = Rng::with_seed(0);
    let scripts: Vec<_> = (0..case.threads.get())
        .map(|_| Script::new(case, &mut rng))
        .collect();
    measure_loops(case.threads, window, |thread, _, span| {
        let Tally { turns, sum } = follow(thread, &scripts[thread], span);
        assert_eq!(sum, 0, "a reader saw half of a write");
        turns
    })
}

/// They sum to zero, except during a write.
#[derive(Default)]
struct Fields(u64, u64);

impl Fields {
    #[inline(always)]
    fn sum(&self) -> u64 {
        self.0.wrapping_add(self.1)
    }

    #[inline(always)]
    fn change(&mut self) {
        *self = Self(self.0.wrapping_add(1), self.1.wrapping_sub(1));
    }
}

#[inline(never)]
fn call_read<L: Lock>(lock: &L::Of<Fields>) -> u64 {
    L::read(lock, Fields::sum)
}

#[inline(never)]
fn call_write<L: Lock>(lock: &L::Of<Fields>) {
    L::write(lock, Fields::change);
}

/// One function for each lock and shape, so that no loop affects the code of another.
#[inline(never)]
fn repeat<L: Lock, const SHAPE: u8>(
    lock: &L::Of<Fields>,
    script: &Script,
    span: Span<'_>,
) -> Tally {
    let is = |shape| SHAPE == shape as u8;
    let (calls, only_reads) = (is(Shape::Call), is(Shape::ReadOnly));
    let mut effort = script.effort;
    let mut work = || {
        if SHAPE == Shape::Work as u8 {
            effort.spend();
        }
    };
    let (mut turns, mut sum) = (0, 0u64);
    while span.lasts() {
        if only_reads || script.reads[turns as usize % TABLE_LEN] {
            sum = sum.wrapping_add(if calls {
                call_read::<L>(lock)
            } else {
                L::read(lock, |fields| {
                    work();
                    fields.sum()
                })
            });
        } else if calls {
            call_write::<L>(lock);
        } else {
            L::write(lock, |fields| {
                work();
                fields.change();
            });
        }
        work();
        turns += 1;
    }
    Tally { turns, sum }
}

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let placed = L::place(Fields::default());
    let lock: &L::Of<Fields> = &placed;
    measure(case, window, |_, script, span| match script.shape {
        Shape::Table => repeat::<L, { Shape::Table as u8 }>(lock, script, span),
        Shape::Work => repeat::<L, { Shape::Work as u8 }>(lock, script, span),
        Shape::Call => repeat::<L, { Shape::Call as u8 }>(lock, script, span),
        Shape::ReadOnly => repeat::<L, { Shape::ReadOnly as u8 }>(lock, script, span),
    })
}
