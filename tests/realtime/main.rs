//! Tests on Linux's real scheduler, which assert on the kernel's view of each thread.
//!
//! Each runs in a process of its own. Its watchdogs are the kernel's, which no thread can outrank:
//! an alarm, and a limit on real-time CPU use. A test that lacks a privilege says so and is skipped.

cfg_select! {
    all(feature = "std", target_os = "linux", not(loom)) => {
        #[path = "../support/mod.rs"]
        mod support;
        #[allow(dead_code, reason = "each binary uses a part")]
        #[path = "../process/child.rs"]
        mod child;

        #[path = "../../examples/inversion/inheriting.rs"]
        mod inheriting;

        mod filter;
        mod kernel;
        mod runner;
        mod worker;

        mod barrier;
        mod boost;
        mod changes;
        mod deadline;
        mod giving_up;
        mod neighbours;
        mod one_cpu;
        mod permission;
        mod readers;
        mod sandbox;
        mod spawn;
        mod stress;

        fn main() {
            runner::run(&[
                barrier::ALL,
                boost::ALL,
                changes::ALL,
                deadline::ALL,
                giving_up::ALL,
                neighbours::ALL,
                one_cpu::ALL,
                permission::ALL,
                readers::ALL,
                sandbox::ALL,
                spawn::ALL,
                stress::ALL,
            ]);
        }
    }
    _ => {
        fn main() {}
    }
}
