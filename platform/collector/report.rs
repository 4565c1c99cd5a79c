//! Adding the waits up, and printing the locks that were waited for most.

use super::{Trace, timeline::Track};
use crate::trace::{Kind, LockId, Wait};
use core::{cmp::Reverse, fmt, time::Duration};
use std::collections::{BTreeMap, HashMap};
use std::vec::Vec;

/// How many locks the report lists, and how many call sites for each.
const LOCKS: usize = 10;
const SITES: usize = 5;

/// The waits of one call site for one lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Total {
    /// The lock, the access and the site.
    pub wait: Wait,
    /// How many there were.
    pub count: usize,
    /// How many of those crossed an edge of the trace, and so lasted longer than is counted.
    pub cut_off: usize,
    /// Their lengths together.
    pub total: Duration,
    /// The length of the longest.
    pub longest: Duration,
}

impl Total {
    fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.cut_off += other.cut_off;
        self.total += other.total;
        self.longest = self.longest.max(other.longest);
    }

    fn write_row(&self, f: &mut fmt::Formatter<'_>, label: fmt::Arguments<'_>) -> fmt::Result {
        let (count, total, longest) = (self.count, self.total, self.longest);
        write!(f, "\n{count:>9} {total:>10.1?} {longest:>10.1?}  {label}")?;
        match self.cut_off {
            0 => Ok(()),
            cut_off => write!(f, " ({cut_off} cut off)"),
        }
    }
}

pub(super) fn totals(tracks: &[Track]) -> Vec<Total> {
    let mut totals = HashMap::<Wait, Total>::new();
    for waited in tracks.iter().flat_map(|track| &track.waits) {
        let length = waited.time.end.saturating_sub(waited.time.start);
        let one = Total {
            wait: waited.wait,
            count: 1,
            cut_off: waited.is_cut_off().into(),
            total: length,
            longest: length,
        };
        (totals.entry(one.wait).and_modify(|sum| sum.add(&one))).or_insert(one);
    }
    let mut totals: Vec<_> = totals.into_values().collect();
    totals.sort_by_key(|&Total { wait, total, .. }| (Reverse(total), wait.lock, wait.site));
    totals
}

/// The sum for each lock, with its sites.
fn by_lock(totals: Vec<Total>) -> Vec<(Total, Vec<Total>)> {
    let mut locks = BTreeMap::<LockId, (Total, Vec<Total>)>::new();
    for site in totals {
        let lock = locks.entry(site.wait.lock);
        let (_, sites) = (lock.and_modify(|(sum, _)| sum.add(&site))).or_insert((site, Vec::new()));
        sites.push(site);
    }
    let mut locks: Vec<_> = locks.into_values().collect();
    // Threads that idle on these would push every contended lock off the list.
    let is_idling = |lock: LockId| matches!(lock.kind, Kind::Condvar | Kind::WaitQueue);
    locks.sort_by_key(|(sum, _)| (is_idling(sum.wait.lock), Reverse(sum.total)));
    locks
}

impl fmt::Display for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |length: fn(&Track) -> usize| self.tracks.iter().map(length).sum::<usize>();
        let waits = count(|track| track.waits.len());
        let boosts = count(|track| track.boosts.len());
        let (covered, elapsed, dropped) = (self.covered, self.elapsed, self.dropped);
        write!(
            f,
            "Waits: {waits}, boosts: {boosts}, in {covered:.1?}. Events dropped: {dropped}."
        )?;
        if dropped > 0 {
            write!(
                f,
                "\nThe collector was full, so this is only the start of its {elapsed:.1?}."
            )?;
        }
        let locks = by_lock(self.totals());
        if !locks.is_empty() {
            write!(f, "\n    waits      total    longest  lock and call site")?;
        }
        for (sum, sites) in locks.iter().take(LOCKS) {
            sum.write_row(f, format_args!("{}", sum.wait.lock))?;
            for site in sites.iter().take(SITES) {
                site.write_row(
                    f,
                    format_args!("  {:?} at {}", site.wait.access, site.wait.site),
                )?;
            }
            if sites.len() > SITES {
                write!(f, "\n{:35}Other call sites: {}", "", sites.len() - SITES)?;
            }
        }
        if locks.len() > LOCKS {
            write!(f, "\n{:33}Other locks: {}", "", locks.len() - LOCKS)?;
        }
        Ok(())
    }
}
