//! Threads that have read other locks lengthen the search for readers, but no hold of a metalock.

use crate::locks::CATALOG;
use crate::plan::{Act::*, Limit::*, Mode::*, *};
use crate::run::Report;
use crate::scene::*;

/// When the idle threads read. Other readers come before and after, so a search has to pass them.
const IDLERS_READ: Tick = 10 * BEAT;
const LATE: Tick = START - 10 * BEAT;

/// Plays `cast` on one CPU, with a reader of [`A`] on either side of `idlers` readers of [`C`].
fn play(spec: Spec, streak: Streak, cast: &Cast, idlers: usize) -> Report {
    let early = [vec![Call(Op::WarmUp(A, streak))], hold(LONG_AFTER, A, Read)].concat();
    let late = [
        vec![SleepUntil(LATE)],
        hold(LONG_AFTER + BEAT * 10, A, Read),
    ]
    .concat();
    let idler = [
        visit(IDLERS_READ, C, Read),
        vec![SleepUntil(2 * LONG_AFTER)],
    ]
    .concat();
    let cast = [
        cast.clone(),
        vec![(LOW, early), (LOW, late)],
        vec![(ORDINARY, idler); idlers],
    ];
    let report = perform(spec, steady(1, MetalockKind::Masking), cast.concat());
    assert!(report.finished.iter().all(Option::is_some));
    report
}

/// Compares the longest holds with few idle threads and with many, after each kind of warm-up, on each
/// lock that boosts its readers.
fn compare(cast: &Cast, check: impl Fn(&Report)) {
    let specs = CATALOG.iter().map(|entry| entry.0);
    for spec in specs.filter(|spec| spec.kind == Kind::RwLock && spec.boosts(Read)) {
        for streak in [Streak(0), Streak::JOIN, Streak::PLAIN] {
            let [few, many] = [4, 200].map(|idlers| play(spec, streak, cast, idlers));
            assert!(few.longest_holds.other.is_some());
            assert_eq!(
                few.longest_holds, many.longest_holds,
                "{spec:?} after {streak:?}"
            );
            check(&many);
        }
    }
}

fn outcome_of(op: Op, report: &Report) -> Option<Outcome> {
    report.calls.iter().find(|call| call.op == op)?.outcome()
}

#[test]
fn idle_threads_lengthen_no_metalock_hold_of_a_writer_behind_readers() {
    compare(&vec![(HIGH, visit(START, A, Write))], |report| {
        assert!(report.finished[0] > Some(LONG_AFTER));
    });
}

#[test]
fn idle_threads_lengthen_no_metalock_hold_of_a_timeout() {
    let timed = Op::Lock(A, Write, Until(START + 20 * BEAT));
    compare(
        &vec![(HIGH, vec![SleepUntil(START), Call(timed)])],
        |report| {
            assert_eq!(outcome_of(timed, report), Some(Outcome::Failed));
        },
    );
}

/// The boost goes through a reader of `A` to a reader of `B`, and comes back at the timeout.
#[test]
fn idle_threads_lengthen_no_metalock_hold_of_a_chain_through_a_reader() {
    let timed = Op::Lock(A, Write, Until(START + 50 * BEAT));
    let link = vec![
        SleepUntil(BEAT),
        lock(A, Read),
        SleepUntil(LATE + BEAT),
        lock(B, Write),
    ];
    let cast = vec![
        (HIGH, vec![SleepUntil(START), Call(timed)]),
        (LOW, link),
        (LOW, hold(LONG_AFTER + 20 * BEAT, B, Read)),
    ];
    compare(&cast, |report| {
        assert_eq!(outcome_of(timed, report), Some(Outcome::Failed));
        assert!(report.longest_holds.chain.is_some());
    });
}
