//! A parking_lot program. Each part returns what it has observed.

use super::locks::{
    Condvar, MappedMutexGuard, MappedReentrantMutexGuard, MappedRwLockReadGuard,
    MappedRwLockWriteGuard, Mutex, MutexGuard, RawCondvar, RawMutex, RawRwLock, RawThreadId,
    ReentrantMutex, ReentrantMutexGuard, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard,
    RwLockWriteGuard, WaitTimeoutResult, lock_api,
};
use crate::support::{elsewhere, mutex::BRIEF, panic_message, watchdog::until};
use std::collections::VecDeque;
use std::{cell::Cell, thread, time::Instant};

pub(crate) fn mutex() -> Vec<String> {
    static GLOBAL: Mutex<u8> = Mutex::new(7);
    let mut seen = Vec::new();
    let mut mutex = Mutex::from((1, 2));
    mutex.get_mut().0 += 10;
    see!(seen: GLOBAL, Mutex::<u8>::default(), mutex.try_lock(), mutex.try_lock_for(BRIEF));

    let mut guard: MutexGuard<'_, _> = mutex.lock();
    see!(seen: mutex, MutexGuard::mutex(&guard).is_locked(), mutex.try_lock());
    see!(seen: mutex.try_lock_for(BRIEF), mutex.try_lock_until(Instant::now()));
    MutexGuard::unlocked(&mut guard, || elsewhere(|| mutex.lock().1 += 1));
    see!(seen: MutexGuard::unlocked_fair(&mut guard, || mutex.is_locked()));
    MutexGuard::bump(&mut guard);
    let guard = MutexGuard::try_map(guard, |_| None::<&mut u8>).unwrap_err();
    let mut part: MappedMutexGuard<'_, i32> = MutexGuard::map(guard, |pair| &mut pair.1);
    *part *= 2;
    see!(seen: part.to_string(), mutex.is_locked());
    MappedMutexGuard::unlock_fair(part);

    see!(seen: panic_message(|| mutex.try_lock().map(|_held| panic!("no poison"))));
    let slice: &Mutex<[u8]> = &Mutex::new([1, 2, 3]);
    slice.lock().reverse();
    see!(seen: slice, MutexGuard::leak(mutex.lock()), mutex.is_locked(), mutex.into_inner());
    seen
}

pub(crate) fn reentrant_mutex() -> Vec<String> {
    let mut seen = Vec::new();
    let mutex = ReentrantMutex::new((Cell::new(1), 2));
    let is_free_elsewhere = || elsewhere(|| mutex.try_lock_for(BRIEF).is_some());
    let mut outer: ReentrantMutexGuard<'_, _> = mutex.lock();
    let inner: MappedReentrantMutexGuard<'_, Cell<i32>> =
        ReentrantMutexGuard::map(mutex.lock(), |pair| &pair.0);
    inner.set(5);
    see!(seen: outer, mutex, mutex.try_lock(), mutex.try_lock_until(Instant::now()));
    see!(seen: mutex.is_owned_by_current_thread(), elsewhere(|| format!("{mutex:?}")));
    drop(inner);
    ReentrantMutexGuard::bump(&mut outer);
    see!(seen: is_free_elsewhere(), ReentrantMutexGuard::unlocked(&mut outer, is_free_elsewhere));
    ReentrantMutexGuard::unlock_fair(outer);
    see!(seen: is_free_elsewhere(), mutex.is_locked(), mutex.into_inner());
    seen
}

/// What another thread makes of `lock`.
fn from_outside(lock: &RwLock<Vec<u8>>) -> [bool; 8] {
    elsewhere(|| {
        let locked = (lock.is_locked(), lock.is_locked_exclusive());
        let calls: [&dyn Fn() -> bool; 8] = [
            &|| locked.0,
            &|| locked.1,
            &|| lock.try_read().is_some(),
            &|| lock.try_upgradable_read().is_some(),
            &|| lock.try_write().is_some(),
            &|| lock.try_read_for(BRIEF).is_some(),
            &|| lock.try_upgradable_read_until(Instant::now()).is_some(),
            &|| lock.try_write_for(BRIEF).is_some(),
        ];
        calls.map(|call| call())
    })
}

pub(crate) fn rwlock() -> Vec<String> {
    let mut seen = Vec::new();
    let lock = RwLock::new(vec![1, 2]);
    see!(seen: lock, from_outside(&lock));

    let mut read: RwLockReadGuard<'_, _> = lock.read();
    RwLockReadGuard::bump(&mut read);
    RwLockReadGuard::unlocked(&mut read, || lock.write().push(3));
    let last: MappedRwLockReadGuard<'_, u8> = RwLockReadGuard::map(read, |all| &all[2]);
    see!(seen: last, lock.read(), from_outside(&lock));
    thread::scope(|scope| {
        scope.spawn(|| lock.write().push(4));
        // A waiting writer holds off new readers.
        until(|| lock.try_read().is_none());
        drop(last);
    });

    let mut write: RwLockWriteGuard<'_, _> = lock.write();
    RwLockWriteGuard::bump(&mut write);
    see!(seen: lock, from_outside(&lock));
    let mut first: MappedRwLockWriteGuard<'_, u8> = RwLockWriteGuard::map(write, |all| &mut all[0]);
    *first = 9;
    MappedRwLockWriteGuard::unlock_fair(first);
    see!(seen: lock.into_inner());
    seen
}

pub(crate) fn upgrades() -> Vec<String> {
    let mut seen = Vec::new();
    let lock = RwLock::<Vec<u8>>::default();
    let mut guard: RwLockUpgradableReadGuard<'_, _> = lock.upgradable_read();
    guard.with_upgraded(|all| all.push(1));
    see!(seen: guard, from_outside(&lock));

    let read = lock.read();
    see!(seen: guard.try_with_upgraded(Vec::pop), guard.try_with_upgraded_for(BRIEF, Vec::pop));
    let guard = RwLockUpgradableReadGuard::try_upgrade(guard).unwrap_err();
    let guard = RwLockUpgradableReadGuard::try_upgrade_for(guard, BRIEF).unwrap_err();
    drop(read);

    let mut write = RwLockUpgradableReadGuard::upgrade(guard);
    write.push(2);
    see!(seen: from_outside(&lock));
    let guard = RwLockWriteGuard::downgrade_to_upgradable(write);
    see!(seen: from_outside(&lock));
    let read = RwLockUpgradableReadGuard::downgrade(guard);
    see!(seen: read, from_outside(&lock));
    drop(read);
    let read = RwLockWriteGuard::downgrade(lock.write());
    see!(seen: read, from_outside(&lock));
    seen
}

pub(crate) fn condvar() -> Vec<String> {
    static CONDVAR: Condvar = Condvar::new();
    let mut seen = Vec::new();
    let waiting = Mutex::new(0);
    see!(seen: CONDVAR, CONDVAR.notify_one(), CONDVAR.notify_all());

    let mut guard = waiting.lock();
    let result: WaitTimeoutResult = CONDVAR.wait_for(&mut guard, BRIEF);
    see!(seen: result, CONDVAR.wait_until(&mut guard, Instant::now()).timed_out());
    see!(seen: CONDVAR.wait_while_for(&mut guard, |count| *count == 0, BRIEF));
    see!(seen: CONDVAR.wait_while_until(&mut guard, |count| *count != 0, Instant::now()));
    drop(guard);

    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let mut count = waiting.lock();
                *count += 1;
                CONDVAR.wait(&mut count);
                *count -= 1;
            });
        }
        until(|| *waiting.lock() == 4);
        let other = Mutex::new(());
        see!(seen: panic_message(|| CONDVAR.wait(&mut other.lock())).contains("more than one mutex"));
        see!(seen: CONDVAR.notify_one());
        until(|| *waiting.lock() == 3);
        see!(seen: CONDVAR.notify_all(), CONDVAR.notify_one());
    });
    see!(seen: waiting);
    seen
}

/// Workers drain a bounded queue into a shared table.
pub(crate) fn pipeline() -> Vec<String> {
    const WORKERS: usize = 3;
    const CAPACITY: usize = 4;
    let mut seen = Vec::new();
    let queue = Mutex::new(VecDeque::new());
    let (filled, emptied) = (Condvar::new(), Condvar::default());
    let (sums, done) = (RwLock::new([0; 5]), ReentrantMutex::new(Cell::new(0)));
    let next_job = || {
        let mut queue = queue.lock();
        filled.wait_while(&mut queue, |queue| queue.is_empty());
        emptied.notify_one();
        queue.pop_front().flatten()
    };
    let work = || {
        while let Some(job) = next_job() {
            let column: usize = job % sums.read().len();
            RwLockUpgradableReadGuard::upgrade(sums.upgradable_read())[column] += job;
            let outer = done.lock();
            done.lock().set(outer.get() + 1);
        }
    };
    thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(work);
        }
        for job in (0..300).map(Some).chain([None; WORKERS]) {
            let mut queue = queue.lock();
            emptied.wait_while(&mut queue, |queue| queue.len() == CAPACITY);
            queue.push_back(job);
            filled.notify_all();
        }
    });
    see!(seen: queue, sums, done);
    seen
}

pub(crate) fn raw_locks() -> Vec<String> {
    use lock_api::{GetThreadId as _, RawCondvar as _, RawMutex as _, RawRwLock as _};
    let mut seen = Vec::new();
    let (mutex, rwlock, condvar) = (RawMutex::INIT, <RawRwLock>::INIT, RawCondvar::INIT);
    let (locked, shared) = (mutex.lock(), rwlock.lock_shared());
    see!(seen: mutex.try_lock().is_some(), rwlock.try_lock_exclusive().is_some());
    // SAFETY: each state comes from the call above on the same lock.
    unsafe {
        mutex.unlock(locked);
        rwlock.unlock_shared(shared);
    }
    let id = || RawThreadId::INIT.nonzero_thread_id();
    see!(seen: condvar.notify_all(), id() == elsewhere(id));
    see!(seen: Mutex::from_raw(mutex, 1), RwLock::from_raw(rwlock, 2));
    seen
}

pub(crate) fn fair_mutex() -> Vec<String> {
    use super::locks::{FairMutex, FairMutexGuard, MappedFairMutexGuard, RawFairMutex};
    static GLOBAL: lock_api::Mutex<RawFairMutex, (u8, u8)> = FairMutex::new((1, 2));
    let mut seen = Vec::new();
    let mut guard: FairMutexGuard<'_, _> = GLOBAL.lock();
    see!(seen: GLOBAL, GLOBAL.try_lock_for(BRIEF));
    FairMutexGuard::bump(&mut guard);
    let mut part: MappedFairMutexGuard<'_, u8> = FairMutexGuard::map(guard, |pair| &mut pair.1);
    *part += 1;
    MappedFairMutexGuard::unlock_fair(part);
    see!(seen: GLOBAL);
    seen
}

pub(crate) fn recursive_rwlock() -> Vec<String> {
    use super::locks::{
        MappedRecursiveRwLockReadGuard, MappedRecursiveRwLockWriteGuard, RawRwLockRecursive,
        RecursiveRwLock, RecursiveRwLockReadGuard, RecursiveRwLockUpgradableReadGuard,
        RecursiveRwLockWriteGuard,
    };
    let mut seen = Vec::new();
    let lock: lock_api::RwLock<RawRwLockRecursive, _> = RecursiveRwLock::new((1, 2));
    let read: MappedRecursiveRwLockReadGuard<'_, i32> =
        RecursiveRwLockReadGuard::map(lock.read(), |pair| &pair.0);
    see!(seen: read, lock.read(), lock.try_read(), elsewhere(|| lock.try_write_for(BRIEF).is_some()));
    drop(read);
    let write = RecursiveRwLockUpgradableReadGuard::upgrade(lock.upgradable_read());
    let mut part: MappedRecursiveRwLockWriteGuard<'_, i32> =
        RecursiveRwLockWriteGuard::map(write, |pair| &mut pair.1);
    *part += 1;
    see!(seen: lock.try_read(), drop(part), lock.into_inner());
    seen
}

pub(crate) fn once() -> Vec<String> {
    use super::locks::{Once, OnceState};
    static DONE: Once = Once::new_completed();
    let mut seen = Vec::new();
    let once = Once::default();
    let is_refused = |call: &dyn Fn()| panic_message(call).contains("previously been poisoned");
    see!(seen: DONE, DONE.call_once(|| unreachable!()), once, once.is_completed());
    see!(seen: panic_message(|| once.call_once(|| panic!("{once:?}"))), once);
    see!(seen: is_refused(&|| once.call_once(|| ())), is_refused(&|| once.wait()), once);
    once.call_once_force(|state: OnceState| {
        see!(seen: state, state.poisoned(), state.is_poisoned(), state.done(), once.state());
    });
    see!(seen: once.wait(), once.wait_force(), once.state().done(), once.state().is_completed());
    Once::new().call_once_force(|state| match state {
        OnceState::New => seen.push("new".into()),
        OnceState::Poisoned | OnceState::InProgress | OnceState::Done => unreachable!(),
    });
    seen
}

#[cfg(feature = "arc_lock")]
pub(crate) fn arc_guards() -> Vec<String> {
    use super::locks::{
        ArcMutexGuard, ArcReentrantMutexGuard, ArcRwLockReadGuard, ArcRwLockUpgradableReadGuard,
        ArcRwLockWriteGuard,
    };
    use std::sync::Arc;
    let mut seen = Vec::new();
    let mut guard: ArcMutexGuard<RawMutex, u8> = Arc::new(Mutex::new(1)).lock_arc();
    *guard += 1;
    see!(seen: ArcMutexGuard::into_arc(guard));

    let outer: ArcReentrantMutexGuard<RawMutex, RawThreadId, u8> =
        Arc::new(ReentrantMutex::new(3)).lock_arc();
    see!(seen: ArcReentrantMutexGuard::remutex(&outer).try_lock_arc().as_deref());

    let guard: ArcRwLockUpgradableReadGuard<RawRwLock, Vec<u8>> =
        Arc::new(RwLock::default()).upgradable_read_arc();
    let mut write: ArcRwLockWriteGuard<RawRwLock, _> = ArcRwLockUpgradableReadGuard::upgrade(guard);
    write.push(4);
    let read: ArcRwLockReadGuard<RawRwLock, _> = ArcRwLockWriteGuard::downgrade(write);
    see!(seen: read, from_outside(ArcRwLockReadGuard::rwlock(&read)));
    seen
}
