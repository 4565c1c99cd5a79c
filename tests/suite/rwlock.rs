//! One suite for the reader-writer lock, run on every platform and shape.

use crate::support::rwlock::{
    DEFAULT, INHERIT_ALL, Mode, Subject, assert_free, become_sharer, warm_lock,
};
use crate::support::{HostedSpin, elsewhere, instantiate, panic_message, watchdog::until};
use goll::lock_api::{
    MappedRwLockReadGuard, RwLock, RwLockReadGuard as Read,
    RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write,
};
use goll::{platform::Portable, rwlock::RawRwLock};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

const SHORT: Duration = Duration::from_millis(5);
const CENTURY: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

/// A lock on the real clock.
trait Timed: Subject<Instant = Instant> {}
impl<R: Subject<Instant = Instant>> Timed for R {}

/// Runs `body` on a new thread, and returns once it is the lock's only waiter.
fn queue<R: Timed>(lock: &RwLock<R, u32>, body: impl FnOnce() + Send + 'static) -> JoinHandle<()> {
    let waiter = spawn(Box::new(body));
    until(|| R::is_awaited(lock) || waiter.is_finished());
    assert!(R::is_awaited(lock), "the call did not wait");
    waiter
}

/// Not generic, which keeps the build short.
fn spawn(body: Box<dyn FnOnce() + Send>) -> JoinHandle<()> {
    thread::spawn(body)
}

fn pairs() -> impl Iterator<Item = (Mode, Mode)> {
    (Mode::ALL.into_iter()).flat_map(|held| Mode::ALL.map(|wanted| (held, wanted)))
}

fn conflicts() -> impl Iterator<Item = (Mode, Mode)> {
    pairs().filter(|&(held, wanted)| !held.shares_with(wanted))
}

fn a_try_succeeds_exactly_when_the_modes_share<R: Timed>() {
    for (held, wanted) in pairs() {
        let lock = warm_lock::<R>();
        let guard = held.lock(lock);
        assert!(lock.is_locked());
        assert_eq!(lock.is_locked_exclusive(), held == Mode::Write);
        let entered = elsewhere(|| wanted.try_lock(lock).is_some());
        assert_eq!(entered, held.shares_with(wanted), "{held:?} {wanted:?}");
        drop(guard);
        assert_free(lock);
    }
}

fn a_conflicting_call_waits_for_the_release<R: Timed>() {
    for (held, wanted) in conflicts() {
        let lock = warm_lock::<R>();
        let guard = held.lock(lock);
        let waiter = queue(lock, move || drop(wanted.lock(lock)));
        drop(guard);
        waiter.join().unwrap();
        assert_free(lock);
    }
}

fn readers_hold_the_lock_together<R: Timed>() {
    let lock = warm_lock::<R>();
    let all_inside = Arc::new(Barrier::new(4));
    let mut write = lock.write();
    let readers = [(); 4].map(|()| {
        let all_inside = all_inside.clone();
        spawn(Box::new(move || {
            let read = lock.read();
            all_inside.wait();
            assert_eq!(*read, 1);
        }))
    });
    until(|| R::is_awaited(lock));
    *write = 1;
    drop(write);
    readers.into_iter().for_each(|one| one.join().unwrap());
}

fn idle_leaves_do_not_make_a_lock_look_busy<R: Timed>() {
    let lock = warm_lock::<R>();
    elsewhere(|| become_sharer(lock));
    assert_free(lock);
    become_sharer(lock);
    assert!(lock.try_write_for(Duration::ZERO).is_some());
    become_sharer(lock);
    assert!(Upgradable::try_upgrade(lock.upgradable_read()).is_ok());
}

fn a_deadline_already_past_is_a_try<R: Timed>() {
    let past = Instant::now() - SHORT;
    for (held, wanted) in pairs() {
        let lock = warm_lock::<R>();
        let guard = held.lock_until(lock, past).unwrap();
        let shares = held.shares_with(wanted);
        assert_eq!(wanted.lock_until(lock, past).is_some(), shares);
        assert_eq!(wanted.lock_for(lock, Duration::ZERO).is_some(), shares);
        drop(guard);
        assert_free(lock);
    }
}

fn a_timeout_is_never_early_and_leaves_no_trace<R: Timed>() {
    for (held, wanted) in conflicts() {
        let lock = warm_lock::<R>();
        let guard = held.lock(lock);
        let start = Instant::now();
        assert!(wanted.lock_for(lock, SHORT).is_none());
        assert!(start.elapsed() >= SHORT);
        let end = Instant::now() + SHORT;
        assert!(wanted.lock_until(lock, end).is_none());
        assert!(Instant::now() >= end && !R::is_awaited(lock));
        drop(guard);
        assert_free(lock);
    }
}

fn a_far_deadline_waits_for_the_release<R: Timed>() {
    let lock = warm_lock::<R>();
    for mode in Mode::ALL {
        for time in [CENTURY, Duration::from_secs(1 << 62), Duration::MAX] {
            let guard = lock.write();
            let waiter = queue(lock, move || assert!(mode.lock_for(lock, time).is_some()));
            drop(guard);
            waiter.join().unwrap();
        }
        let (guard, end) = (lock.write(), Instant::now() + CENTURY);
        let waiter = queue(lock, move || assert!(mode.lock_until(lock, end).is_some()));
        drop(guard);
        waiter.join().unwrap();
    }
}

#[cfg(target_os = "linux")]
fn signals_neither_grant_nor_move_a_deadline<R: Timed>() {
    use std::os::unix::thread::JoinHandleExt;
    const TIME: Duration = Duration::from_millis(40);
    extern "C" fn ignore(_: libc::c_int) {}

    // SAFETY: zeroes make a valid action, without `SA_RESTART`, and the handler does nothing.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = ignore as extern "C" fn(_) as usize;
        libc::sigaction(libc::SIGUSR1, &raw const action, std::ptr::null_mut());
    }
    let lock = warm_lock::<R>();
    let _held = lock.read();
    let waiter = spawn(Box::new(|| {
        let start = Instant::now();
        assert!(lock.try_write_for(TIME).is_none());
        assert!(start.elapsed() >= TIME);
    }));
    // The signals outlast the wait, so a timeout that each one restarted would hang.
    while !waiter.is_finished() {
        // SAFETY: the thread has not been joined.
        unsafe { libc::pthread_kill(waiter.as_pthread_t() as _, libc::SIGUSR1) };
        thread::sleep(TIME / 40);
    }
    waiter.join().unwrap();
}

fn an_upgrade_waits_for_readers_and_holds_off_new_ones<R: Timed>() {
    let lock = warm_lock::<R>();
    let read = lock.read();
    let upgrader = queue(lock, || *Upgradable::upgrade(lock.upgradable_read()) = 1);
    assert!(lock.try_read().is_none());
    assert_eq!(*read, 0);
    drop(read);
    upgrader.join().unwrap();
    assert_eq!(*lock.read(), 1);
}

fn a_failed_upgrade_keeps_the_upgradable_read<R: Timed>() {
    let lock = warm_lock::<R>();
    let read = lock.read();
    let guard = Upgradable::try_upgrade(lock.upgradable_read()).unwrap_err();
    let start = Instant::now();
    let guard = Upgradable::try_upgrade_for(guard, SHORT).unwrap_err();
    assert!(start.elapsed() >= SHORT);
    let guard = Upgradable::try_upgrade_until(guard, start).unwrap_err();
    drop(read);
    assert!(lock.try_upgradable_read().is_none() && lock.try_write().is_none());
    assert!(lock.try_read().is_some());
    drop(Upgradable::try_upgrade_for(guard, Duration::MAX).unwrap());
    assert_free(lock);
}

fn no_writer_slips_in_while_a_hold_changes_mode<R: Timed>() {
    let lock = warm_lock::<R>();
    let guard = lock.upgradable_read();
    let writer = queue(lock, || *lock.write() *= 10);
    let mut guard = Upgradable::upgrade(guard);
    *guard += 1;
    let mut guard = Upgradable::try_upgrade(Write::downgrade_to_upgradable(guard)).unwrap();
    *guard += 1;
    let mut guard = R::try_upgrade_read(Write::downgrade(guard)).unwrap();
    *guard += 1;
    let guard = Upgradable::downgrade(Write::downgrade_to_upgradable(guard));
    assert_eq!(*guard, 3);
    drop(guard);
    writer.join().unwrap();
    assert_eq!(*lock.read(), 30);
}

fn a_downgrade_admits_those_it_now_shares_with<R: Timed>() {
    let lock = warm_lock::<R>();
    let guard = lock.write();
    let reader = queue(lock, || drop(lock.read()));
    let guard = Write::downgrade_to_upgradable(guard);
    reader.join().unwrap();
    let next = queue(lock, || drop(lock.upgradable_read()));
    let guard = Upgradable::downgrade(guard);
    next.join().unwrap();
    drop(guard);
    let guard = lock.write();
    let reader = queue(lock, || drop(lock.read()));
    let _guard = Write::downgrade(guard);
    reader.join().unwrap();
    assert!(lock.try_write().is_none());
}

fn only_a_sole_plain_reader_upgrades<R: Timed>() {
    for other in [Mode::Read, Mode::Upgradable] {
        let lock = warm_lock::<R>();
        let (read, other) = (lock.read(), other.lock(lock));
        let read = R::try_upgrade_read(read).unwrap_err();
        drop(other);
        assert!(lock.try_write().is_none(), "the read is still held");
        let write = R::try_upgrade_read(read).unwrap();
        assert!(lock.is_locked_exclusive() && lock.try_read().is_none());
        drop(write);
        assert_free(lock);
    }
}

fn a_fair_unlock_or_bump_lets_the_waiter_in_first<R: Timed>() {
    let lock = warm_lock::<R>();
    let queue_writer = || queue(lock, || *lock.write() += 1);
    macro_rules! check {
        ($guard:ident, $lock:ident) => {
            let mut guard = lock.$lock();
            let (before, first) = (*guard, queue_writer());
            $guard::bump(&mut guard);
            assert_eq!(*guard, before + 1);
            let second = queue_writer();
            $guard::unlock_fair(guard);
            assert_eq!(*lock.$lock(), before + 2);
            first.join().and(second.join()).unwrap();
        };
    }
    check!(Read, read);
    check!(Upgradable, upgradable_read);
    check!(Write, write);
}

fn a_mapped_guard_keeps_the_hold<R: Timed>() {
    let lock = RwLock::<R, _>::new((1, [2, 3]));
    let mut part = Write::map(lock.write(), |pair| &mut pair.1);
    part[1] = 4;
    assert!(lock.try_read().is_none());
    drop(part);
    become_sharer(&lock);
    let whole = Read::try_map(lock.read(), |pair| pair.1.get(2)).unwrap_err();
    let part = MappedRwLockReadGuard::map(Read::map(whole, |pair| &pair.1), |array| &array[1]);
    assert_eq!(*part, 4);
    assert!(lock.try_write().is_none());
    drop(part);
    assert_free(&lock);
}

fn a_panic_under_a_guard_hands_the_lock_on<R: Timed>() {
    for mode in Mode::ALL {
        let lock = warm_lock::<R>();
        let guard = mode.lock(lock);
        let writer = queue(lock, || *lock.write() = 1);
        panic_message(move || {
            let _guard = guard;
            panic!("under a guard");
        });
        writer.join().unwrap();
        assert_eq!(*lock.read(), 1);
        assert_free(lock);
    }
}

fn a_forgotten_guard_holds_only_its_own_lock<R: Timed>() {
    for mode in Mode::ALL {
        let lock = Box::new(RwLock::<R, _>::new(7));
        elsewhere(|| {
            become_sharer(&lock);
            std::mem::forget(mode.lock(&lock));
        });
        let moved = *lock;
        assert!(elsewhere(|| moved.try_write_for(SHORT).is_none()));
        assert_eq!(moved.into_inner(), 7);
        elsewhere(|| assert_free(&Box::new(RwLock::<R, _>::new(7))));
    }
}

fn the_next_owner_may_drop_the_last_arc<R: Timed>() {
    for (held, wanted) in (0..10).flat_map(|_| conflicts()) {
        let lock = Arc::new(RwLock::<R, _>::new(0));
        let (theirs, weak) = (lock.clone(), Arc::downgrade(&lock));
        let guard = held.lock(&lock);
        let next = queue(&lock, move || drop(wanted.lock(&theirs)));
        drop(guard);
        drop(lock);
        next.join().unwrap();
        assert_eq!(weak.strong_count(), 0);
    }
}

/// Runs `body` while two threads repeat `step`, each having made at least one.
fn amid(step: &(dyn Fn() + Sync), body: &dyn Fn()) {
    let (started, done) = (Barrier::new(3), AtomicBool::new(false));
    thread::scope(|scope| {
        let loopers = [(); 2].map(|()| {
            scope.spawn(|| {
                step();
                started.wait();
                while !done.load(SeqCst) {
                    step();
                }
            })
        });
        started.wait();
        body();
        done.store(true, SeqCst);
        loopers.into_iter().for_each(|one| one.join().unwrap());
    });
}

fn threads_that_relock_at_once_starve_nobody<R: Timed>() {
    for (busy, wanted) in [(Mode::Read, Mode::Write), (Mode::Write, Mode::Read)] {
        let lock = warm_lock::<R>();
        let relock = || {
            let _held = busy.lock(lock);
            thread::yield_now();
        };
        amid(&relock, &|| (0..5).for_each(|_| drop(wanted.lock(lock))));
        assert_free(lock);
    }
}

fn looping_try_reads_stop_no_upgrade_or_downgrade<R: Timed>() {
    let lock = warm_lock::<R>();
    let poll = || {
        let _held = lock.try_read();
        thread::yield_now();
    };
    amid(&poll, &|| {
        let mut guard = lock.upgradable_read();
        (0..20).for_each(|_| guard.with_upgraded(|value| *value += 1));
    });
    assert_eq!(*lock.read(), 20);
}

#[cfg(feature = "arc_lock")]
fn an_arc_guard_keeps_the_lock_alive<R: Timed>() {
    use goll::lock_api::{ArcRwLockUpgradableReadGuard, ArcRwLockWriteGuard};
    let lock = Arc::new(RwLock::<R, _>::new(0));
    let (read, upgradable) = (lock.read_arc(), lock.upgradable_read_arc());
    assert!(lock.try_write_arc().is_none());
    let weak = Arc::downgrade(&lock);
    drop((lock, read));
    let mut write = ArcRwLockUpgradableReadGuard::upgrade(upgradable);
    *write = 1;
    assert_eq!(*ArcRwLockWriteGuard::downgrade(write), 1);
    assert_eq!(weak.strong_count(), 0);
}

#[cfg(feature = "serde")]
fn a_lock_serializes_as_its_value<R: Timed>() {
    let lock: RwLock<R, Vec<u8>> = serde_json::from_str("[1,2]").unwrap();
    lock.write().push(3);
    assert_eq!(serde_json::to_string(&lock).unwrap(), "[1,2,3]");
    assert_free(&lock);
}

macro_rules! suite {
    ($($module:ident: $subject:ty,)*) => {$(
        instantiate!($module, $subject, [
            a_try_succeeds_exactly_when_the_modes_share,
            a_conflicting_call_waits_for_the_release,
            readers_hold_the_lock_together,
            idle_leaves_do_not_make_a_lock_look_busy,
            a_deadline_already_past_is_a_try,
            a_timeout_is_never_early_and_leaves_no_trace,
            a_far_deadline_waits_for_the_release,
            #[cfg(target_os = "linux")]
            signals_neither_grant_nor_move_a_deadline,
            an_upgrade_waits_for_readers_and_holds_off_new_ones,
            a_failed_upgrade_keeps_the_upgradable_read,
            no_writer_slips_in_while_a_hold_changes_mode,
            a_downgrade_admits_those_it_now_shares_with,
            only_a_sole_plain_reader_upgrades,
            a_fair_unlock_or_bump_lets_the_waiter_in_first,
            a_mapped_guard_keeps_the_hold,
            a_panic_under_a_guard_hands_the_lock_on,
            a_forgotten_guard_holds_only_its_own_lock,
            the_next_owner_may_drop_the_last_arc,
            threads_that_relock_at_once_starve_nobody,
            looping_try_reads_stop_no_upgrade_or_downgrade,
            #[cfg(feature = "arc_lock")]
            an_arc_guard_keeps_the_lock_alive,
            #[cfg(feature = "serde")]
            a_lock_serializes_as_its_value,
        ]);
    )*};
}

#[cfg(target_os = "linux")]
suite! {
    linux_compact: RawRwLock<goll::platform::Linux, DEFAULT, 0>,
    linux_leaves: RawRwLock<goll::platform::Linux, DEFAULT, 16>,
    linux_inherit_all: RawRwLock<goll::platform::Linux, INHERIT_ALL, 4>,
}
suite! {
    portable_compact: RawRwLock<Portable, DEFAULT, 0>,
    portable_leaves: RawRwLock<Portable, DEFAULT, 16>,
    portable_inherit_all: RawRwLock<Portable, INHERIT_ALL, 4>,
    spin_compact: RawRwLock<HostedSpin, DEFAULT, 0>,
    spin_leaves: RawRwLock<HostedSpin, DEFAULT, 2>,
    spin_inherit_all: RawRwLock<HostedSpin, INHERIT_ALL, 4>,
}
