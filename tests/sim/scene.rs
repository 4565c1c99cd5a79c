//! The parts of fixed scenes. Their threads take their places one at a time, before [`START`].

use crate::coverage::Coverage;
use crate::plan::{Act::*, Limit::*, Mode::*, *};
use crate::run::{Report, run};
use goll::policy::{Inherit, Order};
use goll::port::Priority;

/// Long enough for any one thread to take its place.
pub(crate) const BEAT: Tick = 1000;
pub(crate) const START: Tick = 100 * BEAT;
pub(crate) const LONG_AFTER: Tick = 2 * START;

pub(crate) const ORDINARY: Priority = Priority::ORDINARY;
pub(crate) const LOW: Priority = Priority::new(1);
pub(crate) const MEDIUM: Priority = Priority::new(2);
pub(crate) const HIGH: Priority = Priority::new(3);

pub(crate) const A: LockId = LockId(1);
pub(crate) const B: LockId = LockId(2);
pub(crate) const C: LockId = LockId(3);

pub(crate) const MUTEX: Spec = Spec {
    kind: Kind::Mutex,
    order: Order::Solaris,
    inherit: Inherit::Owner,
    build: Build::Compact,
};

pub(crate) type Cast = Vec<(Priority, Vec<Act>)>;

pub(crate) fn lock(lock: LockId, mode: Mode) -> Act {
    Call(Op::Lock(lock, mode, Block))
}

pub(crate) fn unlock(lock: LockId, mode: Mode) -> Act {
    Call(Op::Unlock(lock, mode))
}

/// Locks and unlocks at `tick`.
pub(crate) fn visit(tick: Tick, id: LockId, mode: Mode) -> Vec<Act> {
    vec![SleepUntil(tick), lock(id, mode), unlock(id, mode)]
}

/// Holds from the first until `tick`.
pub(crate) fn hold(tick: Tick, id: LockId, mode: Mode) -> Vec<Act> {
    vec![lock(id, mode), SleepUntil(tick), unlock(id, mode)]
}

/// Holds `outer` from the first, and does `inner` at `tick`.
pub(crate) fn nest(outer: LockId, tick: Tick, inner: Op) -> Vec<Act> {
    vec![lock(outer, Write), SleepUntil(tick), Call(inner)]
}

/// Follows `acts`, and then releases whatever is still held.
fn script(acts: Vec<Act>) -> Program {
    let mut acts = acts.into_iter();
    Box::new(move |View { holds, .. }| {
        (acts.next()).or(holds.last().map(|&(id, mode)| unlock(id, mode)))
    })
}

/// A machine that does nothing at random but interleave its CPUs.
pub(crate) fn steady(cpus: usize, metalock: MetalockKind) -> Machine {
    Machine {
        cpus,
        metalock,
        seed: 0,
        lockstep: false,
        spurious_wakes: false,
        barrier_works: true,
        stall: None,
        jitter: Vec::new(),
        numbers: Vec::new(),
    }
}

/// Runs `cast` under the referee, with [`A`], [`B`] and [`C`] built to `spec`.
pub(crate) fn perform(spec: Spec, machine: Machine, cast: Cast) -> Report {
    let replay = format!("in the scene with {spec:?} on {machine:?}: {cast:?}");
    let threads = cast.into_iter().map(|(base, acts)| (base, script(acts)));
    let plan = Plan {
        machine,
        locks: vec![MUTEX, spec, spec, spec],
        threads: threads.collect(),
    };
    run(plan, replay, &mut Coverage::default())
}
