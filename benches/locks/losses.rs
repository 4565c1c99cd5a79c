//! Finds the cases in which the checkout is slower than a release.
//!
//! A *turn* is one short run of each, back to back, and gives the ratio of their speeds. A shared
//! machine changes speed from second to second, so only runs of the same turn are compared. A case
//! that looks slower gets more turns, until a sign test shows a loss or the doubt is gone.

use std::process::ExitCode;

use crate::case::{Case, Workload};
use crate::csv::Csv;
use crate::fallible::Fallible;
use crate::options::Options;
use crate::plan::{self, Job};
use crate::sample::{Metric, median};
use crate::verdict::Verdict;
use crate::{isolate, table};

/// The names of the two locks of a turn.
pub(crate) const LOCKS: [&str; 2] = ["goll", "released"];

/// A case that looks slower gets up to this many times the usual number of turns.
const MOST_REPEATS: usize = 4;

/// The figure by which a workload is judged. Those that measure fairness, or rare events, have none.
fn judged_by(workload: Workload) -> Option<Metric> {
    match workload {
        Workload::FirstWrite => Some(Metric::FIRST_WRITE),
        Workload::Handoff => Some(Metric::HANDOFF),
        Workload::Drain => Some(Metric::UNLOCK),
        #[cfg(target_os = "linux")]
        Workload::SharedCpu => Some(Metric::MEDIAN_WAIT),
        #[cfg(target_os = "linux")]
        Workload::Cpu => None,
        Workload::Waits | Workload::MutexWaits | Workload::Relock | Workload::Sleeper => None,
        _ => Some(Metric::THROUGHPUT),
    }
}

/// Whether a run of `case` takes so long to start its threads that it is made only when asked for.
fn is_slow(case: Case) -> bool {
    matches!(case.workload, Workload::AfterExited | Workload::AfterIdle)
        || case.threads.get() >= 1000
}

/// The selected cases that have a figure to judge, and that both commits can run.
pub(crate) fn jobs(options: &Options) -> Fallible<Vec<Job>> {
    let can_judge =
        |job: &Job| judged_by(job.case.workload).is_some() && job.locks.len() == LOCKS.len();
    let named = &options.workloads.0;
    let mut jobs = plan::jobs(options)?;
    jobs.retain(|job| can_judge(job) && (!named.is_empty() || !is_slow(job.case)));

    for &workload in named {
        if jobs.iter().all(|job| job.case.workload != workload) {
            let name = workload.name();
            return Err(format!("no case of {name} can be judged against this release").into());
        }
    }
    if jobs.is_empty() {
        return Err("no selected case can be judged against this release".into());
    }
    Ok(jobs)
}

/// The figures of one turn.
#[derive(Clone, Copy)]
struct Turn {
    checkout: f64,
    released: f64,
}

impl Turn {
    /// The checkout's speed over the release's. Each figure but throughput is a time.
    fn ratio(self, metric: Metric) -> f64 {
        if self.checkout == self.released {
            // Both may be zero.
            1.0
        } else if metric == Metric::THROUGHPUT {
            self.checkout / self.released
        } else {
            self.released / self.checkout
        }
    }
}

/// Makes one turn, or says why a run gave no figure. The two commits take turns to go first.
fn take_turn(
    options: &Options,
    job: &Job,
    metric: Metric,
    round: usize,
    csv: &mut Csv,
) -> Fallible<Result<Turn, String>> {
    let mut figures = [0.0; 2];
    for side in [round % 2, 1 - round % 2] {
        let lock = job.locks[side];
        assert_eq!(lock.name, LOCKS[side]);
        let outcome = isolate::run(lock, job.case, options.window)?;
        csv.record(job.case, lock, round, &outcome)?;
        figures[side] = match outcome.map(|sample| sample.get(metric)) {
            Ok(Some(figure)) => figure,
            Ok(None) => return Ok(Err(format!("{} gave no {}", lock.name, metric.name))),
            Err(failure) => return Ok(Err(format!("{} {failure}", lock.name))),
        };
    }
    let [checkout, released] = figures;
    Ok(Ok(Turn { checkout, released }))
}

/// Takes turns at one case until it can be judged, and prints its line. `None` if a run failed.
fn judge(options: &Options, job: &Job, csv: &mut Csv) -> Fallible<Option<Verdict>> {
    let metric = judged_by(job.case.workload).expect("`jobs` keeps only cases with a figure");
    let case = job.case.to_string();
    let fewest = options.runs.get();
    let (mut turns, mut ratios) = (Vec::new(), Vec::new());
    while turns.len() < fewest
        || (Verdict::of(&ratios) == Verdict::Unclear && turns.len() < MOST_REPEATS * fewest)
    {
        match take_turn(options, job, metric, turns.len(), csv)? {
            Ok(turn) => {
                turns.push(turn);
                ratios.push(turn.ratio(metric));
            }
            Err(reason) => {
                println!("{case:<42} FAILED: {reason}");
                return Ok(None);
            }
        }
    }

    let verdict = Verdict::of(&ratios);
    let middle = |values| table::figure(median(values).expect("there was a turn"));
    let checkout = middle(turns.iter().map(|turn| turn.checkout).collect());
    let released = middle(turns.iter().map(|turn| turn.released).collect());
    let (count, ratio) = (turns.len().to_string(), middle(ratios));
    let figures = [&*released, &checkout, &count, &ratio];
    print_line(&case, metric.name, figures, verdict.mark());
    Ok(Some(verdict))
}

fn print_line(case: &str, metric: &str, figures: [&str; 4], mark: &str) {
    let figures = figures.map(|figure| format!("{figure:>9}")).concat();
    let line = format!("{case:<42} {metric:<14}{figures}  {mark}");
    println!("{}", line.trim_end());
}

/// Judges every case. It fails if there is a loss, or if a run of either commit fails.
pub(crate) fn report(options: &Options, jobs: &[Job]) -> Fallible<ExitCode> {
    let mut csv = Csv::create(&options.output)?;
    println!("Speed is the median, over the turns, of the checkout's speed over the release's.\n");
    let columns = ["released", "checkout", "turns", "speed"];
    print_line("case", "figure", columns, "");
    let mut verdicts = Vec::new();
    for job in jobs {
        verdicts.push(judge(options, job, &mut csv)?);
    }

    let count = |wanted| verdicts.iter().filter(|&&found| found == wanted).count();
    let (losses, failures) = (count(Some(Verdict::Loss)), count(None));
    let (cases, unclear) = (jobs.len(), count(Some(Verdict::Unclear)));
    println!("\nCases: {cases}. Losses: {losses}. Unclear: {unclear}. Failed: {failures}.");
    eprintln!("Every run is in {}", options.output.display());
    Ok(if losses + failures == 0 {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
