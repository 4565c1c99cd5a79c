//! Fixed scenes whose first thread is interrupted, suspended or deleted at every step in turn.

use crate::locks::CATALOG;
use crate::plan::{Act::*, Limit::*, Mode::*, *};
use crate::run::Report;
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

/// When `thread` reported a deadlock, if it did.
fn refusal(report: &Report, thread: ThreadId) -> Option<Tick> {
    let ends =
        (report.calls.iter().filter(|call| call.thread == thread)).filter_map(|call| call.end);
    ends.filter(|end| end.1 == Outcome::Deadlock)
        .map(|end| end.0)
        .next()
}

/// The rival asks to write a lock that it reads, and stalls after it has queued and before it has found
/// that deadlock. The subject finds a cycle through the rival's wait, and is suspended at each step in
/// turn. The rival is then refused and releases its locks, long before the subject resumes.
#[test]
fn a_suspended_thread_may_report_a_cycle_that_has_since_ended() {
    const RIVAL: ThreadId = ThreadId(1);
    const CLOSES: Tick = START + BEAT;
    const STALL_ENDS: Tick = CLOSES + SPAN;
    let spec = Spec {
        kind: Kind::RwLock,
        ..MUTEX
    };
    for closing in [Op::Upgrade(A, Block), Op::Lock(B, Write, Block)] {
        let play = |stall: Tick, suspension: Tick| {
            let subject = vec![lock(A, Upgradable), SleepUntil(CLOSES), Call(closing)];
            let rival = vec![
                lock(A, Read),
                lock(B, Read),
                SleepUntil(START),
                lock(A, Write),
            ];
            let supervisor = vec![
                SleepUntil(suspension),
                Call(Op::Stop(SUBJECT, Fate::Suspend, 0)),
                SleepUntil(LONG_AFTER),
                Call(Op::Resume(SUBJECT)),
            ];
            let machine = Machine {
                stall: Some(Stall {
                    thread: RIVAL,
                    during: stall..STALL_ENDS,
                }),
                ..steady(3, MetalockKind::Masking)
            };
            let cast = vec![(LOW, subject), (LOW, rival), (HIGH, supervisor)];
            perform(spec, machine, cast)
        };
        let refusal_in_stall = |stall| {
            let report = play(stall, STALL_ENDS + SPAN);
            let tick = refusal(&report, SUBJECT).filter(|&tick| tick < STALL_ENDS)?;
            Some((stall, tick))
        };
        let (stall, refused) = ((START..CLOSES).find_map(refusal_in_stall))
            .expect("the subject never finds the cycle");
        let late_reports = (CLOSES..refused).filter(|&suspension| {
            let report = play(stall, suspension);
            refusal(&report, RIVAL).is_some_and(|tick| tick < LONG_AFTER)
                && refusal(&report, SUBJECT).is_some_and(|tick| tick > LONG_AFTER)
        });
        assert_ne!(late_reports.count(), 0, "{closing:?} never reports late");
    }
}
