//! Who enters next, who is boosted, and how long a thread waits before it queues.
//!
//! A lock takes its policy as one const generic, made by [`Policy::bits`]:
//!
//! ```
//! use goll::platform::DefaultPlatform;
//! use goll::policy::{Inherit, Order, Policy};
//!
//! const REALTIME: u32 = Policy::DEFAULT.order(Order::Priority).inherit(Inherit::All).bits();
//! static TABLE: goll::rwlock::RwLock<u32, DefaultPlatform, REALTIME, 4> =
//!     goll::rwlock::RwLock::new(7);
//! assert_eq!(*TABLE.read(), 7);
//! ```

use crate::port::Priority;
use core::time::Duration;

/// The order in which queued threads enter. Arrival order breaks every tie.
///
/// A lock without readers serves the most urgent waiter under every order but [`Fifo`](Self::Fifo).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Order {
    /// The last reader hands to the most urgent writer. A writer hands to every reader at least as
    /// urgent as that writer, or else to the writer. New readers wait behind a waiting writer. After an
    /// upgraded read, a reader just as urgent as that writer goes first only if it came first.
    Solaris,
    /// The most urgent waiter enters, a writer before a reader of equal priority. A reader more
    /// urgent than every waiting writer joins the readers that hold the lock.
    Priority,
    /// Arrival order, whatever the priorities. Consecutive readers enter together.
    Fifo,
    /// A reader waits only for a writer that holds the lock, so even `try_read` nests. Writers can starve.
    ReadersFirst,
    /// A reader enters only when no writer waits. Readers can starve.
    WritersFirst,
}

/// Which holders of a lock inherit the priority of its waiters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Inherit {
    /// Nobody. Waiters still queue by priority, and deadlocks are still reported.
    None,
    /// Whoever holds the lock: a writer, or any number of readers.
    Owner,
    /// The same, and a reader-writer lock admits at most `LEAVES` readers at a time. That bounds a
    /// writer's delay. They all count themselves in the lock, so reads do not scale.
    All,
    /// Only a writer. The lock does not know its readers, which saves flash. So their reads do not
    /// scale, a nested one waits behind a writer, and a deadlock through one is not reported.
    Exclusive,
}

/// A lock's compile-time settings. Start from [`Policy::DEFAULT`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[must_use]
pub struct Policy {
    pub(crate) order: Order,
    pub(crate) inherit: Inherit,
    pub(crate) barrier: bool,
    /// `None` for the default.
    patience_micros: Option<u16>,
}

const ORDER_MASK: u32 = 0b111;
const INHERIT_SHIFT: u32 = 3;
const INHERIT_MASK: u32 = 0b11;
const NO_BARRIER: u32 = 1 << 5;
const SET_PATIENCE: u32 = 1 << 6;
/// In every policy, so that a count of leaves given in its place fails the build.
const TAG: u32 = 1 << 15;
const PATIENCE_SHIFT: u32 = 16;
const NOT_A_POLICY: &str = "goll: POLICY must be a value made by `Policy::bits`";

impl Policy {
    /// [`Order::Solaris`], [`Inherit::Owner`], the barrier allowed, and a patience of 1 ms.
    pub const DEFAULT: Self = Self {
        order: Order::Solaris,
        inherit: Inherit::Owner,
        barrier: true,
        patience_micros: None,
    };

    /// Sets the order in which queued threads enter.
    pub const fn order(self, order: Order) -> Self {
        Self { order, ..self }
    }

    /// Sets which holders inherit priority.
    pub const fn inherit(self, inherit: Inherit) -> Self {
        Self { inherit, ..self }
    }

    /// Sets how long an ordinary thread may keep retrying before it joins the queue.
    ///
    /// A queued thread is handed the lock while it sleeps, and everyone else then waits for it to
    /// wake. Patience keeps short waits out of the queue, which avoids that convoy. It ends early
    /// when the lock is not changing hands, and a real-time thread has none. While a queue of four or
    /// more is being served it lasts up to 32 times as long, or that queue would never drain. Zero
    /// gives strict handoff: every waiter enters in the [`Order`].
    ///
    /// # Panics
    ///
    /// If `patience`, rounded up to a microsecond, is over 65,535 µs. In a constant that is a
    /// compile error.
    pub const fn patience(self, patience: Duration) -> Self {
        let micros = patience.as_nanos().div_ceil(1000);
        assert!(
            micros <= u16::MAX as u128,
            "goll: patience is at most 65,535 microseconds"
        );
        Self {
            patience_micros: Some(micros as u16),
            ..self
        }
    }

    /// Sets whether the lock may use the platform's [barrier](crate::port::Platform::BARRIER).
    ///
    /// With it, reads of a lock that is seldom written take no atomic read-modify-write. In return a
    /// writer sometimes interrupts every CPU that runs the process. Turn it off where that jitter
    /// matters. Reads then still scale, with a fence on the way in and out.
    pub const fn barrier(self, allowed: bool) -> Self {
        Self {
            barrier: allowed,
            ..self
        }
    }

    /// The value to pass as a lock's `POLICY` parameter. Its layout is private, and a small
    /// number fails the build:
    ///
    /// ```compile_fail,E0080
    /// let leaves_for_policy = goll::rwlock::RwLock::<u8, goll::platform::Spin, 4>::new(0);
    /// ```
    #[must_use]
    pub const fn bits(self) -> u32 {
        TAG | self.order as u32
            | (self.inherit as u32) << INHERIT_SHIFT
            | if self.barrier { 0 } else { NO_BARRIER }
            | match self.patience_micros {
                Some(micros) => SET_PATIENCE | (micros as u32) << PATIENCE_SHIFT,
                None => 0,
            }
    }

    /// Reverses [`bits`](Self::bits). Locks call it in constants, so a bad value fails the build.
    pub(crate) const fn from_bits(bits: u32) -> Self {
        let policy = Self {
            order: match bits & ORDER_MASK {
                0 => Order::Solaris,
                1 => Order::Priority,
                2 => Order::Fifo,
                3 => Order::ReadersFirst,
                _ => Order::WritersFirst,
            },
            inherit: match bits >> INHERIT_SHIFT & INHERIT_MASK {
                0 => Inherit::None,
                1 => Inherit::Owner,
                2 => Inherit::All,
                _ => Inherit::Exclusive,
            },
            barrier: bits & NO_BARRIER == 0,
            patience_micros: match bits & SET_PATIENCE {
                0 => None,
                _ => Some((bits >> PATIENCE_SHIFT) as u16),
            },
        };
        assert!(policy.bits() == bits, "{}", NOT_A_POLICY);
        policy
    }

    /// Whether an ordinary thread retries at all.
    pub(crate) fn is_patient(self) -> bool {
        self.patience_micros != Some(0)
    }

    /// How long an ordinary thread retries, or `None` for strict handoff.
    #[inline(always)]
    pub(crate) fn patience_limit(self) -> Option<Duration> {
        let micros = self.patience_micros.unwrap_or(1000);
        (micros > 0).then(|| Duration::from_micros(micros.into()))
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// A waiter's number in its queue. It wraps, so only nearby numbers compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Arrival(usize);

impl Arrival {
    pub(crate) const FIRST: Self = Self(0);

    pub(crate) fn next(self) -> Self {
        Self(self.0.wrapping_add(1))
    }

    pub(crate) fn is_before(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0).cast_signed() < 0
    }
}

/// All that an [`Order`] may know about a waiter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) priority: Priority,
    pub(crate) arrival: Arrival,
}

/// Why the queue is being served.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    /// A writer has just released or downgraded the lock.
    AfterWriter,
    /// The same for a write that began as a read. It may have passed the writers, so if it gave the
    /// readers a full turn, readers that upgrade could pass them for ever.
    AfterUpgrade,
    /// Anything else.
    Ordinary,
}

impl Order {
    /// Whether `a` goes before `b` when both want the same thing.
    #[inline]
    pub(crate) fn prefers(self, a: Place, b: Place) -> bool {
        if self == Self::Fifo || a.priority == b.priority {
            a.arrival.is_before(b.arrival)
        } else {
            a.priority > b.priority
        }
    }

    /// Whether `reader` may enter although `writer`, the best of the writers, waits.
    #[inline]
    pub(crate) fn admits_reader(self, reader: Place, writer: Place, turn: Turn) -> bool {
        match self {
            Self::Solaris => match turn {
                Turn::AfterWriter => reader.priority >= writer.priority,
                Turn::AfterUpgrade => self.prefers(reader, writer),
                Turn::Ordinary => false,
            },
            Self::Priority => reader.priority > writer.priority,
            Self::Fifo => reader.arrival.is_before(writer.arrival),
            Self::ReadersFirst => true,
            Self::WritersFirst => false,
        }
    }

    /// Whether a new reader can ever pass a waiting writer.
    #[inline]
    pub(crate) fn lets_readers_overtake(self) -> bool {
        matches!(self, Self::Priority | Self::ReadersFirst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrival_order_survives_wrap_around() {
        let last = Arrival(usize::MAX);
        assert!(last.is_before(last.next()));
        assert!(!last.next().is_before(last));
        assert!(!last.is_before(last));
    }

    #[test]
    fn priority_goes_before_arrival_except_under_fifo() {
        let place = |level, arrival| Place {
            priority: Priority::new(level),
            arrival: Arrival(arrival),
        };
        let (early, urgent) = (place(1, 0), place(2, 1));
        assert!(Order::Solaris.prefers(urgent, early) && !Order::Solaris.prefers(early, urgent));
        assert!(Order::Fifo.prefers(early, urgent) && !Order::Fifo.prefers(urgent, early));
    }

    #[test]
    fn no_count_of_leaves_is_a_policy() {
        assert!((0..=crate::csnzi::MAX_LEAVES as u32).all(|leaves| leaves & TAG == 0));
        assert_ne!(Policy::DEFAULT.bits() & TAG, 0);
    }

    #[test]
    fn every_policy_survives_its_bits() {
        use Order::*;
        for order in [Solaris, Priority, Fifo, ReadersFirst, WritersFirst] {
            for inherit in [
                Inherit::None,
                Inherit::Owner,
                Inherit::All,
                Inherit::Exclusive,
            ] {
                for micros in [0, 1, 65_535] {
                    let patience = Duration::from_micros(micros);
                    let policy = Policy::DEFAULT.order(order).inherit(inherit);
                    let policy = policy.patience(patience).barrier(micros != 1);
                    assert_eq!(Policy::from_bits(policy.bits()), policy);
                    let parts = (policy.order, policy.inherit, policy.barrier);
                    assert_eq!(parts, (order, inherit, micros != 1));
                    assert_eq!(policy.patience_limit().unwrap_or_default(), patience);
                }
            }
        }
    }
}
