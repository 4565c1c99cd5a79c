//! Priority inversion on the real scheduler, with and without inheritance.
//!
//! ```text
//! cargo run --release --features std --example inversion
//! cargo run --release --features std --example inversion cost    # only the cost of a boost
//! cargo run --release --features std,trace --example inversion -- --trace trace.json
//! ```
//!
//! `SCHED_FIFO` threads share one CPU. Low holds a lock for 5 ms of work, High waits for it, and
//! Medium, which needs no lock, burns 200 ms. Where several Lows read, they split the 5 ms.

#[cfg(target_os = "linux")]
mod cost;
#[cfg(target_os = "linux")]
mod inheriting;
#[cfg(target_os = "linux")]
mod locks;
#[cfg(target_os = "linux")]
mod report;
#[cfg(target_os = "linux")]
mod scenario;
#[cfg(target_os = "linux")]
mod system;
#[cfg(target_os = "linux")]
#[path = "../shared/tracing.rs"]
mod tracing;

use std::process::ExitCode;

#[cfg(target_os = "linux")]
fn main() -> ExitCode {
    tracing::main(run)
}

#[cfg(target_os = "linux")]
fn run(arguments: &[std::ffi::OsString], is_traced: bool) -> ExitCode {
    if let Err(error) = scenario::prepare() {
        let program = std::env::current_exe().unwrap_or_else(|_| "inversion".into());
        let program = program.display();
        eprintln!(
            "This needs SCHED_FIFO up to priority {level}, which was refused: {error}\n\
             Get the privilege in one of these ways:\n  \
             sudo {program}\n  \
             sudo setcap cap_sys_nice+ep {program} && {program}\n  \
             sudo prlimit --pid $$ --rtprio={level}    # then run it again from this shell\n  \
             docker run --cap-add SYS_NICE ...    # in a container",
            level = scenario::DIRECTOR,
        );
        return ExitCode::FAILURE;
    }
    let only_cost = arguments.first().is_some_and(|only| only == "cost");
    if !only_cost {
        report::print();
    }
    // Its thousands of rounds would bury the scenarios in a trace.
    if only_cost || !is_traced {
        cost::print();
    }
    ExitCode::SUCCESS
}

#[cfg(not(target_os = "linux"))]
fn main() -> ExitCode {
    eprintln!("This example needs Linux's real-time scheduler.");
    ExitCode::FAILURE
}
