//! Writers that race a reader's change of mode, and readers that race a writer's.

use super::{Machine, Mode, assert_idle, barriers, lock_in, read_mode};
use crate::harness::{Model, Preemptions, check, check_outcomes, spawn, stage};
use goll::port::{Parker, Platform};

#[test]
fn a_writer_excludes_the_reader_that_begins_marks() {
    check_outcomes(Preemptions(1), [false, true], || {
        let lock = lock_in(Mode::Root);
        let first = lock.read();
        let writer = spawn(|| lock.write().bump());
        let second = lock.try_read();
        drop(first);
        let overlapped = second.map(|data| assert_eq!(data.get(), 0)).is_some();
        writer.join();
        assert_idle(lock, 1);
        overlapped
    });
}

#[test]
fn a_writer_excludes_the_reader_that_turns_marks_plain() {
    check_outcomes(Preemptions(2), [0, 1], || {
        let lock = lock_in(Mode::Fenced);
        stage(|| (0..2).for_each(|_| assert_eq!(read_mode(lock), Mode::Fenced)));
        let writer = spawn(|| lock.write().bump());
        let seen = lock.read().get();
        writer.join();
        assert_idle(lock, 1);
        seen
    });
}

#[test]
fn a_plain_reader_sees_the_write_before_marks_turned_plain() {
    check_outcomes(Preemptions(1), [None, Some(0), Some(1)], || {
        let lock = lock_in(Mode::Fenced);
        let reader = spawn(|| lock.try_read().map(|data| data.get()));
        lock.write().bump();
        assert!((0..8).any(|_| read_mode(lock) == Mode::Plain));
        reader.join()
    });
}

#[test]
fn a_plain_mark_that_comes_too_late_strands_no_writer() {
    check(Preemptions(1), || {
        let lock = lock_in(Mode::Plain);
        // This thread's next read will still try a plain mark.
        lock.write().bump();
        let holder = stage(|| {
            let hold = || {
                let held = lock.upgradable_read();
                <Model as Platform>::Parker::current().park(None);
                let writer = spawn(|| lock.write().bump());
                drop(held);
                writer.join();
            };
            spawn(hold).parked()
        });
        holder.wake();
        drop(lock.try_read());
        holder.join();
        assert_idle(lock, 2);
    });
}

#[test]
fn a_writer_excludes_a_fenced_reader_while_another_turns_marks_plain() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = lock_in(Mode::Fenced);
        stage(|| (0..2).for_each(|_| drop(lock.read())));
        let reader = spawn(|| lock.try_read().map(|data| data.get()));
        drop(lock.read());
        let wrote = lock.try_write().map(|data| data.bump()).is_some();
        reader.join();
        assert_idle(lock, wrote.into());
        wrote
    });
}

#[test]
fn marks_are_kept_over_a_write_but_stop_being_plain() {
    check_outcomes(Preemptions(3), [(false, 0), (true, 0), (true, 1)], || {
        let lock = lock_in(Mode::Plain);
        let reader = spawn(|| lock.read().get());
        let wrote = lock.try_write().map(|data| data.bump()).is_some();
        let seen = reader.join();
        if wrote && seen == 0 {
            // The first read still tries a plain mark.
            drop(lock.read());
            assert_eq!((barriers(), read_mode(lock)), (1, Mode::Fenced));
        }
        assert_idle(lock, wrote.into());
        (wrote, seen)
    });
}

#[test]
fn a_reader_is_excluded_while_close_writes_send_it_back_to_the_root() {
    check_outcomes(Preemptions(1), [0, 1, 2, 3], || {
        let lock = lock_in(Mode::Fenced);
        let reader = spawn(|| lock.read().get());
        (0..3).for_each(|turn| assert_eq!(lock.write().bump(), turn));
        let seen = reader.join();
        if seen == 0 {
            assert_eq!(read_mode(lock), Mode::Root);
        }
        assert_idle(lock, 3);
        seen
    });
}

#[test]
fn a_handler_needs_no_barrier_when_marks_begin_during_its_try_write() {
    check_outcomes(Preemptions(2), [false, true], || {
        let lock = lock_in(Mode::Root);
        let handler = spawn(|| {
            Machine::get().become_handler();
            lock.try_write().map(|data| data.bump()).is_some()
        });
        drop((lock.read(), lock.read()));
        (0..3).for_each(|_| drop(lock.read()));
        let wrote = handler.join();
        assert_idle(lock, wrote.into());
        wrote
    });
}
