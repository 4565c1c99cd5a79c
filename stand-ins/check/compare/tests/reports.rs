//! What the stand-in for 0.13 does where parking_lot hangs.

use stand_in_0_13::RwLock;
use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc;

#[test]
fn a_deadlock_unwinds_from_the_callers_line() {
    let (sender, files) = mpsc::channel();
    panic::set_hook(Box::new(move |panic| {
        let _ = sender.send(panic.location().map(|at| at.file().to_owned()));
    }));
    let lock = RwLock::new(());
    let read = lock.read();
    let result = panic::catch_unwind(AssertUnwindSafe(|| drop(lock.write())));
    drop(panic::take_hook());
    assert!(result.is_err());
    assert_eq!(files.recv().unwrap().as_deref(), Some(file!()));
    drop(read);
    assert!(lock.try_write().is_some());
}
