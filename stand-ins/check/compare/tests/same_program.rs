//! One program for each version, which must compile and pass on the real crate and on the stand-in.

macro_rules! program {
    ($($name:ident: $version:literal;)*) => {$(
        mod $name {
            use ::$name as parking_lot;
            include!("program/common.rs");
            include!($version);
        }
    )*};
}

program! {
    real_0_12: "program/v0_12.rs";
    stand_in_0_12: "program/v0_12.rs";
    real_0_13: "program/v0_13.rs";
    stand_in_0_13: "program/v0_13.rs";
}
