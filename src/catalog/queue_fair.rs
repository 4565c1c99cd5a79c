//! The queue-based fair lock.

use super::parts::{
    Flag, Link, Node, NodeId, Nodes, Token, Word, store_load_fence, usual_items, usual_traits,
    wait_for,
};
use super::{DEFAULT_NODES, DefaultPlatform, Platform};
use crate::primitive::{array, const_fn};
use lock_api::RawRwLock;

/// One MCS queue for readers and writers, with a count of the active readers.
///
/// - **Source:** Mellor-Crummey and Scott, "Scalable Reader-Writer Synchronization for
///   Shared-Memory Multiprocessors", with Keir Fraser's fix to `end_read`. Checked against the
///   authors' pseudocode page.
/// - **Fairness:** first in, first out. Consecutive readers enter together.
/// - **Starves:** nobody who has a node. Each reader keeps one, so at most `NODES` read at once.
/// - **Size:** `NODES` + 1 cache lines.
/// - **Departures:** a reader marks itself active, apart from the flag that it spins on. A writer
///   that finds no readers takes `next_writer` back by compare-and-swap, not by a swap.
pub struct QueueFair<P = DefaultPlatform, const NODES: usize = DEFAULT_NODES> {
    tail: Link,
    readers: Word,
    next_writer: Link,
    writing: Flag,
    nodes: Nodes<P, NODES, Word>,
}

// The flags of a node. A writer starts with none.
const READS: usize = 1;
const ACTIVE: usize = 1 << 1;
/// The reader behind came while this one waited, and relies on it to be counted and woken.
const READER_BEHIND: usize = 1 << 2;
const WRITER_BEHIND: usize = 1 << 3;

impl<P: Platform, const NODES: usize> QueueFair<P, NODES> {
    const_fn! {
        /// An unlocked lock.
        #[must_use]
        pub fn new() -> Self {
            Self {
                tail: Link::new(),
                readers: Word::new(0),
                next_writer: Link::new(),
                writing: Flag::new(false),
                nodes: Nodes::new(array![Node::new(Word::new(0)); NODES]),
            }
        }
    }

    fn flags(&self, node: NodeId) -> &Word {
        &self.nodes[node].own
    }

    /// The rest of `start_read`, for `me` which has become the tail behind `before`.
    fn enter_as_reader(&self, me: NodeId, before: Option<NodeId>) -> Token {
        let waits =
            before.is_some_and(|before| self.flags(before).set_bits(READER_BEHIND) & ACTIVE == 0);
        if !waits {
            self.readers.add(1);
        }
        if let Some(before) = before {
            self.nodes[before].next.set(Some(me));
        }
        if waits {
            self.nodes.await_turn(me);
        }
        if self.flags(me).set_bits(ACTIVE) & READER_BEHIND != 0 {
            self.admit(wait_for::<P, _>(|| self.nodes[me].next.get()));
        }
        me.token()
    }

    /// Lets in `node`, which waits.
    fn admit(&self, node: NodeId) {
        if self.flags(node).get() & READS != 0 {
            self.readers.add(1);
        }
        self.nodes.unblock(node);
    }

    /// The paper's `end_read`.
    fn leave_as_reader(&self, me: NodeId) {
        let next = self.nodes.leave(&self.tail, me);
        if self.flags(me).get() & WRITER_BEHIND != 0 {
            self.next_writer.set(next);
        }
        self.nodes.free(me);
        if self.readers.sub(1) == 1 {
            // Partner of the fence in `set_next_writer`: we see the writer, or it sees no readers.
            store_load_fence();
            if let Some(writer) = self.next_writer.get() {
                self.admit_if_drained(writer);
            }
        }
    }

    /// Fraser's fix: the count is read after the writer is known, since readers may have come between.
    fn admit_if_drained(&self, writer: NodeId) {
        while self.readers.get() == 0 && self.next_writer.replace(Some(writer), None) {
            // The ID may have come round since that look. Now that it is ours, the count only falls.
            if self.readers.get() == 0 {
                return self.nodes.unblock(writer);
            }
            self.set_next_writer(writer);
        }
    }

    fn set_next_writer(&self, writer: NodeId) {
        self.next_writer.set(Some(writer));
        // Partner of the fence in `leave_as_reader`.
        store_load_fence();
    }
}

usual_traits!(QueueFair<P, const NODES>);

// SAFETY: a reader is counted before the node in front of it can leave the queue. A writer enters from
// the writer in front of it, or as the first node once the count is zero.
unsafe impl<P: Platform, const NODES: usize> RawRwLock for QueueFair<P, NODES> {
    usual_items!(rwlock);

    fn lock_shared(&self) -> Token {
        let me = self.nodes.take();
        self.flags(me).set(READS);
        self.enter_as_reader(me, self.tail.swap(Some(me)))
    }

    fn try_lock_shared(&self) -> Option<Token> {
        let last = self.tail.get();
        if last.is_some_and(|last| self.flags(last).get() & ACTIVE == 0) {
            return None;
        }
        let me = self
            .nodes
            .try_append(&self.tail, last, |node| node.own.set(READS))?;
        Some(self.enter_as_reader(me, last))
    }

    unsafe fn unlock_shared(&self, token: Token) {
        self.leave_as_reader(NodeId::of(token));
    }

    fn lock_exclusive(&self) -> Token {
        let me = self.nodes.take();
        self.flags(me).set(0);
        if let Some(before) = self.tail.swap(Some(me)) {
            self.flags(before).set_bits(WRITER_BEHIND);
            self.nodes[before].next.set(Some(me));
        } else {
            self.set_next_writer(me);
            self.admit_if_drained(me);
        }
        self.nodes.await_turn(me);
        self.writing.set(true);
        me.token()
    }

    fn try_lock_exclusive(&self) -> Option<Token> {
        let me = (!self.is_locked())
            .then(|| self.nodes.try_start(&self.tail, |node| node.own.set(0)))??;
        if self.readers.get() != 0 {
            // Readers can outlast the queue. Others may be behind us by now, so we leave as a reader.
            self.enter_as_reader(me, None);
            self.leave_as_reader(me);
            return None;
        }
        self.writing.set(true);
        Some(me.token())
    }

    unsafe fn unlock_exclusive(&self, token: Token) {
        let me = NodeId::of(token);
        self.writing.set(false);
        if let Some(next) = self.nodes.leave(&self.tail, me) {
            self.admit(next);
        }
        self.nodes.free(me);
    }

    fn is_locked(&self) -> bool {
        self.tail.get().is_some() || self.readers.get() != 0
    }

    fn is_locked_exclusive(&self) -> bool {
        self.writing.get()
    }
}
