//! Which calls a random thread favours.

use crate::plan::Mode::{self, *};
use fastrand::Rng;

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// What a call is for.
#[derive(Clone, Copy)]
pub(crate) enum Aim {
    Acquire,
    /// Upgrade, downgrade or reenter.
    Convert,
    Bump,
    Inspect,
    WarmUp,
    SetBase,
}

/// How long a call may wait.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Try,
    /// Until a deadline that has passed.
    Expired,
    Timed,
    Block,
}

/// A thread picks evenly from each list.
#[derive(Clone, Copy)]
pub(crate) struct Preferences {
    pub(crate) aims: &'static [Aim],
    pub(crate) modes: &'static [Mode],
    pub(crate) waits: &'static [Wait],
    /// The chance, in percent for each lock held, that the next call is an unlock.
    pub(crate) unlocks: u8,
    /// The chance, in percent, of going on with a call that risks a deadlock.
    pub(crate) daring: u8,
    /// The chance, in percent, that a sleep ends when another thread stalls.
    pub(crate) lurks: u8,
    /// The chance, in percent, of changing the base priority of a stalled thread.
    pub(crate) meddles: u8,
}

const EVERY_MODE: &[Mode] = &[Read, Read, Read, Upgradable, Write, Write];

const EVERY_AIM: &[Aim] = {
    use Aim::*;
    &[
        Acquire, Acquire, Acquire, Acquire, Acquire, Acquire, Acquire, Acquire, Acquire, Acquire,
        Convert, Convert, Convert, Convert, Convert, SetBase, SetBase, Bump, Inspect, WarmUp,
    ]
};

const MIXED_WAITS: [&[Wait]; 3] = {
    use Wait::*;
    [
        &[Try, Block, Block, Block, Block, Block, Block, Block],
        &[Try, Expired, Timed, Timed, Block, Block, Block, Block],
        &[Try, Timed, Timed, Timed, Timed, Timed, Block, Block],
    ]
};

impl Preferences {
    /// Every kind of call.
    pub(crate) fn broad(rng: &mut Rng) -> Self {
        Self {
            aims: EVERY_AIM,
            modes: EVERY_MODE,
            waits: pick(rng, &MIXED_WAITS),
            unlocks: 15,
            daring: 10,
            lurks: 10,
            meddles: 10,
        }
    }

    /// Short holds, of which half are writes.
    pub(crate) fn brief(rng: &mut Rng) -> Self {
        Self {
            aims: &[Aim::Acquire, Aim::Acquire, Aim::Convert],
            modes: &[Read, Read, Upgradable, Write, Write, Write],
            unlocks: 80,
            ..Self::broad(rng)
        }
    }

    /// Long spells of reads, which make them plain.
    pub(crate) fn warming(rng: &mut Rng) -> Self {
        Self {
            aims: &[Aim::Acquire, Aim::WarmUp],
            modes: &[Read],
            ..Self::brief(rng)
        }
    }

    /// Mostly one or two kinds of call.
    pub(crate) fn narrow(rng: &mut Rng) -> Self {
        use {Aim::*, Wait::*};
        const AIMS: &[&[Aim]] = &[
            &[Acquire],
            &[Acquire],
            &[Acquire, Convert],
            &[Acquire, Convert],
            &[Acquire, Acquire, Convert, Convert, WarmUp],
            &[Acquire, Acquire, WarmUp],
            &[SetBase],
            EVERY_AIM,
        ];
        const MODES: &[&[Mode]] = &[&[Read], &[Read], &[Write], &[Write], EVERY_MODE];
        const WAITS: &[&[Wait]] = &[
            &[Try],
            &[Expired],
            &[Block],
            &[Block],
            &[Block],
            &[Block],
            MIXED_WAITS[1],
        ];
        Self {
            aims: pick(rng, AIMS),
            modes: pick(rng, MODES),
            waits: pick(rng, WAITS),
            unlocks: pick(rng, &[15, 40]),
            daring: pick(rng, &[0, 0, 10, 40]),
            lurks: pick(rng, &[0, 50, 100]),
            meddles: pick(rng, &[0, 30, 70]),
        }
    }
}
