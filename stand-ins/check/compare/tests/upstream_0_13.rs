//! The exports and tests of parking_lot 0.13, which `run` takes from its source, on the stand-in.
#![allow(warnings, clippy::all)]

extern crate stand_in_0_13 as parking_lot;

include!(concat!(env!("UPSTREAM_TESTS"), "/0.13.rs"));
