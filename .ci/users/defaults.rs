//! A user's program that relies on which lock types are the same. `.ci/released` runs it with `std`.

use goll::platform::DefaultPlatform;
use goll::policy::{Inherit, Order, Policy};

const SPELLED_OUT: u32 = Policy::DEFAULT
    .order(Order::Solaris)
    .inherit(Inherit::Owner)
    .barrier(true)
    .bits();

type SpelledOut<T> = goll::rwlock::RwLock<T, DefaultPlatform, SPELLED_OUT, 16>;

/// This compiles only if the two are one type.
static ROUTES: goll::RwLock<u32> = SpelledOut::new(0);

/// Its two implementations conflict if `RwLock` and `CompactRwLock` are one type.
trait Named {
    fn name(&self) -> &'static str;
}

impl<T> Named for goll::RwLock<T> {
    fn name(&self) -> &'static str {
        "default"
    }
}

impl<T> Named for goll::CompactRwLock<T> {
    fn name(&self) -> &'static str {
        "compact"
    }
}

fn main() {
    assert_eq!(ROUTES.name(), "default");
    assert_eq!(SpelledOut::new(0).name(), "default");
    assert_eq!(goll::CompactRwLock::new(0).name(), "compact");
    println!("The defaults name `goll::RwLock`, and `CompactRwLock` is another type");
}
