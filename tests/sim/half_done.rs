//! What the call of a stopped thread may have done without returning.
//!
//! A thread that was asleep in its wait has gained nothing. Elsewhere, the ledger cannot tell how far
//! the call has come. It must count as not begun, as withdrawn or as complete, and never as half made.

use crate::ledger::Call;
use crate::model::World;
use crate::plan::{Limit, MONITOR, Mode, Op};

/// Every state that the ledger's `seen` may stand for.
pub(crate) fn possibilities<'a>(seen: &World<'a>, calls: &[&Call]) -> Vec<World<'a>> {
    let mut worlds = vec![seen.clone()];
    for call in calls.iter().filter(|call| call.may_be_half_done()) {
        let others: Vec<World> = worlds
            .iter()
            .flat_map(|world| others(world, call))
            .collect();
        worlds.extend(others);
    }
    worlds
}

/// The ledger has entered what `call` gives up, and not what it gains. These are the other cases.
fn others<'a>(seen: &World<'a>, call: &Call) -> Vec<World<'a>> {
    let trade = |lock, from: Option<Mode>, to: Option<Mode>| {
        let mut world = seen.clone();
        from.inspect(|&mode| world.remove_hold(call.thread, lock, mode));
        to.inspect(|&mode| world.add_hold(call.thread, lock, mode));
        world
    };
    let without = |permits| {
        let permits = seen.permits.checked_sub(permits);
        Vec::from_iter(permits.map(|permits| World {
            permits,
            ..seen.clone()
        }))
    };
    match call.op {
        Op::Lock(lock, mode, _) | Op::Unlock(lock, mode) | Op::Bump(lock, mode) => {
            vec![trade(lock, None, Some(mode))]
        }
        Op::Wait(_) => vec![trade(MONITOR, None, Some(Mode::Write))],
        Op::WarmUp(lock, _) => vec![trade(lock, None, Some(Mode::Read))],
        Op::Upgrade(lock, limit) => {
            let refused = (limit == Limit::Block).then_some(None);
            let ends = refused.into_iter().chain([Some(Mode::Write)]);
            ends.map(|to| trade(lock, Some(Mode::Upgradable), to))
                .collect()
        }
        Op::UpgradeRead(lock) => vec![trade(lock, Some(Mode::Read), Some(Mode::Write))],
        Op::Downgrade(lock, from, to) => vec![trade(lock, Some(to), Some(from))],
        Op::TakePermit(_) => without(1),
        Op::GivePermits(permits) => without(permits),
        _ => Vec::new(),
    }
}
