//! The locks of `goll::catalog`, with their default parameters.

use std::marker::PhantomData;

use goll::catalog::*;
use lock_api::{RawMutex, RawRwLock};

use crate::case::Kind;
use crate::entry::{Entry, Role};
use crate::lock::Lock;
use crate::workloads;

/// In the pool, the first two never fail a try spuriously, and the rest may.
#[rustfmt::skip]
pub(crate) static CATALOG: &[Entry] = &[
    rwlock::<SimpleReaderPref>("simple-reader-pref"),
    rwlock::<SimpleWriterPref>("simple-writer-pref"),
    rwlock::<SimpleFair>("simple-fair"),
    rwlock::<QueueReaderPref>("queue-reader-pref"),
    rwlock::<QueueWriterPref>("queue-writer-pref"),
    rwlock::<QueueFair>("queue-fair"),
    rwlock::<Ksuh>("ksuh"),
    rwlock::<Foll>("foll"),
    rwlock::<Roll>("roll"),
    rwlock::<StrongTry>("strong-try"),
    rwlock::<StrongTryScalable>("strong-try-scalable"),
    rwlock::<OrderedRw>("ordered-rw"),
    rwlock::<CourtoisReaderPref>("courtois-reader-pref").sleeping(),
    rwlock::<CourtoisWriterPref>("courtois-writer-pref").sleeping(),
    rwlock::<PhaseFair>("phase-fair"),
    rwlock::<HsiehWeihlStatic>("hsieh-weihl-static"),
    rwlock::<HsiehWeihlDynamic>("hsieh-weihl-dynamic"),
    rwlock::<Biased>("biased"),
    rwlock::<CohortNeutral>("cohort-neutral"),
    rwlock::<CohortReaderPref>("cohort-reader-pref"),
    rwlock::<CohortWriterPref>("cohort-writer-pref"),
    rwlock::<Bravo<SimpleFair>>("bravo"),

    mutex::<Backoff>("backoff"),
    mutex::<Ticket>("ticket"),
    mutex::<Ordered>("ordered"),
    mutex::<Mcs>("mcs"),
    mutex::<Clh>("clh"),
    mutex::<Hbo>("hbo"),
    mutex::<Hclh>("hclh"),
    mutex::<FlatCombining>("flat-combining"),
    mutex::<Cohort>("cohort"),

    pool::<StrongTry>("strong-try"),
    pool::<StrongTryScalable>("strong-try-scalable"),
    pool::<CohortReaderPref>("cohort-reader-pref"),
    pool::<CohortWriterPref>("cohort-writer-pref"),
    pool::<HsiehWeihlStatic>("hsieh-weihl-static"),
    pool::<PhaseFair>("phase-fair"),
];

struct SharedBy<R>(PhantomData<R>);

impl<R: RawRwLock + Sync> Lock for SharedBy<R> {
    type Of<T: Send + Sync> = lock_api::RwLock<R, T>;

    fn new<T: Send + Sync>(value: T) -> Self::Of<T> {
        lock_api::RwLock::new(value)
    }
    #[inline(always)]
    fn read<T: Send + Sync, U>(lock: &Self::Of<T>, section: impl FnOnce(&T) -> U) -> U {
        section(&lock.read())
    }
    #[inline(always)]
    fn write<T: Send + Sync, U>(lock: &Self::Of<T>, section: impl FnOnce(&mut T) -> U) -> U {
        section(&mut lock.write())
    }
}

struct ExcludedBy<R>(PhantomData<R>);

impl<R: RawMutex + Sync> Lock for ExcludedBy<R> {
    type Of<T: Send + Sync> = lock_api::Mutex<R, T>;

    fn new<T: Send + Sync>(value: T) -> Self::Of<T> {
        lock_api::Mutex::new(value)
    }
    #[inline(always)]
    fn write<T: Send + Sync, U>(lock: &Self::Of<T>, section: impl FnOnce(&mut T) -> U) -> U {
        section(&mut lock.lock())
    }
}

const fn rwlock<R: RawRwLock + Sync>(name: &'static str) -> Entry {
    let run = workloads::run_throughput::<SharedBy<R>>;
    Entry::new(name, Role::Variant, Kind::Throughput, run).spinning()
}

const fn mutex<R: RawMutex + Sync>(name: &'static str) -> Entry {
    Entry::mutex::<ExcludedBy<R>>(name, Role::Variant).spinning()
}

const fn pool<R: RawRwLock + Sync>(name: &'static str) -> Entry {
    Entry::new(name, Role::Variant, Kind::Pool, workloads::pool::run::<R>).spinning()
}

impl Entry {
    const fn sleeping(self) -> Self {
        Self {
            spins: false,
            ..self
        }
    }
}
