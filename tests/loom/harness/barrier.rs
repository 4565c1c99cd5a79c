//! The barrier on every thread, and the light fence that pairs with it.
//!
//! Each thread has a word. Its light fence is a read-modify-write of that word, and the barrier is one
//! of every word. So the two order each other, but a light fence pairs with no ordinary fence, and a
//! model fails if the barrier is left out.

use super::{Model, share};
use goll::port::Platform;
use loom::sync::atomic::Ordering::{AcqRel, SeqCst};
use loom::sync::atomic::{AtomicBool, fence};
use std::cell::Cell;

/// How many of a model's threads can make light fences.
const THREADS: usize = 4;

/// The barrier of one execution. Only the words are visible to loom.
#[derive(Default)]
pub(crate) struct Barrier {
    words: [AtomicBool; THREADS],
    /// The answer of [`Platform::barrier_works`]. It starts as `false`.
    pub(crate) works: Cell<bool>,
    pub(crate) calls: Cell<usize>,
}

thread_local! {
    static BARRIER: Cell<Option<&'static Barrier>> = const { Cell::new(None) };
}

impl Barrier {
    /// Each execution begins with this.
    pub(super) fn install() {
        BARRIER.set(Some(share(Self::default())));
    }

    pub(crate) fn get() -> &'static Self {
        BARRIER.get().expect("a model is running")
    }

    pub(super) fn call() {
        assert!(!Model::in_interrupt(), "a handler called the barrier");
        let barrier = Self::get();
        barrier.calls.update(|count| count + 1);
        fence(SeqCst);
        for word in &barrier.words {
            word.swap(true, AcqRel);
        }
        fence(SeqCst);
    }
}

#[unsafe(no_mangle)]
fn goll_model_light_fence() {
    Barrier::get().words[Model::cpu()].swap(true, AcqRel);
}
