//! A shared library that contains the crate, in a process that has not loaded it before.

use crate::child;
use crate::errno;
use crate::filter::{self, Call, Filter};
use crate::plugin::Plugin;
use crate::plugin::api::{Calls, Exports, Hold, Outcome};
use crate::support::mutex::{AGES, is_awaited};
use crate::support::{elsewhere, leak};
use crate::tour::nap_until;
use goll::Mutex;
use goll::platform::Linux;
use std::os::unix::process::ExitStatusExt;
use std::{fs, sync::Barrier, thread};

pub(crate) const ALL: crate::Tests = named![
    a_thread_that_used_a_library_exits_after_dlclose,
    a_library_is_loaded_more_often_than_there_are_keys,
    a_library_registers_for_membarrier_only_in_a_host_with_one_thread,
    a_library_keeps_errno_as_it_starts_and_in_a_first_lock,
    a_thread_that_two_copies_boost_returns_to_its_own_priority,
];

fn close(plugin: Plugin) {
    // SAFETY: the handle is open, and the caller calls the library no more.
    assert_eq!(unsafe { libc::dlclose(plugin.handle) }, 0);
}

fn lock_once(exports: &Exports) {
    let outcomes = [
        (exports.linux.hold)(Hold::Lock(&Mutex::new(())), None, &mut || {}),
        (exports.portable.hold)(Hold::Read(&Default::default()), None, &mut || {}),
    ];
    assert_eq!(outcomes, [Outcome::Held; 2]);
}

fn add_a_thread() {
    thread::spawn(|| thread::sleep(AGES));
}

fn a_thread_that_used_a_library_exits_after_dlclose() {
    let Some(plugin) = Plugin::open() else { return };
    let (hold, meeting) = (plugin.exports().linux.hold, leak(Barrier::new(2)));
    let user = thread::spawn(move || {
        let outcome = hold(Hold::Lock(&Mutex::new(())), None, &mut || {});
        meeting.wait();
        meeting.wait();
        outcome
    });
    meeting.wait();
    close(plugin);
    meeting.wait();
    assert_eq!(user.join().unwrap(), Outcome::Held);
}

fn a_library_is_loaded_more_often_than_there_are_keys() {
    const KEYS: usize = 1024;
    for _ in 0..KEYS + 100 {
        let Some(plugin) = Plugin::open() else { return };
        close(plugin);
    }
    let mut key = 0;
    // SAFETY: the pointer is valid.
    assert_eq!(unsafe { libc::pthread_key_create(&raw mut key, None) }, 0);
    lock_once(Plugin::open().unwrap().exports());
}

fn a_library_registers_for_membarrier_only_in_a_host_with_one_thread() {
    if Plugin::path().is_none() || !filter::can_kill() {
        return;
    }
    let command = libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED;
    let registering = [Call::With(libc::SYS_membarrier, 0, command)];
    let load = |prepare: fn()| {
        child::run(|| {
            prepare();
            let kill = libc::SECCOMP_RET_KILL_PROCESS;
            assert!(Filter::new(&registering, kill, libc::SECCOMP_RET_ALLOW).install());
            lock_once(Plugin::open().unwrap().exports());
        })
    };
    let status = load(add_a_thread);
    assert!(status.success(), "{status}");
    // SAFETY: the name is a C string.
    if unsafe { libc::dlsym(libc::RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()) }.is_null() {
        return println!("skipped: the C library does not say when there is one thread");
    }
    assert_eq!(load(|| {}).signal(), Some(libc::SIGSYS));
}

fn a_library_keeps_errno_as_it_starts_and_in_a_first_lock() {
    if Plugin::path().is_none() {
        return;
    }
    // Where there are filters, these make start-up meet errors.
    filter::fail_system_call(libc::SYS_membarrier);
    filter::fail_system_call(libc::SYS_sched_getaffinity);
    let mut plugin = None;
    assert!(errno::is_kept_by(|| plugin = Plugin::open()));
    let exports = leak(plugin.unwrap()).exports();
    assert!(errno::is_kept_by(|| lock_once(exports)));
}

/// The real-time level at which the kernel runs the caller, boosts included, or zero.
fn running_level() -> u8 {
    let stat = fs::read_to_string("/proc/thread-self/stat").unwrap();
    // The third field is the first after the name.
    let priority = stat.rsplit_once(") ").unwrap().1.split(' ').nth(18 - 3);
    u8::try_from(-1 - priority.unwrap().parse::<i32>().unwrap()).unwrap_or(0)
}

/// Starts a thread at `level` that waits for `mutex` through `side`. Returns once it boosts the caller.
fn lend(
    side: &'static Calls<Linux>,
    mutex: &'static Mutex<()>,
    level: u8,
) -> thread::JoinHandle<Outcome> {
    let waiter = thread::spawn(move || {
        (side.rebase)(level);
        (side.hold)(Hold::Lock(mutex), None, &mut || {})
    });
    nap_until(|| is_awaited(mutex) && running_level() == level);
    waiter
}

fn a_thread_that_two_copies_boost_returns_to_its_own_priority() {
    let Some(plugin) = Plugin::open() else { return };
    if !child::can_be_real_time() {
        return;
    } else if !goll::platform::linux::can_inherit() {
        return println!("skipped: priority-inheriting futexes do not work here");
    }
    let (host, library) = (&Exports::OWN.linux, &leak(plugin).exports().linux);
    for (own, [first, second]) in [0, 5]
        .into_iter()
        .flat_map(|own| [(own, [host, library]), (own, [library, host])])
    {
        elsewhere(|| {
            (host.rebase)(own);
            let [outer, inner] = [(); 2].map(|()| leak(Mutex::new(())));
            let mut waiters = Vec::new();
            // The boost that began first also ends first, so to restore what each found would be wrong.
            (second.hold)(Hold::Lock(outer), None, &mut || {
                (first.hold)(Hold::Lock(inner), None, &mut || {
                    waiters.push(lend(first, inner, 10));
                    waiters.push(lend(second, outer, 20));
                });
                nap_until(|| running_level() == 20);
            });
            assert_eq!(running_level(), own);
            for waiter in waiters {
                assert_eq!(waiter.join().unwrap(), Outcome::Held);
            }
            assert_eq!(running_level(), own);
        });
    }
}
