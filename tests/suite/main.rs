//! The tests that need no process of their own.
#![cfg(all(feature = "std", not(loom)))]

#[path = "../support/mod.rs"]
mod support;

mod chain;
mod condvar;
mod cpu;
mod csnzi;
mod deadlock;
mod debug;
mod drop_in;
mod handoff;
mod inherit;
mod interrupts;
mod marks;
mod mask;
mod mutex;
mod notify;
mod order;
mod overflow;
mod patience;
mod rwlock;
mod semaphore;
mod starvation;
mod threads;
mod thrift;
mod traits;
