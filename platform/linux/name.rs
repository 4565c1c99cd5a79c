//! The names of threads, for deadlock reports.

use super::record::Local;
use super::sys::syscall;
use core::fmt::{self, Write};

/// The kernel's `TASK_COMM_LEN`, which has room for the newline in place of the final zero.
const LONGEST: usize = 16;

/// Writes the thread's name, if `/proc` gives it, and its ID, as a panic of `std` does.
pub(super) fn describe(thread: &Local, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let mut buffer = [0; LONGEST];
    if let Some(name) = read_name(thread.id(), &mut buffer) {
        f.write_char('\'')?;
        for chunk in name.utf8_chunks() {
            write!(f, "{}", chunk.valid().escape_debug())?;
        }
        f.write_str("' ")?;
    }
    write!(f, "({})", thread.id())
}

fn read_name(id: libc::pid_t, buffer: &mut [u8; LONGEST]) -> Option<&[u8]> {
    let mut path = heapless::String::<40>::new();
    write!(path, "/proc/self/task/{id}/comm\0").ok()?;
    let flags = libc::O_RDONLY | libc::O_CLOEXEC;
    // SAFETY: the path ends in a zero, the buffer has that length, and the file is ours to close.
    let length = unsafe {
        let file = syscall!(libc::SYS_openat, libc::AT_FDCWD, path.as_ptr(), flags).ok()?;
        let length = syscall!(libc::SYS_read, file, buffer.as_mut_ptr(), LONGEST);
        let _ = syscall!(libc::SYS_close, file);
        length.ok()?
    };
    buffer.get(..length as usize)?.strip_suffix(b"\n")
}
