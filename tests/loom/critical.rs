//! The spin lock that a critical section takes where there are several CPUs.

use crate::harness::{Data, Preemptions, check_outcomes, share, spawn};
use critical_section::Impl;
use goll::mask::{InterruptMask, Mask, MaskState, MaskedSection, Nesting};

/// Each thread is a CPU with no handlers.
struct Interrupts;

// SAFETY: there is nothing to hold off, and each CPU has a count of its own.
unsafe impl Mask for Interrupts {
    fn mask() -> MaskState {
        MaskState::default()
    }

    unsafe fn restore(_: MaskState) {}

    fn nesting() -> &'static Nesting {
        loom::thread_local! {
            static NESTING: &'static Nesting = share(Nesting::new());
        }
        NESTING.with(|nesting| *nesting)
    }
}

// SAFETY: no handler enters a section.
unsafe impl InterruptMask for Interrupts {
    const ONE_CPU: bool = false;
}

fn in_section<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: the release follows its acquire on the same CPU.
    unsafe {
        let state = MaskedSection::<Interrupts>::acquire();
        let result = body();
        MaskedSection::<Interrupts>::release(state);
        result
    }
}

#[test]
fn a_section_sees_the_work_of_the_one_before() {
    check_outcomes(Preemptions(3), [(0, 1), (1, 0)], || {
        let data = share(Data::default());
        // The first use makes the lock, which loom would order before every later use.
        in_section(|| ());
        let other = spawn(|| in_section(|| data.bump()));
        let turn = in_section(|| {
            in_section(|| data.get());
            data.bump()
        });
        (turn, other.join())
    });
}
