//! The peers of C and C++, from the library that `benches/against-native` builds.
//!
//! It is loaded at run time, so building the benchmark needs none of it. A thread makes one call
//! for each phase, and the loop runs on the native side.

use std::ffi::{CStr, CString, c_void};
use std::os::unix::ffi::OsStringExt;
use std::time::Duration;
use std::{env, ptr};

use crate::case::{Case, Kind};
use crate::effort;
use crate::entry::{Entry, NATIVE_VARIABLE, Role};
use crate::sample::Sample;
use crate::window::Span;
use crate::workloads::fields::{self, Script, Tally};

#[rustfmt::skip]
pub(crate) static NATIVE: &[Entry] = &[
    peer("ck_brlock", |case, window| run(c"peer_ck_brlock", case, window)).spinning(),
    peer("abseil", |case, window| run(c"peer_abseil", case, window)),
    peer("nsync", |case, window| run(c"peer_nsync", case, window)),
    peer("tbb", |case, window| run(c"peer_tbb", case, window)),
];

const fn peer(name: &'static str, run: fn(Case, Duration) -> Sample) -> Entry {
    Entry::new(name, Role::Peer, Kind::Fields, run)
}

type Compute = extern "C" fn(u64, u64) -> u64;

/// A native lock with its two fields. It lasts as long as the process.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Shared(ptr::NonNull<c_void>);

// SAFETY: only `Peer::follow` uses the pointer, and threads may call that at once.
unsafe impl Sync for Shared {}

/// As in `benches/native/loops.hpp`.
#[repr(C)]
struct Peer {
    create: extern "C" fn(threads: usize) -> Shared,
    follow: unsafe extern "C" fn(Shared, thread: usize, &Script, Span<'_>, Compute) -> Tally,
}

fn load(symbol: &CStr) -> &'static Peer {
    let path = env::var_os(NATIVE_VARIABLE).expect("the options admit only available locks");
    let path = CString::new(path.into_vec()).expect("a variable holds no zero byte");
    let found = |address: *mut c_void| {
        // SAFETY: after a failure, `dlerror` returns a C string.
        assert!(!address.is_null(), "{:?}", unsafe {
            CStr::from_ptr(libc::dlerror())
        });
        address
    };
    // SAFETY: both names are C strings. The symbol is a `Peer`, and the library is never closed.
    unsafe {
        let library = found(libc::dlopen(path.as_ptr(), libc::RTLD_NOW));
        &*found(libc::dlsym(library, symbol.as_ptr())).cast()
    }
}

fn run(symbol: &CStr, case: Case, window: Duration) -> Sample {
    let peer = load(symbol);
    let shared = &(peer.create)(case.threads.get());
    fields::measure(case, window, |thread, script, span| {
        // SAFETY: this peer made `shared`, and each thread has its own index below the count.
        unsafe { (peer.follow)(*shared, thread, script, span, effort::compute) }
    })
}
