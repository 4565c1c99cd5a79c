//! The locks under comparison, behind one interface.

use crate::inheriting::InheritingMutex;
use std::sync;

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
}

/// The first section is the initialiser. A later one waits for that, and then runs.
macro_rules! once {
    ($($cell:ty),*) => {$(
        impl Lock for $cell {
            fn exclusive(&self, section: impl FnOnce()) {
                let mut section = Some(section);
                let mut run = || section.take().map_or((), |section| section());
                self.get_or_init(&mut run);
                run();
            }
        }
    )*};
}

once!(sync::OnceLock<()>, goll::OnceLock<()>);

impl Lock for InheritingMutex {
    fn exclusive(&self, section: impl FnOnce()) {
        self.hold(section);
    }
}
