//! Unmodified ArceOS on four harts, with the types at goll's root bound to it. See `port.rs`.
//!
//! Run it with `examples/run-kernels arceos`.
#![no_std]
#![no_main]

extern crate alloc;

mod conformance;
mod demos;
mod port;
mod tasks;

use goll::conformance::Job;
use goll::port::Priority;

#[unsafe(no_mangle)]
fn main() {
    // A boot that fails before this line has run nothing of goll's, and `run-kernels` repeats it.
    axstd::println!("Reached main");
    // The first task has no record, so the work is done in another, on the hart whose timer it uses.
    let work = || {
        tasks::hook_timer();
        conformance::run();
        demos::tasks_come_and_go();
        demos::reads_scale();
        demos::a_driver_sleeps();
        demos::a_wait_is_interrupted();
    };
    tasks::run([(Job::new(Priority::ORDINARY, &work), Some(0))]);
    // ArceOS shuts down in the same way after a panic, so only this line tells of success.
    axstd::println!("All passed");
}
