//! Models of the shipped code, which loom runs through its public interface.
//!
//! Run them with `.ci/run loom`, or one by one with
//!
//! ```text
//! RUSTFLAGS="--cfg loom" cargo test --release --features catalog,critical-section \
//!     --target-dir target/loom --test loom -- --nocapture NAME
//! ```
//!
//! A failure inside a lock operation aborts the process, and without `--nocapture` its message is
//! lost. Each model states its preemption bound, and `LOOM_MAX_PREEMPTIONS` overrides them all.
#![cfg(loom)]

#[cfg(feature = "catalog")]
mod catalog;
#[cfg(feature = "critical-section")]
mod critical;
mod csnzi;
mod family;
mod harness;
mod pool;
mod rwlock;
mod slots;
