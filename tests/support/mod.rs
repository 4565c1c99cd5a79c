//! What the test binaries share.
#![allow(dead_code, reason = "each binary uses a part")]

pub(crate) mod actor;
pub(crate) mod link;
pub(crate) mod mutex;
pub(crate) mod ranked;
pub(crate) mod reads;
pub(crate) mod request;
pub(crate) mod rwlock;
pub(crate) mod scripted;
pub(crate) mod watchdog;

use goll::platform::{Idle, Spin};
use std::panic::{self, AssertUnwindSafe, PanicHookInfo, catch_unwind};
use std::{cell::Cell, sync::Once, time::Instant};

/// Idles by yielding, so that spinning threads can outnumber the cores.
pub(crate) struct Yield;

impl Idle for Yield {
    fn idle() {
        std::thread::yield_now();
    }
}

/// The bare-metal platform, fit to run under an operating system.
pub(crate) type HostedSpin = Spin<Yield, Instant>;

/// Gives `value` a lifetime that any thread can borrow.
pub(crate) fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

/// Runs `body` on a new thread, and returns once its thread-local destructors have run.
pub(crate) fn elsewhere<T: Send>(body: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|scope| scope.spawn(body).join().unwrap())
}

/// The message with which `body` panics.
#[track_caller]
pub(crate) fn panic_message<T>(body: impl FnOnce() -> T) -> String {
    let Err(payload) = catch_unwind(AssertUnwindSafe(body)) else {
        panic!("the call returned instead of panicking");
    };
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(payload) => (*payload.downcast::<&str>().unwrap()).to_owned(),
    }
}

/// Makes the calling thread run `hook` at its next panic, before it unwinds.
pub(crate) fn at_next_panic(hook: fn(&PanicHookInfo<'_>)) {
    thread_local! {
        static HOOK: Cell<Option<fn(&PanicHookInfo<'_>)>> = const { Cell::new(None) };
    }
    static INSTALL: Once = Once::new();
    INSTALL.call_once(|| {
        let next = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            HOOK.take().inspect(|hook| hook(panic));
            next(panic);
        }));
    });
    HOOK.set(Some(hook));
}

/// Declares the module `$module`, with a watched test for each listed function of the enclosing
/// module, instantiated for `$subject`.
#[allow(unused_macros, reason = "each binary uses a part")]
macro_rules! instantiate {
    ($module:ident, $subject:ty, [$($(#[$attr:meta])* $test:ident),* $(,)?]) => {
        mod $module {
            #[allow(unused_imports, reason = "the subject may be a full path")]
            use super::*;
            $(
                $(#[$attr])*
                #[test]
                fn $test() {
                    let _watchdog = $crate::support::watchdog::watchdog();
                    super::$test::<$subject>();
                }
            )*
        }
    };
}
#[allow(unused_imports, reason = "each binary uses a part")]
pub(crate) use instantiate;

/// Declares each function as a watched test.
#[allow(unused_macros, reason = "each binary uses a part")]
macro_rules! watched {
    ($(fn $test:ident() $body:block)*) => {$(
        #[test]
        fn $test() {
            let _watchdog = $crate::support::watchdog::watchdog();
            $body
        }
    )*};
}

/// Instantiates `stock` for each ready-made platform, and `ranked` for each one's parker under
/// [`ranked::Ranked`].
#[allow(unused_macros, reason = "each binary uses a part")]
macro_rules! on_each_parker {
    (stock: $stock:tt, ranked: $ranked:tt $(,)?) => {
        #[cfg(target_os = "linux")]
        on_each_parker!(linux, ranked_linux, goll::platform::Linux, $stock, $ranked);
        on_each_parker!(
            portable,
            ranked_portable,
            goll::platform::Portable,
            $stock,
            $ranked
        );
        on_each_parker!(
            spin,
            ranked_spin,
            $crate::support::HostedSpin,
            $stock,
            $ranked
        );
    };
    ($module:ident, $ranked_module:ident, $platform:ty, $stock:tt, $ranked:tt) => {
        $crate::support::instantiate!($module, $platform, $stock);
        $crate::support::instantiate!(
            $ranked_module,
            $crate::support::ranked::Ranked<$platform>,
            $ranked
        );
    };
}
#[allow(unused_imports, reason = "each binary uses a part")]
pub(crate) use {on_each_parker, watched};
