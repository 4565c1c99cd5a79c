//! A refused call must not unwind past a guard of `lock_api` 0.4 that has lost its lock.

use crate::child;
use goll::lock_api04::{Mutex, MutexGuard, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::io::{Read, Write, pipe};
use std::{mem::forget, os::unix::process::ExitStatusExt, panic};

pub(crate) const ALL: crate::Tests = named![a_deadlock_under_lock_api_04_is_reported_and_aborts,];

fn a_deadlock_under_lock_api_04_is_reported_and_aborts() {
    let relocks: [fn(); 3] = [
        || {
            let mutex = Mutex::<()>::new(());
            MutexGuard::unlocked(&mut mutex.lock(), || forget(mutex.lock()));
        },
        || {
            let lock = RwLock::<()>::new(());
            RwLockReadGuard::unlocked(&mut lock.read(), || forget(lock.write()));
        },
        || {
            let lock = RwLock::<()>::new(());
            RwLockWriteGuard::unlocked(&mut lock.write(), || forget(lock.read()));
        },
    ];
    for relock in relocks {
        let (mut reader, writer) = pipe().unwrap();
        let status = child::run(move || {
            child::silence_panics();
            panic::set_hook(Box::new(move |info| writeln!(&writer, "{info}").unwrap()));
            relock();
        });
        let mut report = String::new();
        reader.read_to_string(&mut report).unwrap();
        assert!(report.contains("goll: deadlock"), "{report}");
        assert!(report.contains("could outlive its hold"), "{report}");
        assert_eq!(status.signal(), Some(libc::SIGABRT), "{status}");
    }
}
