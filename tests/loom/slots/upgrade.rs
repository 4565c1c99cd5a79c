//! Upgrades, whose trials keep a read and go ahead of the queue.

use super::boost::assert_unboosted;
use super::{Lock, assert_idle, in_modes, lock_in, paused_reader, queued_writer};
use crate::harness::{
    HIGH, Preemptions, check, check_outcomes, sleep_until_priority, spawn, spawn_at, spawn_first,
    stage,
};
use goll::lock_api::RwLockUpgradableReadGuard as Upgradable;
use goll::rwlock::try_upgrade;

in_modes! {
    fn an_upgrade_waits_for_a_reader_at_its_leaf(mode in Sole | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(2), [0, 1], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.upgradable_read());
            let reader = spawn(|| lock.read().get());
            Upgradable::upgrade(held).bump();
            let seen = reader.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn an_upgrade_on_trial_keeps_a_queued_writer_behind_it(mode in Fenced | Plain) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.upgradable_read());
            let (reader, writer) = (paused_reader(lock), queued_writer(lock));
            reader.wake();
            // Loom tracks only the latest access to a slot, so it would never try the departure first.
            loom::thread::yield_now();
            let upgraded = Upgradable::try_upgrade(held)
                .map(|data| assert_eq!(data.bump(), 0))
                .map_err(|data| assert_eq!(data.get(), 0))
                .is_ok();
            reader.join();
            assert_idle_after(lock, writer.join(), upgraded)
        });
    }

    fn a_reader_at_its_leaf_upgrades_only_when_alone(mode in Sole | Fenced | Unfenced | Plain) {
        check_outcomes(Preemptions(1), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let reader = spawn_first(|| lock.try_read().map(|data| data.get()));
            let kept = try_upgrade(held).map(|data| data.bump()).err();
            let upgraded = kept.map(|data| assert_eq!(data.get(), 0)).is_none();
            reader.join();
            assert_idle(lock, upgraded.into());
            upgraded
        });
    }

    fn a_reader_that_upgrades_from_its_leaf_lets_no_writer_in_first(mode in Fenced | Plain) {
        // It fails while the writer is on trial.
        check_outcomes(Preemptions(2), [false, true], move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writer = spawn(|| lock.write().bump());
            let turn = try_upgrade(held).ok().map(|data| assert_eq!(data.bump(), 0));
            assert_idle_after(lock, writer.join(), turn.is_some())
        });
    }

    fn a_reader_that_tries_to_upgrade_is_boosted_either_way(mode in Counted | Unfenced) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.read());
            let writer = spawn_at(HIGH, || lock.write().bump());
            let held = try_upgrade(held);
            sleep_until_priority(HIGH);
            drop(held);
            writer.join();
            assert_idle(lock, 1);
        });
    }

    // An upgrade frees its slot without a fence. A slot left on the roster would keep its boost.
    fn an_upgrade_that_races_a_search_keeps_no_boost(mode in Counted | Sole | Fenced) {
        check(Preemptions(2), move || {
            let lock = lock_in(mode);
            let held = stage(|| lock.upgradable_read());
            let writer = spawn_at(HIGH, || lock.write().bump());
            assert_eq!(Upgradable::upgrade(held).bump(), 0);
            assert_unboosted(mode);
            assert_idle_after(lock, writer.join(), true);
        });
    }
}

/// Checks that a writer had its `turn` straight after the upgrade, if any. Returns `upgraded`.
fn assert_idle_after<const LEAVES: usize>(
    lock: &Lock<LEAVES>,
    turn: usize,
    upgraded: bool,
) -> bool {
    assert_eq!(turn, upgraded.into());
    assert_idle(lock, turn + 1);
    upgraded
}
