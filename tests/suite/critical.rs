//! Masked regions and critical sections keep one count with the guards.
//!
//! Other tests need the critical section of `std`, so these call ours without installing it. The
//! example kernels install it.

use crate::cpu::{Halt, Interrupts, Preemption, Visible, interrupt_each_step};
use crate::support::{instantiate, leak, panic_message};
use goll::mask::{self, Mask};
use goll::platform::Spin;
use std::marker::PhantomData;

type Mutex<M> = mask::Mutex<(), M, goll::mutex::RawMutex<Spin<Halt>>>;

/// A way to run a closure masked.
trait Region: 'static {
    type Mask: Visible;
    fn run<T>(body: impl FnOnce() -> T) -> T;
}

struct With<M>(PhantomData<M>);

impl<M: Visible> Region for With<M> {
    type Mask = M;
    fn run<T>(body: impl FnOnce() -> T) -> T {
        mask::with::<M, _>(body)
    }
}

fn a_guard_dropped_inside_leaves_it_masked<R: Region>() {
    let mutex = Mutex::<R::Mask>::new(());
    let guard = mutex.lock();
    R::run(|| {
        drop(guard);
        assert!(R::Mask::is_on() && R::Mask::nesting().is_held());
    });
    assert!(!R::Mask::is_on());
}

fn a_guard_carried_out_stays_masked<R: Region>() {
    let mutex = Mutex::<R::Mask>::new(());
    let guard = R::run(|| mutex.lock());
    assert!(R::Mask::is_on() && R::Mask::nesting().is_held());
    drop(guard);
    assert!(!R::Mask::is_on());
}

fn it_ends_on_a_panic_and_restores_an_outer_mask<R: Region>() {
    let outer = R::Mask::mask();
    assert_eq!(panic_message(|| R::run(|| panic!("inside"))), "inside");
    assert!(R::Mask::is_on() && !R::Mask::nesting().is_held());
    // SAFETY: it is the latest `mask`.
    unsafe { R::Mask::restore(outer) };
}

fn a_handler_may_enter_at_any_step<R: Region>() {
    let mutex = leak(Mutex::<Interrupts>::new(()));
    let cross = move || {
        let guard = R::run(|| mutex.try_lock().unwrap());
        R::run(|| drop(guard));
    };
    interrupt_each_step(cross, cross);
    assert!(!R::Mask::is_on());
}

macro_rules! regions {
    ($($module:ident: $region:ty),*) => {$(
        instantiate!($module, $region, [
            a_guard_dropped_inside_leaves_it_masked,
            a_guard_carried_out_stays_masked,
            it_ends_on_a_panic_and_restores_an_outer_mask,
            a_handler_may_enter_at_any_step,
        ]);
    )*};
}

regions!(interrupts: With<Interrupts>, preemption: With<Preemption>);
#[cfg(feature = "critical-section")]
regions!(sections: section::Section);

#[cfg(feature = "critical-section")]
mod section {
    use super::{Interrupts, Region};
    use crate::support::watched;
    use critical_section::{Impl, RawRestoreState};
    use goll::mask::{InterruptMask, MaskedSection};
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use std::{sync::Barrier, thread};

    // SAFETY: it holds off the simulated handlers, and uses only thread-locals.
    unsafe impl InterruptMask for Interrupts {
        const ONE_CPU: bool = false;
    }

    pub(super) struct Section(RawRestoreState);

    impl Region for Section {
        type Mask = Interrupts;
        fn run<T>(body: impl FnOnce() -> T) -> T {
            // SAFETY: it is released at the end of this scope.
            let _section = Self(unsafe { MaskedSection::<Interrupts>::acquire() });
            body()
        }
    }

    impl Drop for Section {
        fn drop(&mut self) {
            // SAFETY: it is the latest `acquire`.
            unsafe { MaskedSection::<Interrupts>::release(self.0) };
        }
    }

    watched! {
        fn other_cpus_stay_out_until_the_outer_section_ends() {
            const CPUS: usize = 2;
            const ROUNDS: usize = 100;
            let (total, ready) = (AtomicUsize::new(0), Barrier::new(CPUS));
            let add = || {
                let seen = Section::run(|| total.load(Relaxed));
                thread::yield_now();
                total.store(seen + 1, Relaxed);
            };
            thread::scope(|scope| {
                for _ in 0..CPUS {
                    scope.spawn(|| {
                        ready.wait();
                        (0..ROUNDS).for_each(|_| Section::run(add));
                    });
                }
            });
            assert_eq!(total.into_inner(), CPUS * ROUNDS);
        }
    }
}
