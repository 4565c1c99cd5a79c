//! Runs closures as simulated threads, with no referee. They make their own assertions.

use crate::fiber::Fiber;
use crate::kernel::{Kernel, State};
use crate::plan::{Fate, Machine, MetalockKind, ThreadId, Tick};
use crate::port::{self, kernel, record};
use crate::scene::{BEAT, HIGH, LONG_AFTER, START, steady};
use crate::supervisor::halt;
use fastrand::Rng;
use goll::port::Priority;
use std::rc::Rc;

/// Far more steps than any run needs, unless some thread spins for ever.
const MOST_STEPS: u32 = 1_000_000;

/// A thread's base priority, the tick at which it starts, and what it does.
pub(crate) struct Part(Priority, Tick, Box<dyn FnOnce()>);

impl Part {
    /// A thread that is given `shared`.
    pub(crate) fn new<S: 'static>(
        base: Priority,
        start: Tick,
        shared: &Rc<S>,
        body: impl FnOnce(&S) + 'static,
    ) -> Self {
        let shared = Rc::clone(shared);
        Self(base, start, Box::new(move || body(&shared)))
    }
}

pub(crate) fn sleep_until(tick: Tick) {
    port::switch_to(State::Sleeping(tick));
}

/// Runs `parts`, whose locks are new and are not used afterwards. Returns when each finished, if it did.
pub(crate) fn play(machine: Machine, parts: Vec<Part>) -> Vec<Option<Tick>> {
    let bases: Vec<_> = parts.iter().map(|part| part.0).collect();
    // SAFETY: the locks and fibers of the last run have been dropped, and runs do not nest.
    unsafe { port::boot(machine, &bases) };
    let mut fibers: Vec<_> = (parts.into_iter())
        // SAFETY: the locks are not used once the fibers are dropped.
        .map(|Part(_, start, body)| unsafe { Fiber::new(move || (sleep_until(start), body()).1) })
        .collect();
    let mut finished = vec![None; fibers.len()];
    for _ in 0..MOST_STEPS {
        let Some(thread) = kernel(Kernel::schedule) else {
            for (thread, base) in bases.into_iter().enumerate() {
                assert!(!record(ThreadId(thread)).holds_locks());
                assert_eq!(kernel(|kernel| kernel.tasks[thread].applied), base);
            }
            return finished;
        };
        let has_ended = fibers[thread.0].resume().is_none();
        kernel(|kernel| {
            assert_eq!(kernel.fault, None);
            if has_ended {
                finished[thread.0] = Some(kernel.now);
                kernel.set_state(thread, State::Finished(kernel.now));
            }
            let deleted = fibers
                .iter_mut()
                .zip(&kernel.tasks)
                .filter(|(_, task)| task.is_deleted);
            deleted.for_each(|(fiber, _)| fiber.delete());
        });
    }
    panic!("a thread spins for ever");
}

/// Plays the parts that `cast` draws on a random machine, for each of `seeds` seeds. All must finish.
pub(crate) fn play_at_random(seeds: u64, cast: impl Fn(&mut Rng) -> Vec<Part>) {
    for seed in 0..seeds {
        let mut rng = Rng::with_seed(seed);
        let metalock = [MetalockKind::Masking, MetalockKind::Inheriting][rng.usize(..2)];
        let machine = Machine {
            seed,
            lockstep: rng.bool(),
            spurious_wakes: rng.bool(),
            ..steady(rng.usize(1..=4), metalock)
        };
        crate::replay::print_on_failure(format!("with seed {seed} on {machine:?}"));
        let finished = play(machine, cast(&mut rng));
        assert!(
            finished.iter().all(Option::is_some),
            "a thread is blocked for good"
        );
    }
}

/// Plays `cast` on one CPU, with its first thread stopped at each tick from [`START`] in turn. Unless it is
/// deleted, that thread is resumed at [`LONG_AFTER`]. `check` is given its fate and when each finished.
pub(crate) fn sweep_stops(cast: impl Fn() -> Vec<Part>, check: impl Fn(Fate, &[Option<Tick>])) {
    const SUBJECT: ThreadId = ThreadId(0);
    for fate in [Fate::Suspend, Fate::Delete] {
        for cue in START.. {
            crate::replay::print_on_failure(format!("with {fate:?} at tick {cue}"));
            let mut parts = cast();
            parts.push(Part::new(HIGH, cue, &Rc::new(()), move |()| {
                halt(SUBJECT, fate, || {});
                if fate == Fate::Suspend {
                    sleep_until(LONG_AFTER);
                    kernel(|kernel| kernel.restart(SUBJECT));
                }
            }));
            let finished = play(steady(1, MetalockKind::Masking), parts);
            check(fate, &finished);
            if finished[SUBJECT.0].is_some_and(|end| end < cue) {
                break;
            }
            assert!(
                cue < START + 3 * BEAT,
                "the subject never finishes before the cue"
            );
        }
    }
}
