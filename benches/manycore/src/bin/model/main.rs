//! Runs goll's own locks on a deterministic model of 4 chips of 64 threads, and prints CSV.
//!
//! It needs `--cfg goll_sim`. `benches/manycore/run` builds it, and `benches/manycore/README.md` describes it.

mod cache;
mod costs;
#[allow(dead_code, reason = "the simulator uses all of it")]
#[path = "../../../../../tests/sim/fiber.rs"]
mod fiber;
mod locks;
mod machine;
mod port;
mod workload;

use cache::MAX_THREADS;
use costs::{Costs, Picos};
use lexopt::prelude::*;
use machine::Hardware;
use std::{error::Error, process::ExitCode, str::FromStr};
use workload::{Case, Sample};

type Fallible<T> = Result<T, Box<dyn Error + Send + Sync>>;

const HELP: &str = "\
Usage: model [OPTIONS]

  --lock NAMES       separated by commas, like the next two [default: all]
  --reads PERCENTS   [default: 100,99,95,80,50,0]
  --threads COUNTS   from 1 to 256 [default: powers of two]
  --micros N         the longest window in simulated time, times 5 for a patient lock [default: 5000]
  --seed N           for the mix of reads and writes, and the jitter of transfers [default: 0]
  --costs FILE       costs that replace those in costs.txt, such as the output of `probe`
  --multicast        one transfer serves all of a chip's queued loads
  --every-poll       simulate each poll of a waiting thread, which is slower";

/// FOLL and ROLL, at 9 MB each, are built on the stack.
const STACK_BYTES: usize = 256 << 20;

fn list<T: FromStr<Err: Error + Send + Sync + 'static>>(
    parser: &mut lexopt::Parser,
) -> Fallible<Vec<T>> {
    let items = parser.value()?.string()?;
    Ok(items.split(',').map(str::parse).collect::<Result<_, _>>()?)
}

fn sweep() -> Fallible<()> {
    let mut names: Vec<String> = locks::LOCKS.iter().map(|lock| lock.0.into()).collect();
    let mut reads = vec![100, 99, 95, 80, 50, 0];
    let mut threads: Vec<usize> = (0..=MAX_THREADS.ilog2()).map(|power| 1 << power).collect();
    let (mut micros, mut seed) = (5000u32, 0);
    let mut hardware = Hardware {
        costs: Costs::with("")?,
        multicast: false,
        pollers_sleep: true,
    };
    let mut parser = lexopt::Parser::from_env();
    while let Some(argument) = parser.next()? {
        match argument {
            Long("lock") => names = list(&mut parser)?,
            Long("reads") => reads = list(&mut parser)?,
            Long("threads") => threads = list(&mut parser)?,
            Long("micros") => micros = parser.value()?.parse()?,
            Long("seed") => seed = parser.value()?.parse()?,
            Long("costs") => {
                hardware.costs = Costs::with(&std::fs::read_to_string(parser.value()?)?)?
            }
            Long("multicast") => hardware.multicast = true,
            Long("every-poll") => hardware.pollers_sleep = false,
            Long("help") => {
                println!("{HELP}");
                return Ok(());
            }
            _ => return Err(argument.unexpected().into()),
        }
    }
    if micros == 0
        || reads.iter().any(|&percent| percent > 100)
        || threads
            .iter()
            .any(|count| !(1..=MAX_THREADS).contains(count))
    {
        return Err("a number is out of range: see --help".into());
    }
    let window = Picos::micros(micros.into());
    println!("lock,reads,threads,acquisitions,millions_per_second,transfers_each,median_share");
    for name in &names {
        let lock = locks::LOCKS
            .iter()
            .chain(locks::OTHERS)
            .find(|lock| lock.0 == name);
        let run = lock.ok_or(format!("no lock is named `{name}`"))?.1;
        for &read_percent in &reads {
            for &threads in &threads {
                let sample = run(Case {
                    hardware,
                    threads,
                    read_percent,
                    window,
                    seed,
                });
                println!("{name},{read_percent},{threads},{}", columns(sample));
            }
        }
    }
    Ok(())
}

/// The last column is the median thread's acquisitions over the mean, which is 1 when all is fair.
fn columns(mut sample: Sample) -> String {
    let total: u64 = sample.acquisitions.iter().sum();
    let rate = total as f64 * 1e6 / sample.time.0 as f64;
    let each = |count: u64| count as f64 / total as f64;
    sample.acquisitions.sort_unstable();
    let threads = sample.acquisitions.len();
    let share = each(sample.acquisitions[(threads - 1) / 2] * threads as u64);
    format!("{total},{rate:.4},{:.6},{share:.3}", each(sample.transfers))
}

fn main() -> ExitCode {
    let thread = std::thread::Builder::new()
        .stack_size(STACK_BYTES)
        .spawn(sweep);
    let result = thread.expect("no memory for a stack").join();
    if let Err(error) = result.expect("a panic aborts") {
        eprintln!("model: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
