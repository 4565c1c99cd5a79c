assert_type_eq_all!(RawRwLock, RawRwLock<false>);
assert_type_eq_all!(RawRwLockRecursive, RawRwLock<true>);
assert_type_eq_all!(RecursiveRwLock<u8>, lock_api::RwLock<RawRwLockRecursive, u8>);
assert_type_eq_all!(Condvar, lock_api::Condvar<RawCondvar>);

impl Distinct for RawRwLock<true> {}

#[test]
fn a_once_can_start_completed() {
    static ONCE: Once = Once::new_completed();
    ONCE.call_once(|| unreachable!());
    ONCE.wait();
    ONCE.wait_force();
    assert!(ONCE.is_completed() && ONCE.state().is_completed() && !ONCE.state().is_poisoned());
}

/// Whether a new reader gets in beside one that keeps a writer waiting.
fn passes_a_writer<const RECURSIVE: bool>() -> bool {
    let lock = lock_api::RwLock::<RawRwLock<RECURSIVE>, u8>::new(0);
    thread::scope(|scope| {
        let _read = lock.read();
        let writer = scope.spawn(|| lock.try_write_for(Duration::from_millis(200)).is_some());
        while !writer.is_finished() {
            if lock.try_read().is_none() {
                return false;
            }
            thread::yield_now();
        }
        true
    })
}

#[test]
fn only_the_recursive_lock_lets_readers_pass_a_writer() {
    assert!(passes_a_writer::<true>());
    // On a busy machine a writer may come and go unseen.
    assert!((0..100).any(|_| !passes_a_writer::<false>()));
}
