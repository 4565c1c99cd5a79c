//! A suite that checks a port from inside its own kernel. Feature `conformance`.
//!
//! Implement [`Kernel`], and run a [`Suite`] from a thread or the main loop with interrupts on. It
//! allocates nothing and never unwinds.
//!
//! ```
//! use goll::conformance::{Kernel, Suite};
//!
//! struct Board;
//!
//! impl Kernel for Board {
//!     type Platform = goll::platform::Spin;
//! }
//!
//! let summary = Suite::<Board>::new(&mut |report| println!("{report}"))
//!     .platform()
//!     .locks()
//!     .summary();
//! assert!(summary.is_ok());
//! ```
//!
//! Every wait in the suite has a limit. Once the clock, parker, metalock, thread records or a mask
//! has failed, the later checks are skipped, because they could hang. A port can still hang where
//! nothing else can run, and [`Kernel::starting`] then names the check.

mod clock;
mod interrupt;
mod interruption;
mod kernel;
mod lock;
mod mask;
mod metalock;
mod native;
mod parker;
mod platform;
mod readers;
mod report;
mod stop;
mod trial;

pub use kernel::{Job, Kernel, MAX_JOBS, MAX_PRIORITY, Placement, Unsupported};
pub use report::{Outcome, Report, Summary};

use crate::mask::Mask;
use core::{fmt, marker::PhantomData};
use trial::{Check, Trial};

/// Runs groups of checks on the kernel `K`. Call them in the order in which they are listed.
#[must_use]
pub struct Suite<'a, K> {
    report: &'a mut dyn FnMut(Report),
    summary: Summary,
    could_hang: bool,
    kernel: PhantomData<fn() -> K>,
}

/// What a failed check means for the later ones.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OnFailure {
    SkipTheRest,
    GoOn,
}

/// Runs each listed check under its own path as its name.
macro_rules! run {
    ($suite:ident, $on_failure:ident: $($module:ident::$check:ident<$($type:ty),+>),+ $(,)?) => {$(
        let name = concat!(stringify!($module), "::", stringify!($check));
        $suite.check(name, $module::$check::<$($type),+>, OnFailure::$on_failure);
    )+};
}

impl<'a, K: Kernel> Suite<'a, K> {
    /// A suite that gives `report` the result of each check as it ends.
    pub fn new(report: &'a mut dyn FnMut(Report)) -> Self {
        Self {
            report,
            summary: Summary::default(),
            could_hang: false,
            kernel: PhantomData,
        }
    }

    /// Checks the [`Platform`](crate::port::Platform), with its clock, parker and metalock.
    pub fn platform(mut self) -> Self {
        run!(self, SkipTheRest:
            clock::advances_and_never_goes_back<K>,
            clock::adds_without_wrapping<K>,
            parker::remembers_an_early_wake<K>,
            parker::returns_at_its_deadline<K>,
            parker::is_woken_by_another_thread<K>,
            parker::may_be_woken_after_its_thread_exits<K>,
            interrupt::arrives_and_is_recognised<K>,
            parker::is_woken_by_a_handler<K>,
            metalock::has_one_chain_lock<K>,
            metalock::holds_off_handlers<K>,
            metalock::lets_a_preempted_holder_finish<K>,
            metalock::nests_and_excludes<K>,
            platform::tells_threads_apart<K>,
            platform::records_describe_their_threads<K>,
        );
        run!(self, GoOn: platform::apply_priority_moves_the_scheduler<K>);
        self
    }

    /// Checks `M`, which holds off interrupts, and a masked lock shared with a handler.
    pub fn interrupt_mask<M: Mask>(mut self) -> Self {
        run!(self, SkipTheRest:
            mask::holds_off_handlers_until_the_outer_restore<K, M>,
            mask::lasts_until_the_last_guard<K, M>,
        );
        run!(self, GoOn: mask::shares_a_lock_with_a_handler<K, M>);
        self.preemption_mask::<M>()
    }

    /// Checks `M`, which holds off other threads, and a masked lock shared between threads.
    pub fn preemption_mask<M: Mask>(mut self) -> Self {
        run!(self, SkipTheRest:
            mask::holds_off_threads<K, M>,
            mask::counts_guards_for_each_cpu<K, M>,
        );
        run!(self, GoOn: mask::shares_a_lock_between_threads<K, M>);
        self
    }

    /// Checks that the program's critical section keeps one count with the guards of `M`, and
    /// excludes other CPUs. [`critical_section!`](crate::mask::critical_section) makes one that does.
    #[cfg(feature = "critical-metalock")]
    pub fn critical_section<M: Mask>(mut self) -> Self {
        run!(self, SkipTheRest:
            mask::outlasts_a_critical_section<K, M>,
            mask::leaves_a_critical_section_masked<K, M>,
            mask::critical_sections_nest_and_exclude<K>,
        );
        self
    }

    /// Checks the locks on top of the platform.
    pub fn locks(mut self) -> Self {
        run!(self, GoOn:
            lock::tries_fail_only_while_held<K>,
            lock::mutex_excludes<K>,
            lock::writers_exclude_readers<K>,
            lock::readers_share<K>,
            lock::release_hands_over<K>,
            lock::most_urgent_waiter_goes_first<K>,
            lock::waits_time_out<K>,
            interrupt::releases_a_semaphore<K>,
            interrupt::notifies_a_condvar<K>,
            interrupt::wakes_a_wait_queue<K>,
            lock::holder_inherits_until_it_releases<K>,
            readers::all_inherit_until_they_release<K>,
            readers::at_leaves_inherit_too<K>,
            readers::fall_back_when_a_waiter_gives_up<K>,
            interruption::stays_pending_until_a_wait<K>,
            interruption::comes_from_a_thread<K>,
            interruption::comes_from_a_handler<K>,
            interruption::takes_back_the_boost<K>,
        );
        self
    }

    /// Checks a thread that holds both a lock and the [kernel's own mutex](Kernel::with_native_mutex).
    ///
    /// To pass, a port needs [`inherited_priority`](crate::port::Platform::inherited_priority).
    /// Where it cannot have that, no thread may hold both kinds at once.
    pub fn native_mutex(mut self) -> Self {
        run!(self, GoOn:
            native::boost_outlasts_ours<K>,
            native::boost_ends_before_ours<K>,
            native::no_boost_outlasts_both<K>,
            native::boost_passes_through_our_lock<K>,
            native::passes_our_boost_on<K>,
        );
        self
    }

    /// Checks that a waiter can be [suspended](Kernel::suspend) and [deleted](Kernel::delete).
    ///
    /// To pass, a port needs [`STOPS`](crate::port::Platform::STOPS). Deleting a waiter may crash
    /// one that lacks it, so that is skipped once suspension has failed.
    pub fn stops(mut self) -> Self {
        run!(self, SkipTheRest:
            stop::suspended_waiter_stands_aside<K>,
            stop::suspended_waiter_passes_on_its_grant<K>,
            stop::deleted_waiter_leaves<K>,
            stop::deleted_waiter_passes_on_its_grant<K>,
        );
        self
    }

    /// The totals so far.
    pub fn summary(&self) -> Summary {
        self.summary
    }

    #[inline(never)]
    fn check(&mut self, name: &'static str, check: Check<K>, on_failure: OnFailure) {
        let outcome = if self.could_hang {
            Outcome::Skipped("it relies on a contract that failed")
        } else {
            K::starting(name);
            Trial::judge(check)
        };
        self.could_hang |=
            on_failure == OnFailure::SkipTheRest && matches!(outcome, Outcome::Failed(_));
        self.summary.count(outcome);
        (self.report)(Report { name, outcome });
    }
}

impl<K> fmt::Debug for Suite<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Suite").field(&self.summary).finish()
    }
}
