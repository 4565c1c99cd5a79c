//! goll on bare metal, for a Cortex-M0. `examples/run-kernels cortex-m0` boots it in QEMU.
//!
//! To use goll in your own firmware, copy `src/port.rs` and `clippy.toml`, and call `Millis::tick` from
//! a timer. This program uses SysTick, which QEMU's micro:bit has and the real board's chip lacks.
#![no_std]
#![no_main]

mod conformance;
mod port;
mod sharing;

use cortex_m::peripheral::syst::SystClkSource;
use cortex_m_rt::{ExceptionFrame, entry, exception};
use cortex_m_semihosting::debug;
use panic_semihosting as _;

const CYCLES_PER_MILLISECOND: u32 = 16_000;

#[entry]
fn main() -> ! {
    let mut timer = cortex_m::Peripherals::take().expect("taken once").SYST;
    timer.set_clock_source(SystClkSource::Core);
    timer.set_reload(CYCLES_PER_MILLISECOND - 1);
    timer.clear_current();
    timer.enable_interrupt();
    timer.enable_counter();

    conformance::run();
    sharing::run();
    debug::exit(debug::EXIT_SUCCESS);
    unreachable!("the debugger ignored the exit");
}

#[exception]
fn SysTick() {
    port::Millis::tick();
    conformance::on_tick();
    sharing::on_tick();
}

#[exception]
unsafe fn HardFault(frame: &ExceptionFrame) -> ! {
    panic!("the processor faulted at {:#x}", frame.pc());
}
