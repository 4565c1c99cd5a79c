//! Makes the calls that `benches/count_instructions.py` counts under callgrind.
//!
//! With no argument it lists its cases. Given the name of one, it runs that case and prints how many
//! operations it made while callgrind counted.
//!
//! The cases use only the public interface, so that they outlive changes to the locks and also run
//! on a released commit. To add one, add it to a module here and run `benches/count_instructions.py --update`.

mod calls;
mod case;
#[cfg(not(feature = "first-release"))]
mod later_calls;
mod mixes;
mod states;

use std::env;
use std::process::ExitCode;

use goll::platform::DefaultPlatform;
use goll::port::Platform;

use case::Cases;

fn main() -> ExitCode {
    let mut cases = Cases::default();
    calls::add(&mut cases);
    #[cfg(not(feature = "first-release"))]
    later_calls::add(&mut cases);
    states::add(&mut cases);
    mixes::add(&mut cases);

    let Some(name) = env::args().nth(1) else {
        cases.names().for_each(|name| println!("{name}"));
        return ExitCode::SUCCESS;
    };
    // A thread's first acquisition registers it, which a program pays for only once.
    drop(goll::Mutex::new(()).lock());
    if !DefaultPlatform::barrier_works() {
        eprintln!("goll cannot use `membarrier` here, and the counts of its reads depend on that.");
        return ExitCode::FAILURE;
    }
    let Some(operations) = cases.run(&name) else {
        eprintln!("No case is named '{name}'.");
        return ExitCode::FAILURE;
    };
    println!("{operations}");
    ExitCode::SUCCESS
}
