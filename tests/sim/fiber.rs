//! Simulated threads, as coroutines that stop before each access to shared memory.
//!
//! It knows nothing of priorities or time: whoever resumes the fibers decides what an access costs
//! and who goes next.

use corosensei::{Coroutine, CoroutineResult, Yielder, stack::DefaultStack};
use goll::Access;
use std::cell::{Cell, RefCell};
use std::{marker::PhantomData, ptr::NonNull};

const STACK_BYTES: usize = 256 * 1024;

/// The access that a stopped fiber will make when it is resumed, and its address.
pub(crate) type Next = (Access, usize);

thread_local! {
    static RUNNING: Cell<Option<NonNull<Yielder<(), Next>>>> = const { Cell::new(None) };
    /// Whether the running fiber passes its accesses without stopping.
    static SPRINTING: Cell<bool> = const { Cell::new(false) };
    /// Mapping a stack costs more than most runs.
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = const { RefCell::new(Vec::new()) };
}

/// Stops the calling fiber until it is resumed. Outside a fiber it does nothing.
#[unsafe(export_name = "goll_sim_access")]
pub(crate) fn stop_before(access: Access, address: usize) {
    if access != Access::Spin && SPRINTING.get() {
        return;
    }
    if let Some(yielder) = RUNNING.take() {
        SPRINTING.set(false);
        // SAFETY: it is the running fiber's, and lives on that fiber's stack.
        unsafe { yielder.as_ref() }.suspend((access, address));
        RUNNING.set(Some(yielder));
    }
}

/// Repeats `body` up to `times` without stopping, while it returns `true`.
///
/// A spin may be a wait for another fiber. So it stops as usual, and makes that pass the last.
pub(crate) fn sprint(times: u32, mut body: impl FnMut() -> bool) {
    SPRINTING.set(true);
    for _ in 0..times {
        if !body() || !SPRINTING.get() {
            break;
        }
    }
    SPRINTING.set(false);
}

pub(crate) struct Fiber<'a> {
    coroutine: Option<Coroutine<(), Next, ()>>,
    /// The stack, once the fiber is deleted.
    freed: Option<DefaultStack>,
    body: PhantomData<&'a ()>,
}

impl<'a> Fiber<'a> {
    /// A fiber that runs `body` once it is resumed.
    ///
    /// # Safety
    ///
    /// A thread that waits in a lock cannot unwind, so dropping an unfinished fiber discards its
    /// frames. Nothing that points into them, such as that lock, may be used afterwards.
    pub(crate) unsafe fn new(body: impl FnOnce() + 'a) -> Self {
        let stack = (SPARE_STACKS.with_borrow_mut(Vec::pop))
            .unwrap_or_else(|| DefaultStack::new(STACK_BYTES).expect("no memory for a stack"));
        let start = |yielder: &Yielder<(), Next>, ()| {
            RUNNING.set(Some(yielder.into()));
            body();
            RUNNING.set(None);
        };
        Self {
            // SAFETY: it runs only in `resume`, so within `'a`.
            coroutine: Some(unsafe { Coroutine::with_stack_unchecked(stack, start) }),
            freed: None,
            body: PhantomData,
        }
    }

    /// Runs the fiber up to its next access, or to its end.
    pub(crate) fn resume(&mut self) -> Option<Next> {
        match self.coroutine.as_mut()?.resume(()) {
            CoroutineResult::Yield(next) => Some(next),
            CoroutineResult::Return(()) => None,
        }
    }

    /// Discards the frames. Where the system allows, any later use of the stack is a crash.
    pub(crate) fn delete(&mut self) {
        if let Some(stack) = self.discard() {
            set_usable(self.freed.insert(stack), false);
        }
    }

    fn discard(&mut self) -> Option<DefaultStack> {
        let mut coroutine = self.coroutine.take()?;
        // SAFETY: the promise made to `new`.
        unsafe { coroutine.force_reset() };
        Some(coroutine.into_stack())
    }
}

#[cfg(target_os = "linux")]
fn set_usable(stack: &DefaultStack, is_usable: bool) {
    use corosensei::stack::Stack;
    let start = std::ptr::without_provenance_mut(stack.base().get() - STACK_BYTES);
    let access = if is_usable {
        libc::PROT_READ | libc::PROT_WRITE
    } else {
        libc::PROT_NONE
    };
    // SAFETY: the pages are those of `stack`, on which no fiber runs.
    assert_eq!(unsafe { libc::mprotect(start, STACK_BYTES, access) }, 0);
}

#[cfg(not(target_os = "linux"))]
fn set_usable(_: &DefaultStack, _: bool) {}

impl Drop for Fiber<'_> {
    fn drop(&mut self) {
        let freed = self.freed.take().inspect(|stack| set_usable(stack, true));
        SPARE_STACKS.with_borrow_mut(|spare| spare.extend(freed.or_else(|| self.discard())));
    }
}
