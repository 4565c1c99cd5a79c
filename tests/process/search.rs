//! What a writer does under a metalock does not grow with the number of threads.
//!
//! The records of idle threads fault whenever the writer holds a metalock or the chain lock.

use crate::child;
use crate::paged::Records;
use crate::support::actor::{Event, Phase, start};
use crate::support::link::{Kind, Link, SHARED_KINDS, finish_in_order};
use crate::support::mutex::AGES;
use crate::support::scripted::around_holds;
use std::{os::unix::process::ExitStatusExt, sync::OnceLock};

pub(crate) const ALL: crate::Tests = named![
    a_writer_looks_at_no_idle_thread_while_it_holds_a_metalock,
    a_writer_that_searches_hidden_threads_faults,
];

const IDLE_THREADS: usize = 1000;
const HIGH: u8 = 3;

static IDLE: OnceLock<Records> = OnceLock::new();

fn add_idle_threads() {
    IDLE.get_or_init(|| Records::new(IDLE_THREADS));
}

fn hide() {
    IDLE.get().unwrap().hide();
}

fn show() {
    IDLE.get().unwrap().show();
}

/// An urgent writer runs `prepare`, waits behind a chain through two read locks and a mutex, and
/// times out. Returns how many metalocks it took.
fn wait_behind_readers(kind: Kind, prepare: fn()) -> usize {
    let (near, far, mutex) = (kind(), kind(), Link::mutex());
    let chain = [
        mutex.holder(0),
        far.holder_behind(mutex, 0),
        near.holder_behind(far, 0),
        near.holder(0),
    ];
    let writer = start(HIGH, move || {
        prepare();
        near.take_for(AGES).is_some()
    });
    assert!(chain.iter().all(|actor| actor.level() == HIGH));
    writer.advance(AGES);
    assert_eq!(writer.settle(), Phase::Done);
    let metalocks = writer.count(Event::Metalock);
    assert!(!writer.finish());
    finish_in_order(chain);
    metalocks
}

fn a_writer_looks_at_no_idle_thread_while_it_holds_a_metalock() {
    let metalocks = |prepare| {
        let each = SHARED_KINDS.iter();
        Vec::from_iter(each.map(|&kind| wait_behind_readers(kind, prepare)))
    };
    let alone = metalocks(|| {});
    add_idle_threads();
    assert_eq!(metalocks(|| around_holds(hide, show)), alone);
}

/// Without this, the test above would pass if the records were not where writers search.
fn a_writer_that_searches_hidden_threads_faults() {
    for (index, &kind) in SHARED_KINDS.iter().enumerate() {
        let status = child::run(|| {
            child::silence_panics();
            add_idle_threads();
            wait_behind_readers(kind, hide);
        });
        assert_eq!(status.signal(), Some(libc::SIGSEGV), "{index}: {status}");
    }
}
