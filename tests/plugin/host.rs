//! Building the library and loading it. A test binary includes this file as a module.

pub(crate) mod api;

use api::Exports;
use std::ffi::{CStr, CString, c_void};
use std::{env, path::Path, process::Command, sync::LazyLock};

/// Pairs each feature with whether this build has it.
macro_rules! features {
    ($($name:literal,)*) => { [$(($name, cfg!(feature = $name)),)*] };
}

/// The features of this build. With the same ones the library has the same layouts.
///
/// Cargo tells only a build script which are on, so they are listed here and checked against the manifest.
fn features() -> impl Iterator<Item = &'static str> {
    let known = features![
        "arc_lock",
        "atomic-wait",
        "bind",
        "catalog",
        "conformance",
        "critical-metalock",
        "critical-section",
        "deadlock-reports",
        "futex",
        "lock_api_04",
        "portable-atomic",
        "serde",
        "std",
        "trace",
    ];
    let manifest = include_str!("../../Cargo.toml").lines();
    let table = manifest.skip_while(|&line| line != "[features]").skip(1);
    (table.take_while(|line| !line.starts_with('[')))
        .filter(|line| !line.starts_with('#'))
        .filter_map(|line| line.split_once(" = "))
        .filter_map(move |(name, _)| {
            let found = known.iter().find(|(listed, _)| *listed == name);
            let (_, is_on) = found.unwrap_or_else(|| panic!("add the feature `{name}` here"));
            is_on.then_some(name)
        })
}

/// `cargo test` has built the library already, unless it was told to build only some targets.
fn build() -> CString {
    let output = Command::new(env!("CARGO"))
        .current_dir(env!("CARGO_MANIFEST_DIR"))
        .args([
            "build",
            "--offline",
            "--example=plugin",
            "--message-format=json-render-diagnostics",
        ])
        .args((!cfg!(debug_assertions)).then_some("--release"))
        .args(features().map(|name| format!("--features={name}")))
        .arg("--target-dir")
        .arg(Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap())
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let messages = serde_json::Deserializer::from_slice(&output.stdout).into_iter();
    let artifact = (messages.map(Result::unwrap))
        .find(|message: &serde_json::Value| message["target"]["name"] == "plugin");
    CString::new(artifact.unwrap()["filenames"][0].as_str().unwrap()).unwrap()
}

/// Why a library that Cargo builds for this machine could not be loaded, if it could not.
fn obstacle() -> Option<&'static str> {
    let is_runner = |name: &str| name.starts_with("CARGO_TARGET_") && name.ends_with("_RUNNER");
    if cfg!(miri) || env::vars_os().any(|(name, _)| name.to_str().is_some_and(is_runner)) {
        Some("the tests run under an emulator or another runner")
    } else if cfg!(target_feature = "crt-static") {
        Some("a static program cannot load a library")
    } else if option_env!("RUSTFLAGS").is_some_and(|flags| flags.contains("-Zsanitizer")) {
        Some("the library would lack the sanitizer's runtime")
    } else {
        None
    }
}

/// A handle on the library. Dropping it leaves the library loaded.
pub(crate) struct Plugin {
    pub(crate) handle: *mut c_void,
}

impl Plugin {
    /// Builds the library, or says why the test is skipped.
    pub(crate) fn path() -> Option<&'static CStr> {
        static PATH: LazyLock<CString> = LazyLock::new(build);
        if let Some(obstacle) = obstacle() {
            println!("skipped: {obstacle}");
            return None;
        }
        Some(&PATH)
    }

    /// Loads the library, or says why the test is skipped.
    pub(crate) fn open() -> Option<Self> {
        let path = Self::path()?;
        // SAFETY: the path is that of `lib.rs`, whose only initialiser is the crate's.
        let handle = unsafe { libc::dlopen(path.as_ptr(), libc::RTLD_NOW | libc::RTLD_LOCAL) };
        // SAFETY: after a failure there is a message.
        assert!(!handle.is_null(), "{:?}", unsafe {
            CStr::from_ptr(libc::dlerror())
        });
        Some(Self { handle })
    }

    pub(crate) fn exports(&self) -> &Exports {
        // SAFETY: `lib.rs` gives the symbol this type, and the handle keeps it loaded.
        unsafe {
            libc::dlsym(self.handle, c"GOLL_PLUGIN".as_ptr())
                .cast::<Exports>()
                .as_ref()
        }
        .unwrap()
    }
}
