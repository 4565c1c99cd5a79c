//! Random plans.
//!
//! Each seed picks its own mix. A *tour* takes several locks, and builds chains and cycles. A *crowd*
//! has threads with narrow preferences and different speeds on one lock, and reaches the races that need
//! the same few calls to meet several times over. A *rally* is a crowd on the condition variable, the
//! semaphore or the wait queue. In a plan of *slow trials*, other threads come and go while a writer looks at
//! the sharers. A supervisor joins some plans of each kind.

use crate::coverage::Coverage;
use crate::locks::CATALOG;
use crate::plan::*;
use crate::player::{Mix, Player};
use crate::preferences::{Preferences, pick};
use crate::roots::{GROUPS, SIDE, UNNUMBERED};
use crate::routine;
use crate::run::{Report, run};
use crate::supervisor::{self, Charge};
use fastrand::Rng;
use goll::policy::Inherit;
use goll::port::Priority;

const SCHEDULES: u64 = 70_000;

/// How long a chase lasts.
const CHASE: Tick = 5000;

fn specs(wanted: impl Fn(Spec) -> bool) -> Vec<Spec> {
    let specs = CATALOG.iter().map(|entry| entry.0);
    specs.filter(|&spec| wanted(spec)).collect()
}

/// Threads that do a little of everything, to several locks.
fn tour(rng: &mut Rng, monitor: Spec) -> (Mix, Vec<Preferences>) {
    let specs = match rng.u8(..3) {
        0 => specs(|spec| spec.kind == Kind::RwLock && spec.boosts(Mode::Read)),
        1 => specs(Spec::lends),
        _ => specs(|_| true),
    };
    let mut locks = vec![monitor];
    locks.extend((0..rng.usize(1..=4)).map(|_| pick(rng, &specs)));
    let mix = Mix {
        targets: (0..locks.len()).map(LockId).collect(),
        locks,
        threads: rng.usize(3..=7),
        calls: 14,
        longest_work: 20,
        levels: pick(rng, &[1, 2, 3, 5, 9, 9]),
        spread: pick(rng, &[1, 3, 10, 40]),
        hasty: pick(rng, &[0, 0, 30, 80]),
        signals: pick(rng, &[0, 0, 15, 60]),
        tokens: pick(rng, &[0, 0, 30]),
        interrupts: pick(rng, &[0, 0, 30, 80]),
        in_order: rng.bool(),
    };
    let preferences = vec![Preferences::broad(rng); mix.threads];
    (mix, preferences)
}

/// A lock for all threads to share. Most are of the kind with the most ways in.
fn busy_lock(rng: &mut Rng, wanted: impl Fn(Spec) -> bool) -> Spec {
    let specs = match rng.u8(..4) {
        0 => specs(|spec| spec.build == Build::Default),
        1 => specs(wanted),
        _ => specs(|spec| spec.build == Build::Small && spec.inherit == Inherit::Owner),
    };
    pick(rng, &specs)
}

/// Threads that each repeat a few calls, to one lock.
fn crowd(rng: &mut Rng, monitor: Spec) -> (Mix, Vec<Preferences>) {
    let mix = Mix {
        locks: vec![monitor, busy_lock(rng, |_| true)],
        targets: vec![LockId(1)],
        threads: rng.usize(3..=5),
        calls: pick(rng, &[4, 8, 30]),
        longest_work: pick(rng, &[2, 20]),
        levels: pick(rng, &[1, 3, 9, 9]),
        spread: 1,
        hasty: pick(rng, &[0, 50, 80, 100]),
        signals: 0,
        tokens: 0,
        interrupts: pick(rng, &[0, 0, 0, 70]),
        in_order: false,
    };
    let preferences = (0..mix.threads).map(|_| Preferences::narrow(rng)).collect();
    (mix, preferences)
}

/// Threads that mostly wait for each other's signals.
fn rally(rng: &mut Rng, monitor: Spec) -> (Mix, Vec<Preferences>) {
    let mix = Mix {
        locks: vec![monitor],
        targets: vec![MONITOR],
        threads: rng.usize(3..=5),
        calls: 10,
        longest_work: 20,
        levels: pick(rng, &[1, 3, 9]),
        spread: pick(rng, &[1, 1, 3, 10]),
        hasty: pick(rng, &[0, 30, 80]),
        signals: 90,
        tokens: pick(rng, &[0, 0, 100]),
        interrupts: pick(rng, &[0, 30, 80]),
        in_order: false,
    };
    let preferences = vec![Preferences::broad(rng); mix.threads];
    (mix, preferences)
}

/// Adds a supervisor, which sleeps for up to `spread` slots, with a CPU more.
fn supervise(rng: &mut Rng, plan: &mut Plan, spread: Tick) {
    let bases = plan.threads.iter().map(|thread| thread.0.level());
    let levels = bases.max().unwrap_or(0) + 2;
    let charge = Charge {
        threads: plan.threads.len(),
        levels,
        spread,
    };
    let program = supervisor::program(rng.fork(), charge);
    plan.threads
        .push((Priority::new(rng.u8(..levels)), program));
    plan.machine.cpus += usize::from(plan.machine.cpus > 1);
}

fn jitter(rng: &mut Rng) -> Jitter {
    let timed = |(percent, longest)| Jitter::Timed { percent, longest };
    let [none, rare, some, most] = [(0, 0), (3, 400), (15, 100), (60, 40)].map(timed);
    pick(rng, &[none, none, rare, some, some, most, Jitter::Outrun])
}

/// Numbers for up to eight threads, as if they were a few of very many.
fn numbers(rng: &mut Rng) -> Vec<usize> {
    // Two threads in each of four groups, which share two rows and two columns.
    let corners = [0, 1, SIDE, SIDE + 1];
    let second = match rng.u8(..4) {
        0 => return Vec::new(),
        1 => UNNUMBERED.next_multiple_of(GROUPS),
        _ => GROUPS,
    };
    let mut numbers = [corners, corners.map(|corner| second + corner)].concat();
    rng.shuffle(&mut numbers);
    numbers
}

fn machine(rng: &mut Rng, cpus: usize, jitter: Vec<Jitter>) -> Machine {
    Machine {
        cpus,
        metalock: pick(rng, &METALOCKS),
        seed: rng.u64(..),
        lockstep: rng.bool(),
        spurious_wakes: rng.bool(),
        barrier_works: rng.u8(..4) > 0,
        stall: None,
        jitter,
        numbers: numbers(rng),
    }
}

fn play(
    rng: &mut Rng,
    (mix, preferences): (Mix, Vec<Preferences>),
    cpus: usize,
    jitters: bool,
) -> Plan {
    let thread = |preferences| {
        let program = Player::new(mix.clone(), preferences, rng.fork()).into_program();
        (Priority::new(rng.u8(..mix.levels)), program)
    };
    let threads = preferences.into_iter().map(thread).collect();
    let jitter = (0..mix.threads)
        .filter(|_| jitters)
        .map(|_| jitter(rng))
        .collect();
    Plan {
        machine: machine(rng, cpus, jitter),
        locks: mix.locks,
        threads,
    }
}

/// One slow thread among fast ones, each on a CPU of its own.
fn chase(rng: &mut Rng, monitor: Spec) -> Plan {
    let spec = busy_lock(rng, |spec| spec.kind == Kind::RwLock);
    let cpus = pick(rng, &[3, 3, 4]);
    let thread = |_| {
        (
            Priority::new(rng.u8(..4)),
            routine::program(rng, LockId(1), CHASE),
        )
    };
    let threads = (0..cpus).map(thread).collect();
    Plan {
        machine: machine(rng, cpus, vec![Jitter::Outrun]),
        locks: vec![monitor, spec],
        threads,
    }
}

/// Threads that read and write one lock with leaves, each on a CPU of its own, and stall in their trials.
fn slow_trials(rng: &mut Rng, monitor: Spec) -> Plan {
    let (mut mix, _) = crowd(rng, monitor);
    let has_leaves = |spec: Spec| spec.build != Build::Compact && spec.inherit == Inherit::Owner;
    mix.locks[1] = busy_lock(rng, has_leaves);
    (mix.calls, mix.hasty, mix.longest_work) = (20, 100, 400);
    let threads = mix.threads;
    let mut preferences = vec![Preferences::brief(rng); threads];
    if rng.u8(..3) == 0 {
        preferences[0] = Preferences::warming(rng);
    }
    let mut plan = play(rng, (mix, preferences), threads, false);
    plan.machine.jitter = vec![Jitter::InTrial; threads];
    plan
}

fn plan(seed: u64) -> Plan {
    let rng = &mut Rng::with_seed(seed);
    let monitor = pick(rng, &specs(|spec| spec.kind == Kind::Mutex));
    let (cpus, jitters) = (rng.usize(1..=4), rng.bool());
    let (spread, mut plan) = match seed % 10 {
        share @ (0 | 1 | 8) => {
            let cast = if share == 8 { rally } else { tour }(rng, monitor);
            (cast.0.spread, play(rng, cast, cpus, jitters))
        }
        2 | 3 => (0, chase(rng, monitor)),
        9 => (rng.u64(..2), slow_trials(rng, monitor)),
        share => {
            let cast = crowd(rng, monitor);
            let cpus = if share == 4 { cpus } else { cast.0.threads };
            (rng.u64(..2), play(rng, cast, cpus, true))
        }
    };
    if rng.u8(..3) == 0 || (seed % 10 == 8 && rng.bool()) {
        supervise(rng, &mut plan, spread);
    }
    plan
}

fn run_seed(seed: u64, coverage: &mut Coverage) -> Report {
    let replay = format!(
        "seed {seed} failed. Replay it with:\n  GOLL_SIM_SEED={seed} GOLL_SIM_SCHEDULES=1 \
         RUSTFLAGS='--cfg goll_sim' cargo test --profile sim --features catalog --test sim random_programs"
    );
    run(plan(seed), replay, coverage)
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some((text.parse()).unwrap_or_else(|_| panic!("{name} must be a number, not {text:?}")))
}

#[test]
fn random_programs_agree_with_the_wait_for_graph() {
    let first = setting("GOLL_SIM_SEED").unwrap_or(0);
    let schedules = setting("GOLL_SIM_SCHEDULES").unwrap_or(SCHEDULES);
    let mut coverage = Coverage::default();
    for offset in 0..schedules {
        run_seed(first.wrapping_add(offset), &mut coverage);
    }
    println!("{schedules} schedules:\n{coverage}");
    if schedules >= SCHEDULES {
        let rare = coverage.too_rare(schedules);
        assert!(rare.is_empty(), "too tame: {rare:?}");
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let history = |seed| format!("{:?}", run_seed(seed, &mut Coverage::default()).calls);
    for seed in 0..50 {
        assert_eq!(history(seed), history(seed));
        assert_ne!(history(seed), history(seed + 1));
    }
}
