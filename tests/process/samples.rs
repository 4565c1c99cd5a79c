//! How many samples it takes for reads to turn plain. That depends on the barriers that the whole process has
//! paid, so each test needs a process of its own.

use crate::child;
use crate::support::reads::{
    BARRIERS, CPUS, Metered, QUIET_SPELL, SAMPLE_SPELL, barriers_to_write, read_times,
    read_until_plain,
};
use crate::support::rwlock::become_sharer;
use crate::support::{elsewhere, leak};
use goll::{platform::Portable, rwlock::RwLock};

pub(crate) const ALL: crate::Tests = named![
    each_barrier_doubles_the_samples_that_any_lock_needs_up_to_a_limit,
    a_write_clears_the_samples,
    the_samples_of_several_threads_add_up,
    writes_between_long_spells_soon_stop_paying_barriers,
    a_lock_turns_plain_beside_one_that_is_often_written,
    short_lived_threads_sample_with_the_records_that_they_pass_on,
];

type Lock = RwLock<u32, Metered<Portable>>;

/// The root has room for this many samples, so reads never turn plain after fewer.
const FEWEST: usize = 4;
const MOST_DOUBLINGS: usize = 5;

fn each_barrier_doubles_the_samples_that_any_lock_needs_up_to_a_limit() {
    for cpus in [1, 2, 3, 16] {
        let status = child::run(|| {
            CPUS.set(cpus);
            for paid in 0..MOST_DOUBLINGS + 3 {
                let due = FEWEST.max((2 * cpus) << paid.min(MOST_DOUBLINGS));
                let lock = Lock::new(0);
                become_sharer(&lock);
                let samples = read_until_plain(&lock);
                // One in every few samples counts, and the first of those may come at once.
                let range = due * 3 / 4..=due + FEWEST;
                assert!(range.contains(&samples), "{samples} after {paid} barriers");
                assert_eq!(barriers_to_write(&lock), 1);
            }
        });
        assert!(status.success(), "{cpus} CPUs: {status}");
    }
}

fn a_write_clears_the_samples() {
    let lock = Lock::new(0);
    for _ in 0..100 {
        // It has three samples at most.
        read_times(&lock, 2 * SAMPLE_SPELL);
        assert_eq!(barriers_to_write(&lock), 0);
    }
}

fn the_samples_of_several_threads_add_up() {
    let lock = Lock::new(0);
    for _ in 0..FEWEST {
        elsewhere(|| read_times(&lock, SAMPLE_SPELL));
    }
    assert_eq!(barriers_to_write(&lock), 1);
}

fn writes_between_long_spells_soon_stop_paying_barriers() {
    let lock = Lock::new(0);
    for _ in 0..40 {
        read_times(&lock, 2000);
        *lock.write() += 1;
    }
    assert!((2..8).contains(&BARRIERS.get()), "{}", BARRIERS.get());
    read_times(&lock, QUIET_SPELL);
    assert_eq!(barriers_to_write(&lock), 1);
}

fn a_lock_turns_plain_beside_one_that_is_often_written() {
    // That makes the process as wary of barriers as it gets.
    for _ in 0..MOST_DOUBLINGS {
        let lock = Lock::new(0);
        become_sharer(&lock);
        read_until_plain(&lock);
        assert_eq!(barriers_to_write(&lock), 1);
    }
    for busy_reads in [1, 2] {
        // One more read shifts the samples from one lock to the other.
        for lead in 0..2 {
            let (quiet, busy) = (Lock::new(0), Lock::new(0));
            become_sharer(&quiet);
            read_times(&busy, 1 + lead);
            for _ in 0..2 * QUIET_SPELL {
                drop(busy.write());
                read_times(&busy, busy_reads);
                drop(quiet.read());
            }
            assert_eq!(barriers_to_write(&quiet), 1, "{:?}", (busy_reads, lead));
        }
    }
}

/// No thread reads often enough to take a sample by itself.
fn short_lived_threads_sample_with_the_records_that_they_pass_on() {
    use crate::support::reads::Snapshot;
    use goll::{platform::Linux, port::Platform};
    if !Linux::barrier_works() {
        return println!("skipped: membarrier does not work here");
    }
    let lock = leak(goll::RwLock::new(0));
    let samples_once = || {
        become_sharer(lock);
        let before = Snapshot::of(lock);
        read_times(lock, 20);
        !before.is_current()
    };
    assert!((0..2000).any(|_| elsewhere(samples_once)));
}
