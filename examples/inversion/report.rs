//! Running every scenario on every lock, and printing the waits and timelines.

use crate::inheriting::InheritingMutex;
use crate::scenario::{BURN, HOLD, Outcome, Role, Shape, Turn, run};
use std::{sync, time::Duration};

/// How often each lock is run. The run with the median wait is shown.
const RUNS: usize = 3;
/// The time that one letter of a timeline stands for.
const LETTER: Duration = Duration::from_millis(5);

type Runner = fn(Shape) -> Outcome;

/// A title, a shape, and the locks of `std` and of goll.
const SCENARIOS: [(&str, Shape, Runner, Runner); 6] = [
    (
        "Mutex: Low holds it",
        Shape::Exclusive,
        run::<sync::Mutex<()>>,
        run::<goll::Mutex<()>>,
    ),
    (
        "Writer: Low writes, High wants to read",
        Shape::Exclusive,
        run::<sync::RwLock<()>>,
        run::<goll::RwLock<()>>,
    ),
    (
        "One reader: Low reads, High wants to write",
        Shape::Shared { readers: 1 },
        run::<sync::RwLock<()>>,
        run::<goll::RwLock<()>>,
    ),
    (
        "Many readers: 40 Lows read and split the work, High wants to write",
        Shape::Shared { readers: 40 },
        run::<sync::RwLock<()>>,
        run::<goll::RwLock<()>>,
    ),
    (
        "Chain: High waits for Link, which waits for Low",
        Shape::Chain,
        run::<sync::Mutex<()>>,
        run::<goll::Mutex<()>>,
    ),
    (
        "Once: Low initialises a OnceLock, High wants its value",
        Shape::Exclusive,
        run::<sync::OnceLock<()>>,
        run::<goll::OnceLock<()>>,
    ),
];

pub(crate) fn print() {
    println!(
        "On one CPU under SCHED_FIFO, Low holds a lock for {HOLD:?}, Medium burns {BURN:?} and High waits.\n\
         Median of {RUNS} runs. \"pthread\" is always the mutex with PTHREAD_PRIO_INHERIT, and has one holder.\n\
         Timeline: (L)ow, lin(K), (M)edium, (H)igh; a letter is {LETTER:?} or a shorter turn."
    );
    for (title, shape, std, goll) in SCENARIOS {
        println!("\n{title}\n  lock     High waits  / pthread  who ran");
        let std = median(std, shape);
        let pthread = median(run::<InheritingMutex>, shape.with_one_holder());
        let goll = median(goll, shape);
        for (name, outcome) in [("std", &std), ("pthread", &pthread), ("goll", &goll)] {
            let milliseconds = outcome.wait.as_secs_f64() * 1e3;
            let ratio = outcome.wait.div_duration_f64(pthread.wait);
            let timeline: String = (outcome.turns.chunk_by(|a, b| a.role == b.role))
                .map(letters)
                .collect();
            println!("  {name:<7} {milliseconds:>8.2} ms {ratio:>9.2}x  {timeline}");
        }
    }
}

fn median(runner: Runner, shape: Shape) -> Outcome {
    let mut outcomes: Vec<_> = (0..RUNS).map(|_| runner(shape)).collect();
    outcomes.sort_by_key(|outcome| outcome.wait);
    outcomes.swap_remove(RUNS / 2)
}

/// Draws successive `turns` of one role.
fn letters(turns: &[Turn]) -> String {
    let length: Duration = turns.iter().map(|turn| turn.length).sum();
    let letter = match turns[0].role {
        Role::Low => "L",
        Role::Link => "K",
        Role::Medium => "M",
        Role::High => "H",
    };
    letter.repeat((length.div_duration_f64(LETTER).round() as usize).max(1))
}
