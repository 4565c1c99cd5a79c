//! A crew of threads that makes every kind of call on the crate, and checks that none changes `errno`.
//!
//! Once started, the crew allocates nothing and never exits. Its only system calls of its own are
//! `FUTEX_WAIT` and `FUTEX_WAKE`, so a filter sees the crate's and no others. A process has one tour.

use crate::{child::REAL_TIME, errno};
use goll::platform::linux::{self, Linux, ThreadHandle};
use goll::port::{Platform, Priority};
use goll::{CompactRwLock, Condvar, Mutex, ReentrantMutex, RwLock, Semaphore};
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::{ptr, sync::OnceLock, thread, time::Duration};

/// More than the first chunk of records.
const CREW: u32 = 70;
const BRIEF: Duration = Duration::from_millis(2);
const LONG: Duration = Duration::from_secs(3600);

static MUTEX: Mutex<u32> = Mutex::new(0);
static REENTRANT: ReentrantMutex<()> = ReentrantMutex::new(());
static LOCK: RwLock<()> = RwLock::new(());
static COMPACT: CompactRwLock<()> = CompactRwLock::new(());
static CONDVAR: Condvar = Condvar::new();
static SEMAPHORE: Semaphore = Semaphore::new(1);

/// What each member does, given its number. All finish one before any starts the next.
type Stage = fn(u32);

const STAGES: [(&str, Stage); 9] = [
    ("a first lock", |_| drop(MUTEX.lock())),
    ("leaves and barriers", write_behind_plain_reads),
    ("priorities", ask_and_change_priorities),
    ("contention", contend),
    ("timeouts", time_out),
    ("a chain", wait_in_a_chain),
    ("notifications", wait_for_the_last),
    ("a real-time barrier", pay_the_last_barrier),
    ("the NUMA node", |_| _ = Linux::node()),
];

/// Runs the tour. Each member calls `enter` before its first use of the crate.
pub(crate) fn run(enter: impl Fn() + Send + Sync + 'static) {
    static CHANGED_ERRNO: OnceLock<&str> = OnceLock::new();
    static FINISHED: AtomicU32 = AtomicU32::new(0);
    // It leaves a record for a member to take over.
    thread::spawn(|| drop(MUTEX.lock())).join().unwrap();
    let enter = &*Box::leak(Box::new(enter));
    for member in 0..CREW {
        thread::spawn(move || {
            enter();
            for (name, stage) in STAGES {
                meet();
                if !errno::is_kept_by(|| stage(member)) {
                    _ = CHANGED_ERRNO.set(name);
                }
            }
            FINISHED.fetch_add(1, SeqCst);
            loop {
                sleep_on(&AtomicU32::new(0), 0, LONG);
            }
        });
    }
    nap_until(|| FINISHED.load(SeqCst) == CREW);
    assert_eq!(CHANGED_ERRNO.get(), None, "errno has changed");
}

fn futex(word: &AtomicU32, operation: libc::c_int, value: u32, time: *const [libc::c_long; 2]) {
    let (operation, saved) = (operation | libc::FUTEX_PRIVATE_FLAG, errno::get());
    // SAFETY: the word is valid, and the time is null or valid.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, time) };
    errno::set(saved);
}

fn sleep_on(word: &AtomicU32, value: u32, time: Duration) {
    let time = [time.as_secs() as _, time.subsec_nanos() as _];
    futex(word, libc::FUTEX_WAIT, value, &raw const time);
}

fn nap() {
    sleep_on(&AtomicU32::new(0), 0, Duration::from_micros(100));
}

/// Polls without yielding, which would let no ordinary thread past a real-time one.
pub(crate) fn nap_until(condition: impl Fn() -> bool) {
    while !condition() {
        nap();
    }
}

/// Waits for the whole crew.
fn meet() {
    static ARRIVALS: AtomicU32 = AtomicU32::new(0);
    static MEETINGS: AtomicU32 = AtomicU32::new(0);
    let arrival = ARRIVALS.fetch_add(1, SeqCst);
    if arrival % CREW == CREW - 1 {
        MEETINGS.fetch_add(1, SeqCst);
        futex(&MEETINGS, libc::FUTEX_WAKE, CREW, ptr::null());
    }
    while MEETINGS.load(SeqCst) == arrival / CREW {
        sleep_on(&MEETINGS, arrival / CREW, LONG);
    }
}

pub(crate) fn has_waiters<T>(lock: &RwLock<T>) -> bool {
    // SAFETY: nothing is unlocked through it.
    unsafe { lock.raw() }.has_waiters()
}

pub(crate) fn mutex_has_waiters<T>(mutex: &Mutex<T>) -> bool {
    // SAFETY: nothing is unlocked through it.
    unsafe { mutex.raw() }.has_waiters()
}

/// Reads until the reads are plain, if they can be.
pub(crate) fn read_at_length<T>(lock: &RwLock<T>) {
    (0..20_000 * Linux::cpus()).for_each(|_| drop(lock.read()));
}

fn write_behind_plain_reads(member: u32) {
    let held = (member == 0).then(|| {
        read_at_length(&LOCK);
        assert!(LOCK.try_write().is_some());
        read_at_length(&LOCK);
        LOCK.read()
    });
    meet();
    if held.is_some() {
        nap_until(|| has_waiters(&LOCK));
    } else if member == 1 {
        drop(LOCK.write());
    }
}

/// From here on member 2 and a few others are real-time, where that is permitted.
fn ask_and_change_priorities(member: u32) {
    let me = ThreadHandle::current();
    if member % 16 == 2 {
        _ = (linux::can_inherit(), linux::can_boost(REAL_TIME));
        for priority in [REAL_TIME, Priority::ORDINARY, REAL_TIME] {
            _ = me.set_base_priority(priority);
        }
    }
    assert!(me.effective_priority() >= me.base_priority());
}

fn contend(member: u32) {
    fn hold<G>(_guard: G) {
        nap();
    }
    for turn in member..member + 9 {
        match turn % 9 {
            0 => hold(MUTEX.lock()),
            1 => hold(MUTEX.try_lock_for(BRIEF)),
            2 => hold((REENTRANT.lock(), REENTRANT.lock())),
            3 => hold((LOCK.read(), COMPACT.read())),
            4 => hold(LOCK.write()),
            5 => hold(COMPACT.try_write_for(LONG)),
            6 => hold(goll::RwLockUpgradableReadGuard::upgrade(
                LOCK.upgradable_read(),
            )),
            7 => hold(goll::RwLockWriteGuard::downgrade(LOCK.write())),
            _ => {
                SEMAPHORE.acquire();
                nap();
                SEMAPHORE.release();
            }
        }
    }
}

fn time_out(member: u32) {
    let _held = (member == 0).then(|| {
        SEMAPHORE.acquire();
        (MUTEX.lock(), LOCK.read(), COMPACT.write())
    });
    meet();
    if matches!(member, 1 | 2) {
        assert!(MUTEX.try_lock_for(BRIEF).is_none() && LOCK.try_write_for(BRIEF).is_none());
        assert!(COMPACT.try_read_for(BRIEF).is_none() && !SEMAPHORE.try_acquire_for(BRIEF));
    }
    meet();
    if member == 2 {
        assert!(CONDVAR.wait_for(&mut MUTEX.lock(), BRIEF).timed_out());
    }
}

/// Member 2 waits to write behind member 1, which waits for the mutex of member 0.
fn wait_in_a_chain(member: u32) {
    let _held = (
        (member == 0).then(|| MUTEX.lock()),
        (member == 1).then(|| LOCK.read()),
    );
    meet();
    match member {
        0 => nap_until(|| has_waiters(&LOCK)),
        1 => drop(MUTEX.lock()),
        2 => {
            nap_until(|| mutex_has_waiters(&MUTEX));
            drop(LOCK.write());
        }
        _ => {}
    }
}

fn wait_for_the_last(_: u32) {
    let mut count = MUTEX.lock();
    *count += 1;
    CONDVAR.notify_one();
    CONDVAR.wait_while(&mut count, |count| *count < CREW);
    CONDVAR.notify_all();
}

fn pay_the_last_barrier(member: u32) {
    static QUIET: RwLock<()> = RwLock::new(());
    if member == 0 {
        read_at_length(&QUIET);
    }
    meet();
    if member == 2 {
        drop(QUIET.write());
        linux::forbid_barriers();
    }
}
