//! Fixed scenes whose first thread is interrupted, suspended or deleted at every step in turn.

use crate::locks::CATALOG;
use crate::plan::{Act::*, Limit::*, Mode::*, *};
use crate::scene::*;

const SUBJECT: ThreadId = ThreadId(0);

/// Longer than anything that the subject does after [`START`].
const SPAN: Tick = 3 * BEAT;

/// Plays `cast` on one CPU, with `op` made at each tick from [`START`] until the subject has finished
/// before it. Everyone must finish, unless the subject is deleted and so may keep what it has.
fn sweep(spec: Spec, cast: &Cast, op: Op) {
    for cue in START.. {
        let mut acts = vec![SleepUntil(cue), Call(op)];
        if matches!(op, Op::Stop(_, Fate::Suspend, _)) {
            acts.extend([SleepUntil(LONG_AFTER), Call(Op::Resume(SUBJECT))]);
        }
        let cast = [cast.clone(), vec![(HIGH, acts)]].concat();
        let report = perform(spec, steady(1, MetalockKind::Masking), cast);
        let is_deleted = matches!(op, Op::Stop(_, Fate::Delete, _));
        assert!(
            is_deleted || report.finished.iter().all(Option::is_some),
            "a thread is blocked for good"
        );
        if report.finished[SUBJECT.0].is_some_and(|end| end < cue) {
            return;
        }
        assert!(
            cue < START + SPAN,
            "the subject never finishes before the cue"
        );
    }
}

fn sweep_stops(spec: Spec, cast: &Cast) {
    for fate in [Fate::Suspend, Fate::Delete] {
        sweep(spec, cast, Op::Stop(SUBJECT, fate, 0));
    }
}

#[test]
fn a_thread_stopped_at_any_step_of_a_signal_strands_no_sleeper() {
    let sleeper = ThreadId(1);
    for (signal, wait) in [
        (Op::Interrupt(sleeper), Op::TakePermit(Interruptible(None))),
        (Op::GivePermits(1), Op::TakePermit(Block)),
        (Op::NotifyOne, Op::Wait(Block)),
        (Op::WakeOne, Op::TakeToken(Block)),
    ] {
        let subject = vec![SleepUntil(START), Call(signal)];
        sweep_stops(
            MUTEX,
            &vec![(LOW, subject), (MEDIUM, nest(MONITOR, 0, wait))],
        );
    }
}

#[test]
fn a_waiter_stopped_at_any_step_of_its_signal_takes_it_or_passes_it_on() {
    for (signal, wait) in [
        (Op::GivePermits(1), Op::TakePermit(Block)),
        (Op::NotifyOne, Op::Wait(Block)),
        (Op::WakeOne, Op::TakeToken(Block)),
    ] {
        let waiter = match wait {
            Op::Wait(_) => nest(MONITOR, 0, wait),
            _ => vec![Call(wait)],
        };
        let again = [START, LONG_AFTER + 10 * BEAT].map(|tick| [SleepUntil(tick), Call(signal)]);
        let cast = vec![
            (MEDIUM, waiter.clone()),
            (LOW, waiter),
            (MEDIUM, again.concat()),
        ];
        sweep_stops(MUTEX, &cast);
    }
}

#[test]
fn a_waiter_stopped_or_interrupted_at_any_step_of_a_handoff_loses_no_grant() {
    let specs = CATALOG.iter().map(|entry| entry.0);
    for spec in specs.filter(|spec| spec.kind == Kind::RwLock && spec.order == MUTEX.order) {
        let enter = |mode| {
            vec![
                SleepUntil(BEAT),
                Call(Op::Lock(A, mode, Interruptible(None))),
            ]
        };
        let upgrade = vec![
            lock(A, Upgradable),
            SleepUntil(BEAT),
            Call(Op::Upgrade(A, Interruptible(None))),
        ];
        let subjects = [
            (enter(Read), Write),
            (enter(Upgradable), Write),
            (enter(Write), Read),
            (upgrade, Read),
        ];
        for (subject, held) in subjects {
            let cast = vec![
                (MEDIUM, subject),
                (ORDINARY, hold(START, A, held)),
                (LOW, visit(10 * BEAT, A, Write)),
            ];
            sweep_stops(spec, &cast);
            sweep(spec, &cast, Op::Interrupt(SUBJECT));
        }
    }
}
