//! Choosing, skipping and running the tests.

use crate::kernel::{self, Sched, Tid};
use crate::{child, support::elsewhere};
use std::{fmt::Display, sync::OnceLock};

pub(crate) struct Case {
    pub(crate) name: &'static str,
    /// The test is skipped unless a thread can be given each of these.
    pub(crate) needs: &'static [Sched],
    pub(crate) test: fn(),
}

/// Lists the module's tests as `ALL`, in groups that each begin with what they need.
macro_rules! cases {
    ($($needs:expr => [$($test:ident),* $(,)?]),* $(,)?) => {
        pub(crate) const ALL: &[$crate::runner::Case] = &[$($(
            $crate::runner::Case { name: stringify!($test), needs: $needs, test: $test },
        )*)*];
    };
}
pub(crate) use cases;

/// Any real-time level.
pub(crate) const REAL_TIME: &[Sched] = &[Sched::fifo(99)];
/// That, and a nice value which in practice takes `CAP_SYS_NICE`.
pub(crate) const CAPABILITY: &[Sched] = &[Sched::fifo(99), Sched::OTHER.nice(-20)];

/// Runs the tests whose names contain an argument, or all of them.
pub(crate) fn run(modules: &[&[Case]]) {
    let (flags, filters): (Vec<_>, Vec<_>) =
        (std::env::args().skip(1)).partition(|argument| argument.starts_with('-'));
    let mut failures = 0;
    for Case { name, needs, test } in modules.iter().copied().flatten() {
        if !filters.is_empty() && !filters.iter().any(|filter| name.contains(filter)) {
            continue;
        }
        if flags.iter().any(|flag| flag == "--list") {
            println!("{name}: test");
            continue;
        }
        let status = child::run(|| {
            NAME.set(name).unwrap();
            needs.iter().copied().for_each(require);
            kernel::limit(libc::RLIMIT_RTTIME as _, RUNAWAY_MICROSECONDS);
            // A worker that panics would otherwise leave the test waiting for it.
            let report = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                report(panic);
                std::process::abort();
            }));
            test();
            println!("test {name} ... ok");
        });
        if !status.success() {
            println!("test {name} ... FAILED: {status}");
            failures += 1;
        }
    }
    assert_eq!(failures, 0, "tests failed");
}

/// A real-time thread that computes for this long without sleeping kills its process.
const RUNAWAY_MICROSECONDS: libc::rlim_t = 10_000_000;

/// The test that this process runs.
static NAME: OnceLock<&str> = OnceLock::new();

/// Ends the test, which cannot run here. As root, `.ci/run` fails unless `reason` is in
/// `.ci/allowed-skips.txt`.
pub(crate) fn skip(reason: impl Display) -> ! {
    println!("test {} ... skipped: {reason}", NAME.get().unwrap());
    std::process::exit(0)
}

/// Skips the test unless a thread can be put under `sched`, and be seen there.
fn require(sched: Sched) {
    let seen = elsewhere(|| (Tid::current().try_set(sched)).map(|()| Tid::current().level()));
    match seen {
        Err(error) => skip(format!(
            "{error}; it needs CAP_SYS_NICE to run a thread as {sched:?}"
        )),
        Ok(level) if level != sched.level() => skip("/proc does not show priorities here"),
        Ok(_) => {}
    }
}

/// Drops every privilege of every thread, or skips the test.
pub(crate) fn become_unprivileged() {
    if let Err(error) = kernel::become_nobody() {
        skip(format!("{error}; it needs CAP_SETUID"));
    }
    assert!(elsewhere(|| Tid::current().try_set(Sched::fifo(99))).is_err());
}
