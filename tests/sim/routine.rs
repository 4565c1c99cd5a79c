//! A random thread that goes round one short list of calls, without a pause.

use crate::plan::{Mode::*, *};
use crate::preferences::{Wait, pick};
use fastrand::Rng;

/// How long a timed call waits.
const TIMEOUT: Tick = 100;

/// Takes `lock`, perhaps converts the guard, and unlocks, over and over until `end`.
pub(crate) fn program(rng: &mut Rng, lock: LockId, end: Tick) -> Program {
    let mode = pick(rng, &[Read, Read, Read, Write, Write, Upgradable]);
    let wait = pick(
        rng,
        &[
            Wait::Try,
            Wait::Expired,
            Wait::Expired,
            Wait::Expired,
            Wait::Timed,
            Wait::Block,
        ],
    );
    let (warms_up, converts) = (mode == Read && rng.bool(), rng.u8(..4) > 0);
    let streak = Streak::of_samples(rng.u32(1..=4));
    let (mut is_warm, mut has_converted) = (false, false);
    Box::new(move |View { now, holds, .. }| {
        let limit = match wait {
            Wait::Try => Limit::Try,
            Wait::Expired => Limit::Until(now),
            Wait::Timed => Limit::Until(now + TIMEOUT),
            Wait::Block => Limit::Block,
        };
        Some(Act::Call(match holds.first() {
            None if now >= end => return None,
            None if warms_up && !is_warm => {
                is_warm = true;
                Op::WarmUp(lock, streak)
            }
            None => {
                has_converted = false;
                Op::Lock(lock, mode, limit)
            }
            Some(_) if converts && !has_converted => {
                has_converted = true;
                match mode {
                    Read => Op::UpgradeRead(lock),
                    Upgradable => Op::Upgrade(lock, limit),
                    Write => Op::Downgrade(lock, Write, Read),
                }
            }
            Some(&(_, held)) => Op::Unlock(lock, held),
        }))
    })
}
