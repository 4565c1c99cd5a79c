//! Gives each run a process of its own.
//!
//! A thread stuck in a lock cannot be stopped, and a spinning one would spoil every later run.
//! A fresh process also keeps one run's global state, such as thread slots, out of the next.

use std::process::{self, Command};
use std::time::Duration;
use std::{env, panic, thread};

use crate::case::{Case, Workload};
use crate::entry::Entry;
use crate::fallible::Fallible;
use crate::options::Options;
use crate::plan::Job;
use crate::sample::{Failure, Outcome};
use crate::{effort, window};

/// The exit code of a stuck child, as for timeout(1).
const STUCK: i32 = 124;

/// How long a run may spend starting and stopping its threads before it counts as stuck.
fn grace(case: Case) -> Duration {
    match case.workload {
        // These start thousands of threads, and wake them one at a time.
        Workload::AfterExited | Workload::AfterIdle | Workload::Drain => Duration::from_secs(60),
        _ => Duration::from_secs(5),
    }
}

/// Makes one run in a child process.
pub(crate) fn run(lock: &Entry, case: Case, window: Duration) -> Fallible<Outcome> {
    let output = Command::new(env::current_exe()?)
        .args(["--child", "--lock", lock.name])
        .args(["--workload", case.workload.name()])
        .args(["--reads", &case.reads.0.to_string()])
        .args(["--threads", &case.threads.to_string()])
        .args(["--millis", &window.as_millis().to_string()])
        .env(effort::PACE_VARIABLE, effort::pace().to_string())
        .output()
        .map_err(|error| format!("cannot start a run: {error}"))?;
    Ok(match output.status.code() {
        Some(0) => Ok(String::from_utf8(output.stdout)?.parse()?),
        Some(STUCK) => Err(Failure::Stuck(grace(case))),
        _ => {
            let message = String::from_utf8_lossy(&output.stderr);
            Err(Failure::Crashed(format!(
                "{}\n{}",
                output.status,
                message.trim()
            )))
        }
    })
}

/// The child's side of [`run`]. It has its own watchdog, so it ends even if the parent is killed.
pub(crate) fn serve(options: &Options, jobs: &[Job]) -> Fallible<()> {
    let [Job { case, locks }] = jobs else {
        return Err("--child takes exactly one case".into());
    };
    let [lock] = locks[..] else {
        return Err("--child takes exactly one lock".into());
    };

    // A worker that panics may strand the others, which must not pass for a hang.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        report(info);
        process::exit(1);
    }));
    let limit = window::warm_up(options.window) + options.window + grace(*case);
    thread::spawn(move || {
        thread::sleep(limit);
        process::exit(STUCK);
    });

    print!("{}", (lock.run)(*case, options.window));
    Ok(())
}
