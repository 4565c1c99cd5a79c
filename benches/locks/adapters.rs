//! Macros that make an [`Entry`](crate::entry::Entry) of a type with the usual methods.
//!
//! A module that uses them imports `Entry`, `Kind` and `Role`.

/// An `Entry` for a type over `T` whose named methods return guards.
macro_rules! entry {
    ($kind:ident, $name:literal, $role:ident, $lock:ty, [$($read:tt)*], [$($write:tt)*] $(, $raw:expr)?) => {{
        struct Adapter;
        impl $crate::lock::Lock for Adapter {
            type Of<T: Send + Sync> = $lock;

            fn new<T: Send + Sync>(value: T) -> $lock {
                <$lock>::new($($raw,)? value)
            }
            #[inline(always)]
            fn read<T: Send + Sync, R>(lock: &$lock, section: impl FnOnce(&T) -> R) -> R {
                section(&*lock.$($read)*)
            }
            #[inline(always)]
            fn write<T: Send + Sync, R>(lock: &$lock, section: impl FnOnce(&mut T) -> R) -> R {
                section(&mut *lock.$($write)*)
            }
        }
        Entry::$kind::<Adapter>($name, Role::$role)
    }};
}

/// An `Entry` for a reader-writer lock over `T`. End with `unwrap` if guards come in a `Result`.
macro_rules! rwlock {
    ($name:literal, $role:ident, $lock:ty $(, $unwrap:ident)?) => {
        entry!(rwlock, $name, $role, $lock, [read()$(.$unwrap())?], [write()$(.$unwrap())?])
    };
}

/// The same for a mutex. End with `; RAW` if `new` takes a raw lock before the value.
macro_rules! mutex {
    ($name:literal, $role:ident, $lock:ty $(, $unwrap:ident)? $(; $raw:expr)?) => {
        entry!(mutex, $name, $role, $lock, [lock()$(.$unwrap())?], [lock()$(.$unwrap())?] $(, $raw)?)
    };
}

/// An `Entry` for the `Mutex` and `Condvar` of a module. The closure-like part waits once.
macro_rules! monitor {
    ($name:literal, $role:ident, $($module:ident)::+ $(, $unwrap:ident)?; |$condvar:ident, $guard:ident| $wait:expr) => {{
        struct Adapter;
        impl $crate::monitor::Monitor for Adapter {
            type Mutex<T: Default + Send> = $($module)::+::Mutex<T>;
            type Guard<'a, T: Default + Send + 'a> = $($module)::+::MutexGuard<'a, T>;
            type Condvar = $($module)::+::Condvar;

            fn lock<T: Default + Send>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T> {
                mutex.lock()$(.$unwrap())?
            }

            fn wait<'a, T: Default + Send>(
                $condvar: &Self::Condvar,
                mut $guard: Self::Guard<'a, T>,
            ) -> Self::Guard<'a, T> {
                $wait;
                $guard
            }

            fn notify_one(condvar: &Self::Condvar) {
                condvar.notify_one();
            }

            fn notify_all(condvar: &Self::Condvar) {
                condvar.notify_all();
            }
        }
        Entry::new($name, Role::$role, Kind::Monitor, $crate::workloads::run_monitor::<Adapter>)
    }};
}

/// An `Entry` for a barrier with std's methods.
macro_rules! barrier {
    ($name:literal, $role:ident, $barrier:ty) => {
        Entry::new($name, Role::$role, Kind::Barrier, |case, window| {
            let wait = |it: &$barrier| it.wait().is_leader();
            $crate::workloads::barrier::run(<$barrier>::new, wait, case, window)
        })
    };
}

/// An `Entry` for a cell of a `u64` with the methods of std's `OnceLock`.
macro_rules! once_lock {
    ($name:literal, $role:ident, $cell:ty) => {
        Entry::new($name, Role::$role, Kind::OnceLock, |case, window| {
            $crate::workloads::once::run(<$cell>::get, |it| it.get_or_init(|| 1), case, window)
        })
    };
}

/// An `Entry` for a reentrant mutex over `()`.
macro_rules! reentrant {
    ($name:literal, $role:ident, $mutex:ty) => {
        Entry::new($name, Role::$role, Kind::Reentrant, |case, window| {
            $crate::workloads::shared_value::run(<$mutex>::new(()), case, window, |mutex| {
                let _outer = mutex.lock();
                let _inner = mutex.lock();
            })
        })
    };
}

/// An `Entry` for a semaphore with goll's methods.
macro_rules! semaphore {
    ($name:literal, $role:ident, $semaphore:ty) => {
        Entry::new($name, Role::$role, Kind::Semaphore, |case, window| {
            $crate::workloads::shared_value::run(<$semaphore>::new(1), case, window, |semaphore| {
                semaphore.acquire();
                semaphore.release();
            })
        })
    };
}

/// An `Entry` for a wait queue with goll's methods.
macro_rules! wait_queue {
    ($name:literal, $role:ident, $queue:ty) => {
        Entry::new($name, Role::$role, Kind::WaitQueue, |case, window| {
            use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

            // The flag guards no data, and the queue orders a wake with its waiters' tests.
            let shared = (<$queue>::new(), AtomicBool::new(true));
            $crate::workloads::shared_value::run(shared, case, window, |(queue, is_free)| {
                queue.wait_until(|| is_free.swap(false, Relaxed));
                is_free.store(true, Relaxed);
                queue.wake_one();
            })
        })
    };
}
