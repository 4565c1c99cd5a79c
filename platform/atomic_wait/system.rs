//! Giving up the CPU.

cfg_select! {
    windows => {
        #[link(name = "kernel32")]
        unsafe extern "system" {
            safe fn SwitchToThread() -> i32;
        }

        pub(super) fn yield_now() {
            SwitchToThread();
        }
    }
    _ => {
        // `atomic-wait` leaves it to `std` to link the C library.
        #[cfg_attr(not(target_feature = "crt-static"), link(name = "c"))]
        unsafe extern "C" {
            safe fn sched_yield() -> core::ffi::c_int;
        }

        pub(super) fn yield_now() {
            sched_yield();
        }
    }
}
