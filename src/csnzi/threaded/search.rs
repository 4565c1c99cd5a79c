//! How a queued thread finds the readers that it waits for. It holds no lock meanwhile.

use super::{Counts, Threaded};
use crate::port::{Name, Platform, Registry, Slot, Thread};
use crate::primitive::{Ordering::SeqCst, fence};

impl<P: Platform, const POLICY: u32, const LEAVES: usize, const ROOM: usize>
    Threaded<P, POLICY, LEAVES, ROOM>
{
    /// Shows `accept` each slot that may name a reader, and returns `false` if it has refused a leaf.
    ///
    /// The caller has made the root contended. If the root stays so, the thread of each such slot will
    /// make a step once it has freed the slot (invariant 4). This may call the barrier.
    #[inline(always)]
    pub(crate) fn find_readers(
        &self,
        mut accept: impl FnMut(&'static Thread<P>, &'static Slot) -> bool,
    ) -> bool {
        // Partner of `load_in_order`, which a reader calls after each fenced change of its slot.
        fence(SeqCst);
        let Some(counts) = self.root.load().counts() else {
            return true;
        };
        if !Self::HAS_LEAVES {
            if counts.tag().is_some() {
                Self::find_counted(self.address(), accept);
            }
            return true;
        }
        if counts.has_strangers() && counts.has_surplus() {
            Self::find_counted(self.name().for_strangers(), &mut accept);
        }
        !Self::has_sharers(counts) || self.find_leaves(counts, accept)
    }

    /// Finds the slots with `name` among all the threads of this copy of the crate. The root does not say
    /// who those readers are, and one that is missed only goes without its boost.
    #[inline(always)]
    fn find_counted(name: Name, mut accept: impl FnMut(&'static Thread<P>, &'static Slot) -> bool) {
        for group in 0..Registry::GROUPS {
            for reader in Registry::of::<P>().group(group) {
                for slot in reader.used_slots() {
                    if slot.name() == name
                        && let Some(thread) = reader.thread()
                    {
                        accept(thread, slot);
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn find_leaves(
        &self,
        counts: Counts,
        mut accept: impl FnMut(&'static Thread<P>, &'static Slot) -> bool,
    ) -> bool {
        if counts.is_plain() {
            self.order_plain_reads();
        } else if Self::HAS_BARRIER && !counts.is_fenced() {
            // Every arrival is visible already, so only a reader that stays makes the barrier necessary.
            if self.outwait_leaves(counts, None, Self::BRIEFLY) {
                return true;
            }
            Self::barrier();
        }
        let Some(home) = self.home() else {
            return true;
        };
        home.all(counts.sharers(), |reader| {
            let mut leaves = reader.used_slots().iter().filter(|slot| self.is_leaf(slot));
            // SAFETY: in its home only this lock has had its name, so a thread with that leaf is of `P`.
            leaves.all(|slot| accept(unsafe { reader.thread_unchecked() }, slot))
        })
    }

    /// `counts` after a search has ended, in a root that has stayed contended since it began. The search has
    /// paid for any plain reads, so readers fence from now on.
    #[inline(always)]
    pub(crate) fn after_search(counts: Counts) -> Counts {
        debug_assert!(counts.root().is_contended());
        if Self::HAS_BARRIER {
            counts.without_plain()
        } else {
            counts
        }
    }
}
