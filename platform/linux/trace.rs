//! What the collector needs to know of a thread.

use super::Linux;
use super::record::{self, Local};
use crate::platform::collector::{Traced, Who};
use crate::port::Thread;
use core::{num::NonZeroU32, ptr};

fn who(local: &Local) -> Who {
    Who {
        address: ptr::from_ref(local).addr(),
        life: local.life().0,
        id: NonZeroU32::new(local.id().cast_unsigned()),
    }
}

impl Traced for Linux {
    fn caller() -> Who {
        who(record::current().local())
    }

    fn identify(thread: &Thread<Self>) -> Who {
        who(thread.parker().0)
    }
}

/// The caller's name, unless a sandbox refuses the call.
#[cfg(not(miri))]
pub(in crate::platform) fn own_name() -> Option<crate::platform::collector::Name> {
    let mut name = [0_u8; 16];
    // SAFETY: the kernel writes 16 bytes.
    unsafe { super::sys::syscall!(libc::SYS_prctl, libc::PR_GET_NAME, name.as_mut_ptr()) }.ok()?;
    Some(crate::platform::collector::Name(name))
}
