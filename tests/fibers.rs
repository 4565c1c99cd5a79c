//! A stackful fiber that moves to another thread uses that thread's record from then on.
//!
//! Otherwise two threads would share one slot, and a writer could enter under a read guard. Only an optimised
//! build keeps the address of a thread-local, so CI also runs this file with `--release`.
#![cfg(all(feature = "std", target_os = "linux", target_env = "gnu", not(loom)))]
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]

#[path = "plugin/host.rs"]
mod plugin;
#[path = "support/mod.rs"]
mod support;

use goll::port::Platform;
use plugin::Plugin;
use plugin::api::{Calls, Exports, Inside};
use std::mem::{transmute, zeroed};
use support::{elsewhere, watched};

/// The record and the thread ID that a fiber saw, before and after it moved.
type Seen = [[usize; 2]; 2];

struct Fiber {
    own: libc::ucontext_t,
    /// The thread that runs it now.
    host: libc::ucontext_t,
    body: fn(Inside<'_>) -> Seen,
    seen: Seen,
}

/// # Safety
///
/// `fiber` is the fiber that this starts, and outlives it.
unsafe extern "C" fn start(fiber: *mut Fiber) {
    // SAFETY: the caller's promise, and only one thread at a time runs the fiber.
    unsafe {
        let mut switch =
            move || _ = libc::swapcontext(&raw mut (*fiber).own, &raw const (*fiber).host);
        (*fiber).seen = ((*fiber).body)(&mut switch);
        switch();
    }
}

/// Runs `body` on a fiber, which starts on this thread and goes on in a new one that first calls `arrive`.
fn run_and_move<T: Send>(
    body: fn(Inside<'_>) -> Seen,
    arrive: impl FnOnce() -> T + Send,
) -> (Seen, T) {
    let mut stack = vec![0_u8; 1 << 20];
    // SAFETY: the fiber and its stack stay in place until it has finished, and the threads take turns.
    unsafe {
        let fiber = &raw mut *Box::leak(Box::new(Fiber {
            own: zeroed(),
            host: zeroed(),
            body,
            seen: Seen::default(),
        }));
        libc::getcontext(&raw mut (*fiber).own);
        (*fiber).own.uc_stack.ss_sp = stack.as_mut_ptr().cast();
        (*fiber).own.uc_stack.ss_size = stack.len();
        let start = transmute::<unsafe extern "C" fn(*mut Fiber), extern "C" fn()>(start);
        libc::makecontext(&raw mut (*fiber).own, start, 1, fiber);
        let address = fiber.expose_provenance();
        let resume = move || {
            let fiber = std::ptr::with_exposed_provenance_mut::<Fiber>(address);
            libc::swapcontext(&raw mut (*fiber).host, &raw const (*fiber).own);
        };
        resume();
        let arrived = elsewhere(|| (arrive(), resume()).0);
        ((*fiber).seen, arrived)
    }
}

fn assert_follows_the_thread<P: Platform>(calls: &Calls<P>) {
    let identity_around = calls.identity_around;
    let own_identity = move || identity_around(&mut || {})[0];
    let first = own_identity();
    let (seen, second) = run_and_move(identity_around, own_identity);
    assert!(first[0] != second[0] && first[1] != second[1]);
    assert_eq!(seen, [first, second]);
}

watched! {
    fn in_a_program() {
        assert_follows_the_thread(&Exports::OWN.linux);
        assert_follows_the_thread(&Exports::OWN.portable);
    }

    fn in_a_shared_library() {
        let Some(plugin) = Plugin::open() else { return };
        assert_follows_the_thread(&plugin.exports().linux);
        assert_follows_the_thread(&plugin.exports().portable);
    }
}
