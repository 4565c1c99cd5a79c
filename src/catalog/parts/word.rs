//! Shared variables, with the orderings that make the papers' listings work on weak memory.
//!
//! Every load acquires and every store releases, so each is the partner of the other on the same
//! word. That gives everything that the listings' sequential consistency does, except the order of a
//! store before a load of another word. Each lock argues those cases where they arise, with
//! [`store_load_fence`] or [`Word::announce`].

use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Release, SeqCst},
    const_fn, fence, model_fence,
};

/// Where ticket counters start. They wrap within the first few uses, so wrap-around is never rare.
pub(in crate::catalog) const FIRST_TICKET: usize = usize::MAX - 2;

/// A count of readers in a whole word is refused from here, long before it can wrap.
pub(in crate::catalog) const TOO_MANY: usize = usize::MAX / 4;

/// Panics because a count of readers is too large. The caller has taken its own arrival back.
#[cold]
pub(in crate::catalog) fn refuse_overflow() -> ! {
    crate::turnstile::Refusal::TooManyReaders.raise::<crate::platform::Spin>()
}

/// Whether the counter `come` is [`TOO_MANY`] ahead of `gone`, given their difference at a glance.
///
/// A glance reads them one after the other. If the caller is preempted in between, later readers can
/// take the difference below zero and round to a large number, so a large one is measured again.
#[inline]
pub(in crate::catalog) fn is_crowded(come: &Word, gone: &Word, glance: usize) -> bool {
    #[cold]
    fn at_one_instant(come: &Word, gone: &Word) -> usize {
        loop {
            let (earlier, ahead) = (gone.get(), come.get());
            if gone.get() == earlier {
                return ahead.wrapping_sub(earlier);
            }
        }
    }
    let is_large = |difference: usize| difference.cast_signed() >= TOO_MANY.cast_signed();
    is_large(glance) && is_large(at_one_instant(come, gone))
}

/// Orders earlier stores before later loads, against another such fence or a [`Word::announce`].
#[inline(always)]
pub(in crate::catalog) fn store_load_fence() {
    fence(SeqCst);
}

/// A shared integer. Its arithmetic wraps, and returns the old value.
pub(in crate::catalog) struct Word(AtomicUsize);

impl Word {
    const_fn! {
        pub(in crate::catalog) fn new(value: usize) -> Self {
            Self(AtomicUsize::new(value))
        }
    }

    #[inline(always)]
    pub(in crate::catalog) fn get(&self) -> usize {
        self.0.load(Acquire)
    }

    #[inline(always)]
    pub(in crate::catalog) fn set(&self, value: usize) {
        self.0.store(value, Release);
    }

    /// A [`set`](Self::set) that may race with a read-modify-write. Loom would let that one read the
    /// old value and yet outlast the store, which the memory model forbids, so there it is a swap.
    #[inline(always)]
    pub(in crate::catalog) fn overwrite(&self, value: usize) {
        if cfg!(loom) {
            self.0.swap(value, Release);
        } else {
            self.set(value);
        }
    }

    #[inline(always)]
    pub(in crate::catalog) fn swap(&self, value: usize) -> usize {
        self.0.swap(value, AcqRel)
    }

    #[inline(always)]
    pub(in crate::catalog) fn add(&self, value: usize) -> usize {
        self.0.fetch_add(value, AcqRel)
    }

    #[inline(always)]
    pub(in crate::catalog) fn sub(&self, value: usize) -> usize {
        self.0.fetch_sub(value, AcqRel)
    }

    #[inline(always)]
    pub(in crate::catalog) fn set_bits(&self, bits: usize) -> usize {
        self.0.fetch_or(bits, AcqRel)
    }

    #[inline(always)]
    pub(in crate::catalog) fn clear_bits(&self, bits: usize) -> usize {
        self.0.fetch_and(!bits, AcqRel)
    }

    /// Compare-and-swap, which never fails spuriously.
    #[inline(always)]
    pub(in crate::catalog) fn replace(&self, old: usize, new: usize) -> bool {
        self.0.compare_exchange(old, new, AcqRel, Acquire).is_ok()
    }

    /// Stores what `change` makes of the value, unless that is `None`. Either way, returns the old one.
    #[inline(always)]
    pub(in crate::catalog) fn update(
        &self,
        change: impl FnMut(usize) -> Option<usize>,
    ) -> Result<usize, usize> {
        self.0.fetch_update(AcqRel, Acquire, change)
    }

    /// Adds one `reader`, unless the `writer` bit is set or the count is full. Returns whether it did.
    #[inline(always)]
    pub(in crate::catalog) fn try_add_reader(&self, reader: usize, writer: usize) -> bool {
        self.update(|word| (word & writer == 0 && word < TOO_MANY).then(|| word + reader))
            .is_ok()
    }

    /// An [`add`](Self::add) that comes before a later [`observe`](Self::observe) of another word. On
    /// many CPUs that pair is cheaper than a fence.
    #[inline(always)]
    pub(in crate::catalog) fn announce(&self, value: usize) -> usize {
        let old = self.0.fetch_add(value, SeqCst);
        model_fence();
        old
    }

    /// Like [`announce`](Self::announce), but changes zero to one, and returns whether it did.
    #[inline(always)]
    pub(in crate::catalog) fn announce_claim(&self) -> bool {
        let claimed = self.0.compare_exchange(0, 1, SeqCst, Acquire).is_ok();
        model_fence();
        claimed
    }

    /// The load that follows an [`announce`](Self::announce).
    #[inline(always)]
    pub(in crate::catalog) fn observe(&self) -> usize {
        self.0.load(SeqCst)
    }
}

/// A shared boolean.
pub(in crate::catalog) struct Flag(Word);

impl Flag {
    const_fn! {
        pub(in crate::catalog) fn new(value: bool) -> Self {
            Self(Word::new(value as usize))
        }
    }

    #[inline(always)]
    pub(in crate::catalog) fn get(&self) -> bool {
        self.0.get() != 0
    }

    #[inline(always)]
    pub(in crate::catalog) fn set(&self, value: bool) {
        self.0.set(value.into());
    }

    /// Test-and-test-and-set: returns whether this call raised the flag.
    #[inline(always)]
    pub(in crate::catalog) fn try_raise(&self) -> bool {
        !self.get() && self.0.replace(0, 1)
    }
}
