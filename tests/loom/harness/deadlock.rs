//! Catching the report of a deadlock.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// Whether `call` is refused as a deadlock. Any other panic goes on.
pub(crate) fn is_refused<T>(call: impl FnOnce() -> T) -> bool {
    const REPORT: &str = "goll: deadlock";
    // Otherwise every execution would print the report.
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !panic
                .payload_as_str()
                .is_some_and(|text| text.starts_with(REPORT))
            {
                print(panic);
            }
        }));
    });
    match panic::catch_unwind(AssertUnwindSafe(call)) {
        Ok(_) => false,
        Err(panic)
            if panic
                .downcast_ref::<String>()
                .is_some_and(|text| text.starts_with(REPORT)) =>
        {
            true
        }
        Err(panic) => panic::resume_unwind(panic),
    }
}
