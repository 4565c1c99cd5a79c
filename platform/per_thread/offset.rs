//! Reading a thread-local of a Linux program straight from the thread pointer.
//!
//! The ELF layout of thread-local storage puts the program's own block next to the thread pointer: below
//! it on x86, and above it on Arm and RISC-V. So the distance that one thread measures holds for all. A
//! library's block can be anywhere, and there the distance stays unknown.

use super::Cells;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use core::{arch::asm, ptr, ptr::NonNull, slice};

/// What to add to the thread pointer to find the cells, or [`UNKNOWN`]. It is `Relaxed`: it publishes
/// nothing, and a thread that still reads `UNKNOWN` takes the slower way.
static OFFSET: AtomicUsize = AtomicUsize::new(UNKNOWN);

const UNKNOWN: usize = 0;

#[cfg(target_pointer_width = "64")]
type ProgramHeader = libc::Elf64_Phdr;
#[cfg(target_pointer_width = "32")]
type ProgramHeader = libc::Elf32_Phdr;

#[inline(always)]
fn thread_pointer() -> usize {
    let pointer: usize;
    // SAFETY: each reads what its ABI defines as the thread pointer. The block is not `pure`, so the
    // compiler runs it every time.
    unsafe {
        cfg_select! {
            target_arch = "x86_64" => asm!("mov {}, fs:[0]", out(reg) pointer, options(nostack, readonly, preserves_flags)),
            target_arch = "x86" => asm!("mov {}, gs:[0]", out(reg) pointer, options(nostack, readonly, preserves_flags)),
            target_arch = "aarch64" => asm!("mrs {}, tpidr_el0", out(reg) pointer, options(nostack, readonly, preserves_flags)),
            target_arch = "riscv64" => asm!("mv {}, tp", out(reg) pointer, options(nostack, readonly, preserves_flags)),
        }
    }
    pointer
}

/// How far the program's own block of thread-locals reaches from the thread pointer.
fn program_block_reach() -> usize {
    // SAFETY: the kernel says where it has mapped the program's headers, and how many there are. Both
    // entries always exist, so `errno` stays as it is.
    let headers = unsafe {
        let first = libc::getauxval(libc::AT_PHDR) as usize;
        let count = libc::getauxval(libc::AT_PHNUM) as usize;
        if first == 0 {
            return 0;
        }
        slice::from_raw_parts(ptr::with_exposed_provenance::<ProgramHeader>(first), count)
    };
    let Some(block) = headers.iter().find(|header| header.p_type == libc::PT_TLS) else {
        return 0;
    };
    let (size, align) = (block.p_memsz as usize, (block.p_align as usize).max(1));
    cfg_select! {
        // Two words of the thread's control block come first.
        target_arch = "aarch64" => 16_usize.next_multiple_of(align) + size,
        target_arch = "riscv64" => { let _ = align; size }
        _ => size.next_multiple_of(align),
    }
}

/// Notes the distance to `cells`, which are the caller's, if they lie in the program's own block.
pub(super) fn learn(cells: *const Cells) {
    if OFFSET.load(Relaxed) != UNKNOWN {
        return;
    }
    let offset = cells.expose_provenance().wrapping_sub(thread_pointer());
    let is_inside = if cfg!(any(target_arch = "x86_64", target_arch = "x86")) {
        offset.wrapping_neg() <= program_block_reach()
    } else {
        offset < program_block_reach()
    };
    if is_inside {
        OFFSET.store(offset, Relaxed);
    }
}

/// The caller's cell with this `INDEX`, or `None` if that is empty or the distance is unknown.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(super) fn read<const INDEX: usize>() -> Option<NonNull<()>> {
    let offset = OFFSET.load(Relaxed);
    let value: usize;
    // SAFETY: it reads the cell, or without a distance one of the first two words of the thread's
    // control block. The block is not `pure`, so the compiler runs it every time.
    unsafe {
        asm!(
            "mov {value}, fs:[{offset} + {cell}]",
            value = lateout(reg) value,
            offset = in(reg) offset,
            cell = const INDEX * size_of::<usize>(),
            options(nostack, readonly, preserves_flags),
        );
    }
    // One test covers both cases. A known offset is a small negative number, whose high bits are all
    // set, so it has a bit in common with any but the lowest addresses. For those the caller takes the slower way.
    if value & offset == 0 {
        return None;
    }
    // SAFETY: it has a bit set.
    unsafe { core::hint::assert_unchecked(value != 0) };
    NonNull::new(ptr::with_exposed_provenance_mut(value))
}

/// The caller's cell with this `INDEX`, or `None` if that is empty or the distance is unknown.
#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
pub(super) fn read<const INDEX: usize>() -> Option<NonNull<()>> {
    let offset = OFFSET.load(Relaxed);
    if offset == UNKNOWN {
        return None;
    }
    let cells = ptr::with_exposed_provenance::<Cells>(thread_pointer().wrapping_add(offset));
    // SAFETY: every thread has its cells at that distance, for as long as it lives.
    unsafe { (*cells)[INDEX].get() }
}
