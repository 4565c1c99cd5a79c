#[test]
fn the_constructors_are_const() {
    static ALL: (Mutex<u8>, FairMutex<u8>, ReentrantMutex<u8>, RwLock<u8>) = (
        const_mutex(1),
        const_fair_mutex(2),
        const_reentrant_mutex(3),
        const_rwlock(4),
    );
    assert_eq!(
        [*ALL.0.lock(), *ALL.1.lock(), *ALL.2.lock(), *ALL.3.read()],
        [1, 2, 3, 4]
    );
}

#[test]
fn a_forgotten_guard_is_unlocked_by_force() {
    let (mutex, lock) = (Mutex::new(()), RwLock::new(()));
    std::mem::forget((mutex.lock(), lock.read()));
    assert!(mutex.is_locked() && lock.is_locked());
    // SAFETY: this thread has forgotten one guard of each.
    unsafe {
        mutex.force_unlock();
        lock.force_unlock_read();
    }
    assert!(mutex.try_lock().is_some() && lock.try_write().is_some());
}

/// There are more locks than goll has slots in which to note a thread's reads.
#[test]
fn recursive_reads_pass_a_waiting_writer() {
    let locks: [RwLock<u8>; 20] = Default::default();
    thread::scope(|scope| {
        let _reads = locks.each_ref().map(RwLock::read);
        for lock in &locks {
            scope.spawn(|| *lock.write() += 1);
            while lock.try_read().is_some() {
                thread::yield_now();
            }
            assert_eq!(*lock.read_recursive(), 0);
            assert_eq!(*lock.try_read_recursive().unwrap(), 0);
            assert_eq!(*lock.try_read_recursive_for(Duration::ZERO).unwrap(), 0);
            assert_eq!(scope.spawn(|| *lock.read_recursive()).join().unwrap(), 0);
        }
    });
    assert_eq!(locks.map(RwLock::into_inner), [1; 20]);
}
