//! `Once`, `OnceLock` and `LazyLock`. `drop_in` compares their methods with those of std and parking_lot.

use crate::support::actor::{Event, Phase, Started, pause, start};
use crate::support::reads::IN_HANDLER;
use crate::support::scripted::Scripted;
use crate::support::{Yield, instantiate, leak, on_each_parker, panic_message, watched};
use goll::once::{LazyLock, Once, OnceLock, OnceState};
use goll::{mutex::Mutex, platform::Spin, port::Platform};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{panic, thread};

const THREADS: usize = 4;
const CELLS: usize = 200;

/// Runs `play` on each of [`THREADS`] threads, with its number.
fn race<T: Send>(play: impl Fn(usize) -> T + Sync) -> [T; THREADS] {
    let play = &play;
    thread::scope(|scope| {
        std::array::from_fn(|me| scope.spawn(move || play(me))).map(|thread| thread.join().unwrap())
    })
}

fn racing_threads_agree_on_each_value<P: Platform>() {
    let cells: [OnceLock<usize, P>; CELLS] = std::array::from_fn(|_| OnceLock::new());
    let runs = AtomicUsize::new(0);
    let make = || (thread::yield_now(), runs.fetch_add(1, Relaxed)).1;
    let seen = race(|me| {
        (cells.each_ref()).map(|cell| {
            *if me == 0 {
                cell.wait()
            } else {
                cell.get_or_init(make)
            }
        })
    });
    assert_eq!(seen, [std::array::from_fn(|index| index); THREADS]);
}

fn a_lazy_value_is_made_once<P: Platform>() {
    let runs = AtomicUsize::new(0);
    let make = || (thread::yield_now(), runs.fetch_add(1, Relaxed)).1;
    let cells: [LazyLock<usize, _, P>; CELLS] = std::array::from_fn(|_| LazyLock::new(make));
    let seen = race(|_| cells.each_ref().map(|cell| **cell));
    assert_eq!(seen, [std::array::from_fn(|index| index); THREADS]);
}

fn each_panic_passes_the_turn_to_another_thread<P: Platform>() {
    let (once, tries) = (Once::<P>::new(), AtomicUsize::new(0));
    let initialise = |state: OnceState| {
        let earlier = tries.fetch_add(1, Relaxed);
        assert_eq!(state.is_poisoned(), earlier > 0);
        thread::yield_now();
        if earlier < THREADS - 1 {
            panic::resume_unwind(Box::new(()));
        }
    };
    race(|_| {
        let failure = panic::catch_unwind(|| once.call_once_force(initialise)).err();
        once.wait_force();
        assert!(failure.is_none_or(|payload| payload.is::<()>()));
    });
    assert_eq!(
        (once.state(), tries.into_inner()),
        (OnceState::Done, THREADS)
    );
}

fn reentry_is_a_deadlock_that_poisons<P: Platform>() {
    let calls: [fn(&Once<P>); 4] = [
        |once| once.call_once(|| ()),
        |once| once.call_once_force(|_| ()),
        Once::wait,
        Once::wait_force,
    ];
    for again in calls {
        let once = Once::new();
        assert!(panic_message(|| once.call_once(|| again(&once))).starts_with("goll: deadlock"));
        assert_eq!(once.state(), OnceState::Poisoned);
        once.call_once_force(|_| assert!(panic_message(|| again(&once)).contains("deadlock")));
        assert!(once.is_completed());
    }
}

on_each_parker! {
    stock: [racing_threads_agree_on_each_value, a_lazy_value_is_made_once, each_panic_passes_the_turn_to_another_thread],
    ranked: [racing_threads_agree_on_each_value, reentry_is_a_deadlock_that_poisons],
}
instantiate!(no_clock, Spin<Yield>, [racing_threads_agree_on_each_value]);

type Cell = OnceLock<u8, Scripted>;

/// A thread of priority 1 that has paused in the initialiser of `cell`, which will make 7.
fn initialiser(cell: &'static Cell) -> Started<u8> {
    start(1, || *cell.get_or_init(|| (pause(), 7).1))
}

fn fail<T>() -> T {
    pause();
    panic!("failed")
}

const WAITS: [fn(&Cell) -> u8; 3] = [
    |cell| *cell.wait(),
    |cell| *cell.get_or_init(|| 0),
    |cell| (assert_eq!(cell.set(0), Err(0)), *cell.get().unwrap()).1,
];

watched! {
    fn the_initialiser_inherits_from_every_kind_of_waiter() {
        for wait in WAITS {
            let cell = leak(Cell::new());
            let owner = initialiser(cell);
            let waiters = [2, 4, 3].map(|level| start(level, move || wait(cell)));
            assert_eq!((owner.level(), cell.get()), (4, None));
            assert_eq!((owner.resume(), owner.level()), (Phase::Done, 1));
            for waiter in [1, 2, 0] {
                assert_eq!(waiters[waiter].settle(), Phase::Done);
            }
            assert_eq!(waiters.map(Started::finish), [7; 3]);
        }
    }

    fn no_waiter_depends_on_another_once_the_value_is_there() {
        for wait in WAITS {
            let cell = leak(Cell::new());
            let owner = initialiser(cell);
            // These are queued, and do not run until the end, as if they got no CPU.
            let stalled = [0; 20].map(|level| start(level, move || wait(cell)));
            for waiter in &stalled {
                waiter.pause_at(Event::Park);
                waiter.wake();
                assert_eq!(waiter.settle(), Phase::Paused);
            }
            let last = start(0, move || wait(cell));
            assert_eq!((owner.finish(), last.finish()), (7, 7));
            assert_eq!(stalled.map(Started::finish), [7; 20]);
        }
    }

    fn a_waiter_that_came_first_boosts_each_initialiser() {
        let cell = leak(Cell::new());
        let waiter = start(3, || *cell.wait());
        let failure = start(2, || panic_message(|| cell.get_or_init(fail)));
        assert_eq!((waiter.settle(), failure.level()), (Phase::Asleep, 3));
        failure.finish();
        assert_eq!(waiter.settle(), Phase::Asleep);
        let owner = initialiser(cell);
        assert_eq!((waiter.settle(), owner.level()), (Phase::Asleep, 3));
        assert_eq!((owner.finish(), waiter.finish()), (7, 7));
    }

    fn a_panic_in_the_initialiser_reaches_those_who_wait() {
        let once = leak(Once::<Scripted>::new());
        let early = start(3, || panic_message(|| once.wait()));
        let owner = start(1, || panic_message(|| once.call_once(fail)));
        early.settle();
        let late = start(2, || panic_message(|| once.call_once(|| ())));
        assert_eq!(owner.finish(), "failed");
        assert!(early.finish().contains("poisoned") && late.finish().contains("poisoned"));
    }

    fn a_cycle_through_a_mutex_is_reported_at_the_line_of_each_call() {
        let (cell, mutex) = leak((Cell::new(), Mutex::<u8, Scripted>::new(7)));
        let (holder, line) = (start(2, || (mutex.lock(), pause(), panic_message(|| cell.wait())).2), line!());
        let owner = start(1, || *cell.get_or_init(|| *mutex.lock()));
        let report = holder.finish();
        for line in [line, line + 1] {
            assert!(report.contains(&format!("{}:{line}:", file!())), "{report}");
        }
        assert_eq!(owner.finish(), 7);
    }

    fn reentry_is_reported_at_the_line_of_the_inner_call() {
        static LAZY: LazyLock<u8, fn() -> u8, Scripted> = LazyLock::new(|| *LAZY);
        let (line, cell) = (line!(), Cell::new());
        let reports = [panic_message(|| *LAZY), panic_message(|| cell.get_or_init(|| *cell.get_or_init(|| 0)))];
        for (report, line) in reports.iter().zip([line - 1, line + 1]) {
            assert!(report.contains(&format!("{}:{line}:", file!())), "{report}");
        }
        assert_eq!(cell.set(1), Ok(()));
    }

    fn a_handler_may_look_and_initialise_but_not_wait() {
        let cell = leak(Cell::new());
        IN_HANDLER.set(true);
        assert_eq!(*Cell::new().get_or_init(|| 1), 1);
        assert!(panic_message(|| cell.wait()).contains("interrupt handler"));
        let owner = initialiser(cell);
        assert_eq!(cell.get(), None);
        for wait in WAITS {
            assert!(panic_message(|| wait(cell)).contains("interrupt handler"));
        }
        owner.finish();
        assert_eq!(WAITS.map(|wait| wait(cell)), [7; 3]);
    }
}
