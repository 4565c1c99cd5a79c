//! How far an initialisation has got.

/// How far a [`Once`](super::Once) has got.
///
/// [`call_once_force`](super::Once::call_once_force) passes it by value, as parking_lot does. A closure
/// written for std's works too, unless it spells out the type `&OnceState`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum OnceState {
    /// No initialiser has begun.
    New,
    /// The last initialiser panicked.
    Poisoned,
    /// An initialiser is running.
    InProgress,
    /// An initialiser has returned.
    Done,
}

impl OnceState {
    /// Whether it is [`Poisoned`](Self::Poisoned).
    #[inline]
    #[must_use]
    pub const fn is_poisoned(self) -> bool {
        matches!(self, Self::Poisoned)
    }

    /// Whether it is [`Done`](Self::Done).
    #[inline]
    #[must_use]
    pub const fn is_completed(self) -> bool {
        matches!(self, Self::Done)
    }

    /// parking_lot's other name for [`is_poisoned`](Self::is_poisoned).
    #[inline]
    #[must_use]
    pub const fn poisoned(self) -> bool {
        self.is_poisoned()
    }

    /// parking_lot's other name for [`is_completed`](Self::is_completed).
    #[inline]
    #[must_use]
    pub const fn done(self) -> bool {
        self.is_completed()
    }
}
