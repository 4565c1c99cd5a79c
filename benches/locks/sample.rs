//! What a run measures.

use std::error::Error;
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::fallible::Fallible;

/// A figure that a run may report.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Metric {
    /// Its name in the CSV file.
    pub(crate) name: &'static str,
    /// The heading of its table.
    pub(crate) title: &'static str,
}

impl Metric {
    pub(crate) const THROUGHPUT: Self = Self {
        name: "mops",
        title: "Million acquisitions a second",
    };
    pub(crate) const MIN_SHARE: Self = Self {
        name: "min_share",
        title: "Smallest share of acquisitions that a thread got (1 is an even share)",
    };
    pub(crate) const MAX_SHARE: Self = Self {
        name: "max_share",
        title: "Largest share of acquisitions that a thread got (1 is an even share)",
    };
    pub(crate) const CPU_EACH: Self = Self {
        name: "cpu_ns_each",
        title: "CPU time for each acquisition, work included, in nanoseconds",
    };
    pub(crate) const MEDIAN_WAIT: Self = Self {
        name: "median_wait_us",
        title: "Median wait, in microseconds",
    };
    pub(crate) const P90_WAIT: Self = Self {
        name: "p90_wait_us",
        title: "90th percentile wait, in microseconds",
    };
    pub(crate) const P99_WAIT: Self = Self {
        name: "p99_wait_us",
        title: "99th percentile wait, in microseconds",
    };
    pub(crate) const MAX_WAIT: Self = Self {
        name: "max_wait_us",
        title: "Longest wait, in microseconds",
    };
    pub(crate) const MEDIAN_HOLDS: Self = Self {
        name: "median_wait_holds",
        title: "Median wait, in holds of 1 ms",
    };
    pub(crate) const MAX_HOLDS: Self = Self {
        name: "max_wait_holds",
        title: "Longest wait, in holds of 1 ms",
    };
    pub(crate) const CPU: Self = Self {
        name: "cpu_percent",
        title: "CPU time of all the waiters, in per cent of a core",
    };
    pub(crate) const FIRST_WRITE: Self = Self {
        name: "first_write_us",
        title: "Median write after a read-only spell, in microseconds",
    };
    pub(crate) const HANDOFF: Self = Self {
        name: "handoff_us",
        title: "Time from one queued thread to the next, in microseconds",
    };
    pub(crate) const UNLOCK: Self = Self {
        name: "unlock_us",
        title: "Median unlock by a reader while a writer waits, in microseconds",
    };
    pub(crate) const KEPT: Self = Self {
        name: "rate_kept",
        title: "Rate after the other threads read, over the rate before they came",
    };
    pub(crate) const OVERFLOWS: Self = Self {
        name: "overflows",
        title: "Passes over the pool that got no lock, in one run",
    };
    pub(crate) const ALL: &[Self] = &[
        Self::THROUGHPUT,
        Self::MIN_SHARE,
        Self::MAX_SHARE,
        Self::CPU_EACH,
        Self::MEDIAN_WAIT,
        Self::P90_WAIT,
        Self::P99_WAIT,
        Self::MAX_WAIT,
        Self::MEDIAN_HOLDS,
        Self::MAX_HOLDS,
        Self::CPU,
        Self::FIRST_WRITE,
        Self::HANDOFF,
        Self::UNLOCK,
        Self::KEPT,
        Self::OVERFLOWS,
    ];
}

/// The figures of one run. As text, a line of `name value` for each.
pub(crate) struct Sample(pub(crate) Vec<(Metric, f64)>);

impl Sample {
    /// The figure for `metric`, if the run reported one.
    pub(crate) fn get(&self, metric: Metric) -> Option<f64> {
        let figure = self.0.iter().find(|(of, _)| *of == metric);
        figure.map(|&(_, value)| value)
    }

    /// The rate of `count` acquisitions, and the CPU time of each if `cpu` is known.
    pub(crate) fn of_rate(count: u64, elapsed: Duration, cpu: Option<Duration>) -> Self {
        let mut figures = vec![(Metric::THROUGHPUT, count as f64 / micros(elapsed))];
        let cpu = cpu.filter(|_| count > 0);
        figures.extend(cpu.map(|cpu| (Metric::CPU_EACH, cpu.as_nanos() as f64 / count as f64)));
        Self(figures)
    }

    /// The median, the 90th percentile and the longest of at least one wait.
    pub(crate) fn of_waits(mut waits: Vec<Duration>) -> Self {
        waits.sort();
        let at = |percent: usize| micros(waits[(waits.len() * percent).div_ceil(100) - 1]);
        Self(vec![
            (Metric::MEDIAN_WAIT, at(50)),
            (Metric::P90_WAIT, at(90)),
            (Metric::MAX_WAIT, at(100)),
        ])
    }

    /// The one figure of a run: the median of what it saw, if it saw anything.
    pub(crate) fn median_of(metric: Metric, values: Vec<f64>) -> Self {
        Self(Vec::from_iter(median(values).map(|value| (metric, value))))
    }
}

impl fmt::Display for Sample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0
            .iter()
            .try_for_each(|(metric, value)| writeln!(f, "{} {value}", metric.name))
    }
}

impl FromStr for Sample {
    type Err = Box<dyn Error>;

    fn from_str(text: &str) -> Fallible<Self> {
        let figure = |line: &str| {
            let (name, value) = line.split_once(' ')?;
            let metric = Metric::ALL.iter().find(|metric| metric.name == name)?;
            Some((*metric, value.parse().ok()?))
        };
        let figures: Option<_> = text.lines().map(figure).collect();
        Ok(Self(
            figures.ok_or_else(|| format!("a run printed {text:?}"))?,
        ))
    }
}

/// Why a run gave no figures.
pub(crate) enum Failure {
    /// Its threads had not stopped this long after they were due to.
    Stuck(Duration),
    /// It broke an invariant, panicked or died, with this message.
    Crashed(String),
}

impl Failure {
    pub(crate) fn status(&self) -> &'static str {
        match self {
            Self::Stuck(_) => "stuck",
            Self::Crashed(_) => "failed",
        }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stuck(grace) => {
                write!(f, "stuck: still running {grace:?} after it was due to end")
            }
            Self::Crashed(message) => write!(f, "failed: {message}"),
        }
    }
}

pub(crate) type Outcome = Result<Sample, Failure>;

pub(crate) fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    let last = values.len().checked_sub(1)?;
    Some(values[last / 2].midpoint(values[last.div_ceil(2)]))
}

pub(crate) fn micros(duration: Duration) -> f64 {
    duration.as_secs_f64() * 1e6
}
