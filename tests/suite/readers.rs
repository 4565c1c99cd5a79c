//! Every reader inherits, however many there are and however they arrived.

use crate::support::actor::{Event, Phase, Started, pause, start};
use crate::support::link::{
    KINDS, Link, SHARED_KINDS, finish_in_order, levels, shared_links, time_out,
};
use crate::support::reads::{State, read_until_plain};
use crate::support::rwlock::{DEFAULT, INHERIT_NONE, Mode, Staged, StagedLock, assert_free};
use crate::support::watched;

const LOW: u8 = 1;
const MIDDLE: u8 = 2;
const HIGH: u8 = 3;
const CROWD: usize = 48;

fn crowd(member: impl Fn() -> Started) -> Vec<Started> {
    (0..CROWD).map(|_| member()).collect()
}

#[track_caller]
fn assert_all_at<'a>(actors: impl IntoIterator<Item = &'a Started>, level: u8) {
    let levels: Vec<_> = actors.into_iter().map(|actor| actor.level()).collect();
    assert_eq!(levels, vec![level; levels.len()]);
}

watched! {
    fn each_of_a_crowd_inherits_until_it_leaves() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let mut readers = crowd(|| Mode::Read.visit(lock, LOW));
            readers.push(Mode::Upgradable.visit(lock, LOW));
            let writer = Mode::Write.visit(lock, HIGH);
            while !readers.is_empty() {
                assert_all_at(&readers, HIGH);
                assert_eq!(writer.settle(), Phase::Asleep);
                finish_in_order([readers.swap_remove(readers.len() / 2)]);
            }
            finish_in_order([writer]);
            assert_free(lock);
        }
    }

    fn a_crowd_follows_timeouts_and_a_waiters_base_both_ways() {
        for link in shared_links() {
            let readers = crowd(|| link.holder(0));
            let [first, second] = [MIDDLE, HIGH].map(|level| link.timed_waiter(level));
            assert_all_at(&readers, HIGH);
            // The first waiter leaves first, so another has to remember the readers.
            time_out(first);
            for level in [HIGH, LOW, MIDDLE] {
                second.rebase(level);
                assert_all_at(&readers, level);
            }
            time_out(second);
            assert_all_at(&readers, 0);
            finish_in_order(readers);
        }
    }

    fn a_boost_passes_through_a_crowd_to_whatever_each_waits_for_and_back() {
        for link in shared_links() {
            let beyond: Vec<_> = KINDS.iter().cycle().take(CROWD).map(|kind| kind()).collect();
            let mut actors: Vec<_> = beyond.iter().map(|far| far.holder(0)).collect();
            actors.extend(beyond.iter().map(|&far| link.holder_behind(far, 0)));
            let [middle, high] = [MIDDLE, HIGH].map(|level| link.timed_waiter(level));
            assert_all_at(&actors, HIGH);
            time_out(high);
            assert_all_at(&actors, MIDDLE);
            middle.rebase(LOW);
            assert_all_at(&actors, LOW);
            time_out(middle);
            assert_all_at(&actors, 0);
            finish_in_order(actors);
        }
    }

    fn a_reader_that_blocks_after_its_boost_passes_it_to_a_crowd() {
        for kind in SHARED_KINDS {
            let (near, far) = (kind(), kind());
            let readers = crowd(|| far.holder(0));
            let middle = start(0, move || {
                let _held = near.hold();
                pause();
                drop(far.take());
            });
            let high = near.timed_waiter(HIGH);
            assert_all_at(&readers, 0);
            assert_eq!(middle.resume(), Phase::Asleep);
            assert_all_at(&readers, HIGH);
            time_out(high);
            assert_all_at(&readers, 0);
            finish_in_order(readers.into_iter().chain([middle]));
        }
    }

    fn readers_leave_a_long_roster_in_any_order_and_the_rest_stay_on_it() {
        const ROSTER: usize = 100;
        for (seed, link) in (0..).zip(shared_links()) {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut readers: Vec<_> = (0..ROSTER).map(|_| link.holder(0)).collect();
            let mut first = link.timed_waiter(LOW);
            for level in [MIDDLE, HIGH].into_iter().cycle().take(ROSTER - 1) {
                finish_in_order([readers.swap_remove(rng.usize(..readers.len()))]);
                if rng.u8(..8) == 0 {
                    // The roster moves to the frame of the next waiter.
                    let next = link.timed_waiter(LOW);
                    time_out(std::mem::replace(&mut first, next));
                }
                // Only a reader that is still on the roster follows this.
                first.rebase(level);
                assert_all_at(&readers, level);
            }
            finish_in_order(readers);
            assert!(first.finish());
        }
    }

    fn readers_that_arrived_in_different_states_inherit_together() {
        let lock: &StagedLock = State::Fenced.lock();
        let mut readers = vec![Mode::Read.visit(lock, LOW), Link::Counted(lock).holder(LOW)];
        read_until_plain(lock);
        readers.push(Mode::Read.visit(lock, LOW));
        let writer = Mode::Write.visit(lock, HIGH);
        assert_all_at(&readers, HIGH);
        finish_in_order(readers.into_iter().chain([writer]));
    }

    fn a_crowd_that_was_handed_the_lock_inherits_from_those_who_still_wait() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let holder = Mode::Write.visit(lock, 0);
            let readers = crowd(|| Mode::Read.visit(lock, LOW));
            let writer = Mode::Write.visit(lock, LOW);
            holder.finish();
            assert!(readers.iter().all(|reader| reader.settle() == Phase::Paused));
            writer.rebase(HIGH);
            assert_all_at(&readers, HIGH);
            finish_in_order(readers.into_iter().chain([writer]));
        }
    }

    fn chosen_readers_whose_granter_has_stalled_are_boosted_and_woken() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let granter = Mode::Write.visit(lock, 0);
            let readers = crowd(|| Mode::Read.visit(lock, 0));
            granter.pause_at(Event::Unpark);
            assert_eq!(granter.resume(), Phase::Paused);
            assert!(readers.iter().all(|reader| reader.settle() == Phase::Asleep));
            let writer = Mode::Write.visit(lock, HIGH);
            assert!(readers.iter().all(|reader| reader.settle() == Phase::Paused));
            assert_all_at(&readers, HIGH);
            finish_in_order(readers.into_iter().chain([writer, granter]));
        }
    }

    fn readers_inherit_from_a_reader_that_waits_behind_a_writer() {
        for state in State::ALL {
            let lock: &StagedLock = state.lock();
            let [reader, writer] = [Mode::Read, Mode::Write].map(|mode| mode.visit(lock, LOW));
            let late = Link::Written(lock, Mode::Read).timed_waiter(HIGH);
            assert_eq!(reader.level(), HIGH);
            time_out(late);
            assert_eq!(reader.level(), LOW);
            finish_in_order([reader, writer]);
        }
    }

    fn a_thread_that_has_finished_reading_does_not_inherit() {
        for link in shared_links() {
            let past = start(LOW, move || {
                drop(link.hold());
                pause();
            });
            let (reader, writer) = (link.holder(LOW), link.waiter(HIGH));
            assert_eq!(levels([&past, &reader]), [LOW, HIGH]);
            finish_in_order([reader, writer, past]);
        }
    }

    fn the_readers_of_a_compact_lock_inherit() {
        let lock = State::New.lock::<Staged<DEFAULT, 0>>();
        let readers = crowd(|| Mode::Read.visit(lock, LOW));
        let writer = Mode::Write.visit(lock, HIGH);
        assert_all_at(&readers, HIGH);
        finish_in_order(readers.into_iter().chain([writer]));
    }

    fn inherit_none_boosts_no_reader() {
        for state in State::ALL {
            let lock = state.lock::<Staged<INHERIT_NONE, 4>>();
            let (reader, writer) = (Mode::Read.visit(lock, LOW), Mode::Write.visit(lock, HIGH));
            assert_eq!((reader.level(), writer.settle()), (LOW, Phase::Asleep));
            finish_in_order([reader, writer]);
        }
    }
}
