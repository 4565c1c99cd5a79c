//! The command line.

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::{Path, PathBuf};
use std::time::Duration;

use lexopt::prelude::*;

use crate::case::{Reads, Workload};
use crate::entry::Entry;
use crate::fallible::Fallible;
use crate::locks::{GROUPS, STANDARD};
use crate::losses;

const RUNS: NonZeroUsize = NonZeroUsize::new(5).unwrap();
const WINDOW: Duration = Duration::from_millis(120);
/// Beside busy threads, a window must span many time slices.
const BUSY_WINDOW: Duration = Duration::from_millis(250);
/// Short, because a dozen locks take turns.
const PEERS_WINDOW: Duration = Duration::from_millis(80);
/// Short, so that the machine changes little between the two runs of a turn.
const LOSSES_WINDOW: Duration = Duration::from_millis(40);
const LOSSES_RUNS: NonZeroUsize = NonZeroUsize::new(9).unwrap();
const QUICK_WINDOW: Duration = Duration::from_millis(20);

pub(crate) fn help() -> String {
    let workloads: String = Workload::ALL
        .iter()
        .map(|workload| {
            let reads = joined(workload.reads().iter().map(|reads| reads.0));
            let threads = joined(workload.threads());
            let (name, about) = (workload.name(), workload.about());
            format!(
                "  {name:<16}{about}\n{:18}reads: {reads}%; threads: {threads}\n",
                ""
            )
        })
        .collect();
    let groups: String = GROUPS
        .iter()
        .map(|group| format!("  {:<16}{}\n", group.name, joined(names(group.locks))))
        .collect();
    format!(
        "\
Measures goll's locks beside their peers. A full run takes several minutes.

Usage: cargo bench --all-features -- [OPTIONS] [LOCK | GROUP | WORKLOAD]...

Filters take exact names, separated by commas:
  --lock NAMES      locks or groups of locks [default: standard]
  --workload NAMES  see below
  --reads PERCENTS  see below
  --threads COUNTS  any counts [default: see below; a sweep from 1 to 64 adds the core count]

Options:
  --targets         run only what the speed targets need, and judge each (about five minutes)
  --scale           the same for the targets on many threads and many locks (about a minute)
  --busy            the same for the targets on a busy machine (about a minute)
  --peers           the same for the targets against the strongest peers (about a minute)
  --runs N          runs of each lock in each case [default: {RUNS}]
  --millis N        timed window of one run [default: {window}; --busy: {busy}; --peers: {peers}]
  --quick           default to one run of {quick} ms: a check, too noisy to quote
  --output FILE     CSV file with every run [default: target/tmp/locks.csv, targets.csv or losses.csv]
  --list            print the selected cases and run nothing
  --help            print this

`benches/against-release [--commit COMMIT]` takes the same options. It times goll against a release,
by default the latest, and fails if goll is slower in any case. A case gets {LOSSES_RUNS} runs of {losses} ms, and
more if it looks slower. With locks or targets named, it only adds the release as the lock `released`.
`benches/against-native` takes the same options too, and adds the group `native`.
For link-time optimisation, give cargo or `benches/against-native` `--profile lto` first.

Groups of locks:
{groups}
Workloads:
{workloads}
Example: cargo bench --all-features -- empty --lock goll,std --reads 100,99 --threads 2
One target: cargo bench --all-features -- --busy convoy-1us
",
        window = WINDOW.as_millis(),
        busy = BUSY_WINDOW.as_millis(),
        peers = PEERS_WINDOW.as_millis(),
        losses = LOSSES_WINDOW.as_millis(),
        quick = QUICK_WINDOW.as_millis(),
    )
}

/// Which targets to judge.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Targets {
    All,
    /// Those on many threads and many locks.
    Scale,
    /// Those on a busy machine.
    Busy,
    /// Those against the best locks of Rust, C and C++.
    Peers,
}

pub(crate) enum Action {
    Compare,
    List,
    Help,
    /// Make one run for a parent process: see [`crate::isolate`].
    Child,
}

/// The values that were asked for. With none, everything passes.
pub(crate) struct Filter<T>(pub(crate) Vec<T>);

impl<T: PartialEq> Filter<T> {
    pub(crate) fn admits(&self, value: &T) -> bool {
        self.0.is_empty() || self.0.contains(value)
    }
}

pub(crate) struct Options {
    pub(crate) action: Action,
    /// The targets that choose the cases and the locks, if any do.
    pub(crate) targets: Option<Targets>,
    /// Whether to judge goll against a release: see [`crate::losses`].
    pub(crate) seeks_losses: bool,
    locks: Vec<&'static str>,
    pub(crate) workloads: Filter<Workload>,
    pub(crate) reads: Filter<Reads>,
    pub(crate) threads: Filter<NonZeroUsize>,
    pub(crate) runs: NonZeroUsize,
    pub(crate) window: Duration,
    pub(crate) output: PathBuf,
}

impl Options {
    pub(crate) fn from_args() -> Fallible<Self> {
        let (mut locks, mut workloads, mut reads, mut threads) = (vec![], vec![], vec![], vec![]);
        let (mut runs, mut window) = (None, None);
        let (mut quick, mut bench, mut targets) = (false, false, None);
        let mut action = Action::Compare;
        let mut output = None;

        let args = &mut lexopt::Parser::from_env();
        while let Some(arg) = args.next()? {
            match arg {
                Long("lock") => locks.extend(list(args, "--lock", lock)?.concat()),
                Long("workload") => workloads.extend(list(args, "--workload", workload)?),
                Long("reads") => reads.extend(list(args, "--reads", percentage)?),
                Long("threads") => {
                    threads.extend(list(args, "--threads", positive::<NonZeroUsize>)?)
                }
                Long("runs") => runs = Some(one(args, "--runs", positive)?),
                Long("millis") => window = Some(one(args, "--millis", millis)?),
                Long("output") => output = Some(args.value()?.into()),
                Long("targets") => targets = Some(Targets::All),
                Long("scale") => targets = Some(Targets::Scale),
                Long("busy") => targets = Some(Targets::Busy),
                Long("peers") => targets = Some(Targets::Peers),
                Long("quick") => quick = true,
                Long("bench") => bench = true,
                Long("list") => action = Action::List,
                Long("help") | Short('h') => action = Action::Help,
                Long("child") => action = Action::Child,
                Value(words) => {
                    for word in words.string()?.split(',') {
                        match (lock(word), workload(word)) {
                            (Ok(named), _) => locks.extend(named),
                            (_, Ok(workload)) => workloads.push(workload),
                            (Err(a), Err(b)) => return Err(format!("{a}, and {b}").into()),
                        }
                    }
                }
                _ => return Err(arg.unexpected().into()),
            }
        }

        let seeks_losses = cfg!(goll_released) && locks.is_empty() && targets.is_none();
        if seeks_losses {
            locks = losses::LOCKS.into();
        } else if locks.is_empty() {
            locks = if targets.is_some() {
                names(every_lock().filter(|lock| lock.is_available()))
            } else {
                names(STANDARD)
            };
        } else if targets.is_some() {
            return Err("the targets choose their own locks".into());
        }
        if let Some(lock) =
            every_lock().find(|lock| locks.contains(&lock.name) && !lock.is_available())
        {
            return Err(format!("{} needs `benches/against-native`", lock.name).into());
        }
        let file = if targets.is_some() {
            "targets.csv"
        } else if seeks_losses {
            "losses.csv"
        } else {
            "locks.csv"
        };
        // `cargo test --all-targets` runs an unoptimised build, without `--bench`.
        quick |= cfg!(debug_assertions) && !bench;
        Ok(Self {
            action,
            targets,
            seeks_losses,
            locks,
            workloads: Filter(workloads),
            reads: Filter(reads),
            threads: Filter(threads),
            runs: runs.unwrap_or(if quick {
                NonZeroUsize::MIN
            } else if seeks_losses {
                LOSSES_RUNS
            } else {
                RUNS
            }),
            window: window.unwrap_or(match targets {
                _ if quick => QUICK_WINDOW,
                _ if seeks_losses => LOSSES_WINDOW,
                Some(Targets::Busy) => BUSY_WINDOW,
                Some(Targets::Peers) => PEERS_WINDOW,
                _ => WINDOW,
            }),
            output: output.unwrap_or_else(|| Path::new(env!("CARGO_TARGET_TMPDIR")).join(file)),
        })
    }

    /// The selected locks that `workload` runs on.
    pub(crate) fn locks_for(&self, workload: Workload) -> impl Iterator<Item = &'static Entry> {
        every_lock().filter(move |lock| lock.suits(workload) && self.locks.contains(&lock.name))
    }
}

/// Parses the value of `flag`.
fn one<T>(
    args: &mut lexopt::Parser,
    flag: &str,
    parse: impl Fn(&str) -> Fallible<T>,
) -> Fallible<T> {
    parse(&args.value()?.string()?).map_err(|error| format!("{flag}: {error}").into())
}

/// Parses the comma-separated values of `flag`.
fn list<T>(
    args: &mut lexopt::Parser,
    flag: &str,
    parse: fn(&str) -> Fallible<T>,
) -> Fallible<Vec<T>> {
    one(args, flag, |words| words.split(',').map(parse).collect())
}

fn joined(items: impl IntoIterator<Item: ToString>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}

fn every_lock() -> impl Iterator<Item = &'static Entry> {
    GROUPS.iter().flat_map(|group| group.locks)
}

/// The names of `locks`, each once.
fn names(locks: impl IntoIterator<Item = &'static Entry>) -> Vec<&'static str> {
    let mut names = Vec::new();
    for lock in locks {
        if !names.contains(&lock.name) {
            names.push(lock.name);
        }
    }
    names
}

fn position(word: &str, kind: &str, names: &[&str]) -> Fallible<usize> {
    let position = names.iter().position(|name| *name == word);
    position.ok_or_else(|| format!("'{word}' is not a {kind} ({})", names.join(", ")).into())
}

/// The names of the locks that `word` stands for: a group's, or one.
fn lock(word: &str) -> Fallible<Vec<&'static str>> {
    let mut words: Vec<_> = GROUPS.iter().map(|group| group.name).collect();
    words.extend(names(every_lock()));
    let index = position(word, "group or lock", &words)?;
    Ok(GROUPS
        .get(index)
        .map_or_else(|| vec![words[index]], |group| names(group.locks)))
}

fn workload(word: &str) -> Fallible<Workload> {
    let names: Vec<_> = Workload::ALL.iter().map(|w| w.name()).collect();
    Ok(Workload::ALL[position(word, "workload", &names)?])
}

fn percentage(word: &str) -> Fallible<Reads> {
    match word.parse() {
        Ok(percent @ 0.0..=100.0) => Ok(Reads(percent)),
        _ => Err(format!("'{word}' is not a number from 0 to 100").into()),
    }
}

/// Parses one of the `NonZero` types.
fn positive<T: std::str::FromStr>(word: &str) -> Fallible<T> {
    word.parse()
        .map_err(|_| format!("'{word}' is not a positive whole number").into())
}

fn millis(word: &str) -> Fallible<Duration> {
    Ok(Duration::from_millis(
        positive::<NonZeroU32>(word)?.get().into(),
    ))
}
