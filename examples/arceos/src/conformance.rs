//! Runs goll's conformance suite on the port.

use crate::{port::ArceOs, tasks};
use axstd::println;
use core::time::Duration;
use goll::conformance::{Job, Kernel, Outcome, Placement, Report, Suite, Unsupported};

impl Kernel for ArceOs {
    /// The suite runs on the platform of the types at the root.
    type Platform = goll::platform::DefaultPlatform;

    /// A busy host can stall an emulated hart for a long time.
    const TIME_LIMIT: Duration = Duration::from_secs(30);
    const INHERITS: bool = false;

    fn run_threads(jobs: &[Job<'_>], placement: Placement) -> Result<(), Unsupported> {
        // The scheduler is round-robin, so it has no strict priorities.
        if placement != Placement::Anywhere {
            return Err(Unsupported);
        }
        tasks::run(jobs.iter().map(|&job| (job, None)));
        Ok(())
    }

    fn with_ticks(handler: &(dyn Fn() + Sync), body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        tasks::with_ticks(handler, body);
        Ok(())
    }
}

/// Panics unless every check passes, apart from those that need a priority scheduler.
pub fn run() {
    println!("Conformance");
    let mut print = |report: Report| {
        println!("    {report}");
        if let Outcome::Skipped(why) = report.outcome {
            assert!(why.contains("inheritance") || why.contains("strict priority"));
        }
    };
    let summary = Suite::<ArceOs>::new(&mut print)
        .platform()
        .locks()
        .summary();
    println!("    {summary}");
    assert!(summary.is_ok(), "{summary}");
}
