//! The empty workload with a clock on every acquisition.
//!
//! A wait includes one reading of the clock, which also lengthens every section, so these runs
//! report no throughput. Waits of the warm-up count: a starved thread may begin no other.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::mix::Mix;
use crate::case::Case;
use crate::lock::{Lock, enter};
use crate::sample::{Metric, Sample, micros};
use crate::window::measure;

/// Waits in nanoseconds, to two significant digits. Sized beforehand, so recording never allocates.
fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(u64::MAX, 2).expect("the bounds are valid")
}

/// One thread's waits, which join everyone's when it ends.
struct Recorder<'a> {
    own: Histogram<u64>,
    all: &'a Mutex<Vec<Histogram<u64>>>,
}

impl Recorder<'_> {
    fn record(&mut self, wait: Duration) {
        self.own.saturating_record(wait.as_nanos() as u64);
    }
}

impl Drop for Recorder<'_> {
    fn drop(&mut self) {
        let own = self.own.clone();
        self.all.lock().unwrap().push(own);
    }
}

pub(super) fn run<L: Lock>(case: Case, window: Duration) -> Sample {
    let placed = L::place(());
    let lock: &L::Of<()> = &placed;
    let mix = Mix::new(case.reads);
    let all = Mutex::default();
    let Sample(mut figures) = measure(case.threads, window, |mut rng| {
        let mut recorder = Recorder {
            own: histogram(),
            all: &all,
        };
        move || {
            let read = mix.next_is_read(&mut rng);
            let asked = Instant::now();
            recorder.record(enter::<L, _>(lock, read, Instant::now) - asked);
        }
    });

    let waits = all
        .into_inner()
        .unwrap()
        .iter()
        .fold(histogram(), |sum, own| sum + own);
    let at = |quantile| micros(Duration::from_nanos(waits.value_at_quantile(quantile)));
    figures.retain(|figure| ![Metric::THROUGHPUT, Metric::CPU_EACH].contains(&figure.0));
    figures.extend([(Metric::P99_WAIT, at(0.99)), (Metric::MAX_WAIT, at(1.0))]);
    Sample(figures)
}
