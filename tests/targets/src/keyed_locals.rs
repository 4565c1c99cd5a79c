//! Thread records where `std` keeps thread-locals under the C library's keys, as on Android, OpenBSD and
//! illumos. Each is then freed separately as its thread exits, and made anew if it is used again.

use goll::mutex::{Mutex, MutexGuard};
use goll::platform::{Linux, Portable};
use goll::port::Platform;
use std::{cell::Cell, collections::HashSet, ptr, sync::mpsc, thread};

const THREADS: usize = 500;

fn own_record<P: Platform>() -> usize {
    ptr::from_ref(P::current().unwrap()).addr()
}

fn elsewhere<T: Send + 'static>(body: impl FnOnce() -> T + Send + 'static) -> T {
    thread::spawn(body).join().unwrap()
}

/// Runs `last_words` in a thread-local destructor of the calling thread.
fn at_exit(last_words: impl FnOnce() + 'static) {
    struct AtExit(Cell<Option<Box<dyn FnOnce()>>>);
    impl Drop for AtExit {
        fn drop(&mut self) {
            self.0.take().unwrap()();
        }
    }
    thread_local!(static AT_EXIT: AtExit = const { AtExit(Cell::new(None)) });
    AT_EXIT.with(|hook| hook.0.set(Some(Box::new(last_words))));
}

fn held<P: Platform>() -> MutexGuard<'static, (), P> {
    Box::leak(Box::new(Mutex::new(()))).lock()
}

fn records_are_reused<P: Platform>() {
    let lives: [fn(); 3] = [
        || drop(held::<P>()),
        || at_exit(|| drop(held::<P>())),
        || {
            let guard = held::<P>();
            at_exit(|| drop(guard));
        },
    ];
    for life in lives {
        let live = move || (life(), own_record::<P>()).1;
        let records: HashSet<_> = (0..THREADS).map(|_| elsewhere(live)).collect();
        let used = records.len();
        assert!(used < THREADS / 10, "{THREADS} threads used {used} records");
    }
}

fn an_exiting_holder_shares_neither_its_record_nor_its_id<P: Platform>() {
    let identity = || (own_record::<P>(), P::thread_id().unwrap());
    let (sender, receiver) = mpsc::channel();
    let own = elsewhere(move || {
        let guard = held::<P>();
        at_exit(move || {
            let others = [(); 20].map(|()| elsewhere(identity));
            sender.send(others).unwrap();
            drop(guard);
        });
        identity()
    });
    for other in receiver.recv().unwrap() {
        assert!(other.0 != own.0 && other.1 != own.1);
    }
}

fn check<P: Platform>() {
    records_are_reused::<P>();
    an_exiting_holder_shares_neither_its_record_nor_its_id::<P>();
}

fn main() {
    // Keys are destroyed in the order in which they were made. So this puts the one of `at_exit` last.
    elsewhere(|| (own_record::<Linux>(), own_record::<Portable>()));
    check::<Portable>();
    check::<Linux>();
    println!("keyed_locals: ok");
}
