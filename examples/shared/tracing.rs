//! The option `--trace FILE`, which prints who waited and writes a trace for Perfetto.

use std::{ffi::OsString, path::Path, process::ExitCode};

/// Runs `example`, and traces it if the option is given. It is told the other arguments, and whether it is traced.
pub(crate) fn main(example: impl FnOnce(&[OsString], bool) -> ExitCode) -> ExitCode {
    let mut arguments: Vec<_> = std::env::args_os().skip(1).collect();
    let Some(at) = arguments.iter().position(|argument| argument == "--trace") else {
        return example(&arguments, false);
    };
    let option: Vec<_> = arguments.drain(at..arguments.len().min(at + 2)).collect();
    let result = match option.get(1) {
        Some(path) => traced(path.as_ref(), || example(&arguments, true)),
        None => Err("--trace needs the name of a file".into()),
    };
    result.unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

#[cfg(feature = "trace")]
fn traced(path: &Path, example: impl FnOnce() -> ExitCode) -> Result<ExitCode, String> {
    const EVENTS: usize = 500_000;
    let cannot_write = |error| format!("cannot write {}: {error}", path.display());
    let file = std::fs::File::create(path).map_err(cannot_write)?;

    let collector = goll::trace::Collector::start(EVENTS).map_err(|error| error.to_string())?;
    let status = example();
    let trace = collector.stop();

    println!("\n{trace}");
    trace.write_json(file).map_err(cannot_write)?;
    println!("\nOpen {} at https://ui.perfetto.dev", path.display());
    Ok(status)
}

#[cfg(not(feature = "trace"))]
fn traced(_: &Path, _: impl FnOnce() -> ExitCode) -> Result<ExitCode, String> {
    Err("--trace needs feature `trace`: build with `--features std,trace`".into())
}
