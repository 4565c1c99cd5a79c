//! Fixed scenes, interrupted at every step in turn. The referee judges these runs too.
//!
//! The thread under test starts at [`START`]. A step takes a tick, so a cue at each tick after that
//! reaches each of its steps.

use crate::coverage::Reading;
use crate::locks::CATALOG;
use crate::plan::{Act::*, Limit::*, Mode::*, *};
use crate::run::Report;
use crate::scene::*;
use goll::policy::Order;
use goll::port::Priority;

/// The thread under test is the first of a cast.
const SUBJECT: ThreadId = ThreadId(0);

/// Each lock of the catalog that inherits, with each mode in which it can be held.
fn inheriting_holds() -> impl Iterator<Item = (Spec, Mode)> {
    let specs = CATALOG.iter().map(|entry| entry.0);
    (specs.filter(|spec| spec.lends()))
        .flat_map(|spec| [Read, Upgradable, Write].map(|mode| (spec, mode)))
        .filter(|&(spec, mode)| spec.kind == Kind::RwLock || mode == Write)
}

/// Plays `scene` with its cue at each tick from [`START`] until the subject has finished before it,
/// under both metalocks. Every thread must finish, and `check` gets the cue and the finishing times.
fn sweep(
    spec: Spec,
    cpus: usize,
    scene: impl Fn(Tick) -> (Cast, Option<Stall>),
    check: impl Fn(&[Tick], &Report),
) {
    for metalock in METALOCKS {
        for cue in START.. {
            let (cast, stall) = scene(cue);
            let machine = Machine {
                seed: cue,
                stall,
                ..steady(cpus, metalock)
            };
            let report = perform(spec, machine, cast);
            let finished: Option<Vec<Tick>> = report.finished.iter().copied().collect();
            let finished = finished.expect("a thread is blocked for good");
            check(&finished, &report);
            if finished[SUBJECT.0] < cue {
                break;
            }
            assert!(
                cue < START + 10 * BEAT,
                "the subject never finishes before the cue"
            );
        }
    }
}

/// On one CPU, adds a medium thread that becomes runnable at the cue. It must not get the CPU until
/// every high thread has finished.
fn sweep_with_medium(spec: Spec, cast: impl Fn(Tick) -> Cast) {
    let bases: Vec<Priority> = cast(START).iter().map(|member| member.0).collect();
    let scene = |cue| {
        (
            [cast(cue), vec![(MEDIUM, vec![SleepUntil(cue)])]].concat(),
            None,
        )
    };
    sweep(spec, 1, scene, |finished, _| {
        let medium = finished[bases.len()];
        for (&base, &end) in bases.iter().zip(finished) {
            assert!(
                base != HIGH || end < medium,
                "the medium thread held up a high one"
            );
        }
    });
}

#[test]
fn preempting_a_low_thread_at_any_step_delays_a_high_one_by_its_hold_alone() {
    for (spec, mode) in inheriting_holds().filter(|&(spec, mode)| spec.names(mode)) {
        let wants = if spec.kind == Kind::RwLock && mode == Write {
            &[Read, Write][..]
        } else {
            &[Write]
        };
        for (&want, low) in wants
            .iter()
            .flat_map(|want| [(want, ORDINARY), (want, LOW)])
        {
            let high = |cue| (HIGH, visit(cue, A, want));
            // Alone, handing over to a waiter, and waiting for a holder.
            sweep_with_medium(spec, |cue| vec![(low, visit(START, A, mode)), high(cue)]);
            sweep_with_medium(spec, |cue| {
                vec![
                    (low, hold(START, A, mode)),
                    (ORDINARY, visit(BEAT, A, Write)),
                    high(cue),
                ]
            });
            sweep_with_medium(spec, |cue| {
                vec![
                    (low, visit(START, A, mode)),
                    (ORDINARY, hold(START + 1, A, Write)),
                    high(cue),
                ]
            });
        }
    }
}

/// Each way of reading a free lock, with a build and a warm-up after which the next read is of that kind.
const READINGS: [(Reading, Build, Streak); 5] = [
    (Reading::Counted, Build::Compact, Streak(0)),
    (Reading::Joining, Build::Default, Streak(0)),
    (Reading::Fenced, Build::NoBarrier, Streak::JOIN),
    (Reading::HalfFenced, Build::Default, Streak::JOIN),
    (Reading::Plain, Build::Default, Streak::PLAIN),
];

/// The lock for each of [`READINGS`], and the call that warms [`A`] up.
fn ways_to_read() -> impl Iterator<Item = (Spec, Act)> {
    READINGS.into_iter().map(|(_, build, streak)| {
        let spec = Spec {
            kind: Kind::RwLock,
            build,
            ..MUTEX
        };
        (spec, Call(Op::WarmUp(A, streak)))
    })
}

#[test]
fn each_warm_up_leads_to_its_way_of_reading() {
    for ((spec, warm_up), (expected, ..)) in ways_to_read().zip(READINGS) {
        let reader = [vec![warm_up], visit(START, A, Read)].concat();
        let calls = perform(spec, steady(1, MetalockKind::Masking), vec![(LOW, reader)]).calls;
        assert_eq!(Reading::of(&calls[1], &calls[2..]), Some(expected));
    }
}

#[test]
fn preempting_a_reader_of_any_kind_at_any_step_lets_no_medium_thread_in() {
    for (spec, warm_up) in ways_to_read() {
        let nested = vec![warm_up, SleepUntil(START), lock(A, Read), lock(A, Read)];
        let upgraded = vec![
            warm_up,
            SleepUntil(START),
            lock(A, Read),
            Call(Op::UpgradeRead(A)),
        ];
        let blocked = vec![warm_up, SleepUntil(START), lock(A, Read), lock(B, Write)];
        for low in [nested, upgraded, blocked] {
            sweep_with_medium(spec, |cue| {
                vec![
                    (LOW, low.clone()),
                    (ORDINARY, hold(START + 1, B, Read)),
                    (HIGH, visit(cue, A, Write)),
                ]
            });
        }
    }
}

#[test]
fn preempting_a_handoff_to_a_blocked_owner_at_any_step_lets_no_medium_thread_in() {
    for spec in chain_specs() {
        sweep_with_medium(spec, |cue| {
            vec![
                (ORDINARY, hold(START, B, Write)),
                (LOW, nest(A, BEAT, Op::Lock(B, Write, Block))),
                (HIGH, visit(cue, A, Write)),
            ]
        });
    }
}

#[test]
fn preempting_an_upgrade_or_downgrade_at_any_step_lets_no_medium_thread_in() {
    for (spec, _) in inheriting_holds().filter(|&(spec, mode)| spec.names(mode) && mode == Read) {
        let low = vec![
            SleepUntil(START),
            lock(A, Upgradable),
            Call(Op::Upgrade(A, Block)),
            Call(Op::Downgrade(A, Write, Upgradable)),
            Call(Op::Downgrade(A, Upgradable, Read)),
            Call(Op::UpgradeRead(A)),
        ];
        sweep_with_medium(spec, |cue| {
            vec![
                (LOW, low.clone()),
                (ORDINARY, hold(START + 1, A, Read)),
                (HIGH, visit(cue, A, Write)),
            ]
        });
    }
}

#[test]
fn preempting_a_wait_or_notification_at_any_step_lets_no_medium_thread_in() {
    let high = |cue| (HIGH, visit(cue, MONITOR, Write));
    for low in [ORDINARY, LOW] {
        let waiter = (low, nest(MONITOR, 0, Op::Wait(Block)));
        let notifier = (low, vec![SleepUntil(START), Call(Op::NotifyAll)]);
        sweep_with_medium(MUTEX, |cue| {
            vec![notifier.clone(), waiter.clone(), waiter.clone(), high(cue)]
        });
        let timed = (low, nest(MONITOR, START, Op::Wait(Until(START + 200))));
        sweep_with_medium(MUTEX, |cue| vec![timed.clone(), high(cue)]);
    }
}

#[test]
fn a_high_thread_never_spins_on_a_preempted_holder_that_it_cannot_boost() {
    let specs = CATALOG.iter().map(|entry| entry.0);
    for spec in specs.filter(|spec| spec.kind == Kind::RwLock) {
        for mode in [Read, Upgradable, Write] {
            let scene = |cue| {
                let other = (ORDINARY, visit(BEAT, A, Write));
                (
                    vec![
                        (LOW, hold(START, A, mode)),
                        other,
                        (HIGH, visit(cue, A, Write)),
                    ],
                    None,
                )
            };
            sweep(spec, 1, scene, |finished, _| {
                assert!(finished[2] < START + 2 * BEAT)
            });
        }
    }
}

#[test]
fn a_releaser_keeps_its_boost_until_its_successors_are_runnable() {
    for (spec, mode) in inheriting_holds().filter(|&(spec, mode)| spec.names(mode)) {
        let releaser = (LOW, hold(START, A, mode));
        sweep_with_medium(spec, |_| {
            vec![releaser.clone(), (HIGH, visit(BEAT, A, Write))]
        });
        let is_sampled = spec.build == Build::Default || spec.order == Order::Priority;
        if spec.kind == Kind::RwLock && mode == Write && is_sampled {
            // More readers than one batch of wakes, let in by an unlock and by a downgrade.
            let readers: Cast = (1..=10)
                .map(|beat| (HIGH, visit(beat * BEAT, A, Read)))
                .collect();
            let downgrader = (LOW, nest(A, START, Op::Downgrade(A, Write, Read)));
            for low in [releaser, downgrader] {
                sweep_with_medium(spec, |_| [vec![low.clone()], readers.clone()].concat());
            }
        }
    }
    let waiter = (LOW, nest(MONITOR, START, Op::Wait(Until(START + 500))));
    sweep_with_medium(MUTEX, |_| {
        vec![waiter.clone(), (HIGH, visit(BEAT, MONITOR, Write))]
    });
}

/// Stops the subject at the cue, for long enough that a thread which starts then gets `steps` in.
fn pause(cue: Tick, steps: Tick) -> Option<Stall> {
    Some(Stall {
        thread: SUBJECT,
        during: cue..cue + steps,
    })
}

fn panics(report: &Report) -> usize {
    let calls = report.calls.iter();
    calls
        .filter(|call| call.outcome() == Some(Outcome::Deadlock))
        .count()
}

fn chain_specs() -> impl Iterator<Item = Spec> {
    let holds =
        inheriting_holds().filter(|&(spec, mode)| spec.order == Order::Priority && mode == Write);
    holds.map(|(spec, _)| spec)
}

#[test]
fn walks_that_close_one_cycle_from_opposite_ends_report_it_once() {
    let wants = |id| Op::Lock(id, Write, Block);
    for (spec, steps) in
        chain_specs().flat_map(|spec| [0, 20, 60, 120, BEAT].map(|steps| (spec, steps)))
    {
        let scene = |cue: Tick| {
            let cast = vec![
                (HIGH, nest(A, START, wants(B))),
                (LOW, nest(B, BEAT, wants(C))),
                (MEDIUM, nest(C, cue.min(START + 200), wants(A))),
            ];
            (cast, pause(cue, steps))
        };
        sweep(spec, 2, scene, |_, report| assert_eq!(panics(report), 1));
    }
}

#[test]
fn a_cycle_through_a_reader_of_any_kind_is_reported_once_whichever_end_closes_it() {
    for ((spec, warm_up), steps) in
        ways_to_read().flat_map(|mode| [0, 200].map(|steps| (mode, steps)))
    {
        for (held, wanted) in [(Read, Write), (Upgradable, Upgradable)] {
            let scene = |cue: Tick| {
                let reader = vec![
                    warm_up,
                    lock(A, held),
                    SleepUntil(cue.min(START + 400)),
                    lock(B, Read),
                ];
                let cast = vec![
                    (HIGH, nest(B, START, Op::Lock(A, wanted, Block))),
                    (LOW, reader),
                ];
                (cast, pause(cue, steps))
            };
            sweep(spec, 2, scene, |_, report| assert_eq!(panics(report), 1));
        }
    }
}

#[test]
fn a_write_under_its_own_read_is_reported_whenever_another_writer_comes() {
    for (spec, warm_up) in ways_to_read() {
        let scene = |cue| {
            let reader = vec![warm_up, lock(A, Read), SleepUntil(START), lock(A, Write)];
            (vec![(LOW, reader), (HIGH, visit(cue, A, Write))], None)
        };
        sweep(spec, 1, scene, |_, report| assert_eq!(panics(report), 1));
    }
}

#[test]
fn a_walk_into_a_cycle_of_other_threads_ends() {
    for spec in chain_specs() {
        // The timed wait that makes the cycle legal ends at each step of the walk, and after it.
        let scene = |cue: Tick| {
            let cast = vec![
                (
                    HIGH,
                    vec![
                        SleepUntil(START),
                        Call(Op::Lock(A, Write, Until(START + 400))),
                    ],
                ),
                (LOW, nest(A, BEAT, Op::Lock(B, Write, Block))),
                (LOW, nest(B, 2 * BEAT, Op::Lock(A, Write, Until(cue)))),
                (MEDIUM, visit(START, B, Write)),
            ];
            (cast, None)
        };
        sweep(spec, 2, scene, |_, report| assert_eq!(panics(report), 0));
    }
}

#[test]
fn a_core_that_stalls_in_one_lock_does_not_hold_up_another_lock() {
    for (spec, mode) in inheriting_holds() {
        // The subject waits behind a holder that is blocked itself, so it takes the chain lock.
        let scene = |cue| {
            let cast = vec![
                (
                    HIGH,
                    vec![
                        SleepUntil(START),
                        Call(Op::Lock(A, Write, Until(START + 200))),
                    ],
                ),
                (LOW, nest(A, BEAT, Op::Lock(C, Write, Block))),
                (LOW, hold(LONG_AFTER, C, Write)),
                (
                    LOW,
                    vec![lock(B, mode), SleepUntil(cue + 300), unlock(B, mode)],
                ),
                (LOW, visit(cue, B, Write)),
                (LOW, visit(cue, B, mode)),
                (
                    LOW,
                    vec![SleepUntil(cue), Call(Op::Lock(B, Write, Until(cue + 150)))],
                ),
            ];
            (cast, pause(cue, LONG_AFTER - cue))
        };
        sweep(spec, 3, scene, |finished, _| {
            assert!(
                finished[3..].iter().all(|&end| end < LONG_AFTER),
                "the other lock stalled too"
            );
        });
    }
}

/// Lowers the subject's base at the cue, from above every other thread.
fn demoter(cue: Tick) -> (Priority, Vec<Act>) {
    let demote = Call(Op::SetBase(SUBJECT, LOW));
    (Priority::new(u8::MAX), vec![SleepUntil(cue), demote])
}

#[test]
fn a_releaser_whose_base_falls_at_any_step_still_wakes_its_successor_first() {
    let scene = |cue| {
        let (releaser, successor) = (hold(START, A, Write), visit(BEAT, A, Write));
        let medium = (MEDIUM, vec![SleepUntil(cue)]);
        (
            vec![(HIGH, releaser), (HIGH, successor), medium, demoter(cue)],
            None,
        )
    };
    sweep(MUTEX, 1, scene, |finished, _| {
        assert!(finished[1] < finished[2])
    });
}

#[test]
fn a_base_that_falls_at_any_step_of_a_wait_moves_the_waiter_back() {
    let notified = START + 300;
    let scene = |cue: Tick| {
        let cast = vec![
            (
                HIGH,
                [
                    vec![SleepUntil(BEAT)],
                    nest(MONITOR, START, Op::Wait(Block)),
                ]
                .concat(),
            ),
            (MEDIUM, nest(MONITOR, 0, Op::Wait(Block))),
            (HIGH, visit(2 * BEAT, MONITOR, Write)),
            (
                LOW,
                vec![
                    SleepUntil(notified),
                    Call(Op::NotifyOne),
                    SleepUntil(notified + 200),
                    Call(Op::NotifyOne),
                ],
            ),
            demoter(cue.min(notified - 100)),
        ];
        (cast, None)
    };
    sweep(MUTEX, 1, scene, |finished, _| {
        assert!(finished[1] < finished[SUBJECT.0])
    });
}

/// The referee does the checking: at the last rest, nobody may still have the subject's priority.
#[test]
fn a_holder_that_leaves_at_any_step_of_a_timeout_takes_no_boost_along() {
    let (later, last) = (START + BEAT, START + 2 * BEAT);
    let timed = |id| {
        (
            HIGH,
            vec![SleepUntil(BEAT), Call(Op::Lock(id, Write, Until(START)))],
        )
    };
    for (spec, steps) in chain_specs().flat_map(|spec| [10, 200].map(|steps| (spec, steps))) {
        let to_another_lock = |cue| {
            let leaver = [hold(cue, A, Write), vec![lock(B, Write)]].concat();
            (
                vec![timed(A), (LOW, leaver), (LOW, hold(last, B, Write))],
                pause(cue, steps),
            )
        };
        let to_the_condvar = |cue| {
            let leaver = nest(MONITOR, cue, Op::Wait(Block));
            let notifier = vec![
                SleepUntil(later),
                lock(MONITOR, Write),
                Call(Op::NotifyOne),
                SleepUntil(last),
            ];
            (
                vec![timed(MONITOR), (LOW, leaver), (LOW, notifier)],
                pause(cue, steps),
            )
        };
        let waited = |finished: &[Tick], _: &Report| assert!(finished[1] > last);
        sweep(spec, 2, to_another_lock, waited);
        sweep(spec, 2, to_the_condvar, waited);
    }
}

#[test]
fn a_nested_try_read_succeeds_at_every_step_of_a_failing_write_under_readers_first() {
    let specs = CATALOG.iter().map(|entry| entry.0);
    let nested = Op::Lock(A, Read, Try);
    for spec in specs.filter(|spec| spec.order == Order::ReadersFirst) {
        for (streak, wait) in [(Streak::JOIN, 0), (Streak::PLAIN, 0), (Streak::PLAIN, 100)] {
            let scene = |cue| {
                let write = Op::Lock(A, Write, Until(START + wait));
                let reader = vec![
                    Call(Op::WarmUp(A, streak)),
                    lock(A, Read),
                    SleepUntil(cue),
                    Call(nested),
                    SleepUntil(LONG_AFTER),
                ];
                let writer = vec![SleepUntil(START), Call(write)];
                (vec![(LOW, writer), (HIGH, reader)], None)
            };
            sweep(spec, 1, scene, |_, report| {
                let call = report.calls.iter().find(|call| call.op == nested);
                assert_eq!(call.and_then(|call| call.outcome()), Some(Outcome::Done));
            });
        }
    }
}

/// The order puts an ordinary writer ahead of the high reader, and a newcomer's step may be the one
/// that admits that writer. The high reader then depends on the newcomer.
#[test]
fn a_newcomer_that_finishes_a_handoff_runs_as_high_as_those_left_waiting() {
    let wanted = |&(spec, mode): &(Spec, Mode)| spec.order == Order::WritersFirst && mode == Read;
    for (spec, _) in inheriting_holds().filter(wanted) {
        let newcomer = vec![
            SleepUntil(START),
            Call(Op::Lock(A, Write, Until(START + 200))),
        ];
        let scene = |cue| {
            let cast = vec![
                (ORDINARY, newcomer.clone()),
                (ORDINARY, hold(cue, A, Read)),
                (ORDINARY, visit(BEAT, A, Write)),
                (HIGH, visit(10 * BEAT, A, Read)),
            ];
            (cast, None)
        };
        sweep(spec, 1, scene, |_, _| {});
    }
}

/// A newcomer that finishes a handoff works out its priority again, and so may see what the kernel lends
/// it before the kernel has said so. The referee checks that its place and the next holder follow.
#[test]
fn a_refresh_moves_a_waiter_that_has_seen_the_change_already() {
    let (refresher, lent) = (ThreadId(3), Op::Inherit(SUBJECT, HIGH));
    let wanted = |&(spec, mode): &(Spec, Mode)| spec.order == Order::Solaris && mode == Read;
    let (spec, _) = inheriting_holds().find(wanted).unwrap();
    for (lead, steps) in [(0, 1), (0, 2), (5, 1), (5, 2)] {
        let scene = |cue| {
            let newcomer = Call(Op::Lock(A, Write, Until(START + 2 * BEAT)));
            let writer = [vec![SleepUntil(BEAT)], hold(LONG_AFTER, A, Write)].concat();
            let cast = vec![
                (LOW, vec![SleepUntil(START), newcomer]),
                (LOW, hold(cue + lead, A, Read)),
                (LOW, writer),
                (LOW, vec![SleepUntil(cue), Call(lent)]),
            ];
            let stall = Stall {
                thread: refresher,
                during: cue + steps..cue + BEAT / 2,
            };
            (cast, Some(stall))
        };
        sweep(spec, 4, scene, |_, _| {});
    }
}
