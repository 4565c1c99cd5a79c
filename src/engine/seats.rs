//! Where a lock under [`Inherit::All`](crate::policy::Inherit::All) records its holders.
//!
//! Each leaf has a seat in its padding. A thread takes a seat before it enters the root and gives
//! it up after it has left, so there is no moment at which it is in the way and cannot be boosted.
//! Writers sit too, which leaves them a seat to downgrade into.
//!
//! While the queue has waiters every seat is frozen, and changes only under the metalock. Seats with
//! the same name in them are interchangeable, so a guard carries the name and not the place.
//!
//! Each change is `AcqRel`, the partner of the next and of the load in [`Seat::holder`]. So a step sees
//! a holder's record, and a holder that leaves after a thaw sees that its boost has been taken back.
//! The other loads only compare, and are `Relaxed`.

use super::{Goll, Holder};
use crate::port::{Lender, Loan, Platform};
use crate::primitive::{
    AtomicUsize,
    Ordering::{AcqRel, Acquire, Relaxed},
    const_fn,
};
use crate::turnstile;

const FROZEN: usize = 1;
const TAKEN: usize = 1 << 1;
const EMPTY: usize = 0;

pub(super) struct Seat<P: Platform> {
    /// `| holder's address | TAKEN | FROZEN |`
    word: AtomicUsize,
    pub(super) loan: Loan<P>,
}

// SAFETY: the loan belongs to the holder of the lock's metalock.
unsafe impl<P: Platform> Sync for Seat<P> {}
// SAFETY: the loan is out only while the lock has waiters, which borrow it.
unsafe impl<P: Platform> Send for Seat<P> {}

// As for the turnstile.
impl<P: Platform> core::panic::UnwindSafe for Seat<P> {}
impl<P: Platform> core::panic::RefUnwindSafe for Seat<P> {}

fn taken_by<P: Platform>(holder: Holder<P>) -> usize {
    holder.address() | TAKEN
}

impl<P: Platform> Seat<P> {
    const_fn! {
        pub(super) fn new() -> Self {
            Self {
                word: AtomicUsize::new(EMPTY),
                loan: Loan::new(Lender::Waiters),
            }
        }
    }

    pub(super) fn holder(&self) -> Holder<P> {
        // SAFETY: the word holds zero or what `taken_by` made, and the load acquires it.
        unsafe { Holder::at(self.word.load(Acquire) & !(FROZEN | TAKEN)) }
    }
}

impl<P: Platform, const POLICY: u32, const LEAVES: usize> Goll<P, POLICY, LEAVES> {
    #[inline]
    pub(super) fn seat(&self, place: usize) -> Option<&Seat<P>> {
        let leaf = self.csnzi.leaves.get(place).filter(|_| Self::SEATED);
        leaf.map(|leaf| &leaf.spare)
    }

    fn seats(&self) -> impl Iterator<Item = &AtomicUsize> {
        self.csnzi.leaves.iter().map(|leaf| &leaf.spare.word)
    }

    fn has_seat(&self, word: usize) -> bool {
        self.seats().any(|seat| seat.load(Relaxed) == word)
    }

    /// Changes one seat from `old` to `new`, if any holds `old`.
    #[inline(never)]
    fn change_seat(&self, old: usize, new: usize) -> bool {
        self.seats().any(|seat| {
            seat.load(Relaxed) == old && seat.compare_exchange(old, new, AcqRel, Relaxed).is_ok()
        })
    }

    /// Sits down without the metalock. Fails if no seat is free or anyone waits.
    pub(super) fn take_seat(&self, holder: Holder<P>) -> bool {
        self.change_seat(EMPTY, taken_by(holder))
    }

    /// Gives up the caller's seat, and lets in whoever waits for it.
    pub(super) fn leave_seat(&self, holder: Holder<P>) {
        let mut left = self.change_seat(taken_by(holder), EMPTY);
        while !left {
            turnstile::update(self, |_| left = self.clear_frozen_seat(holder));
            left = left || self.change_seat(taken_by(holder), EMPTY);
        }
    }

    /// The name in the caller's seat. A hold taken before it had a record has none.
    pub(super) fn own_seat(&self) -> Holder<P> {
        let me = Holder::current();
        let mut seats = self.seats();
        if seats.any(|seat| seat.load(Relaxed) & !FROZEN == taken_by(me)) {
            me
        } else {
            Holder::NAMELESS
        }
    }

    /// Under the metalock, with waiters: whether one could sit.
    pub(super) fn has_free_seat(&self) -> bool {
        self.has_seat(FROZEN)
    }

    /// Under the metalock, with a free seat: seats a waiter.
    pub(super) fn give_seat(&self, holder: Holder<P>) {
        self.change_seat(FROZEN, taken_by(holder) | FROZEN);
    }

    /// Under the metalock: empties the seat of `holder`. Fails if there are no waiters.
    pub(super) fn clear_frozen_seat(&self, holder: Holder<P>) -> bool {
        self.change_seat(taken_by(holder) | FROZEN, FROZEN)
    }

    /// Under the metalock: freezes or thaws every seat.
    #[inline(never)]
    pub(super) fn set_seats_frozen(&self, frozen: bool) {
        for seat in self.seats() {
            // Only the holder of the metalock changes this bit.
            if (seat.load(Relaxed) & FROZEN != 0) != frozen {
                seat.fetch_xor(FROZEN, AcqRel);
            }
        }
    }
}
