//! The exports and tests of parking_lot 0.12, which `run` takes from its source, on the stand-in.
#![allow(warnings, clippy::all)]

extern crate stand_in_0_12 as parking_lot;

include!(concat!(env!("UPSTREAM_TESTS"), "/0.12.rs"));
