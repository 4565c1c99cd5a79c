//! The table in `docs/linux.md` lists every system call that the crate makes.
//!
//! The table has the names of 64-bit systems. To find the call that killed a test, run it under `strace -f`.

use crate::filter::{self, Call, Filter};
use crate::{child, tour};
use goll::platform::linux::{Linux, can_inherit};
use goll::port::Platform;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

pub(crate) const ALL: crate::Tests = named![
    no_system_call_is_missing_from_the_manual,
    no_system_call_that_replaces_the_barrier_is_missing_from_the_manual,
    a_system_call_that_is_missing_from_the_manual_kills,
];

/// The words of `text` that are in backquotes.
fn quoted(text: &str) -> impl Iterator<Item = &str> {
    text.split('`').skip(1).step_by(2)
}

fn number(name: &str) -> libc::c_long {
    match name {
        "capget" => libc::SYS_capget,
        "clock_gettime" => libc::SYS_clock_gettime,
        "getcpu" => libc::SYS_getcpu,
        "getpid" => libc::SYS_getpid,
        "gettid" => libc::SYS_gettid,
        "membarrier" => libc::SYS_membarrier,
        "mmap" => libc::SYS_mmap,
        "prctl" => libc::SYS_prctl,
        "prlimit64" => libc::SYS_prlimit64,
        "sched_getaffinity" => libc::SYS_sched_getaffinity,
        "sched_getparam" => libc::SYS_sched_getparam,
        "sched_getscheduler" => libc::SYS_sched_getscheduler,
        "sched_setaffinity" => libc::SYS_sched_setaffinity,
        "sched_setscheduler" => libc::SYS_sched_setscheduler,
        "sched_yield" => libc::SYS_sched_yield,
        "tgkill" => libc::SYS_tgkill,
        _ => panic!("add the number of `{name}` here"),
    }
}

fn futex_operation(name: &str) -> Call {
    Call::futex(match name {
        "WAIT" => libc::FUTEX_WAIT,
        "WAKE" => libc::FUTEX_WAKE,
        "LOCK_PI" => libc::FUTEX_LOCK_PI,
        "LOCK_PI2" => libc::FUTEX_LOCK_PI2,
        "UNLOCK_PI" => libc::FUTEX_UNLOCK_PI,
        _ => panic!("add the futex operation `{name}` here"),
    })
}

/// The calls in the table's first column. Of `futex`, only the operations that its row names.
fn documented() -> Vec<Call> {
    let manual = include_str!("../../docs/linux.md");
    let (_, table) = manual.split_once("| System call | When |").unwrap();
    let mut calls = Vec::new();
    for row in table
        .lines()
        .skip(2)
        .map_while(|line| line.strip_prefix('|'))
    {
        match row.split_once('|').unwrap() {
            (" `futex` ", when) => calls.extend(quoted(when).map(futex_operation)),
            (names, _) => calls.extend(quoted(names).map(number).map(Call::Any)),
        }
    }
    calls
}

fn tour_allowing(calls: &[Call]) -> ExitStatus {
    let filter = Filter::allowing(calls);
    child::run(|| tour::run(move || assert!(filter.install())))
}

fn no_system_call_is_missing_from_the_manual() {
    if filter::can_kill() {
        // The rest of the tour runs either way.
        child::can_be_real_time();
        let status = tour_allowing(&documented());
        assert!(status.success(), "{status}");
    }
}

fn no_system_call_that_replaces_the_barrier_is_missing_from_the_manual() {
    if filter::can_kill() {
        assert!(filter::fail_system_call(libc::SYS_membarrier));
        let status = tour_allowing(&documented());
        assert!(status.success(), "{status}");
    }
}

/// Without this, the tests above would pass on a tour that missed the paths that make calls.
fn a_system_call_that_is_missing_from_the_manual_kills() {
    if !filter::can_kill() {
        return;
    }
    let mut names = vec!["gettid", "getpid", "tgkill", "mmap", "sched_getscheduler"];
    names.extend(["sched_yield", "sched_setscheduler", "getcpu"]);
    names.extend(Linux::barrier_works().then_some("membarrier"));
    if child::can_be_real_time() {
        names.extend(["sched_getparam", "clock_gettime"]);
    }
    let calls = names.into_iter().map(number).map(Call::Any);
    let futexes = ["LOCK_PI2", "UNLOCK_PI"].map(futex_operation);
    for missing in calls.chain(futexes.into_iter().filter(|_| can_inherit())) {
        let mut calls = documented();
        calls.retain(|&call| call != missing);
        let status = tour_allowing(&calls);
        assert_eq!(status.signal(), Some(libc::SIGSYS), "{missing:?}: {status}");
    }
}
