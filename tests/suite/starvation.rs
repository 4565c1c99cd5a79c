//! Under `Solaris` and `Fifo`, threads of equal priority take turns, whatever they do with the lock.

use crate::support::actor::{Phase, Started, pause, start};
use crate::support::leak;
use crate::support::rwlock::{Guard, Mode, Staged, Subject, assert_free, strict};
use crate::support::watchdog::watchdog;
use goll::lock_api::{RwLock, RwLockUpgradableReadGuard as Upgradable, RwLockWriteGuard as Write};
use goll::policy::{Inherit, Order, Policy};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

/// A change to a hold. One that does not apply to the hold's mode leaves it as it is.
#[derive(Clone, Copy, Debug)]
enum Conversion {
    Upgrade,
    ToUpgradable,
    ToRead,
}

impl Conversion {
    const ALL: [Self; 3] = [Self::Upgrade, Self::ToUpgradable, Self::ToRead];

    fn apply<R: Subject>(self, guard: Guard<'_, R, u32>) -> Guard<'_, R, u32> {
        match (self, guard) {
            (Self::Upgrade, Guard::Read(read)) => {
                R::try_upgrade_read(read).map_or_else(Guard::Read, Guard::Write)
            }
            (Self::Upgrade, Guard::Upgradable(read)) => Guard::Write(Upgradable::upgrade(read)),
            (Self::ToUpgradable, Guard::Write(write)) => {
                Guard::Upgradable(Write::downgrade_to_upgradable(write))
            }
            (Self::ToRead, Guard::Write(write)) => Guard::Read(Write::downgrade(write)),
            (Self::ToRead, Guard::Upgradable(read)) => Guard::Read(Upgradable::downgrade(read)),
            (_, guard) => guard,
        }
    }
}

/// What one thread does over and over.
type Habit = (Mode, Vec<Conversion>);

/// What the threads of one run share.
#[derive(Default)]
struct Tally {
    /// How many holds have begun in each mode.
    holds: [AtomicUsize; Mode::ALL.len()],
    /// Whether the lock has room for a second reader.
    shares: bool,
    /// The most holds that began while one call waited, and that it could not have shared.
    longest_wait: AtomicUsize,
    is_over: AtomicBool,
}

impl Tally {
    fn holds_against(&self, wanted: Mode) -> usize {
        let rivals = Mode::ALL.into_iter();
        (rivals.filter(|mode| !(self.shares && mode.shares_with(wanted))))
            .map(|mode| self.holds[mode as usize].load(SeqCst))
            .sum()
    }

    fn time<T>(&self, wanted: Mode, call: impl FnOnce() -> T) -> T {
        let before = self.holds_against(wanted);
        let result = call();
        (self.longest_wait).fetch_max(self.holds_against(wanted) - before, SeqCst);
        result
    }
}

/// Starts a thread that follows `habit`, and pauses in each mode that it holds.
fn follow<R: Subject>(
    lock: &'static RwLock<R, u32>,
    tally: &'static Tally,
    habit: Habit,
) -> Started {
    start(0, move || {
        while !tally.is_over.load(SeqCst) {
            let mut guard = tally.time(habit.0, || habit.0.lock(lock));
            tally.holds[habit.0 as usize].fetch_add(1, SeqCst);
            pause();
            for conversion in &habit.1 {
                guard = tally.time(Mode::Write, || conversion.apply(guard));
                pause();
            }
        }
    })
}

/// Moves threads with `habits` in a random order, and returns the most holds that one waited through.
fn longest_wait<R: Subject>(habits: &[Habit], random: &mut fastrand::Rng) -> usize {
    const HOLDS: usize = 60;
    let lock = leak(RwLock::<R, _>::new(0));
    let shares = (lock.read(), lock.try_read()).1.is_some();
    let tally = leak(Tally {
        shares,
        ..Tally::default()
    });
    let threads = Vec::from_iter(
        habits
            .iter()
            .map(|habit| follow(lock, tally, habit.clone())),
    );
    while let Some(next) = {
        let paused = threads.iter().filter(|one| one.settle() == Phase::Paused);
        random.choice(Vec::from_iter(paused))
    } {
        next.resume();
        (tally.is_over).store(tally.holds_against(Mode::Write) >= HOLDS, SeqCst);
    }
    threads.into_iter().for_each(Started::finish);
    assert_free(lock);
    tally.longest_wait.load(SeqCst)
}

/// Between two writers' turns each other thread enters at most twice, and a waiter needs at most one
/// such round for each thread ahead of it.
fn bound(threads: usize) -> usize {
    2 * (threads - 1) * (threads - 1)
}

fn nobody_starves<R: Subject>() {
    use Conversion::{ToRead, ToUpgradable, Upgrade};
    let mut random = fastrand::Rng::with_seed(1);
    let mut runs = Vec::new();
    for rival in [
        (Mode::Upgradable, vec![Upgrade]),
        (Mode::Read, vec![Upgrade]),
        (Mode::Write, vec![ToUpgradable]),
        (Mode::Write, vec![ToRead]),
    ] {
        runs.extend(Mode::ALL.map(|mode| vec![rival.clone(), rival.clone(), (mode, vec![])]));
    }
    for _ in 0..40 {
        let threads = random.usize(3..=4);
        let mut habit = || {
            let (mode, count) = (random.choice(Mode::ALL).unwrap(), random.usize(..4));
            let conversions = (0..count).map(|_| random.choice(Conversion::ALL).unwrap());
            (mode, conversions.collect())
        };
        runs.push((0..threads).map(|_| habit()).collect());
    }
    for habits in runs {
        let wait = longest_wait::<R>(&habits, &mut random);
        assert!(wait <= bound(habits.len()), "{wait} holds: {habits:?}");
    }
}

const fn limited(order: Order) -> u32 {
    let policy = Policy::DEFAULT.order(order).inherit(Inherit::All);
    policy.patience(Duration::ZERO).bits()
}

#[test]
fn every_waiter_enters_within_a_bounded_number_of_holds_under_solaris() {
    let _watchdog = watchdog();
    nobody_starves::<Staged<{ strict(Order::Solaris) }, 2>>();
    nobody_starves::<Staged<{ limited(Order::Solaris) }, 1>>();
}

#[test]
fn every_waiter_enters_within_a_bounded_number_of_holds_under_fifo() {
    let _watchdog = watchdog();
    nobody_starves::<Staged<{ strict(Order::Fifo) }, 2>>();
    nobody_starves::<Staged<{ limited(Order::Fifo) }, 1>>();
}

#[test]
fn the_other_orders_starve_those_whom_the_manual_names() {
    fn starves<const POLICY: u32>(rivals: Mode, victim: Mode) -> bool {
        let habits = [rivals, rivals, victim].map(|mode| (mode, vec![]));
        longest_wait::<Staged<POLICY, 0>>(&habits, &mut fastrand::Rng::with_seed(1)) > bound(3)
    }
    let _watchdog = watchdog();
    assert!(starves::<{ strict(Order::Priority) }>(
        Mode::Write,
        Mode::Read
    ));
    assert!(starves::<{ strict(Order::WritersFirst) }>(
        Mode::Write,
        Mode::Upgradable
    ));
    assert!(starves::<{ strict(Order::ReadersFirst) }>(
        Mode::Upgradable,
        Mode::Write
    ));
}
