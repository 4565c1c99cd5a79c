//! What a deadlock's panic says, and where it points.

use crate::support::actor::{pause, start};
use crate::support::link::finish_in_order;
use crate::support::scripted::Scripted;
use crate::support::{at_next_panic, leak, panic_message, watched};
use goll::lock_api::RwLockUpgradableReadGuard;
use goll::{condvar::Condvar, mutex::Mutex, rwlock::RwLock};
use std::{cell::Cell, panic};

fn mutex() -> &'static Mutex<(), Scripted> {
    leak(Mutex::new(()))
}

fn rwlock() -> &'static RwLock<(), Scripted> {
    leak(RwLock::new(()))
}

/// The lines of the report after its first, without the places of the calls.
fn members<T>(call: impl FnOnce() -> T) -> Vec<String> {
    let report = panic_message(call);
    assert!(report.starts_with("goll: deadlock"), "{report}");
    let line = |line: &str| {
        let (what, site) = line
            .trim()
            .split_once(" at ")
            .unwrap_or((line.trim(), file!()));
        assert!(
            site.starts_with(file!()) || site.contains("condvar.rs"),
            "{report}"
        );
        what.to_owned()
    };
    report.lines().skip(1).map(line).collect()
}

/// Checks that `$call` panics, and that the panic points at it.
macro_rules! assert_blamed {
    ($($call:expr),+ $(,)?) => {$(
        assert_eq!(site_of_panic(|| _ = $call), Some(line!()), stringify!($call));
    )+};
}

/// The line of this file at which `call` panics.
fn site_of_panic(call: impl FnOnce()) -> Option<u32> {
    thread_local! {
        static LINE: Cell<Option<u32>> = const { Cell::new(None) };
    }
    at_next_panic(|panic| {
        let site = panic.location().filter(|site| site.file() == file!());
        LINE.set(site.map(panic::Location::line));
    });
    panic_message(call);
    LINE.take()
}

watched! {
    fn the_panic_points_at_the_caller() {
        let (mutex, written, read) = (mutex(), rwlock(), rwlock());
        let _held = (mutex.lock(), written.write(), read.read());
        assert_blamed!(mutex.lock());
        assert_blamed!(written.read());
        assert_blamed!(written.write());
        assert_blamed!(written.upgradable_read());
        assert_blamed!(RwLockUpgradableReadGuard::upgrade(read.upgradable_read()));
    }

    fn a_report_names_each_thread_and_lock_and_how_it_is_held_and_wanted() {
        let (a, b, c) = (mutex(), rwlock(), rwlock());
        let first = start(1, || (b.read(), pause(), members(|| a.lock())).2);
        let bystander = start(2, || (b.read(), pause()).1);
        let second = start(3, || drop((c.upgradable_read(), b.write())));
        let third = start(4, || drop((a.lock(), c.upgradable_read())));
        assert_eq!(first.finish(), [
            format!("thread level 1 waits to lock Mutex {a:p}"),
            "which is held by thread level 4".into(),
            format!("thread level 4 waits to read, upgradably, RwLock {c:p}"),
            "which is read upgradably by thread level 3".into(),
            format!("thread level 3 waits to write RwLock {b:p}"),
            "which is read by thread level 1".into(),
        ]);
        finish_in_order([bystander, second, third]);
    }

    fn a_report_explains_a_reader_that_waits_for_a_reader() {
        let (a, b) = (rwlock(), rwlock());
        let first = start(1, || (a.write(), pause(), members(|| b.read())).2);
        let second = start(2, || drop((b.read(), a.read())));
        let writer = start(3, || drop(b.write()));
        assert_eq!(first.finish(), [
            format!("thread level 1 waits to read, behind a writer, RwLock {b:p}"),
            "which is read by thread level 2".into(),
            format!("thread level 2 waits to read RwLock {a:p}"),
            "which is written by thread level 1".into(),
        ]);
        finish_in_order([second, writer]);
    }

    fn a_notified_thread_is_reported_as_waiting_for_its_mutex() {
        let (a, b, condvar) = (mutex(), mutex(), leak(Condvar::new()));
        let waiter = start(2, || (b.lock(), condvar.wait(&mut a.lock())).1);
        let notifier = start(1, || (a.lock(), condvar.notify_one(), members(|| b.lock())).2);
        assert_eq!(notifier.finish()[2], format!("thread level 2 waits to lock Mutex {a:p}"));
        waiter.finish();
    }

    fn a_long_cycle_says_how_much_of_it_is_left_out() {
        const THREADS: usize = 20;
        let locks = [(); THREADS].map(|()| mutex());
        let first = start(1, move || (locks[0].lock(), pause(), members(|| locks[THREADS - 1].lock())).2);
        let others: Vec<_> = (1..THREADS)
            .map(|own| start(2, move || drop((locks[own].lock(), locks[own - 1].lock()))))
            .collect();
        let lines = first.finish();
        assert_eq!(lines.len(), 2 * 16);
        assert_eq!(lines[1], "which is held by the first of 4 more threads, which are not shown");
        assert_eq!(lines[30], format!("thread level 2 waits to lock Mutex {:p}", locks[0]));
        finish_in_order(others);
    }

    fn a_report_gives_the_line_of_each_wait() {
        let mutex = mutex();
        let _held = mutex.lock();
        let (report, line) = (panic_message(|| mutex.lock()), line!());
        assert!(report.contains(&format!(" at {}:{line}:", file!())), "{report}");
    }
}

#[cfg(target_os = "linux")]
watched! {
    fn linux_names_its_threads() {
        let body = || {
            let mutex = goll::Mutex::new(());
            let _held = mutex.lock();
            // SAFETY: it takes no arguments.
            (panic_message(|| mutex.lock()), unsafe { libc::gettid() })
        };
        let thread = std::thread::Builder::new().name("au\ndio".into()).spawn(body);
        let (report, id) = thread.unwrap().join().unwrap();
        assert!(report.contains(&format!("held by thread 'au\\ndio' ({id})")), "{report}");
    }
}
