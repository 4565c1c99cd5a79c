//! The calling thread's record, from its first lock until the kernel has forgotten it.
//!
//! A thread-specific key's destructor retires the record. Other destructors may still use locks
//! after that, so the thread keeps the record and it is reused only once the thread ID is gone.
//! A record that is claimed in the C library's last round of destructors may never be retired.

use super::sys::{AtomicKey, keeping_errno, syscall};
use super::{FutexParker, Linux, process};
use crate::platform::registry::{self, Host, Record, Registry};
use crate::port::{Parker, Thread};
use crate::primitive::{abort_on_unwind, global};
use core::sync::atomic::{
    AtomicI32, AtomicPtr, AtomicU8, AtomicU32,
    Ordering::{AcqRel, Acquire, Relaxed},
};
use core::{alloc::Layout, ffi::c_void, ptr};

/// What Linux keeps for each thread.
#[derive(Default)]
pub(in crate::platform) struct Local {
    pub(super) futex: AtomicU32,
    /// The kernel's thread ID. The thread stores it before any lock can name the record.
    id: AtomicI32,
    /// How often the key's destructor has run in this thread. It leaves and returns to zero under
    /// the record's lock, where `life` changes too. Elsewhere both are `Relaxed` snapshots.
    exit_rounds: AtomicU8,
    life: AtomicU32,
    /// The rest of the record. It is stored with `id`.
    thread: AtomicPtr<Thread<Linux>>,
    pub(super) lending: super::lend::Lending,
    pub(super) node: super::node::CachedNode,
    pub(super) sched: super::base::Sched,
}

/// Which of the threads that have used a record is meant.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Life(pub(super) u32);

impl Local {
    #[inline]
    pub(super) fn id(&self) -> libc::pid_t {
        self.id.load(Relaxed)
    }

    pub(super) fn thread(&self) -> Option<&'static Thread<Linux>> {
        // SAFETY: it is null, or points into a record, which is never freed.
        unsafe { self.thread.load(Relaxed).as_ref() }
    }

    pub(super) fn life(&self) -> Life {
        Life(self.life.load(Relaxed))
    }

    /// Whether the thread has begun to exit, or has stayed behind in a `fork`.
    pub(super) fn may_have_gone(&self) -> bool {
        self.exit_rounds.load(Relaxed) != 0
    }

    pub(super) fn exists(&self) -> bool {
        thread_exists(self.id())
    }
}

/// Whether `id` belongs to a thread of this process.
pub(super) fn thread_exists(id: libc::pid_t) -> bool {
    // SAFETY: signal 0 only checks.
    let signal = |id: libc::pid_t| unsafe { syscall!(libc::SYS_tgkill, libc::getpid(), id, 0) };
    match signal(id) {
        Ok(_) => true,
        // A sandbox may give any error number, so check that the call finds the caller.
        Err(libc::ESRCH) if signal(own_id()).is_ok() => false,
        Err(_) => match super::clock::cpu_time(id) {
            Ok(time) => time.is_some(),
            Err(_) => !stayed_behind(id),
        },
    }
}

/// Whether the records know `id` only as a thread that stayed behind in a `fork`.
fn stayed_behind(id: libc::pid_t) -> bool {
    let locals = || (Linux::records().iter().map(Record::local)).filter(|local| local.id() == id);
    locals().next().is_some() && locals().all(|local| local.exit_rounds.load(Relaxed) == u8::MAX)
}

impl Host for Linux {
    type Local = Local;

    fn records() -> &'static Registry<Self> {
        global!(Registry<Linux> = Registry::<Linux>::new())
    }

    fn parker(local: &'static Local) -> FutexParker {
        FutexParker(local)
    }

    fn has_exited(local: &Local) -> bool {
        !local.exists()
    }

    fn allocate(layout: Layout) -> *mut u8 {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let kind = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        // SAFETY: a new anonymous mapping, which is zeroed and aligned to a page.
        match unsafe { libc::mmap(ptr::null_mut(), layout.size(), access, kind, -1, 0) } {
            libc::MAP_FAILED => ptr::null_mut(),
            memory => memory.cast(),
        }
    }
}

/// Whether records are kept in a thread-local of `std`, as well as under the key. On Android that is only
/// another key, which may be destroyed first.
const HAS_THREAD_LOCAL: bool = cfg!(all(feature = "std", target_os = "linux"));

cfg_select! {
    all(feature = "std", target_os = "linux") => {
        use crate::platform::per_thread::LINUX as RECORD;

        #[inline(always)]
        fn known_inline() -> Option<&'static Record<Linux>> {
            RECORD.get_inline()
        }

        fn known() -> Option<&'static Record<Linux>> {
            RECORD.get().or_else(under_key)
        }
    }
    _ => {
        #[inline(always)]
        fn known_inline() -> Option<&'static Record<Linux>> {
            under_key()
        }

        fn known() -> Option<&'static Record<Linux>> {
            under_key()
        }
    }
}

#[inline]
fn under_key() -> Option<&'static Record<Linux>> {
    // SAFETY: the key exists, and its values are records, which are never freed.
    unsafe {
        libc::pthread_getspecific(key()?)
            .cast::<Record<Linux>>()
            .as_ref()
    }
}

/// The caller's record, which it is given at its first call.
#[inline(always)]
pub(super) fn current() -> &'static Record<Linux> {
    #[cold]
    #[inline(never)]
    fn find() -> &'static Record<Linux> {
        known().unwrap_or_else(register)
    }
    known_inline().unwrap_or_else(find)
}

/// The caller's thread ID. It neither registers the thread nor allocates, so a signal handler may ask.
#[inline]
pub(super) fn current_id() -> libc::pid_t {
    match known_inline().or_else(under_key) {
        Some(record) => record.local().id(),
        None => own_id(),
    }
}

/// It aborts if it fails, because the hooks that call it must not unwind.
#[cold]
#[inline(never)]
fn register() -> &'static Record<Linux> {
    abort_on_unwind(|| keeping_errno(claim).0)
}

fn claim() -> &'static Record<Linux> {
    // In the child of a `fork`, the records are put in order first.
    process::id();
    let record = registry::claim::<Linux>();
    // Relaxed: whatever tells another thread of the record also releases.
    record.local().id.store(own_id(), Relaxed);
    (record.local().thread).store(ptr::from_ref(record.thread()).cast_mut(), Relaxed);
    // This comes first because the C library may call `malloc` below, and `malloc` may call us.
    #[cfg(all(feature = "std", target_os = "linux"))]
    RECORD.set(Some(record));
    // SAFETY: the key exists.
    let store = |key| unsafe { libc::pthread_setspecific(key, ptr::from_ref(record).cast()) } == 0;
    let stored = key().is_some_and(store);
    // Without a thread-local we would register again on the next line, and so on without end.
    assert!(
        stored || HAS_THREAD_LOCAL,
        "goll: no key or no memory is left for a thread record"
    );
    record.thread().rebase(|| {
        let local = record.local();
        local.life.fetch_add(1, Relaxed);
        local.exit_rounds.store(0, Relaxed);
        local.adopt_scheduling();
        local.node.expire();
        Some(local.poll().unwrap_or_default())
    });
    record
}

/// The caller's thread ID.
pub(super) fn own_id() -> libc::pid_t {
    // SAFETY: it takes no arguments.
    if let Ok(id) = unsafe { syscall!(libc::SYS_gettid) } {
        return id as libc::pid_t;
    }
    // A sandbox refuses the call. The C library knows the ID too, and makes the thread's CPU clock from it.
    let mut clock = 0;
    // SAFETY: the thread is the caller, and the pointer is valid.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &raw mut clock) };
    !(clock >> 3)
}

/// Whether the caller has forked since its record was given its thread ID.
pub(super) fn has_new_id() -> bool {
    known().is_some_and(|record| record.local().id() != own_id())
}

/// The key whose value is the thread's record, unless the C library has none left.
#[inline]
pub(super) fn key() -> Option<libc::pthread_key_t> {
    const NONE: libc::pthread_key_t = libc::pthread_key_t::MAX;
    static KEY: AtomicKey = AtomicKey::new(NONE);

    #[cold]
    fn create() -> Option<libc::pthread_key_t> {
        process::watch_forks();
        let mut key = NONE;
        // SAFETY: the pointer is valid, and the destructor stays loaded.
        unsafe {
            if libc::pthread_key_create(&raw mut key, Some(retire)) != 0 {
                return None;
            }
            // AcqRel: partner of the load below, and of a racing exchange.
            if let Err(first) = KEY.compare_exchange(NONE, key, AcqRel, Acquire) {
                libc::pthread_key_delete(key);
                return Some(first);
            }
        }
        Some(key)
    }

    match KEY.load(Acquire) {
        NONE => create(),
        key => Some(key),
    }
}

/// The key's destructor.
unsafe extern "C" fn retire(value: *mut c_void) {
    /// Where the key is the only way to the record, it is put back for other destructors.
    /// That makes the C library call us again in its next round. We stay out of the fourth and last,
    /// in which sanitizers free the state that instrumented code needs.
    const EXTRA_ROUNDS: u8 = if HAS_THREAD_LOCAL { 0 } else { 2 };

    // SAFETY: the key's values are records.
    let record = unsafe { &*value.cast::<Record<Linux>>() };
    let rounds = &record.local().exit_rounds;
    let round = rounds.load(Relaxed);
    if (..EXTRA_ROUNDS).contains(&round) {
        // SAFETY: the key exists.
        key().map(|key| unsafe { libc::pthread_setspecific(key, value) });
    }
    if round == 0 {
        record.thread().revise(|| {
            rounds.store(1, Relaxed);
            None
        });
        record.local().await_change();
        record.retire();
    } else {
        rounds.store(round + 1, Relaxed);
    }
}

/// Unparks every thread that is waiting for any lock. It takes no lock, so a signal handler may call it.
pub(super) fn wake_waiters() {
    for record in Linux::records().ever_used() {
        if record.thread().is_waiting() {
            record.thread().parker().unpark();
        }
    }
}

/// Runs in the child of a `fork`, whose one thread has a new ID.
pub(super) fn after_fork() {
    let own = known();
    for record in Linux::records().abandon_all() {
        let (local, is_gone) = (record.local(), own.is_none_or(|own| !ptr::eq(own, record)));
        // Relaxed: there is only one thread.
        if is_gone {
            local.exit_rounds.store(u8::MAX, Relaxed);
        } else {
            local.id.store(own_id(), Relaxed);
        }
        local.lending.forget_lenders();
        // SAFETY: the caller is a handler of `fork`, or is about to take its first metalock in one.
        unsafe { record.thread().forget_other_threads(is_gone) };
    }
}
