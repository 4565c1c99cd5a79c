//! Runs goll's conformance suite on the port. With no threads, the checks that need them are skipped.

use crate::port::{CortexM0, Interrupts};
use cortex_m_semihosting::hprintln;
use goll::conformance::{Kernel, Suite, Unsupported};
use goll::mask::Mutex;

type Hook<'a> = &'a (dyn Fn() + Sync);

static HOOK: Mutex<Option<Hook<'static>>, Interrupts> = Mutex::new(None);

impl Kernel for CortexM0 {
    type Platform = Self;

    fn with_ticks(hook: Hook<'_>, body: &mut dyn FnMut()) -> Result<(), Unsupported> {
        // SAFETY: it is taken back below, when no handler can be running. Nothing unwinds here.
        *HOOK.lock() = Some(unsafe { core::mem::transmute::<Hook<'_>, Hook<'static>>(hook) });
        body();
        *HOOK.lock() = None;
        Ok(())
    }
}

/// Runs in the timer's handler.
pub fn on_tick() {
    let hook = *HOOK.lock();
    hook.inspect(|hook| hook());
}

pub fn run() {
    let summary = Suite::<CortexM0>::new(&mut |line| hprintln!("{}", line))
        .platform()
        .interrupt_mask::<Interrupts>()
        .critical_section::<Interrupts>()
        .locks()
        .summary();
    hprintln!("conformance: {}", summary);
    assert!(summary.is_ok());
}
