//! Saying who waits for what: deadlock reports, and the events of a [trace](crate::trace).
//!
//! A microcontroller gets `brief.rs`, in which every type is empty, unless it asks for more.

cfg_select! {
    any(target_has_atomic = "64", feature = "deadlock-reports") => {
        mod cycle;
        mod span;

        pub(crate) use cycle::{Notes, report_deadlock};
        pub(crate) use span::{Site, Span};
    }
    _ => {
        mod brief;

        pub(crate) use brief::{Notes, Site, Span, report_deadlock};
    }
}

/// How every report begins.
macro_rules! headline {
    () => {
        "goll: deadlock: this thread would wait for a lock it holds, directly or through other threads"
    };
}
use headline;
