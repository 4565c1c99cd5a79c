//! The one log of the process, to which threads append without waiting.
//!
//! `ROOM` counts down, and a thread learns all that it needs from one subtraction:
//!
//! | `ROOM` before | The event |
//! |---|---|
//! | above zero | owns the entry that far before `END` |
//! | zero, down to just above `CLOSED` | is dropped, and the subtraction has counted it |
//! | `CLOSED` or less | is ignored |
//!
//! # Invariants
//!
//! 1. Only the owner of `IS_TAKEN` stores to these statics or opens `ROOM`.
//! 2. It keeps them and the buffer as they are until `WRITTEN` has counted every entry that was given out.
//!    A thread that was given none touches nothing but `ROOM`.

use super::{Name, StartError, Who};
use crate::{port::Priority, trace::Wait};
use core::sync::atomic::{
    AtomicBool, AtomicIsize, AtomicPtr, AtomicUsize,
    Ordering::{Acquire, Relaxed, Release},
};
use core::{cell::Cell, mem, ptr, time::Duration};
use crossbeam_utils::CachePadded;
use std::{time::Instant, vec::Vec};

/// Halfway down, so that late subtractions cannot wrap. The count of dropped events stops here.
const CLOSED: isize = isize::MIN / 2;

static IS_TAKEN: AtomicBool = AtomicBool::new(false);
static ROOM: CachePadded<AtomicIsize> = CachePadded::new(AtomicIsize::new(CLOSED));
static WRITTEN: AtomicUsize = AtomicUsize::new(0);
static END: AtomicPtr<Entry> = AtomicPtr::new(ptr::null_mut());
/// How many logs have been opened.
static EDITION: AtomicUsize = AtomicUsize::new(0);

/// One event.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) time: Instant,
    pub(super) who: Who,
    /// Only in the first entry that a thread makes about itself.
    pub(super) name: Option<Name>,
    pub(super) what: What,
}

static_assertions::const_assert!(size_of::<Entry>() <= 96);

#[derive(Clone, Copy)]
pub(super) enum What {
    Begin(Wait),
    End(Wait, Outcome),
    Boost { base: Priority, effective: Priority },
}

#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Granted,
    TimedOut,
    GaveUp,
}

#[inline]
pub(super) fn is_open() -> bool {
    // Relaxed: a hint, which `append` checks.
    ROOM.load(Relaxed) > CLOSED
}

/// Appends an event about `who`, or counts it as dropped.
pub(super) fn append(who: Who, what: What, caller: Who) {
    std::thread_local! {
        // It has no destructor, so using it allocates nothing and works for the thread's whole life.
        static NAMED: Cell<Option<(usize, Who)>> = const { Cell::new(None) };
    }

    // This comes first, so that no entry has a time after the log was full or closed.
    let time = Instant::now();
    // Acquire: partner of the store in `open`, which heads a release sequence.
    let Ok(room @ 1..) = usize::try_from(ROOM.fetch_sub(1, Acquire)) else {
        return;
    };
    // Relaxed, twice: they were stored before `ROOM`, and invariant 2 keeps them.
    let (end, named) = (END.load(Relaxed), Some((EDITION.load(Relaxed), who)));
    let is_new = who == caller && NAMED.replace(named) != named;
    let name = is_new.then(Name::of_caller).flatten();
    let entry = Entry {
        time,
        who,
        name,
        what,
    };
    // SAFETY: `room` is at most the capacity and is ours alone, and invariant 2 keeps the buffer.
    unsafe { end.sub(room).write(entry) };
    // Release: partner of the load in `seal`.
    WRITTEN.fetch_add(1, Release);
}

/// The ownership of `IS_TAKEN`.
struct Turn;

impl Turn {
    fn take() -> Option<Self> {
        // Acquire: partner of the store in `drop`.
        (!IS_TAKEN.swap(true, Acquire)).then(|| Self)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        // Release: partner of the swap in `take`.
        IS_TAKEN.store(false, Release);
    }
}

/// The open log.
pub(super) struct Log {
    /// Empty until it is sealed. Threads write to its spare capacity.
    entries: Vec<Entry>,
    /// The entries that are on offer, which is none once it is sealed.
    capacity: usize,
    start: Instant,
    _turn: Turn,
}

/// All that a log held.
pub(super) struct Closed {
    pub(super) entries: Vec<Entry>,
    pub(super) start: Instant,
    pub(super) elapsed: Duration,
    pub(super) dropped: usize,
}

impl Log {
    pub(super) fn open(capacity: usize) -> Result<Self, StartError> {
        let turn = Turn::take().ok_or(StartError::AlreadyStarted)?;
        let mut entries = Vec::<Entry>::new();
        (entries.try_reserve_exact(capacity)).map_err(|_| StartError::NoMemory)?;
        // SAFETY: there is room for `capacity` entries. Zeroes would let the compiler ask for
        // zeroed pages, and touch none.
        let end = unsafe {
            entries.as_mut_ptr().write_bytes(u8::MAX, capacity);
            entries.as_mut_ptr().add(capacity)
        };
        // Relaxed, three times: the store to `ROOM` releases them.
        END.store(end, Relaxed);
        WRITTEN.store(0, Relaxed);
        EDITION.fetch_add(1, Relaxed);
        let start = Instant::now();
        // Release: partner of the subtraction in `append`. No allocation exceeds `isize::MAX`.
        ROOM.store(capacity.cast_signed(), Release);
        Ok(Self {
            entries,
            capacity,
            start,
            _turn: turn,
        })
    }

    pub(super) fn close(mut self) -> Closed {
        let (elapsed, dropped) = self.seal();
        Closed {
            entries: mem::take(&mut self.entries),
            start: self.start,
            elapsed,
            dropped,
        }
    }

    /// Takes the buffer back from the threads. Returns how long it was open, and how many events it dropped.
    fn seal(&mut self) -> (Duration, usize) {
        // Relaxed: the entries come through `WRITTEN`.
        let room = ROOM.swap(CLOSED, Relaxed);
        let elapsed = self.start.elapsed();
        let given = mem::take(&mut self.capacity) - room.max(0).unsigned_abs();
        // Acquire: partner of each addition in `append`.
        while WRITTEN.load(Acquire) < given {
            // A yield would not let a less urgent thread finish.
            std::thread::sleep(Duration::from_micros(50));
        }
        // SAFETY: entries are given out from the first on, and all of those are written.
        unsafe { self.entries.set_len(given) };
        (elapsed, room.min(0).unsigned_abs())
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.seal();
    }
}
