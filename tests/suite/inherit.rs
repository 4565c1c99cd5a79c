//! A thread runs at the highest priority of itself and all who wait for it.

use crate::support::actor::{Phase, pause, start};
use crate::support::link::{KINDS, Link, finish_in_order, levels, pairs, time_out};
use crate::support::mutex::AGES;
use crate::support::rwlock::{
    DEFAULT, EXCLUSIVE, INHERIT_ALL, INHERIT_NONE, Mode, Staged, Subject, assert_free, strict,
    warm_lock,
};
use crate::support::scripted::Scripted;
use crate::support::{HostedSpin, leak, panic_message, watched};
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};
use goll::mutex::Mutex;
use goll::policy::Order;

const LOW: u8 = 1;
const MIDDLE: u8 = 2;
const HIGH: u8 = 3;
const TOP: u8 = 4;

/// `as_reader` is the level of a low reader that a high thread waits for.
fn convert_while_awaited<R: Subject>(as_reader: u8) {
    let lock = warm_lock::<R>();
    let low = start(LOW, || {
        let upgradable = lock.upgradable_read();
        pause();
        let write = RwLockUpgradableReadGuard::upgrade(upgradable);
        pause();
        let _read = RwLockWriteGuard::downgrade(write);
        pause();
    });
    let other = Mode::Read.visit(lock, 0);
    let writer = Mode::Write.visit(lock, MIDDLE);
    let reader = Mode::Read.visit(lock, HIGH);
    assert_eq!((low.resume(), low.level()), (Phase::Asleep, as_reader));
    other.finish();
    assert_eq!((low.settle(), low.level()), (Phase::Paused, HIGH));
    low.resume();
    // The downgrade has admitted the reader, so only the writer still waits.
    assert_eq!(low.level(), as_reader.min(MIDDLE));
    finish_in_order([reader, low, writer]);
}

watched! {
    fn a_release_in_either_order_leaves_what_the_other_lock_lends() {
        for (first, second) in pairs() {
            for (levels_waiting, left) in [([HIGH, MIDDLE], MIDDLE), ([MIDDLE, HIGH], HIGH)] {
                let low = start(LOW, move || {
                    let (first, _second) = (first.hold(), second.hold());
                    pause();
                    drop(first);
                    pause();
                });
                let waiters = [first.waiter(levels_waiting[0]), second.waiter(levels_waiting[1])];
                assert_eq!(low.level(), HIGH);
                low.resume();
                assert_eq!(low.level(), left);
                finish_in_order([low].into_iter().chain(waiters));
            }
        }
    }

    fn what_the_kernel_lends_outlasts_a_release_and_passes_along_a_chain() {
        for (first, second) in pairs() {
            let end = second.holder(LOW);
            let middle = start(LOW, move || {
                drop((first.hold(), pause()));
                drop(second.take());
            });
            let top = first.waiter(TOP);
            middle.inherit(HIGH);
            assert_eq!((middle.level(), middle.resume()), (TOP, Phase::Asleep));
            assert_eq!((middle.level(), end.level()), (HIGH, HIGH));
            middle.inherit(0);
            assert_eq!((middle.level(), end.level()), (LOW, LOW));
            finish_in_order([top, end, middle]);
        }
    }

    fn releasing_a_lock_that_nobody_wants_keeps_the_boost() {
        for (wanted, unwanted) in pairs() {
            let low = start(LOW, move || {
                let (_wanted, unwanted) = (wanted.hold(), unwanted.hold());
                pause();
                drop(unwanted);
                pause();
            });
            let high = wanted.waiter(HIGH);
            low.resume();
            assert_eq!(low.level(), HIGH);
            finish_in_order([low, high]);
        }
    }

    fn a_boost_passes_through_any_locks_and_moves_a_waiter_up() {
        for (near, far) in pairs() {
            let low = far.holder(LOW);
            let rival = far.waiter(MIDDLE);
            let middle = near.holder_behind(far, LOW);
            let high = near.waiter(HIGH);
            assert_eq!(levels([&middle, &low, &rival]), [HIGH, HIGH, MIDDLE]);
            finish_in_order([low, middle, high, rival]);
        }
    }

    fn a_timeout_lowers_the_whole_chain_to_the_waiter_that_remains() {
        for (near, far) in pairs() {
            let last = far.holder(0);
            let low = near.holder_behind(far, LOW);
            let [middle, high] = [MIDDLE, HIGH].map(|level| near.timed_waiter(level));
            assert_eq!(levels([&low, &last]), [HIGH; 2]);
            time_out(high);
            assert_eq!(levels([&low, &last]), [MIDDLE; 2]);
            time_out(middle);
            assert_eq!(levels([&low, &last]), [LOW; 2]);
            finish_in_order([last, low]);
        }
    }

    fn an_owner_by_handoff_inherits_from_all_who_still_wait() {
        const FIFO: u32 = strict(Order::Fifo);
        let lock = warm_lock::<Staged<FIFO, 4>>();
        let [holder, heir] = [0, LOW].map(|level| Mode::Write.visit(lock, level));
        let writer = Mode::Write.visit(lock, MIDDLE);
        let reader = start(HIGH, || lock.try_read_for(AGES).is_some());
        finish_in_order([holder]);
        assert_eq!((heir.settle(), heir.level()), (Phase::Paused, HIGH));
        time_out(reader);
        assert_eq!(heir.level(), MIDDLE);
        finish_in_order([heir, writer]);
    }

    fn an_owner_by_handoff_keeps_what_waiters_lend_when_its_base_falls() {
        let wanted_alone = |link: &Link| !matches!(link, Link::Written(_, Mode::Read));
        for link in KINDS.map(|kind| kind()).into_iter().filter(wanted_alone) {
            let holder = link.holder(0);
            let [middle, heir] = [MIDDLE, HIGH].map(|level| link.waiter(level));
            holder.finish();
            heir.rebase(LOW);
            assert_eq!(heir.level(), MIDDLE);
            finish_in_order([heir, middle]);
        }
    }

    fn a_boost_follows_an_upgrade_and_a_downgrade() {
        convert_while_awaited::<Staged<EXCLUSIVE, 4>>(LOW);
        convert_while_awaited::<Staged<DEFAULT, 4>>(HIGH);
        convert_while_awaited::<Staged<INHERIT_ALL, 4>>(HIGH);
    }

    fn a_boosted_thread_runs_at_the_higher_of_its_new_base_and_its_boost() {
        for link in KINDS.map(|kind| kind()) {
            let (holder, high) = (link.holder(MIDDLE), link.waiter(HIGH));
            for (base, level) in [(TOP, TOP), (LOW, HIGH)] {
                holder.rebase(base);
                assert_eq!(holder.level(), level);
            }
            finish_in_order([holder, high]);
        }
    }

    fn the_base_of_a_waiter_moves_it_and_the_chain_both_ways() {
        for (near, far) in pairs() {
            let last = far.holder(0);
            let holder = near.holder_behind(far, 0);
            let [first, second] = [HIGH, MIDDLE].map(|level| near.waiter(level));
            second.rebase(TOP);
            assert_eq!(levels([&holder, &last]), [TOP; 2]);
            second.rebase(MIDDLE);
            assert_eq!(levels([&holder, &last]), [HIGH; 2]);
            first.rebase(LOW);
            assert_eq!(levels([&holder, &last]), [MIDDLE; 2]);
            finish_in_order([last, holder, second, first]);
        }
    }

    fn inherit_all_boosts_every_reader_and_what_each_waits_for() {
        let (lock, beyond) = (warm_lock(), Link::mutex());
        let link = Link::Limited(lock, Mode::Read);
        let last = beyond.holder(0);
        let blocked = link.holder_behind(beyond, 0);
        let [low, top] = [LOW, TOP].map(|level| link.holder(level));
        let upgradable = Mode::Upgradable.visit(lock, LOW);
        let writer = link.waiter(HIGH);
        assert_eq!(levels([&last, &blocked, &low, &upgradable, &top]), [HIGH, HIGH, HIGH, HIGH, TOP]);
        finish_in_order([low, last]);
        assert_eq!(levels([&blocked, &upgradable]), [HIGH; 2]);
        finish_in_order([top, blocked, upgradable, writer]);
    }

    fn a_reader_that_makes_room_ends_the_boost_of_the_chain_behind_another() {
        let (lock, beyond) = (warm_lock(), Link::mutex());
        let link = Link::Limited(lock, Mode::Read);
        let last = beyond.holder(0);
        let blocked = link.holder_behind(beyond, 0);
        let [leaver, second, third, high] = [0, 0, 0, HIGH].map(|level| link.holder(level));
        assert_eq!((high.settle(), last.level()), (Phase::Asleep, HIGH));
        finish_in_order([leaver]);
        assert_eq!(levels([&blocked, &last]), [0; 2]);
        finish_in_order([second, third, high, last, blocked]);
    }

    fn the_only_reader_that_fits_keeps_its_boost_through_an_upgrade() {
        let lock = leak(RwLock::<Staged<INHERIT_ALL, 1>, _>::new(0));
        let owner = start(0, || {
            let _held = goll::rwlock::try_upgrade(lock.read()).ok().unwrap();
            pause();
        });
        let waiter = Mode::Write.visit(lock, HIGH);
        assert_eq!(owner.level(), HIGH);
        finish_in_order([owner, waiter]);
    }

    fn inherit_all_limits_readers_that_have_no_record_too() {
        let lock = goll::rwlock::RwLock::<(), HostedSpin, INHERIT_ALL, 2>::new(());
        let readers = [(); 3].map(|()| lock.try_read());
        assert_eq!(readers.each_ref().map(Option::is_some), [true, true, false]);
    }

    fn inherit_all_boosts_the_owner_of_a_mutex() {
        let mutex = leak(Mutex::<(), Scripted, INHERIT_ALL>::new(()));
        let [owner, waiter] = [LOW, HIGH].map(|level| start(level, || {
            let _held = mutex.lock();
            pause();
        }));
        assert_eq!((owner.settle(), owner.level()), (Phase::Paused, HIGH));
        finish_in_order([owner, waiter]);
    }

    fn inherit_all_makes_extra_readers_wait_their_turn() {
        let lock = warm_lock::<Staged<INHERIT_ALL, 2>>();
        let [first, second, low, high] = [0, 0, LOW, HIGH].map(|level| Mode::Read.visit(lock, level));
        assert!(lock.try_read().is_none());
        assert_eq!([low.settle(), high.settle()], [Phase::Asleep; 2]);
        assert_eq!(levels([&first, &second]), [HIGH; 2]);
        finish_in_order([first]);
        assert_eq!([low.settle(), high.settle()], [Phase::Asleep, Phase::Paused]);
        assert_eq!(second.level(), LOW);
        finish_in_order([high, low, second]);
        assert_free(lock);
    }

    fn inherit_none_boosts_nobody_but_keeps_the_order_and_reports_deadlock() {
        let mutex = leak(Mutex::<_, Scripted, INHERIT_NONE>::new(()));
        let lock = warm_lock::<Staged<INHERIT_NONE, 4>>();
        let low = start(LOW, || {
            let _held = (mutex.lock(), lock.write());
            pause();
            assert!(panic_message(|| mutex.lock()).contains("deadlock"));
        });
        let [middle, high] = [MIDDLE, HIGH].map(|level| Mode::Write.visit(lock, level));
        let top = start(TOP, || drop(mutex.lock()));
        assert_eq!(low.level(), LOW);
        finish_in_order([low, top, high, middle]);
    }
}
