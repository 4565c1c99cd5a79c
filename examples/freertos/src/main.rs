//! goll on the FreeRTOS kernel, for a Cortex-M3. `examples/run-kernels freertos` boots it in QEMU.
//!
//! To use goll in your own FreeRTOS program, copy `src/port/`, `src/sys.rs`, `c/macros.c`,
//! `c/goll_hooks.h` and the first block of `c/FreeRTOSConfig.h`.
#![no_std]
#![no_main]

mod conformance;
mod mutexes;
mod port;
mod scenarios;
mod sys;
mod task;

use core::ffi::{CStr, c_char, c_int};
use cortex_m_semihosting::debug;
use panic_semihosting as _;

#[cortex_m_rt::entry]
fn main() -> ! {
    mutexes::Native::create();
    task::spawn(scenarios::LOW, || {
        // These compare with the kernel's mutex as it is, so they come first.
        scenarios::inheritance::run();
        scenarios::mixed::show_faults();
        port::native::combine();

        conformance::run();
        scenarios::mixed::run();
        scenarios::stopping::run();
        debug::exit(debug::EXIT_SUCCESS);
    });
    // SAFETY: it is called once, from `main`.
    unsafe { sys::vTaskStartScheduler() };
    panic!("no memory for the scheduler");
}

#[unsafe(no_mangle)]
extern "C" fn vApplicationIdleHook() {
    cortex_m::asm::wfi();
}

#[unsafe(no_mangle)]
extern "C" fn vApplicationTickHook() {
    conformance::on_tick();
    scenarios::inheritance::on_tick();
    scenarios::stopping::on_tick();
}

#[unsafe(no_mangle)]
extern "C" fn vApplicationStackOverflowHook(_: sys::TaskHandle, _: *const c_char) {
    panic!("a task overflowed its stack");
}

#[unsafe(no_mangle)]
unsafe extern "C" fn assertion_failed(file: *const c_char, line: c_int) {
    // SAFETY: `configASSERT` passes `__FILE__`.
    let file = unsafe { CStr::from_ptr(file) };
    panic!("FreeRTOS assertion at {file:?}, line {line}");
}

#[cortex_m_rt::exception]
unsafe fn HardFault(frame: &cortex_m_rt::ExceptionFrame) -> ! {
    panic!("hard fault at {:#x}", frame.pc());
}
