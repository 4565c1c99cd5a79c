//! A platform on which one thread plays many, each with its record in a page of its own.
//!
//! A test hides the pages of the threads that a call must not look at. Writers of every platform share one
//! registry, so such a test needs a process of its own.

use crate::support::leak;
use crate::support::scripted::Scripted;
use goll::port::{Parker, Platform, Priority, Thread};
use goll::rwlock::RwLock;
use std::{cell::Cell, ffi::c_int, ptr};

/// The registry deals threads into this many groups, in turn.
pub(crate) const GROUPS: usize = if usize::BITS >= 64 { 64 } else { 4 };

/// How many threads have a number that fits in a root.
pub(crate) const NUMBERS: usize = if usize::BITS >= 64 { 16_383 } else { 63 };

thread_local! {
    static CURRENT: Cell<Option<&'static Thread<Paged>>> = const { Cell::new(None) };
}

pub(crate) struct Paged;

// SAFETY: only one thread at a time plays a record, and it changes records between calls.
unsafe impl Platform for Paged {
    type Instant = <Scripted as Platform>::Instant;
    type Parker = <Scripted as Platform>::Parker;
    type Metalock = <Scripted as Platform>::Metalock;

    const BARRIER: Option<fn()> = Scripted::BARRIER;

    fn current() -> Option<&'static Thread<Self>> {
        CURRENT.get()
    }

    fn yield_now() {
        Scripted::yield_now();
    }
}

/// Gives the caller a new record at `level`, which is never hidden and has not joined the registry.
pub(crate) fn play_new(level: u8) {
    CURRENT.set(Some(leak(Thread::new(
        Parker::current(),
        Priority::new(level),
    ))));
}

/// Adds `count` threads to the registry, whose records are never hidden.
pub(crate) fn use_up_numbers(count: usize) {
    for _ in 0..count {
        play_new(0);
        drop(RwLock::<_, Paged>::new(()).read());
    }
}

/// Records that have joined the registry, one after another.
#[derive(Clone, Copy)]
pub(crate) struct Records {
    address: usize,
    page: usize,
    count: usize,
}

impl Records {
    pub(crate) fn new(count: usize) -> Self {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: it takes no pointers.
        let page = usize::try_from(unsafe { libc::sysconf(libc::_SC_PAGESIZE) }).unwrap();
        assert!(size_of::<Thread<Paged>>() <= page);
        // SAFETY: a new anonymous mapping.
        let pages = unsafe { libc::mmap(ptr::null_mut(), count * page, access, kind, -1, 0) };
        assert_ne!(pages, libc::MAP_FAILED);
        let address = pages.expose_provenance();
        let records = Self {
            address,
            page,
            count,
        };
        for index in 0..count {
            let record = Thread::new(Parker::current(), Priority::ORDINARY);
            // SAFETY: it is the start of an unused page.
            unsafe { records.place(index).write(record) };
            records.play(index);
            drop(RwLock::<_, Paged>::new(()).read());
        }
        records
    }

    fn place(self, index: usize) -> *mut Thread<Paged> {
        assert!(index < self.count);
        ptr::with_exposed_provenance_mut(self.address + index * self.page)
    }

    pub(crate) fn get(self, index: usize) -> &'static Thread<Paged> {
        // SAFETY: `new` has written it, and the mapping stays.
        unsafe { &*self.place(index) }
    }

    /// Makes the caller the thread with this `index`.
    pub(crate) fn play(self, index: usize) {
        CURRENT.set(Some(self.get(index)));
    }

    /// Makes any look at a record fault, unless `is_shown` is true of its index.
    pub(crate) fn show_only(self, is_shown: impl Fn(usize) -> bool) {
        self.hide();
        for index in (0..self.count).filter(|&index| is_shown(index)) {
            self.protect(index, 1, libc::PROT_READ | libc::PROT_WRITE);
        }
    }

    pub(crate) fn hide(self) {
        self.protect(0, self.count, libc::PROT_NONE);
    }

    pub(crate) fn show(self) {
        self.protect(0, self.count, libc::PROT_READ | libc::PROT_WRITE);
    }

    fn protect(self, first: usize, count: usize, access: c_int) {
        // SAFETY: the pages hold nothing but the records.
        let result = unsafe { libc::mprotect(self.place(first).cast(), count * self.page, access) };
        assert_eq!(result, 0);
    }
}
