//! Busy-waiting locks from the literature, as raw locks for `lock_api`.
//!
//! ```
//! use goll::{catalog, lock_api};
//!
//! static TABLE: lock_api::RwLock<catalog::Foll, u32> = lock_api::RwLock::new(1);
//! *TABLE.write() += 1;
//! assert_eq!(*TABLE.read(), 2);
//! ```
//!
//! Apart from the two Courtois locks, they never sleep and know nothing of priorities.
//! A waiter spins for a share of
//! [`Platform::SPINS`] and then calls [`Platform::yield_now`] between looks, so they make progress
//! when threads outnumber cores. Wrap one in [`Masked`](crate::mask::Masked) to share it with an
//! interrupt handler.
//!
//! Each is `const`-constructible, and stays sound if a guard is forgotten or the lock is moved. A
//! read that would overflow a count panics, though a try may just fail. Unless a lock says otherwise,
//! its try calls may fail while another thread is just arriving or leaving. Sizes in cache lines
//! count lines of 128 bytes on x86-64 and AArch64.
//!
//! If a lock's counter comes round to the same value while a try call is preempted, that call may wait
//! for its turn rather than fail. On a 32-bit target it takes 2¹⁶ reads of [`SimpleFair`], which
//! [`Bravo`] and [`Biased`] use, or at least 2¹⁸ calls on another lock.
//!
//! # The locks
//!
//! They are for comparison, and for code that may not sleep. Under strict priorities a waiter can spin for ever
//! above a preempted holder, so hold off preemption with [`Masked`](crate::mask::Masked).
//!
//! Bytes are `size_of` on x86-64 Linux, with default parameters and no data. The last column is what a design aims
//! at: none has been measured on a NUMA machine, or on more than two cores.
//! `cargo bench --all-features -- --lock catalog,goll` compares them on yours.
//!
//! | Lock | Kind | Fairness | Bytes | Good at |
//! |---|---|---|--:|---|
//! | [`Backoff`] | mutex | None | 8 | Light contention |
//! | [`Ticket`] | mutex | FIFO | 16 | Fairness on a few cores |
//! | [`Ordered`] | mutex | FIFO | 1152 | Tickets, with waiters on separate lines |
//! | [`Mcs`] | mutex | FIFO¹ | 2176 | Each waiter spins on its own node |
//! | [`Clh`] | mutex | FIFO¹ | 2176 | An unlock that never waits |
//! | [`Hbo`] | mutex | None | 8 | NUMA locality in one word |
//! | [`Hclh`] | mutex | FIFO by batches¹ | 2816 | NUMA locality without starvation |
//! | [`FlatCombining`] | mutex | FIFO by batches¹ | 2688 | The same, with no swap on a local queue |
//! | [`Cohort`] | mutex | NUMA nodes take turns | 1152 | Long, bounded runs on one node |
//! | [`SimpleReaderPref`] | read-write | Writers can starve | 8 | Nested reads in one word |
//! | [`SimpleWriterPref`] | read-write | Readers can starve | 24 | Prompt writes on a few cores |
//! | [`SimpleFair`] | read-write | FIFO | 24 | Fairness on a few cores |
//! | [`PhaseFair`] | read-write | Readers and writers alternate | 48 | A reader waits for at most one writer |
//! | [`QueueReaderPref`] | read-write | Writers can starve | 4352 | Prompt reads, with local spinning |
//! | [`QueueWriterPref`] | read-write | Readers can starve | 4352 | Prompt writes, with local spinning |
//! | [`QueueFair`] | read-write | FIFO¹ | 2176 | Fairness, with local spinning |
//! | [`Ksuh`] | read-write | FIFO¹ | 2176 | The same, with no count of readers |
//! | [`Foll`] | read-write | FIFO¹ | 10368 | Scalable reads in strict order |
//! | [`Roll`] | read-write | Readers join waiting readers¹ | 10496 | Scalable reads among more writes |
//! | [`OrderedRw`] | read-write | Writers can starve | 1280 | Short reads, with FIFO writers |
//! | [`StrongTry`] | read-write | None | 8 | Tries that never fail spuriously |
//! | [`StrongTryScalable`] | read-write | Writers can starve | 1152 | The same, with scalable reads |
//! | [`HsiehWeihlStatic`] | read-write | Readers can starve | 1152 | Scalable reads, with rare writes |
//! | [`HsiehWeihlDynamic`] | read-write | Nobody starves | 1152 | The same; a write skips unused slots |
//! | [`Biased`] | read-write | Nobody starves | 48 | One thread does nearly all the locking |
//! | [`Bravo`]² | read-write | As the inner lock | 1152 | Adding scalable reads to any lock |
//! | [`CohortNeutral`] | read-write | As `Cohort` | 1792 | NUMA, with many writes |
//! | [`CohortReaderPref`] | read-write | Readers first, for a bounded time | 1920 | NUMA, with prompt reads |
//! | [`CohortWriterPref`] | read-write | Writers first, for a bounded time | 1920 | NUMA, with writes in batches |
//! | [`CourtoisReaderPref`] | read-write | Writers can starve | 56 | The textbook baseline |
//! | [`CourtoisWriterPref`] | read-write | Readers can starve | 136 | The textbook baseline |
//! | [`Pool`] | N resources | Wait-free for N threads | N locks | Any one of N buffers |
//! | [`Isolation`] | sets of objects | FIFO for each object | 1280, and 32 an object | Locking several objects without deadlock |
//!
//! ¹ Among the threads that have one of its queue nodes, 16 by default.
//!
//! ² Over the default `SimpleFair`. A wait for the inner lock sleeps and boosts if that lock does.
//!
//! # Nodes
//!
//! A queue lock keeps its `NODES` queue nodes inside itself, and a guard carries an index. A thread
//! that finds none free waits for one, outside the lock's order, and a try call fails.
//!
//! # Clusters
//!
//! A NUMA lock asks [`Platform::node`] where its caller runs, and keeps apart `CLUSTERS` nodes. Any
//! more share. A thread may change nodes while it holds the lock.

mod backoff;
mod biased;
mod bravo;
mod clh;
mod cohort;
mod cohort_neutral;
mod cohort_reader_pref;
mod cohort_rw;
mod cohort_writer_pref;
mod courtois_reader_pref;
mod courtois_writer_pref;
mod flat_combining;
mod foll;
mod hbo;
mod hclh;
mod hsieh_weihl_dynamic;
mod hsieh_weihl_static;
mod isolation;
mod ksuh;
mod mcs;
mod oll;
mod ordered;
mod ordered_rw;
mod parts;
mod phase_fair;
mod pool;
mod queue_fair;
mod queue_reader_pref;
mod queue_writer_pref;
mod roll;
mod simple_fair;
mod simple_reader_pref;
mod simple_writer_pref;
mod strong_try;
mod strong_try_scalable;
mod ticket;

pub use backoff::Backoff;
pub use biased::Biased;
pub use bravo::Bravo;
pub use clh::Clh;
pub use cohort::Cohort;
pub use cohort_neutral::CohortNeutral;
pub use cohort_reader_pref::CohortReaderPref;
pub use cohort_rw::DEFAULT_PATIENCE;
pub use cohort_writer_pref::CohortWriterPref;
pub use courtois_reader_pref::CourtoisReaderPref;
pub use courtois_writer_pref::CourtoisWriterPref;
pub use flat_combining::FlatCombining;
pub use foll::Foll;
pub use hbo::Hbo;
pub use hclh::Hclh;
pub use hsieh_weihl_dynamic::HsiehWeihlDynamic;
pub use hsieh_weihl_static::HsiehWeihlStatic;
pub use isolation::{Held, Isolated, Isolation, Key};
pub use ksuh::Ksuh;
pub use mcs::Mcs;
pub use ordered::Ordered;
pub use ordered_rw::OrderedRw;
pub use phase_fair::PhaseFair;
pub use pool::Pool;
pub use queue_fair::QueueFair;
pub use queue_reader_pref::QueueReaderPref;
pub use queue_writer_pref::QueueWriterPref;
pub use roll::Roll;
pub use simple_fair::SimpleFair;
pub use simple_reader_pref::SimpleReaderPref;
pub use simple_writer_pref::SimpleWriterPref;
pub use strong_try::StrongTry;
pub use strong_try_scalable::StrongTryScalable;
pub use ticket::Ticket;

use crate::platform::DefaultPlatform;
use crate::port::Platform;

/// How many threads a queue lock has room for, unless its type says otherwise.
pub const DEFAULT_NODES: usize = 16;

/// Over how many cache lines a lock spreads its threads, unless its type says otherwise.
pub const DEFAULT_SLOTS: usize = 8;

/// How many NUMA nodes a lock keeps apart, unless its type says otherwise.
pub const DEFAULT_CLUSTERS: usize = 4;
