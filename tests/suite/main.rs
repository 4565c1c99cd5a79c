//! The tests that need no process of their own.
#![cfg(all(feature = "std", not(loom)))]

#[path = "../support/mod.rs"]
mod support;

mod aliases;
mod barrier;
mod chain;
mod condvar;
mod cpu;
mod critical;
mod csnzi;
mod deadlock;
mod debug;
mod drop_in;
#[cfg(feature = "trace")]
mod events;
mod forgotten;
mod handoff;
mod histories;
mod inherit;
mod interruptible;
mod interrupts;
mod lock_api04;
mod mask;
mod mutex;
mod naps;
mod nesting;
mod notify;
mod once;
mod order;
mod overflow;
mod patience;
mod pool;
mod readers;
mod reports;
mod rwlock;
mod semaphore;
mod sizes;
mod slots;
mod starvation;
mod states;
mod stops;
mod threads;
mod thrift;
mod traits;
mod trials;
mod unnamed;
mod wait_queue;
