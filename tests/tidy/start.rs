//! Registering for `membarrier` before `main`, which would take many milliseconds beside another thread.
//!
//! Each test runs this program again. Its `.preinit_array` runs before the crate starts, as the constructor
//! of a shared library does.

use crate::runner::{cases, skip};
use crate::support::watchdog::until;
use goll::platform::Linux;
use goll::port::Platform;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::{env, fs, process::Command, ptr};

cases! {
    &[] => [
        a_program_with_one_thread_registers,
        a_program_in_which_a_library_has_started_a_thread_does_not_register,
        a_program_whose_early_thread_has_exited_registers,
        a_program_registers_before_its_own_constructors_start_threads,
        a_program_that_registers_itself_before_an_early_thread_has_the_barrier,
    ],
}

/// The first argument of a run that only reports. The second is a list of steps, with commas.
const REPORT: &str = "--report-barrier";

type Constructor = unsafe extern "C" fn(c_int, *const *const c_char);

#[used]
#[unsafe(link_section = ".preinit_array")]
static BEFORE_THE_CRATE: Constructor = before_the_crate;

/// This has the first number that programs may use.
#[used]
#[unsafe(link_section = ".init_array.00101")]
static OWN_CONSTRUCTOR: Constructor = own_constructor;

/// The steps of a run that only reports.
///
/// # Safety
///
/// The arguments are those of `main`.
unsafe fn steps(count: c_int, arguments: *const *const c_char) -> Vec<&'static str> {
    // SAFETY: there are `count` C strings, which are never freed.
    let argument = |index| unsafe { CStr::from_ptr(*arguments.add(index)) };
    if count == 3 && argument(1).to_str() == Ok(REPORT) {
        argument(2).to_str().unwrap().split(',').collect()
    } else {
        Vec::new()
    }
}

unsafe extern "C" fn before_the_crate(count: c_int, arguments: *const *const c_char) {
    // SAFETY: the GNU C library passes those of `main`.
    for step in unsafe { steps(count, arguments) } {
        match step {
            "register" => {
                let command = libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED;
                // SAFETY: it takes no pointers.
                unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) };
            }
            "library-thread" => start_thread(sleep_for_ever),
            "brief-thread" => {
                start_thread(return_at_once);
                until(|| fs::read_dir("/proc/self/task").unwrap().count() == 1);
            }
            _ => {}
        }
    }
}

unsafe extern "C" fn own_constructor(count: c_int, arguments: *const *const c_char) {
    // SAFETY: the GNU C library passes those of `main`.
    if unsafe { steps(count, arguments) }.contains(&"own-thread") {
        start_thread(sleep_for_ever);
    }
}

fn start_thread(body: extern "C" fn(*mut c_void) -> *mut c_void) {
    let mut thread = 0;
    // SAFETY: the pointer is valid, and neither body uses its argument.
    let error =
        unsafe { libc::pthread_create(&raw mut thread, ptr::null(), body, ptr::null_mut()) };
    assert_eq!(error, 0);
}

extern "C" fn sleep_for_ever(_: *mut c_void) -> *mut c_void {
    loop {
        // SAFETY: it takes no arguments.
        unsafe { libc::pause() };
    }
}

extern "C" fn return_at_once(result: *mut c_void) -> *mut c_void {
    result
}

/// Whether the process has registered, which the kernel shows by allowing the barrier.
fn is_registered() -> bool {
    let command = libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED;
    // SAFETY: it takes no pointers.
    unsafe { libc::syscall(libc::SYS_membarrier, command, 0, 0) == 0 }
}

/// Ends a run that only reports.
pub(crate) fn report_if_asked() {
    if env::args().nth(1).as_deref() == Some(REPORT) {
        assert_eq!(Linux::barrier_works(), is_registered());
        print!("{}", is_registered());
        std::process::exit(0);
    }
}

/// Whether a program that starts with `steps` has registered by the time of `main`, and uses the barrier.
fn has_barrier_after(steps: &str) -> bool {
    let is_runner = |name: &str| name.starts_with("CARGO_TARGET_") && name.ends_with("_RUNNER");
    if env::vars_os().any(|(name, _)| name.to_str().is_some_and(is_runner)) {
        skip("the tests run under an emulator or another runner");
    }
    // SAFETY: it takes no pointers.
    let commands = unsafe { libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_QUERY, 0, 0) };
    if commands < 0 || commands as c_int & libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED == 0 {
        skip("membarrier does not work here");
    }
    let mut program = Command::new(env::current_exe().unwrap());
    let output = program.args([REPORT, steps]).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap().parse().unwrap()
}

fn a_program_with_one_thread_registers() {
    assert!(has_barrier_after(""));
}

fn a_program_in_which_a_library_has_started_a_thread_does_not_register() {
    assert!(!has_barrier_after("library-thread"));
}

fn a_program_whose_early_thread_has_exited_registers() {
    assert!(has_barrier_after("brief-thread"));
}

fn a_program_registers_before_its_own_constructors_start_threads() {
    assert!(has_barrier_after("own-thread"));
}

fn a_program_that_registers_itself_before_an_early_thread_has_the_barrier() {
    assert!(has_barrier_after("register,library-thread"));
}
