//! Every lock that a plan may use.

use super::{Lock, monitor, reentrant, rwlock};
use crate::plan::{Build, Kind, MOST_READERS, Spec};
use goll::policy::{Inherit, Order, Policy};
use std::time::Duration;

/// Those of `goll::RwLock` under `std`.
const DEFAULT_LEAVES: usize = 16;

type Constructor = fn() -> Box<dyn Lock>;

/// `patience` is in ticks.
const fn policy(spec: Spec, patience: u64) -> u32 {
    let policy = Policy::DEFAULT.order(spec.order).inherit(spec.inherit);
    let patience = Duration::from_micros(patience);
    match spec.build {
        Build::Default => policy.bits(),
        Build::NoBarrier => policy.patience(patience).barrier(false).bits(),
        Build::Compact | Build::Small => policy.patience(patience).bits(),
    }
}

const fn leaves(build: Build) -> usize {
    match build {
        Build::Compact => 0,
        Build::Small | Build::NoBarrier => MOST_READERS,
        Build::Default => DEFAULT_LEAVES,
    }
}

/// Lists policies, each with its patience.
macro_rules! catalog {
    ($($build:ident $kind:ident: $order:ident $($inherit:ident $patience:literal)*;)*) => {
        &[$($({
            const SPEC: Spec = Spec {
                kind: Kind::$kind,
                order: Order::$order,
                inherit: Inherit::$inherit,
                build: Build::$build,
            };
            const POLICY: u32 = policy(SPEC, $patience);
            (SPEC, catalog!(@new $kind), $patience > 0)
        },)*)*]
    };
    (@new Mutex) => { monitor::new::<POLICY> };
    (@new Reentrant) => { reentrant::new::<POLICY> };
    (@new RwLock) => { rwlock::new::<POLICY, { leaves(SPEC.build) }> };
}

/// The flag says whether the lock has any patience.
pub(crate) const CATALOG: &[(Spec, Constructor, bool)] = catalog! {
    Compact Mutex: Solaris None 0 Owner 30;
    Compact Mutex: Priority Owner 0 All 0;
    Compact Mutex: Fifo Owner 0;
    Compact Reentrant: Solaris Owner 30;
    Default RwLock: Solaris Owner 1000;
    Compact RwLock: Solaris Owner 0 Exclusive 30;
    NoBarrier RwLock: Solaris Owner 0;
    Small RwLock: Solaris None 0 Owner 30 All 0;
    Small RwLock: Priority None 30 Owner 0 All 30 Exclusive 0;
    Small RwLock: Fifo None 0 Owner 0 All 0;
    Small RwLock: ReadersFirst None 0 Owner 30 All 0;
    Small RwLock: WritersFirst None 30 Owner 0 All 30;
};

pub(crate) fn build(spec: Spec) -> Box<dyn Lock> {
    let entry = CATALOG.iter().find(|entry| entry.0 == spec);
    entry.expect("the catalog has no such lock").1()
}

pub(crate) fn is_patient(spec: Spec) -> bool {
    CATALOG.iter().any(|entry| entry.0 == spec && entry.2)
}
