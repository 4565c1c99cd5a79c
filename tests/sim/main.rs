//! The locks under a simulated preemptive priority scheduler, checked against a model.
//!
//! ```text
//! RUSTFLAGS='--cfg goll_sim' cargo test --profile sim --features catalog --test sim
//! ```
//!
//! | Variable | Meaning | Default |
//! |---|---|---|
//! | `GOLL_SIM_SCHEDULES` | How many random schedules to run, such as 1000000 | 70000 |
//! | `GOLL_SIM_SEED` | The seed of the first | 0 |
//!
//! Memory is sequentially consistent here. Weak orderings are for the loom models.
#![cfg(goll_sim)]

mod barrier;
mod closures;
mod coverage;
mod cycles;
mod fiber;
mod footprint;
mod half_done;
mod hand;
mod idlers;
mod interrupts;
mod kernel;
mod ledger;
mod locks;
mod model;
mod once;
mod plan;
mod player;
mod port;
mod preferences;
mod random;
mod referee;
mod replay;
mod roots;
mod routine;
mod run;
mod scene;
mod sharers;
mod stepwise;
mod stops;
mod supervisor;
mod sweeps;
mod trace;
mod watch;
