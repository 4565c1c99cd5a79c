//! Every primitive for a long time, under signals, timeouts, panics and thread churn.
//!
//! `.ci/soak` runs it.

use super::{Ledger, REALTIME, crowd, family, phases, signals, stress};
use crate::support::rwlock::{DEFAULT, INHERIT_ALL, Mode, assert_free, strict};
use goll::platform::{DefaultPlatform, Portable};
use goll::policy::Order;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, thread};

/// How far the resident memory may rise above its peak during the warm-up.
const SLACK_PAGES: usize = 256;

static SIGNALS: AtomicUsize = AtomicUsize::new(0);

/// Interrupts every thread about once a millisecond. No system call is restarted.
fn send_signals(stop: &AtomicBool) {
    extern "C" fn count(_: libc::c_int) {
        SIGNALS.fetch_add(1, Relaxed);
    }
    // SAFETY: zeroes make a valid action with no flags, and the handler only counts.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = count as *const () as usize;
        assert_eq!(
            libc::sigaction(libc::SIGUSR1, &action, std::ptr::null_mut()),
            0
        );
    }
    while !stop.load(Relaxed) {
        for task in fs::read_dir("/proc/self/task").unwrap().flatten() {
            let id: libc::pid_t = task.file_name().to_str().unwrap().parse().unwrap();
            // SAFETY: it reaches only this process, where the signal has a handler.
            unsafe { libc::syscall(libc::SYS_tgkill, libc::getpid(), id, libc::SIGUSR1) };
        }
        thread::sleep(Duration::from_millis(1));
    }
}

/// Unwinds through every kind of guard, and through refused deadlocks.
fn panics() {
    let lock = goll::RwLock::<Ledger>::default();
    let mutexes = [(); 2].map(|()| goll::Mutex::<Ledger>::default());
    let reentrant = goll::ReentrantMutex::new(());
    let writes = crowd::<DefaultPlatform>(1, |worker| {
        let unwound = catch_unwind(AssertUnwindSafe(|| {
            if worker.rng.bool() {
                let _held = (reentrant.lock(), reentrant.lock());
                let mut guard = Mode::ALL[worker.rng.usize(..3)].lock(&lock);
                worker.work(&mut guard);
                resume_unwind(Box::new(()));
            }
            let mut first = mutexes[worker.rng.usize(..2)].lock();
            worker.write(&mut first);
            // This may be the same mutex, or close a cycle with another thread.
            let mut second = mutexes[worker.rng.usize(..2)].lock();
            worker.write(&mut second);
            resume_unwind(Box::new(()));
        }));
        assert!(unwound.is_err());
    });
    assert_free(&lock);
    assert!(!reentrant.is_locked());
    let counted: u64 = mutexes.iter().map(|mutex| mutex.lock().check()).sum();
    assert_eq!(writes, counted + lock.read().check(), "a write was lost");
}

fn resident_pages() -> usize {
    let fields = fs::read_to_string("/proc/self/statm").unwrap();
    fields.split(' ').nth(1).unwrap().parse().unwrap()
}

/// One pass over everything. Each part starts and ends its own threads.
fn pass() {
    stress::<DefaultPlatform, DEFAULT, 16>(1);
    stress::<DefaultPlatform, { strict(Order::Solaris) }, 0>(1);
    stress::<DefaultPlatform, INHERIT_ALL, 3>(1);
    stress::<Portable, REALTIME, 3>(4);
    family::<DefaultPlatform, DEFAULT>(1);
    family::<Portable, { strict(Order::Priority) }>(4);
    phases::<goll::RawRwLock>(|_, _| {});
    signals::interrupted::<DefaultPlatform>(1);
    signals::interrupted::<Portable>(4);
    signals::rounds::<DefaultPlatform>();
    panics();
}

#[test]
#[ignore = "it runs for GOLL_SOAK_SECONDS, 20 minutes by default"]
fn nothing_hangs_races_or_grows() {
    let seconds = std::env::var("GOLL_SOAK_SECONDS").map_or(1200, |text| text.parse().unwrap());
    let (start, length) = (Instant::now(), Duration::from_secs(seconds));
    // Only a deadlock report may unwind with a message. Any other panic, even a caught one, is fatal.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic
            .payload_as_str()
            .is_some_and(|text| text.starts_with("goll: deadlock"))
        {
            report(panic);
            std::process::abort();
        }
    }));
    let (stop, mut passes, mut warm) = (AtomicBool::new(false), 0, 0);
    thread::scope(|scope| {
        scope.spawn(|| send_signals(&stop));
        while passes < 2 || start.elapsed() < length {
            pass();
            passes += 1;
            if passes == 1 || start.elapsed() < length / 4 {
                warm = warm.max(resident_pages());
            }
        }
        stop.store(true, Relaxed);
    });
    let (signals, end) = (SIGNALS.load(Relaxed), resident_pages());
    println!(
        "{passes} passes, {signals} signals, {warm} resident pages when warm and {end} at the end"
    );
    assert!(signals > 0);
    // A sanitizer keeps a growing history of its own.
    if std::env::var_os("GOLL_SOAK_SANITIZER").is_none() {
        assert!(end <= warm + SLACK_PAGES, "memory grew");
    }
}
