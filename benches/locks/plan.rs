//! The cases that the options select.

use std::num::NonZeroUsize;

use crate::case::{Case, Reads, SWEEP, Workload};
use crate::entry::Entry;
use crate::fallible::Fallible;
use crate::options::Options;

/// A case, and the locks to run in it.
pub(crate) struct Job {
    pub(crate) case: Case,
    pub(crate) locks: Vec<&'static Entry>,
}

pub(crate) fn cores() -> NonZeroUsize {
    std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

fn thread_counts(options: &Options, workload: Workload) -> Vec<NonZeroUsize> {
    let mut counts = options.threads.0.clone();
    if counts.is_empty() {
        counts.extend(
            workload
                .threads()
                .iter()
                .copied()
                .filter_map(NonZeroUsize::new),
        );
        if workload.threads() == SWEEP {
            counts.push(cores());
        }
    }
    counts.sort();
    counts.dedup();
    counts
}

/// The selected cases. A filter that selects nothing is an error.
pub(crate) fn jobs(options: &Options) -> Fallible<Vec<Job>> {
    let mut cases = Vec::new();
    for &workload in Workload::ALL {
        if !options.workloads.admits(&workload) || options.locks_for(workload).next().is_none() {
            continue;
        }
        let thread_counts = thread_counts(options, workload);
        for &reads in workload.reads().iter().filter(|r| options.reads.admits(r)) {
            cases.extend(thread_counts.iter().map(|&threads| Case {
                workload,
                reads,
                threads,
            }));
        }
    }

    let unmatched = |reads: &&Reads| cases.iter().all(|case| case.reads != **reads);
    if let Some(Reads(percent)) = options.reads.0.iter().find(unmatched) {
        return Err(format!("no selected workload runs at {percent}% reads (try --list)").into());
    }
    if cases.is_empty() {
        return Err("no selected workload runs on the selected locks (try --list)".into());
    }
    let job = |case: Case| Job {
        case,
        locks: options.locks_for(case.workload).collect(),
    };
    Ok(cases.into_iter().map(job).collect())
}
