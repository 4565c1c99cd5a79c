//! What a writer does under a metalock does not grow with the number of threads.
//!
//! The records of idle threads are in pages that fault whenever the writer holds a metalock or the
//! chain lock. Other tests' searches would trip over that, so it needs a process of its own.

use crate::child;
use crate::support::actor::{Event, Phase, start};
use crate::support::link::{Link, finish_in_order};
use crate::support::mutex::AGES;
use crate::support::reads::Reads;
use crate::support::scripted::{Scripted, around_holds};
use goll::port::{Parker, Platform, Priority, Thread};
use goll::rwlock::RwLock;
use std::os::unix::process::ExitStatusExt;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::{cell::Cell, ffi::c_int, ptr};

const IDLE_THREADS: usize = 1000;
const BYTES: usize = IDLE_THREADS * size_of::<Thread<Idle>>();
const HIGH: u8 = 3;

static RECORDS: AtomicPtr<Thread<Idle>> = AtomicPtr::new(ptr::null_mut());

thread_local! {
    static CURRENT: Cell<Option<&'static Thread<Idle>>> = const { Cell::new(None) };
}

/// A platform on which one thread plays many. Searches visit the records of every platform.
struct Idle;

// SAFETY: only one thread has records, and it changes them between calls.
unsafe impl Platform for Idle {
    type Instant = <Scripted as Platform>::Instant;
    type Parker = <Scripted as Platform>::Parker;
    type Metalock = <Scripted as Platform>::Metalock;

    fn current() -> Option<&'static Thread<Self>> {
        CURRENT.get()
    }
}

/// Makes the records, each of which reads a lock once.
fn add_idle_threads() {
    let (access, kind) = (
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
    );
    // SAFETY: a new anonymous mapping.
    let pages = unsafe { libc::mmap(ptr::null_mut(), BYTES, access, kind, -1, 0) };
    assert_ne!(pages, libc::MAP_FAILED);
    RECORDS.store(pages.cast(), Relaxed);
    for index in 0..IDLE_THREADS {
        // SAFETY: it is inside the mapping, which is aligned and never unmapped.
        CURRENT.set(Some(unsafe {
            let record = RECORDS.load(Relaxed).add(index);
            record.write(Thread::new(Parker::current(), Priority::ORDINARY));
            &*record
        }));
        drop(RwLock::<_, Idle>::new(()).read());
    }
}

fn protect(access: c_int) {
    // SAFETY: the pages hold nothing but the records.
    let result = unsafe { libc::mprotect(RECORDS.load(Relaxed).cast(), BYTES, access) };
    assert_eq!(result, 0);
}

fn hide() {
    protect(libc::PROT_NONE);
}

fn show() {
    protect(libc::PROT_READ | libc::PROT_WRITE);
}

/// An urgent writer runs `prepare`, waits behind a chain through two read locks and a mutex, and
/// times out. Returns how many metalocks it took.
fn wait_behind_readers(reads: Reads, prepare: fn()) -> usize {
    let (near, far, mutex) = (Link::read(reads), Link::read(reads), Link::mutex());
    let chain = [
        mutex.holder(0),
        far.holder_behind(mutex, 0),
        near.holder_behind(far, 0),
        near.holder(0),
    ];
    let writer = start(HIGH, move || {
        prepare();
        near.take_for(AGES).is_some()
    });
    assert!(chain.iter().all(|actor| actor.level() == HIGH));
    writer.advance(AGES);
    assert_eq!(writer.settle(), Phase::Done);
    let metalocks = writer.count(Event::Metalock);
    assert!(!writer.finish());
    finish_in_order(chain);
    metalocks
}

pub(crate) fn a_writer_looks_at_no_idle_thread_while_it_holds_a_metalock() {
    let alone = Reads::ALL.map(|reads| wait_behind_readers(reads, || {}));
    add_idle_threads();
    let among_idle =
        Reads::ALL.map(|reads| wait_behind_readers(reads, || around_holds(hide, show)));
    assert_eq!(among_idle, alone);
}

/// Without this, the test above would pass if the records were not where writers search.
pub(crate) fn a_writer_that_searches_hidden_threads_faults() {
    for reads in Reads::ALL {
        let status = child::run(|| {
            child::silence_panics();
            add_idle_threads();
            wait_behind_readers(reads, hide);
        });
        assert_eq!(status.signal(), Some(libc::SIGSEGV), "{reads:?}: {status}");
    }
}
