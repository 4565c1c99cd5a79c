//! Collecting the events of `Linux` and `Portable`. The public names are in [`crate::trace`].
//!
//! Threads only append to the [`log`]. Everything else happens after the stop: [`timeline`] pairs the
//! events up, [`report`] adds them up, and [`json`] draws them.

mod json;
mod log;
mod report;
mod timeline;
mod who;

pub use report::Total;
pub(super) use who::{Name, Traced, Who};

use crate::trace::Event;
use core::{fmt, time::Duration};
use log::{Log, What};
use std::{io, vec::Vec};
use timeline::Track;

/// Records the waits and boosts of the whole process, on the platforms `Linux` and `Portable`.
///
/// ```
/// let collector = goll::trace::Collector::start(100_000)?;
/// let lock = goll::RwLock::new(());
/// let _read = lock.read();
/// assert!(lock.try_write_for(std::time::Duration::from_millis(20)).is_none());
/// let trace = collector.stop();
/// println!("{trace}");
/// trace.write_json(std::io::sink())?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A thread records an event with a look at the clock and two atomic additions, and its first also asks
/// the system for its name. It never waits or allocates, so the locks of real-time threads and of
/// allocators can be traced. Dropping the collector stops it and discards the events.
///
/// Each copy of the crate in a process has a collector of its own. The child of a `fork` must not stop or
/// drop its parent's, which may wait for a thread that stayed behind.
#[must_use = "dropping it stops it"]
pub struct Collector(Log);

impl Collector {
    /// Starts to record up to `capacity` events, in at most 96 bytes each. A wait takes two, and so does a
    /// boost. All that memory is allocated and touched here.
    ///
    /// # Errors
    ///
    /// If another collector is running, or there is not that much memory.
    pub fn start(capacity: usize) -> Result<Self, StartError> {
        Log::open(capacity).map(Self)
    }

    /// Stops recording. It sleeps until each thread that is in the middle of an event has written it.
    #[must_use]
    pub fn stop(self) -> Trace {
        let closed = self.0.close();
        // Beyond the last event that fitted, nothing is known.
        let covered = match closed.dropped {
            0 => closed.elapsed,
            _ => (closed.entries.iter())
                .map(|entry| entry.time.saturating_duration_since(closed.start))
                .max()
                .unwrap_or_default(),
        };
        Trace {
            tracks: timeline::tracks(closed.entries, closed.start, covered),
            covered,
            elapsed: closed.elapsed,
            dropped: closed.dropped,
        }
    }
}

impl fmt::Debug for Collector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Collector").finish_non_exhaustive()
    }
}

/// Why a [`Collector`] did not start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StartError {
    /// Another is running.
    AlreadyStarted,
    /// The allocator has no room for that many events.
    NoMemory,
}

impl fmt::Display for StartError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AlreadyStarted => "a collector is already running",
            Self::NoMemory => "there is no memory for that many events",
        })
    }
}

impl core::error::Error for StartError {}

/// What a [`Collector`] has recorded. It displays as a table of the locks that were waited for most.
///
/// It covers the time from the start until the stop, or until the collector was full. A wait that crosses
/// either edge is cut off there and marked. One that spans both gave no event, and is missing, as is a
/// boost that began before the start.
pub struct Trace {
    tracks: Vec<Track>,
    covered: Duration,
    elapsed: Duration,
    dropped: usize,
}

impl Trace {
    /// How many events came after the collector was full.
    #[must_use]
    pub fn dropped(&self) -> usize {
        self.dropped
    }

    /// The length of time that it covers.
    #[must_use]
    pub fn covered(&self) -> Duration {
        self.covered
    }

    /// The waits of each call site for each lock, with the greatest total first.
    #[must_use]
    pub fn totals(&self) -> Vec<Total> {
        report::totals(&self.tracks)
    }

    /// Writes Chrome's trace-event JSON, which Perfetto opens. It buffers `out` itself.
    ///
    /// # Errors
    ///
    /// Those of `out`.
    pub fn write_json(&self, out: impl io::Write) -> io::Result<()> {
        json::write(self, &mut io::BufWriter::new(out))
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace")
            .field("covered", &self.covered)
            .field("dropped", &self.dropped)
            .finish_non_exhaustive()
    }
}

/// The [hook](crate::port::Platform::trace) of both platforms.
#[inline]
pub(super) fn record<P: Traced>(event: Event<P>) {
    #[cold]
    #[inline(never)]
    fn append<P: Traced>(event: Event<P>) {
        use log::Outcome::{GaveUp, Granted, TimedOut};
        let caller = P::caller();
        let (who, what) = match event {
            Event::Wait(wait) => (caller, What::Begin(wait)),
            Event::Grant(wait) => (caller, What::End(wait, Granted)),
            Event::Timeout(wait) => (caller, What::End(wait, TimedOut)),
            Event::GiveUp(wait) => (caller, What::End(wait, GaveUp)),
            Event::Boost {
                thread,
                base,
                effective,
            } => (P::identify(thread), What::Boost { base, effective }),
        };
        log::append(who, what, caller);
    }

    if log::is_open() {
        append(event);
    }
}
