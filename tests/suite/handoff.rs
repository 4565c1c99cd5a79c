//! Handoff and its races with timeouts, each forced into one interleaving.

use crate::support::actor::{Actor, Event, Phase, Started, pause, start};
use crate::support::instantiate;
use crate::support::rwlock::{
    DEFAULT, INHERIT_ALL, Mode, Staged, Subject, assert_free, become_sharer, use_uncontended,
    warm_lock,
};
use crate::support::scripted::{metalocks_held, move_to_cpu};
use goll::lock_api::RwLock;
use std::{hint::black_box, sync::mpsc, time::Duration};

const TIME: Duration = Duration::from_secs(1);
const CROWD: usize = 120;

/// Expires the wait of `waiter`, and stops it just before it withdraws.
fn expire_and_preempt(waiter: &Actor) {
    waiter.pause_at(Event::Metalock);
    waiter.advance(TIME);
    assert_eq!(waiter.settle(), Phase::Paused);
}

fn uncontended_calls_touch_no_metalock<R: Subject>() {
    use_uncontended(warm_lock::<R>());
    assert_eq!(Actor::current().events(), []);
}

fn a_queued_thread_owns_the_lock_before_it_wakes<R: Subject>() {
    for held in Mode::ALL {
        let lock = warm_lock::<R>();
        let (holder, writer) = (held.visit(lock, 0), Mode::Write.visit(lock, 0));
        holder.pause_at(Event::Unpark);
        assert_eq!(holder.resume(), Phase::Paused);
        assert_eq!(writer.settle(), Phase::Asleep);
        assert!(lock.is_locked_exclusive() && lock.try_write().is_none());
        holder.finish();
        writer.finish();
        assert_free(lock);
    }
}

fn no_try_takes_a_lock_that_is_on_its_way_to_a_waiter<R: Subject>() {
    for tried in [Mode::Upgradable, Mode::Write] {
        let lock = warm_lock::<R>();
        let [holder, waiter] = [(); 2].map(|()| Mode::Upgradable.visit(lock, 0));
        holder.pause_at(Event::Metalock);
        assert_eq!(holder.resume(), Phase::Paused);
        assert!(tried.try_lock(lock).is_none(), "{tried:?}");
        holder.finish();
        waiter.finish();
        assert_free(lock);
    }
}

fn a_crowd_of_readers_is_granted_at_once_and_woken_outside_the_metalock<R: Subject>() {
    let lock = warm_lock::<R>();
    let holder = Mode::Write.visit(lock, 0);
    let writer = Mode::Write.visit(lock, 0);
    let readers = [(); CROWD].map(|()| Mode::Read.visit(lock, 0));
    let (wake, wakes) = mpsc::channel();
    holder.on_event(move |event| {
        if event == Event::Unpark {
            wake.send(metalocks_held()).unwrap();
        }
    });
    holder.finish();
    assert_eq!(wakes.try_iter().collect::<Vec<_>>(), [0; CROWD]);
    assert!(readers.iter().all(|one| one.settle() == Phase::Paused));
    for reader in readers {
        assert_eq!(writer.settle(), Phase::Asleep);
        reader.finish();
    }
    writer.finish();
    assert_free(lock);
}

fn a_writer_that_times_out_during_the_last_release_leaves_no_trace<R: Subject>() {
    let lock = warm_lock::<R>();
    let reader = Mode::Read.visit(lock, 0);
    let writer = Mode::Write.visit_for(lock, TIME);
    reader.pause_at(Event::Metalock);
    assert_eq!(reader.resume(), Phase::Paused);
    writer.advance(TIME);
    assert!(!writer.finish());
    reader.finish();
    assert_free(lock);
}

fn a_grant_that_beats_the_withdrawal_stands<R: Subject>() {
    use Mode::{Read, Write};
    for (held, timed) in [(Read, Write), (Write, Write), (Write, Read)] {
        let lock = warm_lock::<R>();
        let holder = held.visit(lock, 0);
        let (late, behind) = (timed.visit_for(lock, TIME), Write.visit(lock, 0));
        expire_and_preempt(&late);
        holder.finish();
        assert_eq!(late.resume(), Phase::Paused);
        assert_eq!(behind.settle(), Phase::Asleep);
        assert!(late.finish());
        behind.finish();
        assert_free(lock);
    }
}

fn a_writer_releases_cleanly_when_its_only_waiter_has_just_left<R: Subject>() {
    let lock = warm_lock::<R>();
    let holder = Mode::Write.visit(lock, 0);
    let waiter = Mode::Read.visit_for(lock, TIME);
    holder.pause_at(Event::Metalock);
    assert_eq!(holder.resume(), Phase::Paused);
    waiter.advance(TIME);
    assert!(!waiter.finish());
    holder.finish();
    assert_free(lock);
}

fn readers_behind_a_writer_that_gives_up_join_the_holder<R: Subject>() {
    let lock = warm_lock::<R>();
    let first = Mode::Read.visit(lock, 0);
    let writer = Mode::Write.visit_for(lock, TIME);
    let second = Mode::Read.visit(lock, 0);
    assert_eq!(second.settle(), Phase::Asleep);
    writer.advance(TIME);
    assert!(!writer.finish());
    second.finish();
    assert!(lock.try_read().is_some());
    first.finish();
    assert_free(lock);
}

fn a_timeout_in_mid_queue_strands_nobody<R: Subject>() {
    let lock = warm_lock::<R>();
    let [holder, ahead] = [(); 2].map(|()| Mode::Write.visit(lock, 0));
    let middle = Mode::Write.visit_for(lock, TIME);
    let behind = Mode::Write.visit(lock, 0);
    middle.advance(TIME);
    assert!(!middle.finish());
    for writer in [holder, ahead, behind] {
        writer.finish();
    }
    assert_free(lock);
}

fn spurious_wakes_neither_grant_nor_move_a_deadline<R: Subject>() {
    let lock = warm_lock::<R>();
    let holder = Mode::Write.visit(lock, 0);
    let (timed, untimed) = (Mode::Read.visit_for(lock, TIME), Mode::Read.visit(lock, 0));
    let step = (TIME - timed.now().0 - Duration::from_nanos(1)) / 4;
    for _ in 0..4 {
        for waiter in [&*timed, &*untimed] {
            waiter.advance(step);
            waiter.wake();
            assert_eq!(waiter.settle(), Phase::Asleep);
        }
    }
    timed.advance(TIME - timed.now().0);
    assert!(!timed.finish());
    holder.finish();
    untimed.finish();
}

/// Fills the stack that a finished call has used, pauses, and tells whether anything wrote to it.
#[inline(never)]
fn dead_frames_stay_untouched() -> bool {
    const PATTERN: u8 = 0xa5;
    let mut canary = [PATTERN; 16 * 1024];
    black_box(&mut canary);
    pause();
    black_box(&canary).iter().all(|&byte| byte == PATTERN)
}

fn waiters_may_return_while_the_releaser_is_still_waking_them<R: Subject>() {
    #[inline(never)]
    fn read<R: Subject>(lock: &RwLock<R, u32>) {
        drop(lock.read());
    }

    let lock = warm_lock::<R>();
    let holder = Mode::Write.visit(lock, 0);
    // More than the releaser lets go in one visit to the metalock.
    let readers = [(); 20].map(|()| {
        start(0, || {
            read(lock);
            dead_frames_stay_untouched()
        })
    });
    holder.pause_at(Event::Unpark);
    holder.resume();
    for reader in &readers {
        reader.wake();
        assert_eq!(reader.settle(), Phase::Paused);
    }
    assert_free(lock);
    holder.finish();
    assert!(readers.into_iter().all(Started::finish));
}

fn a_reader_that_changes_cpu_releases_its_own_hold<R: Subject>() {
    let lock = warm_lock::<R>();
    let [mover, other] = [(1, 2), (2, 3)].map(|(from, to)| {
        start(0, move || {
            move_to_cpu(from);
            become_sharer(lock);
            let _held = lock.read();
            move_to_cpu(to);
            pause();
        })
    });
    let writer = Mode::Write.visit(lock, 0);
    mover.finish();
    assert_eq!(writer.settle(), Phase::Asleep);
    other.finish();
    writer.finish();
    assert_free(lock);
}

macro_rules! suite {
    ($($module:ident: $subject:ty,)*) => {$(
        instantiate!($module, $subject, [
            uncontended_calls_touch_no_metalock,
            a_queued_thread_owns_the_lock_before_it_wakes,
            no_try_takes_a_lock_that_is_on_its_way_to_a_waiter,
            a_crowd_of_readers_is_granted_at_once_and_woken_outside_the_metalock,
            a_writer_that_times_out_during_the_last_release_leaves_no_trace,
            a_grant_that_beats_the_withdrawal_stands,
            a_writer_releases_cleanly_when_its_only_waiter_has_just_left,
            readers_behind_a_writer_that_gives_up_join_the_holder,
            a_timeout_in_mid_queue_strands_nobody,
            spurious_wakes_neither_grant_nor_move_a_deadline,
            waiters_may_return_while_the_releaser_is_still_waking_them,
            a_reader_that_changes_cpu_releases_its_own_hold,
        ]);
    )*};
}

suite! {
    compact: Staged<DEFAULT, 0>,
    leaves: Staged<DEFAULT, 4>,
    inherit_all: Staged<INHERIT_ALL, CROWD>,
}
