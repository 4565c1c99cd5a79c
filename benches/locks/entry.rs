//! A lock as the harness sees it: a name, and a way to make a run.

use std::env;
use std::time::Duration;

use crate::case::{Case, Kind, Workload};
use crate::lock::Lock;
use crate::sample::Sample;
use crate::workloads;

/// The part a lock plays in the ratio of goll to the best peer.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// goll's default lock: the numerator.
    Default,
    /// Another of goll's locks: shown, but left out of the ratio.
    Variant,
    /// Someone else's lock: the best one is the denominator.
    Peer,
}

/// Names the library of native peers, which `benches/against-native` builds.
pub(crate) const NATIVE_VARIABLE: &str = "GOLL_BENCH_NATIVE";

pub(crate) fn has_native_peers() -> bool {
    env::var_os(NATIVE_VARIABLE).is_some()
}

/// A lock, with the workloads of its kind compiled for it.
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) role: Role,
    pub(crate) kind: Kind,
    /// Whether its waiters never sleep.
    pub(crate) spins: bool,
    pub(crate) run: fn(Case, Duration) -> Sample,
}

impl Entry {
    pub(crate) const fn new(
        name: &'static str,
        role: Role,
        kind: Kind,
        run: fn(Case, Duration) -> Sample,
    ) -> Self {
        Self {
            name,
            role,
            kind,
            spins: false,
            run,
        }
    }

    pub(crate) const fn rwlock<L: Lock>(name: &'static str, role: Role) -> Self {
        Self::new(name, role, Kind::RwLock, workloads::run_rwlock::<L>)
    }

    pub(crate) const fn mutex<L: Lock>(name: &'static str, role: Role) -> Self {
        Self::new(name, role, Kind::Mutex, workloads::run_mutex::<L>)
    }

    pub(crate) const fn compact<L: Lock>(name: &'static str, role: Role) -> Self {
        Self::new(name, role, Kind::Compact, workloads::empty::run::<L>)
    }

    /// Whether it runs `workload`. Waiters that never sleep make no sleeping queue to hand down.
    pub(crate) fn suits(&self, workload: Workload) -> bool {
        let kind = workload.kind();
        let included = self.kind == Kind::RwLock && matches!(kind, Kind::Throughput | Kind::Fields);
        let compiled = self.kind == kind || included;
        #[cfg(goll_released)]
        let compiled = compiled && !crate::released::lacks(self, workload);
        compiled && !(workload == Workload::Handoff && self.spins)
    }

    /// Whether it can run here. Only the native peers are of [`Kind::Fields`].
    pub(crate) fn is_available(&self) -> bool {
        self.kind != Kind::Fields || has_native_peers()
    }

    pub(crate) const fn spinning(self) -> Self {
        Self {
            spins: true,
            ..self
        }
    }
}
