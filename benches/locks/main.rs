//! Measures goll's locks beside their peers: `cargo bench --all-features -- --help`.
//!
//! - To add a lock, add a line to [`locks`], or to `catalog` if it is from there.
//! - To add a workload, add a file to [`workloads`] and a [`case::Workload`].
//! - To add a figure, add a [`sample::Metric`]. The CSV file and the tables follow.
//! - To add a target, add a line to [`targets`].
//!
//! `benches/charts` draws the CSV file. `benches/against-release` builds this with
//! `cfg(goll_released)`, which adds a release's locks, and looks for [`losses`] against them.
//! `benches/against-native` adds locks of C and C++.

#[macro_use]
mod adapters;
mod case;
#[cfg(feature = "catalog")]
mod catalog;
mod cpu_time;
mod csv;
mod effort;
mod entry;
mod fallible;
mod isolate;
mod lock;
mod locks;
mod losses;
mod monitor;
#[cfg(target_os = "linux")]
mod native;
mod options;
mod plan;
#[cfg(target_os = "linux")]
mod pthread;
#[cfg(goll_released)]
mod released;
mod sample;
mod series;
mod table;
mod targets;
mod verdict;
mod window;
mod workloads;

use std::process::ExitCode;

use csv::Csv;
use fallible::Fallible;
use options::{Action, Options};
use plan::Job;
use series::{Row, Series};

fn main() -> ExitCode {
    run().unwrap_or_else(|error| {
        eprintln!("error: {error}");
        ExitCode::FAILURE
    })
}

fn run() -> Fallible<ExitCode> {
    let options = Options::from_args().map_err(|error| format!("{error} (try --help)"))?;
    let jobs = if options.targets.is_some() {
        targets::jobs(&options)?
    } else if options.seeks_losses {
        losses::jobs(&options)?
    } else {
        plan::jobs(&options)?
    };
    match options.action {
        Action::Help => print!("{}", options::help()),
        Action::List => {
            for Job { case, locks } in &jobs {
                let names: Vec<_> = locks.iter().map(|lock| lock.name).collect();
                println!("{case}: {}", names.join(", "));
            }
        }
        Action::Child => isolate::serve(&options, &jobs)?,
        Action::Compare if options.seeks_losses => return losses::report(&options, &jobs),
        Action::Compare => return compare(&options, &jobs),
    }
    Ok(ExitCode::SUCCESS)
}

/// Measures every case and prints the tables. A peer's failure is reported; only goll's is fatal.
fn compare(options: &Options, jobs: &[Job]) -> Fallible<ExitCode> {
    let mut csv = Csv::create(&options.output)?;
    let mut rows = Vec::new();
    for (index, job) in jobs.iter().enumerate() {
        eprint!("[{}/{}] {} ", index + 1, jobs.len(), job.case);
        rows.push(measure(options, job, &mut csv)?);
        eprintln!();
    }
    table::print(&rows, options);
    if options.targets.is_some() {
        targets::print(&rows, options);
    }
    eprintln!("Every run is in {}", options.output.display());

    let mut series = rows.iter().flat_map(|row| &row.series);
    if series.any(Series::is_fatal) {
        return Ok(ExitCode::FAILURE);
    }
    Ok(ExitCode::SUCCESS)
}

/// Runs the locks in turn, round after round, so that drift in the machine falls on all alike.
/// Each round starts with a different lock. A lock that fails sits out the rest of the case.
fn measure(options: &Options, job: &Job, csv: &mut Csv) -> Fallible<Row> {
    let case = job.case;
    let mut series: Vec<_> = job.locks.iter().copied().map(Series::new).collect();
    let count = series.len();
    for round in 0..options.runs.get() {
        for turn in 0..count {
            let series = &mut series[(round + turn) % count];
            if series.failure.is_some() {
                continue;
            }
            let outcome = isolate::run(series.lock, case, options.window)?;
            csv.record(case, series.lock, round, &outcome)?;
            match outcome {
                Ok(sample) => series.samples.push(sample),
                Err(failure) => {
                    eprint!("({} {})", series.lock.name, failure.status());
                    series.failure = Some(failure);
                }
            }
        }
        eprint!(".");
    }
    Ok(Row { case, series })
}
