//! One simulated thread: it makes the calls of its program, and enters them in the ledger.

use crate::kernel::State;
use crate::ledger::Ledger;
use crate::locks::{self, Held, Lock};
use crate::plan::{Act, LockId, MONITOR, Mode, Op, Outcome, Program, Spelling, View};
use crate::port::{self, kernel, record};
use crate::replay::is_deadlock;
use crate::supervisor;
use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};

/// A thread's guards, and what each one holds.
#[derive(Default)]
pub(crate) struct Hand<'a> {
    holds: Vec<(LockId, Mode)>,
    guards: Vec<Held<'a>>,
}

impl<'a> Hand<'a> {
    pub(crate) fn play(
        &mut self,
        program: &mut Program,
        locks: &'a [Box<dyn Lock>],
        ledger: &RefCell<Ledger>,
    ) {
        let (me, now) = (kernel(|kernel| kernel.me()), || kernel(|kernel| kernel.now));
        let mut next = |holds: &[(LockId, Mode)]| {
            let (now, stalled) = (now(), kernel(|kernel| kernel.stalled()));
            program(View {
                now,
                holds,
                stalled,
            })
        };
        let begin = |op, spelling| {
            ledger.borrow_mut().begin(me, op, spelling, now());
            port::step();
        };
        let end = |outcome| {
            ledger.borrow_mut().end(me, outcome, now());
            port::step();
        };
        while let Some(act) = next(&self.holds) {
            let (op, spelling) = match act {
                Act::SleepUntil(tick) => {
                    port::switch_to(State::Sleeping(tick));
                    continue;
                }
                Act::Lurk(tick) => {
                    port::switch_to(State::Lurking(tick));
                    continue;
                }
                Act::Work(steps) => {
                    (0..steps).for_each(|_| port::step());
                    continue;
                }
                Act::Call(op) => (op, Spelling::Usual),
                Act::Spell(op, spelling) => (op, spelling),
            };
            begin(op, spelling);
            let go_on = |next| {
                end(Outcome::Done);
                begin(next, Spelling::Usual);
            };
            let outcome = match panic::catch_unwind(AssertUnwindSafe(|| {
                self.call(op, spelling, locks, ledger, &go_on)
            })) {
                Ok(outcome) => outcome,
                Err(panic) if is_deadlock(&*panic) => Outcome::Deadlock,
                Err(panic) => panic::resume_unwind(panic),
            };
            end(outcome);
        }
    }

    /// A method that makes two calls in one tells `go_on` when it starts the second.
    fn call(
        &mut self,
        op: Op,
        spelling: Spelling,
        locks: &'a [Box<dyn Lock>],
        ledger: &RefCell<Ledger>,
        go_on: &dyn Fn(Op),
    ) -> Outcome {
        let (lock, from, to) = match op {
            Op::Upgrade(lock, limit) if spelling == Spelling::Closure => {
                let mut guard = self.take(lock, Mode::Upgradable);
                let downgrade = || go_on(Op::Downgrade(lock, Mode::Write, Mode::Upgradable));
                let outcome = Outcome::of(guard.with_upgraded(limit, &downgrade));
                self.keep(lock, Mode::Upgradable, guard);
                return outcome;
            }
            Op::Upgrade(lock, _) => (lock, Mode::Upgradable, Mode::Write),
            Op::UpgradeRead(lock) => (lock, Mode::Read, Mode::Write),
            Op::Downgrade(lock, from, to) => (lock, from, to),
            Op::Bump(lock, mode) => (lock, mode, mode),
            Op::Reenter(lock, _) => (lock, Mode::Write, Mode::Write),
            Op::Inspect(lock) => return locks[lock.0].inspect(),
            Op::WarmUp(lock, streak) => {
                locks[lock.0].warm_up(streak);
                return Outcome::Done;
            }
            Op::Wait(_) => (MONITOR, Mode::Write, Mode::Write),
            Op::Lock(lock, mode, limit) => {
                let guard = locks[lock.0].lock(mode, limit, spelling);
                return locks::outcome(guard.map(|guard| self.keep(lock, mode, guard)));
            }
            Op::Unlock(lock, mode) => {
                self.take(lock, mode).unlock(spelling);
                return Outcome::Done;
            }
            Op::SetBase(thread, base) => {
                record(thread).set_base_priority(base);
                return Outcome::Done;
            }
            Op::Inherit(thread, priority) => {
                kernel(|kernel| kernel.tasks[thread.0].inherited = priority);
                record(thread).refresh_priority();
                return Outcome::Done;
            }
            Op::Interrupt(thread) => {
                record(thread).interrupt();
                return Outcome::Done;
            }
            Op::Stop(thread, fate, delay) => {
                supervisor::stop(thread, fate, delay, ledger);
                return Outcome::Done;
            }
            Op::Resume(thread) => {
                kernel(|kernel| kernel.restart(thread));
                ledger
                    .borrow_mut()
                    .resume(thread, kernel(|kernel| kernel.now));
                return Outcome::Done;
            }
            _ => return locks[MONITOR.0].signal(op, spelling),
        };
        let (guard, outcome) = self.take(lock, from).convert(op, spelling);
        self.keep(
            lock,
            if outcome == Outcome::Done { to } else { from },
            guard,
        );
        outcome
    }

    fn keep(&mut self, lock: LockId, mode: Mode, guard: Held<'a>) {
        self.holds.push((lock, mode));
        self.guards.push(guard);
    }

    fn take(&mut self, lock: LockId, mode: Mode) -> Held<'a> {
        let place = self.holds.iter().position(|&hold| hold == (lock, mode));
        let place = place.expect("the program uses a lock that it does not hold");
        self.holds.remove(place);
        self.guards.remove(place)
    }
}

impl Drop for Hand<'_> {
    /// The locks of a thread that is blocked for good may point into discarded fibers.
    fn drop(&mut self) {
        self.guards.drain(..).for_each(std::mem::forget);
    }
}
