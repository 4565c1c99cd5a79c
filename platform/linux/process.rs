//! Starting up in a process, staying loaded in it, and following it through `fork`.

use super::sys::keeping_errno;
use super::{barrier, cpus, futex, record};
use core::sync::atomic::{
    AtomicI32, AtomicU32,
    Ordering::{Acquire, Relaxed, Release},
};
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
    // Acquire: partner of `adopt`.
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
    extern "C" fn in_child() {
        adopt(record::own_id());
    }
    if ID.load(Relaxed) != 0 {
        return;
    }
    let id = ask_id().or_else(id_if_main_thread);
    let id = id.expect("goll: the thread that loads the crate is refused getpid");
    if ID.compare_exchange(0, id, Relaxed, Relaxed).is_ok() {
        // SAFETY: the handlers stay loaded.
        unsafe { libc::pthread_atfork(Some(prepare), Some(in_parent), Some(in_child)) };
    }
}

/// The ID of the process, unless a sandbox refuses the caller `getpid`.
fn ask_id() -> Option<pid_t> {
    // SAFETY: it takes no arguments.
    Some(keeping_errno(|| unsafe { libc::getpid() }).0).filter(|&id| id > 0)
}

/// The caller's thread ID, if that is also the ID of the process.
fn id_if_main_thread() -> Option<pid_t> {
    let id = record::own_id();
    // SAFETY: signal 0 only checks.
    unsafe { super::sys::syscall!(libc::SYS_tgkill, id, id, 0) }.ok()?;
    Some(id)
}

/// Puts the records in order if this is a new child, whose handlers have yet to do that.
#[cold]
fn notice_child() {
    if let Some(id) = ask_id().or_else(|| record::has_new_id().then(record::own_id)) {
        adopt(id);
    }
}

/// Puts the records in order for the process `id`, unless that has been done.
///
/// Only the thread that forked knows which record lives on, and its ID is now that of the process. A
/// thread that an earlier handler has started waits for it.
fn adopt(id: pid_t) {
    // Acquire: partner of the store below.
    while ID.load(Acquire) != id {
        if record::own_id() == id {
            record::after_fork();
            // Release, twice: partners of the loads above and in `id`.
            ID.store(id, Release);
            FORKING.store(0, Release);
        } else {
            futex::nap(futex::POLL_PERIOD);
        }
    }
}

/// Runs before `main`, or as a library is loaded. The key is then one of the first, which the C library
/// stores without `malloc`.
///
/// The number puts it ahead of the other constructors in the same file, which may start threads. Those
/// of programs begin at 101.
#[used]
#[unsafe(link_section = ".init_array.00099")]
static START: extern "C" fn() = {
    extern "C" fn start() {
        // Miri lacks these system calls, and a program there may never use this platform.
        if cfg!(miri) {
            return;
        }
        keeping_errno(|| {
            let library = loader::own_library();
            // Whether this copy of the crate is part of the main executable, which may be static.
            let is_in_program = library.is_none();
            if let Some(library) = library {
                library.stay_loaded();
            }
            record::key();
            cpus::count();
            // Where nothing can tell, a program most likely has one thread, and a library's host several.
            barrier::start(loader::has_one_thread().unwrap_or(is_in_program));
        });
    }
    start
};

#[cfg(target_feature = "crt-static")]
mod loader {
    /// A static program has no shared libraries.
    pub(super) enum Library {}

    impl Library {
        pub(super) fn stay_loaded(self) {
            match self {}
        }
    }

    pub(super) fn own_library() -> Option<Library> {
        None
    }

    /// Only the constructors of the runtime have run before ours.
    pub(super) fn has_one_thread() -> Option<bool> {
        Some(true)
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

    /// A shared library that is loaded.
    pub(super) struct Library(Dl_info);

    impl Library {
        /// Keeps the library from being unloaded. Threads call into it as they exit, and locks point to
        /// its records.
        pub(super) fn stay_loaded(self) {
            // The handle is never closed. The flag also withstands a host that closes its own too often,
            // but older versions of bionic reject it.
            let no_delete = if cfg!(target_os = "android") {
                0
            } else {
                RTLD_NODELETE
            };
            // SAFETY: the name is a C string that the loader keeps.
            let handle =
                unsafe { libc::dlopen(self.0.dli_fname, RTLD_LAZY | RTLD_NOLOAD | no_delete) };
            clear_error_if_null(handle);
        }
    }

    /// Keeps the program from finding our error in `dlerror`, after a call that has returned `result`.
    fn clear_error_if_null(result: *mut c_void) {
        if result.is_null() {
            // SAFETY: it takes no arguments.
            unsafe { libc::dlerror() };
        }
    }

    fn object_at(address: *const c_void) -> Option<Dl_info> {
        let mut info = MaybeUninit::uninit();
        // SAFETY: it only compares the address, and fills `info` in if it succeeds.
        unsafe { (libc::dladdr(address, info.as_mut_ptr()) != 0).then(|| info.assume_init()) }
    }

    /// The shared library that this code is in, or `None` if it is in the main executable.
    pub(super) fn own_library() -> Option<Library> {
        // SAFETY: it takes no pointers.
        let headers = unsafe { libc::getauxval(libc::AT_PHDR) };
        let program = object_at(ptr::without_provenance(headers as usize));
        object_at(ptr::from_ref(&super::ID).cast())
            .filter(|own| program.is_none_or(|program| program.dli_fbase != own.dli_fbase))
            .map(Library)
    }

    /// Whether the process has only one thread, or `None` if nothing can tell. Even before `main`, the
    /// constructor of a shared library may have started another.
    pub(super) fn has_one_thread() -> Option<bool> {
        match has_never_started_a_thread() {
            Some(true) => Some(true),
            // Those that it has started may have exited since.
            answer => count_threads().map(|count| count == 1).or(answer),
        }
    }

    /// The GNU C library knows this from version 2.32 on, and needs no system call to say.
    fn has_never_started_a_thread() -> Option<bool> {
        if !cfg!(target_env = "gnu") {
            return None;
        }
        // SAFETY: the name is a C string.
        let flag = unsafe { libc::dlsym(RTLD_DEFAULT, c"__libc_single_threaded".as_ptr()) };
        clear_error_if_null(flag);
        // SAFETY: the symbol, where it exists, is one byte.
        unsafe { flag.cast::<u8>().as_ref() }.map(|&flag| flag != 0)
    }

    /// How many threads the process has, if `/proc` says.
    fn count_threads() -> Option<usize> {
        let mut status = MaybeUninit::uninit();
        // SAFETY: the path is a C string, and the call fills `status` in if it succeeds.
        let status = unsafe {
            (libc::stat(c"/proc/self/task".as_ptr(), status.as_mut_ptr()) == 0)
                .then(|| status.assume_init())
        }?;
        // A directory has two links, and one more for each directory in it.
        (status.st_nlink as usize)
            .checked_sub(2)
            .filter(|&count| count > 0)
    }
}
