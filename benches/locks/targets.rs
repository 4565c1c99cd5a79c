//! What the locks are meant to reach on two cores, and whether a run reached it.

use std::num::NonZeroUsize;

use crate::case::Workload::{self, *};
use crate::case::{Case, Reads};
use crate::entry::{Entry, Role, has_native_peers};
use crate::fallible::Fallible;
use crate::options::{Options, Targets};
use crate::plan::Job;
use crate::sample::Metric;
use crate::series::Row;
use crate::table;
use Goal::*;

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
    /// A figure of at most this multiple of the named peer's.
    Within(f64, Metric, &'static str),
    /// A figure of at most this.
    AtMost(f64, Metric),
    /// A figure of at least this.
    AtLeast(f64, Metric),
    /// A figure of at most this multiple of the one with this many threads.
    Growth(f64, Metric, NonZeroUsize),
}

const STD: &[&str] = &["std"];
const USUAL: &[&str] = &["std", "parking_lot"];
const SHORT_QUEUE: NonZeroUsize = NonZeroUsize::new(100).unwrap();
const FEW_READERS: NonZeroUsize = NonZeroUsize::new(10).unwrap();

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
    #[cfg(target_os = "linux")]
    (NoBarriers, &[100.0, 95.0], &[1], Times(0.95, STD)),
    (Mutex, &[0.0], &[1, 2], Times(0.9, USUAL)),
    (Mutex, &[0.0], &[8], Times(0.7, USUAL)),
    #[cfg(target_os = "linux")]
    (Mutex, &[0.0], &[8], Times(50.0, &["pthread-pi"])),
    (Barrier, &[0.0], &[2, 16], Times(0.9, STD)),
    #[cfg(target_os = "linux")]
    (OnceGet, &[100.0], &[1, 2], Within(1.1, Metric::CPU_EACH, "std")),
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
    (AfterExited, &[99.0], &[1], AtLeast(0.9, Metric::KEPT)),
    (AfterIdle, &[99.0], &[1], AtLeast(0.9, Metric::KEPT)),
    (Drain, &[100.0], &[4000], Growth(2.0, Metric::UNLOCK, FEW_READERS)),
    (Objects64, &[95.0], &[1, 2], Times(0.9, USUAL)),
    (Objects10k, &[95.0], &[1, 2], Times(0.9, USUAL)),
    (Objects200k, &[95.0], &[1, 2], Times(0.6, USUAL)),
    (Boxed, &[100.0], &[1], Times(0.8, USUAL)),
];

/// Sections that do work, threads that outnumber cores, and neighbours that never sleep.
#[rustfmt::skip]
const BUSY_TARGETS: &[Target] = &[
    (Convoy1, &[0.0], &[64], Times(0.8, STD)),
    (Convoy20, &[0.0], &[64], Times(0.8, STD)),
    #[cfg(target_os = "linux")]
    (SharedCpu, &[0.0], &[1], Within(3.0, Metric::MEDIAN_WAIT, "std")),
    (Sleeper, &[0.0], &[1], Within(3.0, Metric::P90_WAIT, "std")),
    (SectionsBusy, &[90.0], &[4], Times(0.95, USUAL)),
    (MutexBusy, &[0.0], &[4], Times(0.95, USUAL)),
    (Meet, &[0.0], &[16], Times(0.9, USUAL)),
    (Pipe, &[0.0], &[2, 8], Times(1.8, USUAL)),
    (Sections, &[90.0], &[8, 16], Times(0.95, USUAL)),
    (Mutex, &[0.0], &[1], Times(1.0, USUAL)),
    (Empty, &[0.0], &[1], Times(1.0, USUAL)),
];

/// Loops that use their data, against every peer, including those of C and C++.
#[rustfmt::skip]
const PEER_TARGETS: &[Target] = &[
    (Table, &[100.0], &[1, 2, 64], TimesBest(2.0)),
    (Table, &[99.0], &[2], TimesBest(1.0)),
    (TableWork, &[90.0], &[2], TimesBest(0.95)),
    // The lead must not depend on the shape of the loop.
    (TableCall, &[100.0], &[1, 2], TimesBest(2.0)),
    (Fields, &[100.0], &[1, 2], TimesBest(2.0)),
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
            Within(.., peer) => peer == lock.name,
            Keeps(..) | AtMost(..) | AtLeast(..) | Growth(..) => false,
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
            Within(_, metric, peer) => {
                let theirs = row(case)?.median(|lock| lock.name == peer, metric)?;
                (
                    format!("times {} of {peer}", metric.name),
                    row(case)?.ours(metric)? / theirs,
                )
            }
            AtMost(_, metric) | AtLeast(_, metric) => {
                (metric.name.into(), row(case)?.ours(metric)?)
            }
            Growth(_, metric, threads) => {
                let what = format!("times {} with {threads} threads", metric.name);
                (what, row(case)?.ours(metric)? / base(metric)?)
            }
        })
    }

    /// The bound in words, and whether `figure` keeps it.
    fn judge(self, figure: Option<f64>) -> (String, bool) {
        match self {
            TimesBest(floor)
            | Times(floor, _)
            | Beats(floor, _)
            | Keeps(floor, ..)
            | AtLeast(floor, _) => (
                format!("at least {floor}"),
                figure.is_some_and(|f| f >= floor),
            ),
            Within(limit, ..) | AtMost(limit, _) | Growth(limit, ..) => (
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
        Some(Targets::Busy) => &[BUSY_TARGETS],
        Some(Targets::Peers) => &[PEER_TARGETS],
        _ => &[
            TARGETS,
            SCALE_TARGETS,
            BUSY_TARGETS,
            PEER_TARGETS,
            CATALOG_TARGETS,
        ],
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
            let shown = options.targets == Some(Targets::Busy) && USUAL.contains(&lock.name);
            lock.role == Role::Default || shown || targets.iter().any(compared)
        };
        Job {
            case,
            locks: options.locks_for(case.workload).filter(needed).collect(),
        }
    };
    Ok(cases.into_iter().map(job).collect())
}

/// What goll's speed cost, beside the fastest peer that `goal` compares it with: its CPU time for
/// each acquisition as a multiple of the peer's, and the least and greatest share under each lock.
fn costs(row: &Row, goal: Goal) -> Option<[String; 3]> {
    if !matches!(goal, TimesBest(_) | Times(..)) {
        return None;
    }
    let (peer, _) = row.fastest(|lock| goal.compares_with(lock))?;
    let of = |name, metric| row.median(|lock| lock.name == name, metric);
    let shares = |name| {
        let range = of(name, Metric::MIN_SHARE).zip(of(name, Metric::MAX_SHARE));
        range.map_or_else(String::new, |(least, most)| format!("{least:.2}-{most:.2}"))
    };
    let cpu = row
        .ours(Metric::CPU_EACH)
        .zip(of(peer.name, Metric::CPU_EACH));
    let cpu = cpu.map_or_else(String::new, |(ours, theirs)| {
        format!("{:.2}x", ours / theirs)
    });
    Some([cpu, shares("goll"), shares(peer.name)])
}

/// Prints each figure beside its bound. A target with no figure is missed.
pub(crate) fn print(rows: &[Row], options: &Options) {
    let targets = selected(options);
    let header = [
        "case",
        "measure",
        "goll",
        "target",
        "verdict",
        "CPU each",
        "shares",
        "peer's shares",
    ];
    let mut lines = vec![header.map(String::from).into()];
    let mut count = 0;
    for &(case, goal) in &targets {
        let (what, figure) = goal.figure(case, rows).unzip();
        let (bound, met) = goal.judge(figure);
        count += usize::from(met);
        let row = rows.iter().find(|row| row.case == case);
        let mut line = vec![
            case.to_string(),
            what.unwrap_or("a run gave no figure".into()),
            figure.map_or("-".into(), |figure| format!("{figure:.3}")),
            bound,
            if met { "met" } else { "MISSED" }.into(),
        ];
        line.extend(row.and_then(|row| costs(row, goal)).unwrap_or_default());
        lines.push(line);
    }
    println!("\nTargets: {count} of {} met\n", targets.len());
    table::print_aligned(lines);
    if !has_native_peers() && matches!(options.targets, Some(Targets::All | Targets::Peers)) {
        println!("\nThe peers of C and C++ did not run: they need `benches/against-native`.");
    }
    if !cfg!(goll_released) && matches!(options.targets, Some(Targets::All | Targets::Scale)) {
        println!("\nThe targets against the last release need `benches/against-release`.");
    }
}
