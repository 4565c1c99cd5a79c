//! Programs for parking_lot and for `std::sync`, each compiled against that and against this crate.
#![allow(clippy::duplicate_mod, reason = "the same source is the point")]

/// Notes each expression beside its value.
macro_rules! see {
    ($seen:ident: $($value:expr),+ $(,)?) => {$(
        $seen.push(format!("{} = {:?}", stringify!($value), $value));
    )+};
}

#[path = "."]
mod theirs {
    use parking_lot as locks;
    use std::sync;
    pub(super) mod program;
    pub(super) mod std_program;
}

#[path = "."]
mod ours {
    use goll as locks;
    use goll as sync;
    pub(super) mod program;
    pub(super) mod std_program;
}

/// Declares a test that each part of the program reports the same under both imports.
macro_rules! same_results {
    ($program:ident: $($(#[$attr:meta])* $part:ident),* $(,)?) => {$(
        $(#[$attr])*
        #[test]
        fn $part() {
            let _watchdog = crate::support::watchdog::watchdog();
            let expected = theirs::$program::$part();
            assert!(!expected.is_empty());
            assert_eq!(ours::$program::$part(), expected);
        }
    )*};
}

same_results! {
    program:
    mutex,
    reentrant_mutex,
    rwlock,
    upgrades,
    condvar,
    pipeline,
    raw_locks,
    fair_mutex,
    recursive_rwlock,
    once,
    #[cfg(feature = "arc_lock")]
    arc_guards,
}

same_results! { std_program: std_once, once_lock, lazy_lock, barrier }
