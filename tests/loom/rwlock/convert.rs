//! Upgrades and downgrades.

use super::{assert_idle, fewer_if_named, new_lock, under_each_inheritance};
use crate::harness::{Data, Preemptions, TIMEOUT, check, check_outcomes, share, spawn, stage};
use goll::lock_api::{RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write};
use goll::rwlock::try_upgrade;

under_each_inheritance! {
    fn an_upgrade_waits_for_a_reader_and_goes_before_a_writer<POLICY, LEAVES>() {
        check_outcomes(Preemptions(1), [0, 1, 2], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.upgradable_read();
            let reader = spawn(|| lock.read().get());
            let writer = spawn(|| lock.write().bump());
            assert_eq!(Upgradable::upgrade(held).bump(), 0);
            assert_eq!(writer.join(), 1);
            let seen = reader.join();
            assert_idle(lock, 2);
            seen
        });
    }

    fn a_reader_comes_before_an_upgrade_or_after_its_downgrade<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(4), [0, 1], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.upgradable_read();
            let reader = spawn(|| lock.read().get());
            let held = Upgradable::upgrade(held);
            held.bump();
            assert_eq!(Write::downgrade(held).get(), 1);
            let seen = reader.join();
            assert_idle(lock, 1);
            seen
        });
    }

    fn an_upgradable_reader_sees_the_work_of_one_that_has_become_plain<POLICY, LEAVES>() {
        check_outcomes(Preemptions(2), [None, Some(1)], || {
            let (lock, work) = (new_lock::<POLICY, LEAVES>(), share(Data::default()));
            let held = lock.upgradable_read();
            let next = spawn(|| lock.try_upgradable_read().map(|_held| work.get()));
            work.bump();
            let _held = Upgradable::downgrade(held);
            next.join()
        });
    }

    fn upgradable_readers_take_turns<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(3), [0, 1], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let increment = || {
                let held = lock.upgradable_read();
                let seen = held.get();
                assert_eq!(Upgradable::upgrade(held).bump(), seen);
                seen
            };
            let other = spawn(increment);
            let turn = increment();
            other.join();
            assert_idle(lock, 2);
            turn
        });
    }

    fn a_timed_upgrade_writes_or_keeps_its_read<POLICY, LEAVES>() {
        check_outcomes(Preemptions(3), [false, true], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.read();
            let upgrade = || {
                Upgradable::try_upgrade_for(lock.upgradable_read(), TIMEOUT)
                    .map(|data| assert_eq!(data.bump(), 0))
                    .map_err(|data| assert_eq!(data.get(), 0))
                    .is_ok()
            };
            let (upgrader, writer) =
                stage(|| (spawn(upgrade).parked(), spawn(|| lock.write().bump()).parked()));
            assert_eq!(held.get(), 0);
            drop(held);
            let upgraded = upgrader.join();
            assert_eq!(writer.join(), upgraded.into());
            assert_idle(lock, 1 + usize::from(upgraded));
            upgraded
        });
    }

    fn a_queueing_writer_cannot_fail_the_try_upgrade_of_an_upgradable_reader<POLICY, LEAVES>() {
        check(fewer_if_named::<POLICY>(4), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.upgradable_read();
            let writer = spawn(|| lock.write().bump());
            let turn = Upgradable::try_upgrade(held).ok().map(|data| data.bump());
            assert_eq!((turn, writer.join()), (Some(0), 1));
            assert_idle(lock, 2);
        });
    }

    fn a_queueing_writer_cannot_fail_the_try_upgrade_of_a_sole_reader<POLICY, LEAVES>() {
        check(fewer_if_named::<POLICY>(3), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.read();
            let writer = spawn(|| lock.write().bump());
            let turn = try_upgrade(held).ok().map(|data| data.bump());
            assert_eq!((turn, writer.join()), (Some(0), 1));
            assert_idle(lock, 2);
        });
    }

    fn plain_readers_that_both_try_to_upgrade_lose_no_write<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(3), [0, 1, 2], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let increment = || {
                let held = lock.read();
                let seen = held.get();
                usize::from(try_upgrade(held).map(|data| assert_eq!(data.bump(), seen)).is_ok())
            };
            let other = spawn(increment);
            let writes = increment() + other.join();
            assert_idle(lock, writes);
            writes
        });
    }

    fn a_downgrade_admits_a_reader_but_no_writer<POLICY, LEAVES>() {
        check(Preemptions(1), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let reader = stage(|| spawn(|| lock.read().get()).parked());
            let writer = spawn(|| lock.write().bump());
            held.bump();
            let held = Write::downgrade(held);
            stage(|| {
                assert_eq!((reader.join(), held.get()), (1, 1));
                drop(held);
                writer.join();
            });
            assert_idle(lock, 2);
        });
    }

    fn each_step_down_wakes_those_it_makes_room_for<POLICY, LEAVES>() {
        check(Preemptions(1), || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let reader = stage(|| spawn(|| lock.read().get()).parked());
            let upgradable = stage(|| spawn(|| lock.upgradable_read().get()).parked());
            held.bump();
            let held = Write::downgrade_to_upgradable(held);
            assert_eq!(reader.join(), 1);
            let held = Upgradable::downgrade(held);
            assert_eq!(upgradable.join(), 1);
            drop(held);
            assert_idle(lock, 1);
        });
    }

    fn a_downgrade_that_races_a_timeout_keeps_its_read<POLICY, LEAVES>() {
        check_outcomes(fewer_if_named::<POLICY>(4), [None, Some(1)], || {
            let lock = new_lock::<POLICY, LEAVES>();
            let held = lock.write();
            let writer = spawn(|| lock.try_write_for(TIMEOUT).map(|data| data.bump()));
            held.bump();
            assert_eq!(Write::downgrade(held).get(), 1);
            let turn = writer.join();
            assert_idle(lock, turn.unwrap_or(0) + 1);
            turn
        });
    }
}
