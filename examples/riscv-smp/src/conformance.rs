//! Runs goll's conformance suite on the port.

use crate::kernel::{self, Body, Hart, Task};
use crate::port::{Interrupts, Kernel, spawn};
use core::{mem::transmute, time::Duration};
use goll::conformance::{self, Job, MAX_JOBS, Placement, Suite, Unsupported};
use heapless::Vec;

impl conformance::Kernel for Kernel {
    type Platform = Self;

    /// A busy host can stall an emulated hart for a long time.
    const TIME_LIMIT: Duration = Duration::from_secs(30);

    fn run_threads(jobs: &[Job<'_>], placement: Placement) -> Result<(), Unsupported> {
        let home = (placement == Placement::OneCpu).then_some(Hart::BOOT);
        let bodies: Vec<_, MAX_JOBS> = jobs.iter().map(|job| || job.run()).collect();
        let start = |(job, body): (&Job<'_>, _)| {
            // SAFETY: the task is joined before `body` goes, and nothing unwinds.
            let body = unsafe { transmute::<&(dyn Fn() + Sync), Body>(body) };
            spawn(job.priority(), home, body)
        };
        let bodies = bodies.iter().map(|body| body as _);
        let tasks: Vec<_, MAX_JOBS> = jobs.iter().zip(bodies).map(start).collect();
        tasks.into_iter().for_each(Task::join);
        Ok(())
    }

    fn with_ticks(handler: &(dyn Fn() + Sync), body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        kernel::with_tick_hook(handler, body);
        Ok(())
    }
}

/// Panics unless every check runs and passes. The caller is more urgent than any job.
pub fn run() {
    println!("Conformance");
    let summary = Suite::<Kernel>::new(&mut |report| println!("    {report}"))
        .platform()
        .interrupt_mask::<Interrupts>()
        .critical_section::<Interrupts>()
        .locks()
        .summary();
    println!("    {summary}");
    assert!(summary.is_ok() && summary.skipped == 0, "{summary}");
}
