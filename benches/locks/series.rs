//! The runs of one lock in one case, and the medians over them.

use crate::case::Case;
use crate::entry::{Entry, Role};
use crate::sample::{Failure, Metric, Sample, median};

/// The runs of one lock in one case, up to its first failure.
pub(crate) struct Series {
    pub(crate) lock: &'static Entry,
    pub(crate) samples: Vec<Sample>,
    pub(crate) failure: Option<Failure>,
}

impl Series {
    pub(crate) fn new(lock: &'static Entry) -> Self {
        Self {
            lock,
            samples: Vec::new(),
            failure: None,
        }
    }

    /// The median of `metric` over the runs that reported it.
    pub(crate) fn median(&self, metric: Metric) -> Option<f64> {
        let figures = self.samples.iter().filter_map(|sample| sample.get(metric));
        median(figures.collect())
    }

    /// Whether one of goll's own locks broke. One that only spins may well get stuck when threads
    /// outnumber cores.
    pub(crate) fn is_fatal(&self) -> bool {
        self.lock.role != Role::Peer
            && match self.failure {
                Some(Failure::Crashed(_)) => true,
                Some(Failure::Stuck(_)) => !self.lock.spins,
                None => false,
            }
    }
}

/// The runs of every lock in one case.
pub(crate) struct Row {
    pub(crate) case: Case,
    pub(crate) series: Vec<Series>,
}

impl Row {
    /// The admitted lock with the highest median throughput, and that throughput.
    pub(crate) fn fastest(&self, admits: impl Fn(&Entry) -> bool) -> Option<(&'static Entry, f64)> {
        self.series
            .iter()
            .filter(|series| admits(series.lock))
            .filter_map(|series| Some((series.lock, series.median(Metric::THROUGHPUT)?)))
            .max_by(|a, b| a.1.total_cmp(&b.1))
    }

    /// The median of `metric` for the first admitted lock, unless one of its runs failed.
    pub(crate) fn median(&self, admits: impl Fn(&Entry) -> bool, metric: Metric) -> Option<f64> {
        let sound = |series: &&Series| admits(series.lock) && series.failure.is_none();
        self.series.iter().find(sound)?.median(metric)
    }

    /// The same for goll's default lock.
    pub(crate) fn ours(&self, metric: Metric) -> Option<f64> {
        self.median(|lock| lock.role == Role::Default, metric)
    }
}
