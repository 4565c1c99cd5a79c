//! The substitute for `membarrier` moves its caller from CPU to CPU.

use crate::filter::fail_system_call;
use crate::kernel::{cpus, stay_on};
use crate::runner::{cases, skip};
use goll::platform::Linux;
use goll::port::Platform;

cases! {
    &[] => [the_substitute_for_the_barrier_puts_the_callers_cpus_back],
}

fn the_substitute_for_the_barrier_puts_the_callers_cpus_back() {
    let (barrier, all) = (Linux::BARRIER.unwrap(), cpus());
    if !fail_system_call(libc::SYS_membarrier) {
        skip("seccomp filters do not work here");
    }
    barrier();
    assert_eq!(cpus(), all);
    for cpu in all {
        stay_on(cpu);
        barrier();
        assert_eq!(cpus(), [cpu]);
    }
}
