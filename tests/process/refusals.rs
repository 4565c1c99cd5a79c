//! A sandbox refuses a system call to one thread, and allows it to the others.

use crate::child::{self, REAL_TIME};
use crate::filter::{self, Call, refuse};
use crate::tour::nap_until;
use goll::platform::linux::{FutexParker, PiMetalock, ThreadHandle, can_inherit};
use goll::port::{Metalock, Parker};
use goll::{Condvar, Mutex};
use libc::{EAGAIN, EINVAL, ENOSYS, EPERM, ESRCH, c_int};
use std::io::Read;
use std::os::{fd::AsRawFd, unix::process::ExitStatusExt};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{OnceLock, mpsc};
use std::{thread, time::Duration};

pub(crate) const ALL: crate::Tests = named![
    a_holder_that_is_refused_the_unlock_hands_a_metalock_over,
    no_waiter_takes_a_held_metalock_when_a_refused_holder_exits,
    locks_work_whichever_call_one_thread_is_refused,
    a_thread_that_is_refused_one_way_to_wait_sleeps_by_the_other,
    a_thread_that_is_refused_every_way_to_wait_aborts,
    a_thread_that_is_refused_every_way_to_wake_aborts,
    a_refusal_of_the_newer_lock_call_binds_no_other_thread,
    a_child_that_cannot_ask_about_threads_frees_a_metalock_whose_holder_stayed_behind,
];

/// What sandboxes usually give, and then numbers that mean something else when the kernel gives them.
const ERRORS: [c_int; 5] = [EPERM, ENOSYS, EINVAL, EAGAIN, ESRCH];

const WAITS: [Call; 2] = [
    Call::futex(libc::FUTEX_WAIT),
    Call::futex(libc::FUTEX_WAIT_BITSET),
];
const WAKES: [Call; 2] = [
    Call::futex(libc::FUTEX_WAKE),
    Call::futex(libc::FUTEX_WAKE_BITSET),
];
const UNLOCK_PI: Call = Call::futex(libc::FUTEX_UNLOCK_PI);

static METALOCK: PiMetalock = PiMetalock::INIT;
static MUTEX: Mutex<u32> = Mutex::new(0);

/// Runs `body` under [`METALOCK`], and checks that no other thread is there.
fn under_metalock<T>(body: impl FnOnce() -> T) -> T {
    static INSIDE: AtomicU32 = AtomicU32::new(0);
    // SAFETY: the tests hold no other metalock, and this one is unlocked below.
    unsafe { METALOCK.lock() };
    assert_eq!(INSIDE.fetch_add(1, SeqCst), 0, "two threads hold it");
    let result = body();
    INSIDE.fetch_sub(1, SeqCst);
    // SAFETY: it was locked above.
    unsafe { METALOCK.unlock(()) };
    result
}

/// Starts `body` in a thread, and returns once that thread sleeps in `futex` with one of `operations`.
fn spawn_until_in(operations: &[c_int], body: fn()) -> thread::JoinHandle<()> {
    let (sender, receiver) = mpsc::channel();
    let thread = thread::spawn(move || {
        sender
            .send(std::fs::read_link("/proc/thread-self"))
            .unwrap();
        body();
    });
    let task = receiver.recv().unwrap().unwrap();
    let path = format!("/proc/{}/syscall", task.display());
    nap_until(|| {
        let text = std::fs::read_to_string(&path).unwrap();
        let fields: Vec<_> = text.split(' ').collect();
        let is_current =
            |operation| fields[2] == format!("{:#x}", operation | libc::FUTEX_PRIVATE_FLAG);
        fields[0] == libc::SYS_futex.to_string() && operations.iter().any(is_current)
    });
    thread
}

/// Starts a thread that passes through [`METALOCK`], which the caller holds, and waits until it is in the kernel.
fn spawn_metalock_waiter() -> thread::JoinHandle<()> {
    let operations = [libc::FUTEX_LOCK_PI, libc::FUTEX_LOCK_PI2];
    spawn_until_in(&operations, || under_metalock(|| ()))
}

/// The filter comes last, when the waiters are in the kernel already.
fn a_holder_that_is_refused_the_unlock_hands_a_metalock_over() {
    if !filter::can_kill() {
        return;
    }
    for errno in ERRORS {
        let status = child::run(|| {
            let waiters = under_metalock(|| {
                let waiters = [spawn_metalock_waiter(), spawn_metalock_waiter()];
                refuse(&[UNLOCK_PI], errno);
                waiters
            });
            // The kernel has a waiter spin, whatever its timeout, for as long as it takes this thread for the holder.
            while !waiters.iter().all(thread::JoinHandle::is_finished) {}
            waiters.into_iter().for_each(|w| w.join().unwrap());
        });
        assert!(status.success(), "error {errno}: {status}");
    }
}

/// When the thread that the kernel takes for the holder exits, the kernel gives the word to a waiter.
fn no_waiter_takes_a_held_metalock_when_a_refused_holder_exits() {
    if !filter::can_kill() {
        return;
    }
    let (send_waiter, receive_waiter) = mpsc::channel();
    let (allow_exit, await_exit) = mpsc::channel();
    let refused = thread::spawn(move || {
        let waiter = under_metalock(|| {
            let waiter = spawn_metalock_waiter();
            refuse(&[UNLOCK_PI], EPERM);
            waiter
        });
        send_waiter.send(waiter).unwrap();
        await_exit.recv().unwrap()
    });
    let first = receive_waiter.recv().unwrap();
    let second = under_metalock(|| {
        allow_exit.send(()).unwrap();
        refused.join().unwrap();
        spawn_metalock_waiter()
    });
    first.join().unwrap();
    second.join().unwrap();
}

/// Three threads take turns, of which one is refused `calls` and two lend their priority.
fn take_turns(calls: &[Call], errno: c_int) {
    const THREADS: u32 = 3;
    const ROUNDS: u32 = 4;
    static TURN: Condvar = Condvar::new();
    let brief = Duration::from_micros(200);
    let play = |me| {
        if me == 0 {
            refuse(calls, errno);
        }
        if me != 1 {
            // The thread has this priority in the queues even if the kernel refuses it.
            _ = ThreadHandle::current().set_base_priority(REAL_TIME);
        }
        for _ in 0..ROUNDS {
            under_metalock(|| thread::sleep(brief));
            let mut count = MUTEX.try_lock_for(brief).unwrap_or_else(|| MUTEX.lock());
            TURN.wait_while(&mut count, |count| *count % THREADS != me);
            *count += 1;
            TURN.notify_all();
            thread::sleep(brief);
        }
    };
    thread::scope(|scope| {
        for me in 0..THREADS {
            scope.spawn(move || play(me));
        }
    });
    assert_eq!(*MUTEX.lock(), THREADS * ROUNDS);
}

fn locks_work_whichever_call_one_thread_is_refused() {
    if !filter::can_kill() {
        return;
    }
    let futexes = [libc::FUTEX_LOCK_PI, libc::FUTEX_LOCK_PI2].map(Call::futex);
    let others = [
        libc::SYS_getpid,
        libc::SYS_gettid,
        libc::SYS_tgkill,
        libc::SYS_membarrier,
        libc::SYS_sched_getparam,
        libc::SYS_sched_getscheduler,
        libc::SYS_sched_setscheduler,
        libc::SYS_sched_yield,
    ];
    let singles = [WAITS[0], WAKES[0], UNLOCK_PI].into_iter();
    let singles = singles.chain(futexes).chain(others.map(Call::Any));
    let mut sets: Vec<_> = singles.map(|call| vec![call]).collect();
    sets.push(futexes.to_vec());
    sets.push(vec![UNLOCK_PI, WAITS[0], WAKES[0]]);
    for calls in sets {
        for errno in ERRORS {
            let status = child::run(|| take_turns(&calls, errno));
            assert!(status.success(), "{calls:?}, error {errno}: {status}");
        }
    }
}

fn a_thread_that_is_refused_one_way_to_wait_sleeps_by_the_other() {
    if !filter::can_kill() {
        return;
    }
    let held = MUTEX.lock();
    let waiter = spawn_until_in(&[libc::FUTEX_WAIT_BITSET], || {
        refuse(&WAITS[..1], EPERM);
        drop(MUTEX.lock());
    });
    drop(held);
    waiter.join().unwrap();
}

/// Checks that `body` aborts its process, and says `words` as it does.
#[track_caller]
fn assert_aborts(words: &str, body: impl FnOnce()) {
    let (mut reader, writer) = std::io::pipe().unwrap();
    let status = child::run(|| {
        // SAFETY: both files are open.
        unsafe { libc::dup2(writer.as_raw_fd(), libc::STDERR_FILENO) };
        body();
    });
    drop(writer);
    let mut message = String::new();
    reader.read_to_string(&mut message).unwrap();
    assert_eq!(status.signal(), Some(libc::SIGABRT), "{status}: {message}");
    assert!(message.contains(words), "{message}");
}

fn a_thread_that_is_refused_every_way_to_wait_aborts() {
    if !filter::can_kill() {
        return;
    }
    for errno in ERRORS {
        assert_aborts("is refused FUTEX_WAIT", || {
            refuse(&WAITS, errno);
            goll::Semaphore::new(0).acquire();
        });
    }
}

fn a_thread_that_is_refused_every_way_to_wake_aborts() {
    if !filter::can_kill() {
        return;
    }
    for errno in ERRORS {
        assert_aborts("is refused FUTEX_WAKE", || {
            static SLEEPER: OnceLock<FutexParker> = OnceLock::new();
            spawn_until_in(&[libc::FUTEX_WAIT], || {
                SLEEPER.get_or_init(FutexParker::current).park(None);
            });
            refuse(&WAKES, errno);
            SLEEPER.get().unwrap().unpark();
        });
    }
}

fn a_refusal_of_the_newer_lock_call_binds_no_other_thread() {
    let inherits_without = |operation| {
        let thread = thread::spawn(move || {
            refuse(&[Call::futex(operation)], ENOSYS);
            can_inherit()
        });
        thread.join().unwrap()
    };
    if !filter::can_kill() {
        return;
    }
    // It is false before Linux 5.14.
    let has_newer_call = inherits_without(libc::FUTEX_LOCK_PI);
    assert!(inherits_without(libc::FUTEX_LOCK_PI2));
    assert_eq!(inherits_without(libc::FUTEX_LOCK_PI), has_newer_call);
}

fn a_child_that_cannot_ask_about_threads_frees_a_metalock_whose_holder_stayed_behind() {
    static GHOSTED: PiMetalock = PiMetalock::INIT;
    if !filter::can_kill() {
        return;
    }
    spawn_until_in(&[libc::FUTEX_WAIT], || {
        // SAFETY: this thread holds no other metalock, and never takes another.
        unsafe { GHOSTED.lock() };
        loop {
            FutexParker::current().park(None);
        }
    });
    let calls = [libc::SYS_tgkill, libc::SYS_getpid, libc::SYS_clock_gettime].map(Call::Any);
    for refused in [&calls[..1], &calls[1..2], &calls] {
        let status = child::run(|| {
            refuse(refused, EPERM);
            // SAFETY: this thread holds no other metalock, and the process ends here.
            unsafe { GHOSTED.lock() };
        });
        assert!(status.success(), "{refused:?}: {status}");
    }
}
