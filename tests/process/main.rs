//! Tests that fork, abort, load a library or filter system calls.
//!
//! There is no harness, so each test is forked from a process with one thread. That also works
//! under an emulator, where a test binary cannot run itself again.

/// Lists tests with their names.
#[allow(unused_macros, reason = "some builds have no tests")]
macro_rules! named {
    ($($test:ident,)*) => { &[$((stringify!($test), $test),)*] };
}

#[allow(dead_code, reason = "some builds have no tests")]
type Tests = &'static [(&'static str, fn())];

#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
#[path = "../plugin/host.rs"]
mod plugin;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
#[path = "../support/mod.rs"]
mod support;
#[cfg(all(
    feature = "futex",
    not(feature = "std"),
    target_os = "linux",
    not(loom)
))]
#[path = "../support"]
#[allow(dead_code, reason = "each binary uses a part")]
mod support {
    pub(crate) mod watchdog;
}

#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod barrier;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod cases;
#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
mod child;
#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
mod errno;
#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
mod filter;
#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
mod fork;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod library;
#[cfg(all(
    feature = "std",
    feature = "lock_api_04",
    target_os = "linux",
    not(loom)
))]
mod lock_api04;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod paged;
#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
mod refusals;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod samples;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod search;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod sharers;
#[cfg(all(
    feature = "futex",
    target_os = "linux",
    target_pointer_width = "64",
    not(loom)
))]
mod system_calls;
#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
mod tour;

#[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
const ALL: &[Tests] = &[
    #[cfg(feature = "std")]
    cases::ALL,
    #[cfg(feature = "std")]
    library::ALL,
    #[cfg(feature = "std")]
    samples::ALL,
    #[cfg(feature = "std")]
    search::ALL,
    #[cfg(feature = "std")]
    sharers::ALL,
    #[cfg(all(feature = "std", feature = "lock_api_04"))]
    lock_api04::ALL,
    errno::ALL,
    refusals::ALL,
    #[cfg(target_pointer_width = "64")]
    system_calls::ALL,
    fork::ALL,
];

fn main() {
    #[cfg(all(feature = "std", target_os = "linux", not(loom)))]
    if std::env::args().any(|argument| argument == barrier::AFTER_EXEC) {
        return barrier::after_exec();
    }
    #[cfg(all(feature = "futex", target_os = "linux", not(loom)))]
    {
        let (flags, parts): (Vec<_>, Vec<_>) =
            (std::env::args().skip(1)).partition(|argument| argument.starts_with('-'));
        // The value of a flag would pass for part of a name.
        let is_exact = flags.iter().any(|flag| flag == "--exact");
        let runs_all = parts.is_empty() || !(flags.is_empty() || is_exact);
        for (name, test) in ALL.concat() {
            if flags.iter().any(|flag| flag == "--list") {
                println!("{name}: test");
            } else if runs_all || parts.iter().any(|part| name.contains(part)) {
                let status = child::run(test);
                assert!(status.success(), "{name}: {status}");
                println!("test {name} ... ok");
            }
        }
    }
}
