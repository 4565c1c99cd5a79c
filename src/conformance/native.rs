//! The locks beside the kernel's own inheriting mutex.
//!
//! A low thread holds locks that more urgent ones want. A medium thread counts laps, and the low one
//! is boosted exactly if it can keep that from running.

use super::lock::{Mutex, has_waiters};
use super::trial::{Count, HIGH, LOW, MEDIUM, Ran, Skip, TICKS, TOP, Trial, nap};
use super::{Job, Kernel};
use crate::port::Priority;

struct Stage<'a, K: Kernel> {
    trial: &'a Trial<K>,
    mutex: Mutex<K>,
    /// The cue of each of the two other threads, and its answer.
    cues: [(Count, Count); 2],
    laps: Count,
}

/// A thread that waits for its cue, and then plays its part.
type Actor<K> = (Priority, fn(&Stage<'_, K>));

impl<K: Kernel> Stage<'_, K> {
    fn play(trial: &Trial<K>, low: fn(&Stage<'_, K>), others: [Actor<K>; 2]) -> Ran {
        trial.needs_inheritance()?;
        K::with_native_mutex(&mut || {}).map_err(|_| Skip("the kernel has no mutex of its own"))?;
        let stage = Stage {
            trial,
            mutex: Mutex::<K>::new(()),
            cues: [(); 2].map(|()| (Count::new(), Count::new())),
            laps: Count::new(),
        };
        let done = Count::new();
        let other = |index: usize| {
            let (cue, answer) = &stage.cues[index];
            while !cue.is_set() {
                nap::<K>();
            }
            answer.bump();
            others[index].1(&stage);
        };
        let low = || {
            low(&stage);
            trial.require_preemption(&stage.laps, "a thread stayed boosted, holding nothing");
            done.bump();
        };
        trial.on_one_cpu(&[
            Job::new(others[0].0, &|| other(0)),
            Job::new(others[1].0, &|| other(1)),
            Job::new(MEDIUM, &|| Trial::<K>::lap_until(&stage.laps, &done)),
            Job::new(LOW, &low),
        ])
    }

    /// Starts an actor, and sleeps while that runs until it blocks.
    fn cue(&self, index: usize) {
        let (cue, answer) = &self.cues[index];
        cue.bump();
        self.trial.meet(|| answer.is_set());
        (0..TICKS).for_each(|_| nap::<K>());
    }

    fn with_native(&self, mut body: impl FnMut()) {
        let held = K::with_native_mutex(&mut body).is_ok();
        self.trial
            .require(held, "the kernel's mutex is there only at times");
    }

    fn take_native(stage: &Stage<'_, K>) {
        stage.with_native(|| {});
    }

    fn take_ours(stage: &Stage<'_, K>) {
        drop(stage.mutex.lock());
    }

    fn require_boost(&self, otherwise: &'static str) {
        self.trial.require_no_preemption(&self.laps, otherwise);
    }
}

pub(super) fn boost_outlasts_ours<K: Kernel>(trial: &Trial<K>) -> Ran {
    let low = |stage: &Stage<'_, K>| {
        stage.with_native(|| {
            let guard = stage.mutex.lock();
            stage.cue(0);
            stage.cue(1);
            drop(guard);
            stage.require_boost("releasing a lock ended the boost of the kernel's mutex");
        });
    };
    Stage::play(
        trial,
        low,
        [(TOP, Stage::take_ours), (HIGH, Stage::take_native)],
    )
}

pub(super) fn boost_ends_before_ours<K: Kernel>(trial: &Trial<K>) -> Ran {
    let low = |stage: &Stage<'_, K>| {
        let _guard = stage.mutex.lock();
        stage.with_native(|| {
            stage.cue(0);
            stage.cue(1);
        });
        stage.require_boost("releasing the kernel's mutex ended the boost of a lock");
    };
    Stage::play(
        trial,
        low,
        [(HIGH, Stage::take_ours), (TOP, Stage::take_native)],
    )
}

/// The kernel's mutex is taken during a boost that ends before it is released.
pub(super) fn no_boost_outlasts_both<K: Kernel>(trial: &Trial<K>) -> Ran {
    let low = |stage: &Stage<'_, K>| {
        let mut guard = Some(stage.mutex.lock());
        stage.cue(0);
        stage.with_native(|| {
            stage.cue(1);
            guard = None;
        });
    };
    Stage::play(
        trial,
        low,
        [(HIGH, Stage::take_ours), (TOP, Stage::take_native)],
    )
}

pub(super) fn boost_passes_through_our_lock<K: Kernel>(trial: &Trial<K>) -> Ran {
    let low = |stage: &Stage<'_, K>| {
        let _guard = stage.mutex.lock();
        stage.cue(0);
        stage.trial.meet(|| has_waiters::<K>(&stage.mutex));
        stage.cue(1);
        stage.require_boost("a boost of the kernel's mutex stopped at a thread that waits");
    };
    let link = |stage: &Stage<'_, K>| stage.with_native(|| Stage::take_ours(stage));
    Stage::play(trial, low, [(LOW, link), (HIGH, Stage::take_native)])
}

pub(super) fn passes_our_boost_on<K: Kernel>(trial: &Trial<K>) -> Ran {
    let low = |stage: &Stage<'_, K>| {
        stage.with_native(|| {
            stage.cue(0);
            stage.cue(1);
            stage.require_boost("a boost stopped at a thread that waits for the kernel's mutex");
        });
    };
    let link = |stage: &Stage<'_, K>| {
        let _guard = stage.mutex.lock();
        Stage::take_native(stage);
    };
    Stage::play(trial, low, [(LOW, link), (HIGH, Stage::take_ours)])
}
