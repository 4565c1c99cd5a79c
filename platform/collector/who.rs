//! Telling threads apart, and naming them.

use crate::port::{Platform, Thread};
use core::num::NonZeroU32;
use std::string::String;

/// A platform whose events the collector takes. Neither function may wait or allocate.
pub(in crate::platform) trait Traced: Platform {
    fn caller() -> Who;

    /// The thread that now has this record, whose metalock is held.
    fn identify(thread: &Thread<Self>) -> Who;
}

/// One thread, and no later one that gets its record or its ID.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::platform) struct Who {
    /// The address of something that no other live thread has.
    pub(in crate::platform) address: usize,
    /// How many threads have had that.
    pub(in crate::platform) life: u32,
    /// The kernel's ID for the thread, if the platform knows it.
    pub(in crate::platform) id: Option<NonZeroU32>,
}

impl Who {
    /// The name of a thread that never gave its own, if it still lives. This may wait and allocate.
    pub(super) fn look_up_name(self) -> Option<String> {
        let line = std::fs::read(std::format!("/proc/self/task/{}/comm", self.id?)).ok()?;
        Some(String::from_utf8_lossy(line.strip_suffix(b"\n")?).into_owned())
    }
}

/// The start of a thread's name: any bytes, and then a zero.
#[derive(Clone, Copy)]
pub(in crate::platform) struct Name(pub(in crate::platform) [u8; 16]);

impl Name {
    /// It asks the system, because `std::thread::current` may allocate. So does asking Windows.
    pub(super) fn of_caller() -> Option<Self> {
        cfg_select! {
            all(any(target_os = "linux", target_os = "android"), not(miri)) => { crate::platform::linux::trace::own_name() }
            target_vendor = "apple" => {
                unsafe extern "C" {
                    safe fn pthread_self() -> usize;
                    fn pthread_getname_np(thread: usize, name: *mut u8, size: usize) -> i32;
                }
                let mut name = [0; _];
                // SAFETY: the thread lives, and the buffer has that size.
                let error = unsafe { pthread_getname_np(pthread_self(), name.as_mut_ptr(), name.len()) };
                (error == 0 && name[0] != 0).then_some(Self(name))
            }
            _ => { None }
        }
    }

    /// Bytes that are not UTF-8 become replacement characters.
    pub(super) fn to_text(self) -> String {
        let length = self.0.iter().take_while(|&&byte| byte != 0).count();
        String::from_utf8_lossy(&self.0[..length]).into_owned()
    }
}
