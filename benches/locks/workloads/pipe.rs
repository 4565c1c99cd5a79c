//! A bounded queue under a mutex. Half of the threads fill it and half empty it, and each wakes
//! one of the others by `notify_one`.
//!
//! Each item that is put or taken counts as one acquisition.

use std::collections::VecDeque;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::drive::beside;
use crate::case::Case;
use crate::cpu_time;
use crate::monitor::Monitor;
use crate::sample::Sample;
use crate::window::warm_up;

const CAPACITY: usize = 16;

#[derive(Default)]
struct Pipe {
    items: VecDeque<u64>,
    moves: u64,
    is_closed: bool,
}

pub(super) fn run<M: Monitor>(case: Case, window: Duration) -> Sample {
    let pipe = CachePadded::new(M::Mutex::<Pipe>::default());
    let (has_room, has_items) = (M::Condvar::default(), M::Condvar::default());
    let started = AtomicUsize::new(0);

    let member = || {
        let produces = started.fetch_add(1, Relaxed).is_multiple_of(2);
        let (stops_at, awaited, awoken) = match produces {
            true => (CAPACITY, &has_room, &has_items),
            false => (0, &has_items, &has_room),
        };
        loop {
            let mut pipe = M::lock(&pipe);
            while pipe.items.len() == stops_at && !pipe.is_closed {
                pipe = M::wait(awaited, pipe);
            }
            if pipe.is_closed {
                return;
            }
            pipe.moves += 1;
            let item = pipe.moves;
            match produces {
                true => pipe.items.push_back(item),
                false => drop(pipe.items.pop_front()),
            }
            drop(pipe);
            M::notify_one(awoken);
        }
    };
    let moves = || (M::lock(&pipe).moves, Instant::now());
    let (_, sample) = beside(case, member, || {
        thread::sleep(warm_up(window));
        let (before, start) = moves();
        let ((), cpu) = cpu_time::of_process(|| thread::sleep(window));
        let (after, end) = moves();
        M::lock(&pipe).is_closed = true;
        M::notify_all(&has_room);
        M::notify_all(&has_items);
        Sample::of_rate(after - before, end - start, cpu)
    });
    sample
}
