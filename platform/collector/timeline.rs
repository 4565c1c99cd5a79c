//! Pairing events up into the waits and boosts of each thread.

use super::Who;
use super::log::{Entry, Outcome, What};
use crate::{port::Priority, trace::Wait};
use core::{ops::Range, time::Duration};
use std::{collections::HashMap, string::String, time::Instant, vec::Vec};

/// What one thread did. Times are since the start.
pub(super) struct Track {
    pub(super) who: Who,
    pub(super) name: Option<String>,
    /// Any two are apart or nested.
    pub(super) waits: Vec<Waited>,
    /// In order, and apart.
    pub(super) boosts: Vec<Boosted>,
}

pub(super) struct Waited {
    pub(super) wait: Wait,
    pub(super) time: Range<Duration>,
    pub(super) began_earlier: bool,
    /// `None` if it was still under way at the end.
    pub(super) outcome: Option<Outcome>,
}

impl Waited {
    /// Whether it lasted longer than `time` shows.
    pub(super) fn is_cut_off(&self) -> bool {
        self.began_earlier || self.outcome.is_none()
    }
}

pub(super) struct Boosted {
    pub(super) base: Priority,
    pub(super) effective: Priority,
    pub(super) time: Range<Duration>,
    pub(super) has_ended: bool,
}

/// The threads of `entries` in order of appearance. What has not ended is cut off at `end`.
pub(super) fn tracks(entries: Vec<Entry>, start: Instant, end: Duration) -> Vec<Track> {
    // Each track, with the places in its `waits` of those that are under way.
    let mut tracks = Vec::<(Track, Vec<usize>)>::new();
    let mut places = HashMap::new();
    // A thread's waits are in order in the log, and so are its boosts, which its metalock orders.
    for entry in entries {
        let place = *places.entry(entry.who).or_insert_with(|| {
            tracks.push((Track::new(entry.who), Vec::new()));
            tracks.len() - 1
        });
        let (track, open) = &mut tracks[place];
        if let Some(name) = entry.name {
            track.name = Some(name.to_text());
        }
        let now = entry.time.saturating_duration_since(start).min(end);
        track.add(entry.what, now..end, open);
    }
    let named = |(mut track, _): (Track, _)| {
        track.name = track.name.or_else(|| track.who.look_up_name());
        track
    };
    tracks.into_iter().map(named).collect()
}

impl Track {
    fn new(who: Who) -> Self {
        Self {
            who,
            name: None,
            waits: Vec::new(),
            boosts: Vec::new(),
        }
    }

    /// Adds an event, for which `rest` runs from its time to the end of the trace.
    fn add(&mut self, what: What, rest: Range<Duration>, open: &mut Vec<usize>) {
        let now = rest.start;
        match what {
            What::Begin(wait) => {
                open.push(self.waits.len());
                self.waits.push(Waited {
                    wait,
                    time: rest,
                    began_earlier: false,
                    outcome: None,
                });
            }
            What::End(wait, outcome) => match open.pop() {
                Some(place) => {
                    let waited = &mut self.waits[place];
                    (waited.time.end, waited.outcome) = (now, Some(outcome));
                }
                None => self.waits.push(Waited {
                    wait,
                    time: Duration::ZERO..now,
                    began_earlier: true,
                    outcome: Some(outcome),
                }),
            },
            What::Boost { base, effective } => {
                if let Some(last) = self.boosts.last_mut().filter(|last| !last.has_ended) {
                    (last.time.end, last.has_ended) = (now, true);
                }
                if effective > base {
                    self.boosts.push(Boosted {
                        base,
                        effective,
                        time: rest,
                        has_ended: false,
                    });
                }
            }
        }
    }
}
