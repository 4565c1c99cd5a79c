//! What the locks are meant to reach on two cores, and whether a run reached it.

use std::num::NonZeroUsize;

use crate::Fallible;
use crate::locks::{Entry, Role};
use crate::options::Options;
use crate::plan::{Case, Job, Reads};
use crate::sample::{Metric, Row};
use crate::table;
use crate::workloads::Workload::{self, *};
use Goal::*;

/// Which targets to judge.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Targets {
    All,
    /// Only [`SCALE_TARGETS`].
    Scale,
}

#[derive(Clone, Copy)]
enum Goal {
    /// At least this multiple of the fastest peer's throughput.
    TimesBest(f64),
    /// At least this multiple of the throughput of the fastest of these peers.
    Times(f64, &'static [&'static str]),
    /// The first of these locks has at least this multiple of the second's throughput.
    #[cfg_attr(not(feature = "catalog"), expect(dead_code))]
    Beats(f64, [&'static str; 2]),
    /// At least this multiple of the named lock's throughput in this other workload.
    Keeps(f64, &'static str, Workload),
    /// A figure of at most this.
    AtMost(f64, Metric),
    /// A figure of at most this multiple of the one with this many threads.
    Growth(f64, Metric, NonZeroUsize),
}

const STD: &[&str] = &["std"];
const USUAL: &[&str] = &["std", "parking_lot"];
const SHORT_QUEUE: NonZeroUsize = NonZeroUsize::new(100).unwrap();

/// A workload, its read percentages, its thread counts, and the goal for each pair of those.
type Target = (Workload, &'static [f64], &'static [usize], Goal);

#[rustfmt::skip]
const TARGETS: &[Target] = &[
    // Against the best peer of each case.
    (Empty, &[100.0], &[1, 2, 8], TimesBest(3.0)),
    (Empty, &[100.0], &[64], TimesBest(1.0)),
    (Empty, &[99.0], &[2, 8], TimesBest(1.0)),
    (Empty, &[95.0, 80.0, 50.0, 0.0], &[2], TimesBest(0.9)),
    (Empty, &[0.0], &[1], TimesBest(0.9)),
    (Empty, &[80.0, 0.0], &[8], TimesBest(0.7)),
    (Empty, &[0.0], &[64], TimesBest(0.6)),
    (Work, &[100.0, 98.0], &[2], TimesBest(1.0)),
    (Work, &[80.0], &[2], TimesBest(0.9)),
    (Work, &[80.0], &[8], TimesBest(0.7)),
    // Against the locks that a program would otherwise use.
    (Empty, &[100.0], &[2], Times(4.0, USUAL)),
    (Empty, &[100.0], &[2], Times(0.9, &["sharded"])),
    (Empty, &[100.0], &[1], Times(0.9, STD)),
    (Empty, &[0.0], &[1], Times(0.85, STD)),
    (Empty, &[0.0], &[8], Times(1.0, STD)),
    (Mutex, &[0.0], &[1, 2], Times(0.9, USUAL)),
    (Mutex, &[0.0], &[8], Times(0.7, USUAL)),
    #[cfg(target_os = "linux")]
    (Mutex, &[0.0], &[8], Times(50.0, &["pthread-pi"])),
    // What speed must not cost.
    (Relock, &[100.0, 0.0], &[1], AtMost(5.0, Metric::MAX_HOLDS)),
    #[cfg(target_os = "linux")]
    (Cpu, &[100.0, 0.0], &[7], AtMost(5.0, Metric::CPU)),
    (FirstWrite, &[100.0], &[1, 2], AtMost(20.0, Metric::FIRST_WRITE)),
    (Handoff, &[0.0], &[1000], Growth(2.0, Metric::HANDOFF, SHORT_QUEUE)),
    (ManyLocks, &[100.0], &[1], Times(1.0, STD)),
];

/// What many threads and many locks must not cost.
#[rustfmt::skip]
const SCALE_TARGETS: &[Target] = &[
    #[cfg(goll_released)]
    (Empty, &[100.0], &[1, 2], Times(1.0, &["released"])),
    #[cfg(goll_released)]
    (Late, &[100.0], &[1, 2], Keeps(0.9, "released", Empty)),
    (Late, &[100.0], &[1, 2], Keeps(0.9, "goll", Empty)),
    (MapBesideIdle, &[99.9], &[1, 2], Keeps(0.8, "goll", Map)),
    (Objects10k, &[95.0], &[1, 2], Times(0.9, USUAL)),
    (Objects200k, &[95.0], &[1, 2], Times(0.6, USUAL)),
    (Boxed, &[100.0], &[1], Times(0.8, USUAL)),
];

/// The catalog's scalable reads, against locks whose readers all write one word.
#[rustfmt::skip]
#[cfg(feature = "catalog")]
const CATALOG_TARGETS: &[Target] = &[
    (Empty, &[100.0], &[2], Beats(3.0, ["foll", "queue-fair"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["foll", "spin"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["roll", "queue-fair"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["roll", "spin"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["strong-try-scalable", "queue-fair"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["strong-try-scalable", "spin"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["bravo", "simple-fair"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["hsieh-weihl-static", "spin"])),
    (Empty, &[100.0], &[2], Beats(3.0, ["hsieh-weihl-dynamic", "spin"])),
];

#[cfg(not(feature = "catalog"))]
const CATALOG_TARGETS: &[Target] = &[];

impl Goal {
    fn compares_with(self, lock: &Entry) -> bool {
        match self {
            TimesBest(_) => lock.role == Role::Peer,
            Times(_, peers) => peers.contains(&lock.name),
            Beats(_, pair) => pair.contains(&lock.name),
            Keeps(..) | AtMost(..) | Growth(..) => false,
        }
    }

    /// The other case that `case` is compared with, and the name of the lock in it.
    fn baseline(self, case: Case) -> Option<(Case, &'static str)> {
        match self {
            Keeps(_, name, workload) => Some((Case { workload, ..case }, name)),
            Growth(.., threads) => Some((Case { threads, ..case }, "goll")),
            _ => None,
        }
    }

    /// What is measured, and goll's figure. `None` if a run that it needs gave no figure.
    fn figure(self, case: Case, rows: &[Row]) -> Option<(String, f64)> {
        let row = |case| rows.iter().find(|row| row.case == case);
        let base = |metric| {
            let (case, name) = self.baseline(case)?;
            row(case)?.median(|lock| lock.name == name, metric)
        };
        Some(match self {
            TimesBest(_) | Times(..) => {
                let (peer, theirs) = row(case)?.fastest(|lock| self.compares_with(lock))?;
                let among = match self {
                    Times(_, [_]) => String::new(),
                    Times(_, peers) => format!(" (better of {})", peers.join(", ")),
                    _ => " (best peer)".into(),
                };
                let ours = row(case)?.ours(Metric::THROUGHPUT)?;
                (format!("times {}{among}", peer.name), ours / theirs)
            }
            Beats(_, [ours, theirs]) => {
                let speed = |name| row(case)?.median(|lock| lock.name == name, Metric::THROUGHPUT);
                (format!("{ours} / {theirs}"), speed(ours)? / speed(theirs)?)
            }
            Keeps(_, name, workload) => {
                let what = format!("times {name} in {}", workload.name());
                let ours = row(case)?.ours(Metric::THROUGHPUT)?;
                (what, ours / base(Metric::THROUGHPUT)?)
            }
            AtMost(_, metric) => (metric.name.into(), row(case)?.ours(metric)?),
            Growth(_, metric, threads) => {
                let what = format!("times {} with {threads} threads", metric.name);
                (what, row(case)?.ours(metric)? / base(metric)?)
            }
        })
    }

    /// The bound in words, and whether `figure` keeps it.
    fn judge(self, figure: Option<f64>) -> (String, bool) {
        match self {
            TimesBest(floor) | Times(floor, _) | Beats(floor, _) | Keeps(floor, ..) => (
                format!("at least {floor}"),
                figure.is_some_and(|f| f >= floor),
            ),
            AtMost(limit, _) | Growth(limit, ..) => (
                format!("at most {limit}"),
                figure.is_some_and(|f| f <= limit),
            ),
        }
    }
}

/// The targets that pass the filters.
fn selected(options: &Options) -> Vec<(Case, Goal)> {
    let mut targets = Vec::new();
    let tables: &[_] = match options.targets {
        Some(Targets::Scale) => &[SCALE_TARGETS],
        _ => &[TARGETS, SCALE_TARGETS, CATALOG_TARGETS],
    };
    for (workload, reads, threads, goal) in tables.concat() {
        for reads in reads.iter().copied().map(Reads) {
            let counts = threads.iter().copied().filter_map(NonZeroUsize::new);
            targets.extend(counts.map(|threads| {
                (
                    Case {
                        workload,
                        reads,
                        threads,
                    },
                    goal,
                )
            }));
        }
    }
    targets.retain(|(case, _)| {
        options.workloads.admits(&case.workload)
            && options.reads.admits(&case.reads)
            && options.threads.admits(&case.threads)
    });
    targets
}

/// Each case that the selected targets need, once, with only the locks that they compare.
pub(crate) fn jobs(options: &Options) -> Fallible<Vec<Job>> {
    let targets = selected(options);
    let mut cases = Vec::new();
    for &(case, goal) in &targets {
        cases.extend(goal.baseline(case).map(|(case, _)| case));
        cases.push(case);
    }
    cases.sort_by(|a, b| {
        ((a.workload as u8).cmp(&(b.workload as u8)))
            .then(b.reads.0.total_cmp(&a.reads.0))
            .then(a.threads.cmp(&b.threads))
    });
    cases.dedup();
    if cases.is_empty() {
        return Err("no target passes the filters (try --targets --list)".into());
    }

    let job = |case: Case| {
        let needed = |lock: &&Entry| {
            let compared = |&(of, goal): &(Case, Goal)| {
                (of == case && goal.compares_with(lock))
                    || goal.baseline(of) == Some((case, lock.name))
            };
            lock.role == Role::Default || targets.iter().any(compared)
        };
        Job {
            case,
            locks: options.locks_for(case.workload).filter(needed).collect(),
        }
    };
    Ok(cases.into_iter().map(job).collect())
}

/// Prints each figure beside its bound. A target with no figure is missed.
pub(crate) fn print(rows: &[Row], options: &Options) {
    let targets = selected(options);
    let header = ["case", "measure", "goll", "target", "verdict"];
    let mut lines = vec![header.map(String::from).into()];
    let mut count = 0;
    for &(case, goal) in &targets {
        let (what, figure) = goal.figure(case, rows).unzip();
        let (bound, met) = goal.judge(figure);
        count += usize::from(met);
        lines.push(vec![
            case.to_string(),
            what.unwrap_or("a run gave no figure".into()),
            figure.map_or("-".into(), |figure| format!("{figure:.3}")),
            bound,
            if met { "met" } else { "MISSED" }.into(),
        ]);
    }
    println!("\nTargets: {count} of {} met\n", targets.len());
    table::print_aligned(lines);
    if !cfg!(goll_released) {
        println!("\nThe targets against the last release need `benches/against-release`.");
    }
}
