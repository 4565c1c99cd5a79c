//! A read of an `RwLock` in each state that it can be in, and the write that ends each state.
//!
//! A state is named by the history that leads to it, not by how the lock represents it. Other
//! threads take strict turns with this one, so the scheduler has no effect on the counts.

use std::sync::Barrier;
use std::thread;

use crate::case::{Cases, count, count_repeats, touch};

type Lock = goll::RwLock<u64>;

/// Reads without a write that no lock takes for a read-only spell.
const FEW: usize = 8;
/// Reads without a write that are many more than a write costs, but do not pay for a barrier.
const SOME: usize = 300;
/// Reads without a write that bring any lock to its fastest reads.
const VERY_MANY: usize = 200_000;
/// How many new locks a case takes through a short history, to average over.
const LOCKS: usize = 256;
/// More locks than a thread's record can name at once.
const MANY_HELD: usize = 64;

#[inline(always)]
fn read(lock: &Lock) {
    touch(lock.read());
}

#[inline(always)]
fn write(lock: &Lock) {
    touch(lock.write());
}

fn reads(lock: &Lock, times: usize) {
    (0..times).for_each(|_| read(lock));
}

/// Runs `here` while another thread, which has made `hold`, keeps the result and sleeps.
fn beside<H>(hold: impl FnOnce() -> H + Send, here: impl FnOnce()) {
    let turn = Barrier::new(2);
    thread::scope(|scope| {
        let other = scope.spawn(|| {
            let _held = hold();
            turn.wait();
            turn.wait();
        });
        turn.wait();
        here();
        turn.wait();
        // The end of the scope would not wait for the destructors that free the thread's record.
        other.join().unwrap();
    });
}

/// Runs `work` on another thread, and waits until that thread's destructors have run too.
fn on_a_thread_that_exits(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}

/// What has happened to a new lock. It calls its second argument when the lock is in the state.
type History = fn(&Lock, &dyn Fn());

/// Histories that the next call may undo. Each counted call gets a new lock.
const PASSING: &[(&str, History)] = &[
    ("of a new lock", |_, then| then()),
    ("after a write", |lock, then| {
        write(lock);
        then();
    }),
    ("after a read", |lock, then| {
        read(lock);
        then();
    }),
    ("after a few reads", |lock, then| {
        reads(lock, FEW);
        then();
    }),
    ("after some reads", |lock, then| {
        reads(lock, SOME);
        then();
    }),
    ("after some reads and a write", |lock, then| {
        reads(lock, SOME);
        write(lock);
        then();
    }),
    ("after another thread's write", |lock, then| {
        beside(|| write(lock), then);
    }),
    ("after another thread's read", |lock, then| {
        beside(|| read(lock), then);
    }),
    ("after some reads by another thread", |lock, then| {
        beside(|| reads(lock, SOME), then);
    }),
    ("after some reads by a thread that exited", |lock, then| {
        on_a_thread_that_exits(|| reads(lock, SOME));
        then();
    }),
    ("after some reads by each of three threads", |lock, then| {
        reads(lock, SOME);
        beside(|| reads(lock, SOME), || beside(|| reads(lock, SOME), then));
    }),
];

/// Guards that stay held while the lock is read.
const HELD: &[(&str, History)] = &[
    ("nested", |lock, then| {
        let _outer = lock.read();
        then();
    }),
    ("while another lock is read", |_, then| {
        let other = Lock::new(0);
        reads(&other, SOME);
        let _held = other.read();
        then();
    }),
    ("while many other locks are read", |_, then| {
        let others: Vec<_> = (0..MANY_HELD).map(|_| Lock::new(0)).collect();
        let _held: Vec<_> = others.iter().map(|other| other.read()).collect();
        then();
    }),
    ("beside another thread's read", |lock, then| {
        beside(|| lock.read(), then);
    }),
    ("beside an upgradable read", |lock, then| {
        beside(|| lock.upgradable_read(), then);
    }),
];

pub(crate) fn add(cases: &mut Cases) {
    for &(state, history) in PASSING {
        cases.add(format!("read {state}"), move || on_new_locks(history, read));
    }
    for &(state, history) in HELD {
        cases.add(format!("read {state}"), move || on_new_locks(history, read));
    }
    cases.add("read in a long spell", || {
        count_repeats(after_long_spell(), read);
    });
    cases.add("read after another thread's long spell", || {
        let lock = Lock::new(0);
        beside(|| reads(&lock, VERY_MANY), || count(&lock, read));
    });
    cases.add("read after a long spell and a write", || {
        let lock = after_long_spell();
        write(lock);
        count(lock, read);
    });
    for &(state, history) in HELD {
        cases.add(format!("read in a long spell, {state}"), move || {
            let lock = after_long_spell();
            history(lock, &|| count_repeats(lock, read));
        });
    }
    cases.add("read of two locks by turns, in a long spell", || {
        let locks = [after_long_spell(), after_long_spell()];
        for lock in locks.into_iter().cycle().take(LOCKS) {
            count(lock, read);
        }
    });

    for &(state, history) in PASSING {
        let name = format!("write {state}");
        cases.add(name, move || on_new_locks(history, write));
    }
    cases.add("write after a long spell", || {
        count(after_long_spell(), write);
    });
    cases.add("write after another thread's long spell", || {
        let lock = Lock::new(0);
        beside(|| reads(&lock, VERY_MANY), || count(&lock, write));
    });

    #[cfg(not(feature = "first-release"))]
    without_barriers(cases);
}

#[cfg(not(feature = "first-release"))]
fn without_barriers(cases: &mut Cases) {
    use goll::platform::linux::forbid_barriers;

    for &(state, history) in PASSING {
        cases.add(format!("no barriers: read {state}"), move || {
            forbid_barriers();
            on_new_locks(history, read);
        });
    }
    cases.add("no barriers: read in a long spell", || {
        forbid_barriers();
        count_repeats(after_long_spell(), read);
    });
    cases.add("no barriers: read in a spell that began before", || {
        let lock = after_long_spell();
        forbid_barriers();
        count_repeats(lock, read);
    });
    cases.add("no barriers: write after a long spell", || {
        forbid_barriers();
        count(after_long_spell(), write);
    });
}

/// Counts one `call` on each of many new locks, after `history`.
fn on_new_locks(history: History, call: impl Fn(&Lock)) {
    for _ in 0..LOCKS {
        let lock = Lock::new(0);
        history(&lock, &|| count(&lock, &call));
    }
}

/// A lock that this thread has read very many times. It stays where it was read.
fn after_long_spell() -> &'static Lock {
    let lock = Box::leak(Box::new(Lock::new(0)));
    reads(lock, VERY_MANY);
    lock
}
