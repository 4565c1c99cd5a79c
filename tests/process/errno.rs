//! No call changes `errno`.

use crate::filter::{self, Call, Filter, REFUSE};
use crate::tour;
use libc::c_int;

pub(crate) const ALL: crate::Tests = named![
    no_call_changes_errno,
    no_call_changes_errno_where_a_sandbox_refuses_all_that_locks_can_do_without,
];

pub(crate) fn get() -> c_int {
    // SAFETY: the location is valid for as long as the thread lives.
    unsafe { *libc::__errno_location() }
}

pub(crate) fn set(value: c_int) {
    // SAFETY: as above.
    unsafe { *libc::__errno_location() = value };
}

pub(crate) fn is_kept_by(body: impl FnOnce()) -> bool {
    const UNUSED: c_int = 12345;
    set(UNUSED);
    body();
    get() == UNUSED
}

fn no_call_changes_errno() {
    tour::run(|| {});
}

fn no_call_changes_errno_where_a_sandbox_refuses_all_that_locks_can_do_without() {
    if !filter::can_kill() {
        return;
    }
    let calls = [
        libc::SYS_capget,
        libc::SYS_getcpu,
        libc::SYS_membarrier,
        libc::SYS_prlimit64,
        libc::SYS_sched_getparam,
        libc::SYS_sched_setscheduler,
        libc::SYS_sched_yield,
        libc::SYS_tgkill,
    ];
    let futexes = [
        libc::FUTEX_LOCK_PI,
        libc::FUTEX_LOCK_PI2,
        libc::FUTEX_UNLOCK_PI,
    ];
    let calls = [&calls.map(Call::Any)[..], &futexes.map(Call::futex)].concat();
    let filter = Filter::new(&calls, REFUSE, libc::SECCOMP_RET_ALLOW);
    tour::run(move || assert!(filter.install()));
}
