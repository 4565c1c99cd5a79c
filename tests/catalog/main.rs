//! The locks of `goll::catalog`. To put a new one through the common suite, add a line to `locks.rs`.
//!
//! `GOLL_CATALOG_STRESS_MS` sets how long each stress test runs. The default is 60.
#![cfg(all(feature = "std", feature = "catalog", not(loom)))]

#[path = "../support/mod.rs"]
mod support;

mod bias;
mod common;
mod isolation;
mod locks;
mod numa;
mod order;
mod stage;
mod stalls;
mod stress;
mod strong_try;
mod subject;
