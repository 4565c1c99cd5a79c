//! The forms of `cycle.rs` and `span.rs` that take no flash and no RAM.

use crate::port::{Platform, Thread};
use crate::trace::Kind;
use crate::turnstile::{Limit, Refusal, Role, Waiter};
use core::marker::PhantomData;

#[derive(Clone, Copy)]
pub(crate) struct Site;

impl Site {
    #[inline(always)]
    pub(crate) fn caller() -> Self {
        Self
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Span;

impl Span {
    #[inline(always)]
    pub(crate) fn new<T: ?Sized>(_: &T, _: Kind, _: Role, _: Site) -> Self {
        Self
    }

    #[inline(always)]
    #[allow(clippy::extra_unused_type_parameters, reason = "the full form uses it")]
    pub(crate) fn begin<P: Platform>(self) {}

    #[inline(always)]
    pub(crate) fn end<P: Platform>(self, _: &Limit<P::Instant>, _: Result<(), Refusal>) {}
}

pub(crate) struct Notes<P>(PhantomData<fn() -> P>);

impl<P: Platform> Notes<P> {
    pub(crate) const fn new() -> Self {
        Self(PhantomData)
    }

    #[inline(always)]
    pub(crate) unsafe fn keep_cycle(_: &Waiter<P>, _: Option<&'static Thread<P>>) {}
}

#[inline(always)]
#[allow(clippy::extra_unused_type_parameters, reason = "the full form uses it")]
pub(crate) fn report_deadlock<P: Platform>() -> ! {
    panic!(super::headline!())
}
