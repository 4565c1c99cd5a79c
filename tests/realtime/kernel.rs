//! Scheduling as the kernel has it, by other system calls than the crate uses.

use std::{io, time::Duration};

const RESET_ON_FORK: u64 = libc::SCHED_FLAG_RESET_ON_FORK as u64;
/// The level of a thread that runs by a deadline, its own or another's.
pub(crate) const DEADLINE_LEVEL: u8 = 100;

/// The kernel's `sched_attr`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub(crate) struct Sched {
    size: u32,
    policy: i32,
    flags: u64,
    nice: i32,
    level: u32,
    /// Runtime, deadline and period, in nanoseconds.
    budget: [u64; 3],
}

impl Sched {
    pub(crate) const OTHER: Self = Self::new(libc::SCHED_OTHER, 0);
    pub(crate) const BATCH: Self = Self::new(libc::SCHED_BATCH, 0);
    pub(crate) const IDLE: Self = Self::new(libc::SCHED_IDLE, 0);
    pub(crate) const DEADLINE: Self = Self {
        budget: [500_000, 20_000_000, 20_000_000],
        ..Self::new(libc::SCHED_DEADLINE, 0)
    };

    const fn new(policy: i32, level: u8) -> Self {
        Self {
            size: size_of::<Self>() as u32,
            policy,
            flags: 0,
            nice: 0,
            level: level as u32,
            budget: [0; 3],
        }
    }

    pub(crate) const fn fifo(level: u8) -> Self {
        Self::new(libc::SCHED_FIFO, level)
    }

    pub(crate) const fn rr(level: u8) -> Self {
        Self::new(libc::SCHED_RR, level)
    }

    pub(crate) const fn nice(self, nice: i32) -> Self {
        Self { nice, ..self }
    }

    pub(crate) const fn reset_on_fork(self) -> Self {
        Self {
            flags: RESET_ON_FORK,
            ..self
        }
    }

    /// The level at which a thread under this runs when it is not boosted.
    pub(crate) fn level(self) -> u8 {
        match self.policy {
            libc::SCHED_DEADLINE => DEADLINE_LEVEL,
            _ => self.level as u8,
        }
    }
}

/// The kernel's ID of a thread.
#[derive(Clone, Copy)]
pub(crate) struct Tid(libc::pid_t);

impl Tid {
    pub(crate) fn current() -> Self {
        // SAFETY: it takes no arguments.
        Self(unsafe { libc::gettid() })
    }

    pub(crate) fn sched(self) -> Sched {
        let mut sched = Sched::OTHER;
        // SAFETY: the pointer is valid for the size given.
        let nice = unsafe {
            check(libc::syscall(
                libc::SYS_sched_getattr,
                self.0,
                &raw mut sched,
                sched.size,
                0,
            ))
            .unwrap();
            libc::getpriority(libc::PRIO_PROCESS, self.0.cast_unsigned())
        };
        if sched.policy != libc::SCHED_DEADLINE {
            // Newer kernels report the time slice here.
            sched.budget = [0; 3];
        }
        sched.nice(nice)
    }

    /// The real-time level at which the thread runs, or zero. Only this shows a boost.
    pub(crate) fn level(self) -> u8 {
        level_in(&self.stat())
    }

    pub(crate) fn is_asleep(self) -> bool {
        self.stat().rsplit_once(") ").unwrap().1.starts_with('S')
    }

    fn stat(self) -> String {
        std::fs::read_to_string(format!("/proc/self/task/{}/stat", self.0)).unwrap()
    }

    /// Changes the thread's scheduling behind the crate's back.
    pub(crate) fn try_set(self, sched: Sched) -> io::Result<()> {
        // SAFETY: the pointer is valid for the size that it states.
        unsafe {
            // `sched_setattr` takes the nice value only under some policies.
            check(libc::setpriority(
                libc::PRIO_PROCESS,
                self.0.cast_unsigned(),
                sched.nice,
            ))?;
            check(libc::syscall(
                libc::SYS_sched_setattr,
                self.0,
                &raw const sched,
                0,
            ))
        }
    }

    #[track_caller]
    pub(crate) fn set(self, sched: Sched) {
        self.try_set(sched).unwrap();
    }
}

/// The real-time level in the text of a `stat` file, whose 18th field is the priority.
pub(crate) fn level_in(stat: &str) -> u8 {
    let (_, from_third) = stat.rsplit_once(") ").unwrap();
    let priority: i32 = from_third.split(' ').nth(18 - 3).unwrap().parse().unwrap();
    u8::try_from(-1 - priority).unwrap_or(0)
}

fn check(result: impl Into<i64>) -> io::Result<()> {
    match result.into() {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Confines the caller, and the threads that it spawns later, to the CPU that it is on.
pub(crate) fn stay_on_this_cpu() {
    // SAFETY: it takes no arguments.
    stay_on(unsafe { libc::sched_getcpu() }.try_into().unwrap());
}

/// Confines the caller, and the threads that it spawns later, to `cpu`.
pub(crate) fn stay_on(cpu: usize) {
    // SAFETY: zeroes are the empty set, and the pointer is valid for the size given.
    unsafe {
        let mut set = std::mem::zeroed();
        libc::CPU_SET(cpu, &mut set);
        check(libc::sched_setaffinity(
            0,
            size_of_val(&set),
            &raw const set,
        ))
        .unwrap();
    }
}

/// The CPUs on which the caller may run.
pub(crate) fn cpus() -> Vec<usize> {
    // SAFETY: zeroes are the empty set, and the pointer is valid for the size given.
    unsafe {
        let mut set = std::mem::zeroed();
        check(libc::sched_getaffinity(0, size_of_val(&set), &raw mut set)).unwrap();
        let all = 0..8 * size_of_val(&set);
        all.filter(|&cpu| libc::CPU_ISSET(cpu, &set)).collect()
    }
}

/// The CPU time that the caller has used.
pub(crate) fn cpu_time() -> Duration {
    // SAFETY: zeroes are a valid `timespec`, and the pointer is valid.
    unsafe {
        let mut now: libc::timespec = std::mem::zeroed();
        check(libc::clock_gettime(
            libc::CLOCK_THREAD_CPUTIME_ID,
            &raw mut now,
        ))
        .unwrap();
        Duration::new(now.tv_sec as u64, now.tv_nsec as u32)
    }
}

/// Computes for `time` of the caller's own CPU time.
pub(crate) fn compute(time: Duration) {
    let end = cpu_time() + time;
    while cpu_time() < end {}
}

/// Lowers a soft limit of the process to at most `value`.
pub(crate) fn limit(resource: libc::c_int, value: libc::rlim_t) {
    // SAFETY: zeroes are a valid `rlimit`, and the pointers are valid.
    unsafe {
        let mut limit: libc::rlimit = std::mem::zeroed();
        check(libc::getrlimit(resource as _, &raw mut limit)).unwrap();
        limit.rlim_cur = limit.rlim_cur.min(value);
        check(libc::setrlimit(resource as _, &raw const limit)).unwrap();
    }
}

/// Gives up the process's real-time limit and the calling thread's capabilities.
pub(crate) fn drop_permission() {
    const VERSION_3: u32 = 0x2008_0522;
    limit(libc::RLIMIT_RTPRIO as _, 0);
    let (mut header, sets) = ([VERSION_3, 0], [0u32; 6]);
    // SAFETY: both arrays have the layouts of that version.
    check(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) }).unwrap();
}

/// Makes every thread of the process an unprivileged user's. Real-time ones stay real-time.
pub(crate) fn become_nobody() -> io::Result<()> {
    const NOBODY: libc::uid_t = 65534;
    limit(libc::RLIMIT_RTPRIO as _, 0);
    // SAFETY: it takes a number.
    check(unsafe { libc::setuid(NOBODY) })
}
