//! The collector, of which a process has one. So these tests take turns.
#![cfg(all(feature = "std", feature = "trace", not(loom)))]

mod support;

use goll::mutex::Mutex;
use goll::platform::{DefaultPlatform, Portable};
use goll::port::{Platform, Priority};
use goll::trace::{Collector, Kind, StartError, Trace};
use serde_json::Value;
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{MutexGuard, PoisonError};
use std::{cell::Cell, collections::BTreeMap, thread, time::Duration};
use support::mutex::is_awaited;
use support::watchdog::{Watchdog, until, watchdog};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: `System` does the work.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(memory, layout) };
    }
}

fn turn() -> (Watchdog, MutexGuard<'static, ()>) {
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    (watchdog(), turn)
}

fn collect(capacity: usize, body: impl FnOnce()) -> Trace {
    let collector = Collector::start(capacity).unwrap();
    body();
    collector.stop()
}

/// A function that sends the hook the two events of a wait, and needs no other thread for that.
fn quick_wait() -> impl Fn() + Copy + Sync {
    let trace = collect(8, || contend(&goll::Mutex::new(()), "waiter", || ()));
    let wait = trace.totals()[0].wait;
    move || {
        DefaultPlatform::trace(goll::trace::Event::Wait(wait));
        DefaultPlatform::trace(goll::trace::Event::Grant(wait));
    }
}

#[derive(Debug)]
struct Slice {
    name: String,
    args: Value,
    depth: usize,
    start: f64,
    end: f64,
}

#[derive(Debug, Default)]
struct Track {
    name: String,
    slices: Vec<Slice>,
}

fn json(trace: &Trace) -> Value {
    let mut file = Vec::new();
    trace.write_json(&mut file).unwrap();
    serde_json::from_slice(&file).unwrap()
}

/// Reads the file as a viewer does, and checks that each track is named, in order and balanced.
fn tracks(trace: &Trace) -> Vec<Track> {
    let json = json(trace);
    let mut events = BTreeMap::<_, Vec<_>>::new();
    for event in json["traceEvents"].as_array().unwrap() {
        assert_eq!(event["pid"], std::process::id());
        if event["ph"] != "i" {
            let tid = event["tid"].as_u64().unwrap();
            events.entry(tid).or_default().push(event);
        }
    }
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let read = |events: Vec<&Value>| {
        assert_eq!(events[0]["name"], "thread_name");
        let (mut slices, mut open, mut last) = (Vec::<Slice>::new(), Vec::<usize>::new(), 0.0);
        for event in &events[1..] {
            let time = event["ts"].as_f64().unwrap();
            assert!(last <= time && time <= trace.covered().as_secs_f64() * 1e6 + 1e-3);
            last = time;
            if event["ph"] == "E" {
                slices[open.pop().unwrap()].end = time;
            } else {
                assert_eq!(event["ph"], "B");
                let (name, args, depth) = (text(&event["name"]), event["args"].clone(), open.len());
                open.push(slices.len());
                slices.push(Slice {
                    name,
                    args,
                    depth,
                    start: time,
                    end: time,
                });
            }
        }
        assert!(open.is_empty());
        Track {
            name: text(&events[0]["args"]["name"]),
            slices,
        }
    };
    events.into_values().map(read).collect()
}

fn spawn<'scope>(
    scope: &'scope thread::Scope<'scope, '_>,
    name: &str,
    body: impl FnOnce() + Send + 'scope,
) -> thread::ScopedJoinHandle<'scope, ()> {
    let builder = thread::Builder::new().name(name.into());
    builder.spawn_scoped(scope, body).unwrap()
}

/// Makes a new thread wait for `lock` once, and returns when that thread has gone.
fn contend<P: Platform>(lock: &Mutex<(), P>, name: &str, prepare: impl FnOnce() + Send) {
    thread::scope(|scope| {
        let held = lock.lock();
        let waiter = spawn(scope, name, || {
            prepare();
            let before = ALLOCATIONS.get();
            drop(lock.lock());
            assert_eq!(
                ALLOCATIONS.get(),
                before,
                "a thread's first event allocated"
            );
        });
        until(|| is_awaited(lock));
        drop(held);
        waiter.join().unwrap();
    });
}

#[test]
fn only_one_runs_at_a_time() {
    let _turn = turn();
    assert_eq!(
        Collector::start(usize::MAX).unwrap_err(),
        StartError::NoMemory
    );
    let first = Collector::start(1).unwrap();
    assert_eq!(Collector::start(1).unwrap_err(), StartError::AlreadyStarted);
    drop(first);
    let empty = collect(0, || ());
    assert!(tracks(&empty).is_empty() && empty.totals().is_empty());
    assert!(empty.to_string().starts_with("Waits: 0, boosts: 0, in "));
}

#[test]
fn the_report_ranks_locks_and_names_their_call_sites() {
    let _turn = turn();
    let (often, once, idle) = (
        goll::Mutex::new(()),
        goll::Mutex::new(()),
        goll::Condvar::new(),
    );
    let trace = collect(100, || {
        (0..2).for_each(|_| contend(&often, "waiter", || ()));
        contend(&once, "waiter", || ());
        idle.wait_for(&mut once.lock(), Duration::from_millis(50));
        drop(once.lock());
    });
    let totals = trace.totals();
    assert!(totals.len() == 3 && totals.is_sorted_by(|a, b| a.total >= b.total));
    let twice = totals.iter().find(|total| total.count == 2).unwrap();
    assert_eq!(twice.wait.site.file(), file!());
    let site = format!("Write at {}", twice.wait.site);
    assert_eq!((twice.wait.lock.kind, twice.cut_off), (Kind::Mutex, 0));
    assert!(twice.longest < twice.total && twice.total <= 2 * twice.longest);
    assert!(twice.total < trace.covered());

    let report = trace.to_string();
    assert!(
        report.contains("Events dropped: 0.") && report.contains(&site),
        "{report}"
    );
    let place = |total: &goll::trace::Total| report.find(&total.wait.lock.to_string()).unwrap();
    let (mutexes, condvars): (Vec<_>, Vec<_>) =
        (totals.iter()).partition(|total| total.wait.lock.kind == Kind::Mutex);
    assert!(
        [mutexes, condvars]
            .concat()
            .into_iter()
            .map(place)
            .is_sorted(),
        "{report}"
    );

    let slices = tracks(&trace).into_iter().flat_map(|track| track.slices);
    let mut outcomes: Vec<_> = slices
        .map(|slice| slice.args["outcome"].to_string())
        .collect();
    outcomes.sort();
    assert_eq!(
        outcomes.concat(),
        r#""granted""granted""granted""timed out""#
    );
}

fn gives_each_thread_a_track<P: Platform>() {
    let lock = Mutex::<(), P>::new(());
    let names: Vec<_> = (0..10).map(|index| format!("thread {index}")).collect();
    let trace = collect(100, || {
        names.iter().for_each(|name| contend(&lock, name, || ()))
    });
    let tracks = tracks(&trace);
    assert_eq!(tracks.len(), names.len());
    assert!(tracks.iter().all(|track| track.slices.len() == 1));
    if cfg!(target_os = "linux") {
        assert!(
            names
                .iter()
                .all(|name| tracks.iter().any(|track| track.name == *name))
        );
    }
}

#[test]
fn threads_that_share_a_record_in_turn_have_their_own_tracks() {
    let _turn = turn();
    gives_each_thread_a_track::<DefaultPlatform>();
    gives_each_thread_a_track::<Portable>();
}

#[cfg(target_os = "linux")]
#[test]
fn names_stay_text() {
    let _turn = turn();
    let rename = || {
        let name = c"\"},\\\n\x1b<é\xff\xc3";
        // SAFETY: the name is a C string.
        assert_eq!(unsafe { libc::prctl(libc::PR_SET_NAME, name.as_ptr()) }, 0);
    };
    let trace = collect(100, || contend(&goll::Mutex::new(()), "", rename));
    assert_eq!(tracks(&trace)[0].name, "\"},\\\n\x1b<é\u{fffd}\u{fffd}");
}

/// The trace of a chain of three threads, whose last has priority 30. The queues honour that even where
/// the kernel refuses it.
fn trace_chain<P: Platform>() -> Trace {
    let (inner, outer) = (Mutex::<(), P>::new(()), Mutex::<(), P>::new(()));
    collect(100, || {
        thread::scope(|scope| {
            let (held, me) = (inner.lock(), P::current().unwrap());
            let link = spawn(scope, "link", || drop((outer.lock(), inner.lock()).1));
            until(|| is_awaited(&inner));
            let high = spawn(scope, "high", || {
                P::current().unwrap().set_base_priority(Priority::new(30));
                drop(outer.lock());
            });
            until(|| me.effective_priority() == Priority::new(30));
            drop(held);
            // ThreadSanitizer sees a join, but not the end of a scope.
            for thread in [link, high] {
                thread.join().unwrap();
            }
        });
    })
}

#[test]
fn a_platform_that_applies_no_boost_shows_none() {
    let _turn = turn();
    let summary = trace_chain::<Portable>().to_string();
    assert!(summary.starts_with("Waits: 2, boosts: 0, "), "{summary}");
}

/// The holder never waits, and Link's boost begins inside its wait and outlasts it.
#[cfg(target_os = "linux")]
#[test]
fn a_boost_shows_on_the_boosted_thread() {
    let _turn = turn();
    let mut tracks = tracks(&trace_chain::<goll::platform::Linux>());
    let is_boost = |slice: &Slice| slice.name == "Boosted to 30";
    let [holder, high, link] = [&own_name(), "high", "link"].map(|name| {
        let index = tracks.iter().position(|track| track.name == name);
        tracks.remove(index.unwrap())
    });
    assert!(
        !holder.slices.is_empty() && holder.slices.iter().all(is_boost),
        "{holder:?}"
    );
    assert!(
        holder
            .slices
            .iter()
            .all(|slice| slice.args["unfinished"] == false)
    );
    assert!(matches!(&high.slices[..], [wait] if wait.name.starts_with("Write Mutex 0x")));
    let [wait, inside, after, ..] = &link.slices[..] else {
        panic!("{link:?}")
    };
    assert!(!is_boost(wait) && is_boost(inside) && is_boost(after));
    assert_eq!([wait.depth, inside.depth, after.depth], [0, 1, 0]);
    assert!(
        high.slices[0].start <= inside.start && inside.end == wait.end && after.start == wait.end
    );
}

fn own_name() -> String {
    let line = std::fs::read_to_string("/proc/thread-self/comm").unwrap();
    line.trim_end().to_owned()
}

/// The queues honour a priority even where the kernel refuses it.
#[cfg(target_os = "linux")]
#[test]
fn a_thread_that_is_still_boosted_is_named_at_the_stop() {
    use goll::platform::linux::{Linux, ThreadHandle};
    let _turn = turn();
    let lock = Mutex::<(), Linux>::new(());
    let trace = thread::scope(|scope| {
        let (_held, me) = (lock.lock(), Linux::current().unwrap());
        collect(100, || {
            spawn(scope, "high", || {
                let _ = ThreadHandle::current().set_base_priority(Priority::new(30));
                drop(lock.lock());
            });
            until(|| me.effective_priority() == Priority::new(30));
        })
    });
    let holder = tracks(&trace)
        .into_iter()
        .find(|track| track.name != "high")
        .unwrap();
    assert_eq!(holder.name, own_name());
    assert!(matches!(&holder.slices[..], [boost] if boost.args["unfinished"] == true));
}

#[test]
fn a_wait_that_crosses_an_edge_is_cut_off_and_marked() {
    let _turn = turn();
    let lock = goll::Mutex::new(());
    let (first, second) = thread::scope(|scope| {
        let held = lock.lock();
        let first = collect(100, || {
            scope.spawn(|| drop(lock.lock()));
            until(|| is_awaited(&lock));
        });
        let second = Collector::start(100).unwrap();
        drop(held);
        (first, second)
    });
    let second = second.stop();
    for trace in [&first, &second] {
        assert!(matches!(trace.totals()[..], [total] if total.count == 1 && total.cut_off == 1));
        assert!(trace.to_string().contains("(1 cut off)"));
    }
    let (before, after) = (&tracks(&first)[0].slices[0], &tracks(&second)[0].slices[0]);
    assert!(before.args["outcome"] == "unfinished" && before.args["began_earlier"] == false);
    assert!(after.args["outcome"] == "granted" && after.args["began_earlier"] == true);
    assert!(before.end > before.start && after.start == 0.0);
}

#[test]
fn a_full_collector_counts_what_it_drops_and_ends_the_trace_there() {
    let _turn = turn();
    let wait = quick_wait();
    let trace = collect(5, || (0..10).for_each(|_| wait()));
    assert_eq!(trace.dropped(), 15);
    assert_eq!(json(&trace)["otherData"]["dropped"], 15);
    assert!(matches!(trace.totals()[..], [total] if total.count == 3 && total.cut_off == 1));
    // Its end was dropped, and must not be taken for the stop.
    let last = &tracks(&trace)[0].slices[2];
    assert!(last.args["outcome"] == "unfinished" && last.end == last.start);
    let report = trace.to_string();
    assert!(
        report.contains("Events dropped: 15.") && report.contains("was full"),
        "{report}"
    );
    assert_eq!(collect(0, wait).dropped(), 2);
    assert_eq!(collect(2, wait).dropped(), 0);
}

#[cfg(target_os = "linux")]
#[test]
fn recording_touches_no_fresh_page() {
    /// They fill more than `malloc` would take from memory that it has used before.
    const WAITS: usize = 250_000;
    let faults = || {
        let mut usage = std::mem::MaybeUninit::uninit();
        // SAFETY: the call fills it in.
        unsafe {
            assert_eq!(libc::getrusage(libc::RUSAGE_THREAD, usage.as_mut_ptr()), 0);
            usage.assume_init().ru_minflt
        }
    };
    let _turn = turn();
    let wait = quick_wait();
    let _collector = Collector::start(2 * WAITS).unwrap();
    let before = faults();
    (0..WAITS).for_each(|_| wait());
    // The buffer has some 10,000 pages. The kernel may move a few, and an emulator needs some of its own.
    assert!(faults() - before < 1000);
}

#[test]
fn stopping_races_with_recording() {
    let _turn = turn();
    let (wait, is_done) = (quick_wait(), AtomicBool::new(false));
    let traces: Vec<_> = thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    (0..20).for_each(|_| wait());
                    thread::yield_now();
                }
            });
        }
        let traces = (0..300)
            .map(|capacity| (capacity, collect(capacity, wait)))
            .collect();
        is_done.store(true, Relaxed);
        traces
    });
    for (capacity, trace) in traces {
        let events = (trace.totals().into_iter()).map(|total| 2 * total.count - total.cut_off);
        let events: usize = events.sum();
        assert!(events <= capacity && (events == capacity || trace.dropped() == 0));
        assert!(events + trace.dropped() >= 2 && trace.totals().len() <= 1);
        assert!(tracks(&trace).len() <= 4);
    }
}
