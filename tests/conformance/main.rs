//! The conformance suite passes good ports, and names the contract that a bad one breaks.
#![cfg(all(feature = "std", feature = "conformance", not(loom)))]

#[path = "../support/mod.rs"]
mod support;

mod machine;
mod native;
mod port;

use goll::conformance::{Job, Kernel, Outcome, Placement, Report, Suite, Unsupported};
use goll::platform::{Portable, Spin};
use goll::port::{Platform, Priority};
use machine::Machine;
use port::{Flaw, Interrupts, Simulated};
use std::{marker::PhantomData, thread, time::Duration};
use support::{HostedSpin, elsewhere, ranked::Ranked, watched};

/// The names of the checks that ended each way.
#[derive(Default)]
struct Names {
    passed: Vec<&'static str>,
    skipped: Vec<&'static str>,
    failed: Vec<&'static str>,
}

fn check<K: Kernel>(masks: fn(Suite<'_, K>) -> Suite<'_, K>) -> Names {
    let mut names = Names::default();
    let mut note = |report: Report| {
        println!("{report}");
        match report.outcome {
            Outcome::Passed => names.passed.push(report.name),
            Outcome::Skipped(_) => names.skipped.push(report.name),
            Outcome::Failed(_) => names.failed.push(report.name),
            other => panic!("{other:?} is new"),
        }
    };
    let suite = masks(Suite::new(&mut note).platform()).locks();
    let summary = suite.native_mutex().stops().summary();
    assert_eq!(
        [summary.passed, summary.skipped, summary.failed],
        [&names.passed, &names.skipped, &names.failed].map(Vec::len)
    );
    assert_eq!(summary.is_ok(), names.failed.is_empty());
    names
}

fn simulate(flaw: Option<Flaw>) -> Names {
    Machine::boot(flaw);
    port::make_record(Priority::ORDINARY);
    check::<Simulated>(|suite| suite.interrupt_mask::<Interrupts>())
}

/// Real threads, whose priorities the operating system never hears of.
struct Host<P>(PhantomData<P>);

impl<P: Platform> Kernel for Host<P> {
    type Platform = P;

    const TIME_LIMIT: Duration = Duration::from_secs(120);
    const INHERITS: bool = false;

    fn run_threads(jobs: &[Job<'_>], placement: Placement) -> Result<(), Unsupported> {
        if placement == Placement::OneCpu {
            return Err(Unsupported);
        }
        thread::scope(|scope| {
            for job in jobs {
                scope.spawn(|| {
                    P::current().inspect(|me| me.set_base_priority(job.priority()));
                    job.run();
                });
            }
        });
        Ok(())
    }
}

fn passes_on_the_host<P: Platform>(last_check: &str) {
    let names = elsewhere(|| check::<Host<P>>(|suite| suite));
    assert_eq!(names.failed, [""; 0]);
    assert!(names.passed.contains(&last_check));
}

#[cfg(all(feature = "atomic-wait", target_os = "linux"))]
watched! {
    fn the_platform_on_atomic_wait_passes() {
        use goll::platform::atomic_wait::AtomicWait;
        passes_on_the_host::<AtomicWait>("lock::release_hands_over");
        passes_on_the_host::<Ranked<AtomicWait>>("interruption::comes_from_a_thread");
    }
}

/// No threads, no interrupts and no clock.
struct Bare;

impl Kernel for Bare {
    type Platform = Spin;
}

watched! {
    fn a_full_port_passes_every_check() {
        let names = simulate(None);
        assert_eq!([names.failed, names.skipped].concat(), [""; 0]);
        assert!(INHERITANCE.iter().all(|check| names.passed.contains(check)));
    }

    fn the_ready_made_parkers_and_metalocks_pass() {
        const ORDER: &str = "lock::most_urgent_waiter_goes_first";
        #[cfg(target_os = "linux")]
        passes_on_the_host::<Ranked<goll::platform::Linux>>(ORDER);
        passes_on_the_host::<Ranked<Portable>>(ORDER);
        passes_on_the_host::<Ranked<HostedSpin>>(ORDER);
    }

    fn what_a_kernel_lacks_is_skipped() {
        let names = check::<Bare>(|suite| suite);
        assert_eq!(names.failed, [""; 0]);
        assert_eq!(
            names.passed,
            [
                "parker::remembers_an_early_wake",
                "metalock::has_one_chain_lock",
                "lock::tries_fail_only_while_held",
            ]
        );
    }
}

/// Declares a test for each flaw, which must fail exactly the listed checks.
macro_rules! catches {
    ($($test:ident: $flaw:ident => $checks:expr;)*) => {
        watched! {$(
            fn $test() {
                assert_eq!(simulate(Some(Flaw::$flaw)).failed, $checks);
            }
        )*}
    };
}

/// The last is about the end of a boost alone.
const INHERITANCE: [&str; 5] = [
    "platform::apply_priority_moves_the_scheduler",
    "lock::holder_inherits_until_it_releases",
    "readers::all_inherit_until_they_release",
    "readers::at_leaves_inherit_too",
    "readers::fall_back_when_a_waiter_gives_up",
];

const INTERRUPTED: &str = "interruption::takes_back_the_boost";
const SUSPENDED: &str = "stop::suspended_waiter_stands_aside";

/// The third is about the end of a boost alone.
const NATIVE: [&str; 5] = [
    "native::boost_outlasts_ours",
    "native::boost_ends_before_ours",
    "native::no_boost_outlasts_both",
    "native::boost_passes_through_our_lock",
    "native::passes_our_boost_on",
];

catches! {
    catches_a_clock_that_rounds_down: ClockRoundsDown => ["clock::adds_without_wrapping"];
    catches_a_clock_that_wraps: ClockWraps => ["clock::adds_without_wrapping"];
    catches_a_parker_that_loses_early_wakes:
        LosesEarlyWakes => ["parker::remembers_an_early_wake"];
    catches_a_parker_that_ignores_deadlines:
        IgnoresDeadlines => ["parker::returns_at_its_deadline"];
    catches_a_parker_that_only_wakes_itself:
        IgnoresWakesFromOtherThreads => ["parker::is_woken_by_another_thread"];
    catches_a_parker_that_ignores_handlers:
        IgnoresWakesFromHandlers => ["parker::is_woken_by_a_handler"];
    catches_a_metalock_that_spins_unmasked:
        MetalockMasksNothing => ["metalock::holds_off_handlers"];
    catches_a_metalock_that_spins_on_a_preempted_holder:
        MetalockAllowsPreemption => ["metalock::lets_a_preempted_holder_finish"];
    catches_a_metalock_that_does_not_nest:
        MetalockAlwaysUnmasks => ["metalock::holds_off_handlers"];
    catches_a_handler_that_passes_for_a_thread:
        HandlerPassesForThread => ["interrupt::arrives_and_is_recognised"];
    catches_records_with_the_wrong_priority:
        RecordsAreOrdinary => ["platform::records_describe_their_threads"];
    catches_a_hook_that_ignores_boosts: IgnoresBoosts =>
        [&INHERITANCE[..4], &[INTERRUPTED], &NATIVE[..2], &NATIVE[3..], &[SUSPENDED]].concat();
    catches_a_hook_that_never_ends_a_boost: KeepsBoosts =>
        [&INHERITANCE[..], &[INTERRUPTED], &NATIVE, &[SUSPENDED]].concat();
    catches_a_mask_that_does_not_nest:
        MaskAlwaysUnmasks => ["mask::holds_off_handlers_until_the_outer_restore"];
    catches_a_native_mutex_that_restores_priorities: NativeMutexRestores => NATIVE;
    catches_a_port_that_never_refreshes: NeverRefreshes => [&NATIVE[..1], &NATIVE[2..]].concat();
    catches_a_kernel_that_suspends_unannounced:
        SuspendsUnannounced => [SUSPENDED];
    catches_a_kernel_that_only_stops_queued_waiters:
        KeepsGrants => ["stop::suspended_waiter_passes_on_its_grant"];
    catches_a_kernel_that_deletes_unannounced:
        DeletesUnannounced => ["stop::deleted_waiter_leaves"];
}
