//! The machine-readable output: a line for each figure of each run.
//!
//! A run that gave no figures has one line, with the status `stuck` or `failed`. Lines are
//! written as runs end, so an interrupted benchmark keeps what it had measured.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use crate::case::Case;
use crate::entry::Entry;
use crate::fallible::Fallible;
use crate::sample::Outcome;

pub(crate) struct Csv(File);

impl Csv {
    pub(crate) fn create(path: &Path) -> Fallible<Self> {
        let create = || -> io::Result<Self> {
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            let mut file = File::create(path)?;
            writeln!(file, "workload,reads,threads,lock,run,status,metric,value")?;
            Ok(Self(file))
        };
        create().map_err(|error| format!("cannot write {}: {error}", path.display()).into())
    }

    pub(crate) fn record(
        &mut self,
        case: Case,
        lock: &Entry,
        round: usize,
        outcome: &Outcome,
    ) -> io::Result<()> {
        let (workload, reads, threads) = (case.workload.name(), case.reads.0, case.threads);
        let key = format!("{workload},{reads},{threads},{},{}", lock.name, round + 1);
        match outcome {
            Ok(sample) => {
                for (metric, value) in &sample.0 {
                    writeln!(self.0, "{key},ok,{},{value}", metric.name)?;
                }
                Ok(())
            }
            Err(failure) => writeln!(self.0, "{key},{},,", failure.status()),
        }
    }
}
