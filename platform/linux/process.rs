//! Starting up in a process, staying loaded in it, and following it through `fork`.

use super::sys::keeping_errno;
use super::{barrier, cpus, futex, record};
use core::sync::atomic::{
    AtomicI32, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};
use core::time::Duration;
use libc::pid_t;

// The ID is stored before any record is claimed, and again in a child. A thread that forks sees its own
// count.
static ID: AtomicI32 = AtomicI32::new(0);
/// How many threads are between the handlers of a `fork`.
static FORKING: AtomicU32 = AtomicU32::new(0);

/// The ID of the process, on which all copies of the crate agree.
///
/// The program's own handler may run before ours in a child, so during a `fork` this asks the kernel.
#[inline]
pub(super) fn id() -> pid_t {
    // Acquire: partner of `notice_child`.
    if FORKING.load(Acquire) != 0 {
        notice_child();
    }
    ID.load(Relaxed)
}

/// Notes the ID of the process, and asks to hear of each `fork`, unless that has been done.
pub(super) fn watch_forks() {
    extern "C" fn prepare() {
        FORKING.fetch_add(1, Relaxed);
    }
    extern "C" fn in_parent() {
        FORKING.fetch_sub(1, Relaxed);
    }
    // SAFETY: `getpid` cannot fail, and the handlers stay loaded.
    unsafe {
        if ID
            .compare_exchange(0, libc::getpid(), Relaxed, Relaxed)
            .is_ok()
        {
            libc::pthread_atfork(Some(prepare), Some(in_parent), Some(notice_child));
        }
    }
}

/// In a new child, puts the records in order.
///
/// Only the thread that forked knows which record lives on, and its ID is now that of the process. A
/// thread that an earlier handler has started waits for it.
#[cold]
extern "C" fn notice_child() {
    // SAFETY: it takes no arguments and cannot fail.
    let id = unsafe { libc::getpid() };
    // Acquire: partner of the store below.
    while ID.load(Acquire) != id {
        if record::own_id() == id {
            record::after_fork();
            // Release, twice: partners of the loads above and in `id`.
            ID.store(id, Release);
            FORKING.store(0, Release);
        } else {
            futex::nap(Duration::from_micros(50));
        }
    }
}

/// Runs before `main`, or as a library is loaded. The key is then one of the first, which the C library
/// stores without `malloc`.
#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = {
    extern "C" fn start() {
        // Miri lacks these system calls, and a program there may never use this platform.
        if cfg!(miri) {
            return;
        }
        keeping_errno(|| {
            let is_alone = loader::stay_loaded();
            record::key();
            cpus::count();
            barrier::start(is_alone);
        });
    }
    start
};

#[cfg(target_feature = "crt-static")]
mod loader {
    /// A static program is never unloaded, and has one thread before `main`.
    pub(super) fn stay_loaded() -> bool {
        true
    }
}

#[cfg(not(target_feature = "crt-static"))]
mod loader {
    use core::{ffi::c_void, mem::MaybeUninit, ptr};
    use libc::{Dl_info, RTLD_DEFAULT, RTLD_LAZY, RTLD_NODELETE, RTLD_NOLOAD};

    // Before version 2.34, the GNU C library has these calls in a library of their own.
    #[cfg(target_env = "gnu")]
    #[link(name = "dl")]
    unsafe extern "C" {}

    fn object_at(address: *const c_void) -> Option<Dl_info> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: it only compares the address, and fills `info` in if it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    }

    /// Keeps the library that this code is in, if it is in one, from being unloaded. Threads call into
    /// it as they exit, and locks point to its records.
    ///
    /// Returns whether the process is known to have only one thread.
    pub(super) fn stay_loaded() -> bool {
        // SAFETY: it takes no pointers.
        let headers = unsafe { libc::getauxval(libc::AT_PHDR) };
        let program = object_at(ptr::without_provenance(headers as usize));
        let library = object_at(ptr::from_ref(&super::ID).cast())
            .filter(|own| program.is_none_or(|program| program.dli_fbase != own.dli_fbase));
        let Some(library) = library else {
            return true;
        };
        // SAFETY: both names are C strings, and the symbol, where it exists, is one byte.
        unsafe {
            libc::dlopen(library.dli_fname, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
            let is_alone = libc::dlsym(RTLD_DEFAULT, c"__libc_single_threaded".as_ptr());
            if is_alone.is_null() {
                // The program must not find our error there.
                libc::dlerror();
            }
            !is_alone.is_null() && is_alone.cast::<u8>().read() != 0
        }
    }
}
