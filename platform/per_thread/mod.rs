//! The calling thread's records, found in a way that the compiler cannot cache.
//!
//! The compiler assumes that a function stays on one thread, and so may keep the address of a
//! thread-local from one use to the next. A stackful fiber can move to another thread in between. Two
//! threads would then share one record, and a writer could miss a reader. So each use looks afresh:
//!
//! - In a Linux program, the thread-local lies at the same distance from every thread's thread pointer.
//!   `offset.rs` reads it from there, in assembly.
//! - In a shared library, and on other systems, the look is a call that is never inlined.

cfg_select! {
    all(
        target_os = "linux",
        any(
            all(target_arch = "x86_64", target_pointer_width = "64"),
            target_arch = "x86",
            target_arch = "aarch64",
            target_arch = "riscv64"
        ),
        not(miri)
    ) => {
        mod offset;
    }
    _ => {
        mod offset {
            pub(super) fn learn(_: *const super::Cells) {}

            #[inline(always)]
            pub(super) fn read<const INDEX: usize>() -> Option<core::ptr::NonNull<()>> {
                None
            }
        }
    }
}

use core::sync::atomic::{Ordering::SeqCst, compiler_fence};
use core::{cell::Cell, marker::PhantomData, ptr::NonNull};

/// A pointer to a record for each of the two platforms, or none.
type Cells = [Cell<Option<NonNull<()>>>; 2];

std::thread_local! {
    // It has no destructor, so where thread-locals are native it works for the thread's whole life.
    static CELLS: Cells = const { [const { Cell::new(None) }; 2] };
}

/// The cell with this `INDEX`, which holds a `&'static T`.
pub(super) struct PerThread<T, const INDEX: usize>(PhantomData<fn(T) -> T>);

#[cfg(target_os = "linux")]
pub(super) const LINUX: PerThread<super::registry::Record<super::Linux>, 0> =
    PerThread(PhantomData);
pub(super) const PORTABLE: PerThread<super::registry::Record<super::Portable>, 1> =
    PerThread(PhantomData);

impl<T, const INDEX: usize> PerThread<T, INDEX> {
    /// The caller's value, if it can be had without a call. A signal handler may ask.
    #[inline(always)]
    pub(super) fn get_inline(self) -> Option<&'static T> {
        // SAFETY: each index has one type, and `set` stores only `'static` references.
        offset::read::<INDEX>().map(|value| unsafe { value.cast().as_ref() })
    }

    /// The caller's value. In a shared library, the C library may allocate at a thread's first call.
    #[inline(always)]
    pub(super) fn get(self) -> Option<&'static T> {
        // SAFETY: as in `get_inline`.
        look_up(INDEX).map(|value| unsafe { value.cast().as_ref() })
    }

    #[inline(never)]
    pub(super) fn set(self, value: Option<&'static T>) {
        CELLS.with(|cells| {
            cells[INDEX].set(value.map(|value| {
                // `offset::read` turns the address back into a pointer.
                core::ptr::from_ref(value).expose_provenance();
                NonNull::from(value).cast()
            }));
            offset::learn(cells);
        });
    }
}

#[inline(never)]
fn look_up(index: usize) -> Option<NonNull<()>> {
    // Without a side effect, the compiler could use one call's result for the next.
    compiler_fence(SeqCst);
    CELLS.with(|cells| cells.get(index)?.get())
}

/// The address of a thread-local of the caller's.
#[cfg(not(any(windows, all(unix, not(target_os = "espidf")))))]
#[inline(never)]
pub(super) fn address() -> core::num::NonZeroUsize {
    // As in `look_up`.
    compiler_fence(SeqCst);
    CELLS.with(|cells| NonNull::from(cells).addr())
}
