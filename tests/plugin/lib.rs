//! A shared library with its own copy of the crate, and so its own statics and thread records.
#![cfg(all(target_os = "linux", not(loom)))]

mod api;

/// All that the library exports.
#[unsafe(no_mangle)]
static GOLL_PLUGIN: api::Exports = api::Exports::OWN;
