//! Says how to repeat the current run when it panics or crashes.

use std::{any::Any, cell::RefCell, io::Write, panic, sync::Once};

thread_local! {
    static REPLAY: RefCell<String> = const { RefCell::new(String::new()) };
}

pub(crate) fn is_deadlock(panic: &(dyn Any + Send)) -> bool {
    (panic.downcast_ref::<String>()).is_some_and(|message| message.starts_with("goll: deadlock"))
}

/// Has each later failure on this thread print `replay`. The expected panics stay quiet.
pub(crate) fn print_on_failure(replay: String) {
    static ONCE: Once = Once::new();
    REPLAY.set(replay + "\n");
    ONCE.call_once(|| {
        let default = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !is_deadlock(info.payload()) {
                default(info);
                print();
            }
        }));
        #[cfg(target_os = "linux")]
        print_on_segfault();
    });
}

/// Writes past the harness's capture, which an abort would lose.
fn print() {
    let _ = REPLAY.with_borrow(|replay| std::io::stderr().write_all(replay.as_bytes()));
}

/// The handler runs once. The access is then made again, and ends the process.
#[cfg(target_os = "linux")]
fn print_on_segfault() {
    extern "C" fn handler(_: libc::c_int) {
        print();
    }
    // SAFETY: zero is a valid `sigaction`. The signal comes from an access in a lock, so the handler
    // interrupts no use of `REPLAY` or of standard error on its thread.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler as *const () as usize;
        action.sa_flags = libc::SA_RESETHAND | libc::SA_ONSTACK;
        libc::sigaction(libc::SIGSEGV, &action, std::ptr::null_mut());
    }
}
