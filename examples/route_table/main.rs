//! Threads look up routes while another rewrites the routing table: first under
//! `goll::RwLock`, then under std's. Every lookup checks that it saw no half-done update.
//!
//! ```text
//! cargo run --release --features std --example route_table
//! cargo run --release --features std,trace --example route_table -- --trace trace.json
//! ```

mod router;
mod table;
#[path = "../shared/tracing.rs"]
mod tracing;

use std::ops::{Deref, DerefMut};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use router::{Router, random_address};

const RUN_TIME: Duration = Duration::from_millis(1500);
const PAUSE_BETWEEN_UPDATES: Duration = Duration::from_millis(1);

fn main() -> ExitCode {
    tracing::main(|_, _| compare())
}

fn compare() -> ExitCode {
    let readers = thread::available_parallelism().map_or(2, |cores| cores.get().max(2));
    println!(
        "{readers} threads look up routes for {RUN_TIME:?}. \
         Another rewrites every route, with {PAUSE_BETWEEN_UPDATES:?} between updates.\n"
    );

    // goll's guards come straight from `read` and `write`: there is no poisoning to unwrap.
    let lock = goll::RwLock::new(Router::new());
    let ours = simulate(readers, || lock.read(), || lock.write());

    let lock = std::sync::RwLock::new(Router::new());
    let theirs = simulate(readers, || lock.read().unwrap(), || lock.write().unwrap());

    println!("lock               million lookups/s  updates  updater's longest wait  inconsistent");
    ours.print("goll::RwLock");
    theirs.print("std::sync::RwLock");

    if ours.inconsistent + theirs.inconsistent > 0 {
        eprintln!("\nerror: some lookups saw a half-updated table");
        return ExitCode::FAILURE;
    }
    println!(
        "\nAll {} lookups saw a consistent table.",
        ours.lookups + theirs.lookups
    );
    ExitCode::SUCCESS
}

/// Runs `readers` threads of lookups, and the updater on this thread.
/// `read` and `write` lock the router and return the guard.
fn simulate<R, W>(readers: usize, read: impl Fn() -> R + Sync, write: impl Fn() -> W) -> Report
where
    R: Deref<Target = Router>,
    W: DerefMut<Target = Router>,
{
    let stop = AtomicBool::new(false);
    let look_up_routes = || {
        let mut rng = fastrand::Rng::new();
        let (mut lookups, mut inconsistent) = (0, 0);
        while !stop.load(Ordering::Relaxed) {
            let address = random_address(&mut rng);
            let router = read();
            if !router.routes_correctly(address) {
                inconsistent += 1;
            }
            lookups += 1;
        }
        (lookups, inconsistent)
    };

    let mut report = Report::default();
    let start = Instant::now();
    thread::scope(|scope| {
        let readers: Vec<_> = (0..readers)
            .map(|index| thread::Builder::new().name(format!("reader {index}")))
            .map(|thread| {
                thread
                    .spawn_scoped(scope, look_up_routes)
                    .expect("a thread starts")
            })
            .collect();

        while start.elapsed() < RUN_TIME {
            thread::sleep(PAUSE_BETWEEN_UPDATES);
            let asked = Instant::now();
            let mut router = write();
            report.longest_wait = report.longest_wait.max(asked.elapsed());
            router.fail_over();
            report.updates += 1;
        }

        stop.store(true, Ordering::Relaxed);
        for reader in readers {
            let (lookups, inconsistent) = reader.join().expect("a reader panicked");
            report.lookups += lookups;
            report.inconsistent += inconsistent;
        }
    });
    report.elapsed = start.elapsed();
    report
}

#[derive(Default)]
struct Report {
    elapsed: Duration,
    lookups: u64,
    inconsistent: u64,
    updates: u64,
    longest_wait: Duration,
}

impl Report {
    fn print(&self, lock: &str) {
        let rate = self.lookups as f64 / self.elapsed.as_secs_f64() / 1e6;
        println!(
            "{lock:<17}  {rate:>17.1}  {:>7}  {:>22.1?}  {:>12}",
            self.updates, self.longest_wait, self.inconsistent
        );
    }
}
