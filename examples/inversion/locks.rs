//! The locks under comparison, behind one interface.

use crate::inheriting::InheritingMutex;
use goll::platform::Linux;
use goll::policy::{Inherit, Policy};
use std::sync;

/// Under the default policy only an exclusive holder is boosted.
const BOOST_READERS: u32 = Policy::DEFAULT.inherit(Inherit::All).bits();
pub(crate) type InheritAll = goll::rwlock::RwLock<(), Linux, BOOST_READERS, 4>;

pub(crate) trait Lock: Default + Sync {
    fn exclusive(&self, section: impl FnOnce());

    /// A mutex has only one way to be held.
    fn shared(&self, section: impl FnOnce()) {
        self.exclusive(section);
    }
}

/// Implements [`Lock`] from the names of the methods that return guards.
macro_rules! guarded {
    ($($lock:ty { $($mode:ident: $method:ident),* })*) => {$(
        impl Lock for $lock {$(
            fn $mode(&self, section: impl FnOnce()) {
                let _guard = self.$method();
                section();
            }
        )*}
    )*};
}

guarded! {
    sync::Mutex<()> { exclusive: lock }
    sync::RwLock<()> { exclusive: write, shared: read }
    goll::Mutex<()> { exclusive: lock }
    goll::RwLock<()> { exclusive: write, shared: read }
    InheritAll { exclusive: write, shared: read }
}

impl Lock for InheritingMutex {
    fn exclusive(&self, section: impl FnOnce()) {
        self.hold(section);
    }
}
