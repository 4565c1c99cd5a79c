//! The crate leaves a Linux process as it found it, apart from what the program has asked for.
//!
//! Each test runs in a process of its own, as in `tests/realtime`.

cfg_select! {
    all(feature = "std", target_os = "linux", not(loom)) => {
        #[path = "../support/mod.rs"]
        mod support;
        #[allow(dead_code, reason = "each binary uses a part")]
        #[path = "../process/child.rs"]
        mod child;
        #[path = "../process/filter.rs"]
        mod filter;
        #[allow(dead_code, reason = "each binary uses a part")]
        #[path = "../realtime/kernel.rs"]
        mod kernel;
        #[allow(dead_code, reason = "each binary uses a part")]
        #[path = "../realtime/runner.rs"]
        mod runner;
        #[allow(dead_code, reason = "each binary uses a part")]
        #[path = "../realtime/worker.rs"]
        mod worker;

        mod affinity;
        #[cfg(target_env = "gnu")]
        mod glibc;
        mod slack;
        #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
        mod start;

        fn main() {
            #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
            start::report_if_asked();
            runner::run(&[
                affinity::ALL,
                #[cfg(target_env = "gnu")]
                glibc::ALL,
                slack::ALL,
                #[cfg(all(target_env = "gnu", not(target_feature = "crt-static")))]
                start::ALL,
            ]);
        }
    }
    _ => {
        fn main() {}
    }
}
