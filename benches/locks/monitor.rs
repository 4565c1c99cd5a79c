//! What the workloads need of a mutex and its condition variable.

use std::ops::DerefMut;

/// A family of a mutex and a condition variable, with the usual calls.
pub(crate) trait Monitor {
    type Mutex<T: Default + Send>: Default + Sync;
    type Guard<'a, T: Default + Send + 'a>: DerefMut<Target = T>;
    type Condvar: Default + Sync;

    fn lock<T: Default + Send>(mutex: &Self::Mutex<T>) -> Self::Guard<'_, T>;
    fn wait<'a, T: Default + Send>(
        condvar: &Self::Condvar,
        guard: Self::Guard<'a, T>,
    ) -> Self::Guard<'a, T>;
    fn notify_one(condvar: &Self::Condvar);
    fn notify_all(condvar: &Self::Condvar);
}
