//! Tests that fork, abort or filter system calls.
//!
//! There is no harness, so each test is forked from a process with one thread. That also works
//! under an emulator, where a test binary cannot run itself again.

#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
#[path = "../support/mod.rs"]
mod support;

#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod barrier;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod cases;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod child;
#[cfg(all(feature = "std", target_os = "linux", not(loom)))]
mod search;

fn main() {
    #[cfg(all(feature = "std", target_os = "linux", not(loom)))]
    if std::env::args().any(|argument| argument == barrier::AFTER_EXEC) {
        return barrier::after_exec();
    }
    #[cfg(all(feature = "std", target_os = "linux", not(loom)))]
    for (name, test) in cases::ALL {
        if std::env::args().any(|argument| argument == "--list") {
            println!("{name}: test");
        } else {
            let status = child::run(test);
            assert!(status.success(), "{name}: {status}");
            println!("test {name} ... ok");
        }
    }
}
