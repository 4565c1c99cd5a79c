//! The queue of FOLL and ROLL: an MCS queue in which consecutive readers share one node's C-SNZI.
//!
//! A node's C-SNZI is open only while the node is in the queue as a reader's. So an arrival that
//! succeeds is always valid, however stale the pointer that led to it.

use super::Platform;
use super::parts::{Flag, Link, Node, NodeId, Nodes, wait_for, wait_until};
use crate::csnzi::{self, ArriveError, Closing, Departure, Tree};
use crate::primitive::{array, const_fn};

/// What a read guard of [`Foll`](super::Foll) or [`Roll`](super::Roll) carries: the node that the
/// reader joined, and where in its C-SNZI.
pub struct ReadToken {
    node: NodeId,
    /// One more than the leaf, or zero for the root. Two scalars stay in registers.
    leaf: usize,
    _not_send: lock_api::GuardNoSend,
}

impl core::fmt::Debug for ReadToken {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("ReadToken").finish_non_exhaustive()
    }
}

pub(super) struct Own<P, const LEAVES: usize> {
    reads: Flag,
    /// The node that was the tail before this one. It may have been reused since.
    pub(super) previous: Link,
    readers: Tree<P, LEAVES>,
}

pub(super) struct OllQueue<P, const NODES: usize, const LEAVES: usize> {
    pub(super) tail: Link,
    pub(super) writing: Flag,
    pub(super) nodes: Nodes<P, NODES, Own<P, LEAVES>>,
}

/// When a writer closes the reader node in front of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Close {
    AtOnce,
    /// Once its readers have the lock, so that others can join them until then.
    WhenActive,
}

impl<P: Platform, const NODES: usize, const LEAVES: usize> OllQueue<P, NODES, LEAVES> {
    const_fn! {
        pub(super) fn new() -> Self {
            // An idle reader node stays in the queue until a writer, with a second node, removes it.
            const { assert!(NODES >= 2, "goll: FOLL and ROLL need at least 2 nodes") };
            let nodes = array![
                Node::new(Own { reads: Flag::new(false), previous: Link::new(), readers: Tree::new(true) });
                NODES
            ];
            Self { tail: Link::new(), writing: Flag::new(false), nodes: Nodes::new(nodes) }
        }
    }

    #[inline(always)]
    pub(super) fn is_reader(&self, node: NodeId) -> bool {
        self.nodes[node].own.reads.get()
    }

    /// Arrives at the C-SNZI of `node`, if that is open.
    pub(super) fn join(&self, node: NodeId) -> Option<ReadToken> {
        let readers = &self.nodes[node].own.readers;
        Self::arrive_or_refuse(readers).map(|arrival| ReadToken::new(node, arrival))
    }

    fn arrive_or_refuse(readers: &Tree<P, LEAVES>) -> Option<csnzi::Node> {
        let arrival = readers.arrive();
        if arrival == Err(ArriveError::Full) {
            super::parts::refuse_overflow();
        }
        arrival.ok()
    }

    /// Adds a reader node behind `last`, a writer or nobody, if that is still the tail.
    pub(super) fn start_readers(&self, last: Option<NodeId>) -> Option<ReadToken> {
        let node = self.nodes.try_append(&self.tail, last, |node| {
            node.own.reads.set(true);
            node.own.previous.set(last);
            node.blocked.set(last.is_some());
        })?;
        // The paper opens and then arrives, and may find the node closed in between.
        self.nodes[node].own.readers.reopen(1, false);
        // If the writer's ID has come round and now names readers, nobody else would close them.
        if last.is_some_and(|before| self.follow(before, node, Close::AtOnce)) {
            self.nodes.unblock(node);
        }
        Some(ReadToken::new(node, csnzi::Node::Root))
    }

    /// The paper's `ReaderLock`. `overtake` may find a place ahead of the writer at the tail.
    #[inline(always)]
    pub(super) fn read(&self, overtake: impl Fn(NodeId) -> Option<ReadToken>) -> ReadToken {
        // A writer's node is closed, so there is no need to ask what the tail is.
        let joined = self.tail.get().and_then(|last| {
            let arrival = self.nodes[last].own.readers.arrive().ok()?;
            Some(ReadToken::new(last, arrival))
        });
        match joined {
            Some(token) if !self.nodes[token.node].blocked.get() => token,
            joined => self.read_slow(joined, overtake),
        }
    }

    #[cold]
    #[inline(never)]
    fn read_slow(
        &self,
        joined: Option<ReadToken>,
        overtake: impl Fn(NodeId) -> Option<ReadToken>,
    ) -> ReadToken {
        let token = joined.unwrap_or_else(|| {
            wait_for::<P, _>(|| match self.tail.get() {
                Some(last) if self.is_reader(last) => self.join(last),
                last => last
                    .and_then(&overtake)
                    .or_else(|| self.start_readers(last)),
            })
        });
        self.nodes.await_turn(token.node);
        token
    }

    #[inline]
    pub(super) fn try_read(&self) -> Option<ReadToken> {
        let Some(last) = self.tail.get() else {
            return self
                .start_readers(None)
                .or_else(|| self.try_join(self.tail.get()?));
        };
        self.try_join(last)
    }

    fn try_join(&self, node: NodeId) -> Option<ReadToken> {
        let is_active = || !self.nodes[node].blocked.get();
        let token = is_active().then(|| self.join(node))??;
        if is_active() {
            return Some(token);
        }
        // The node has been reused for readers that wait. Its first one outstays us or has the lock.
        self.unlock_read(token);
        None
    }

    #[inline(always)]
    pub(super) fn unlock_read(&self, token: ReadToken) {
        let node = token.node;
        let arrival = token
            .leaf
            .checked_sub(1)
            .map_or(csnzi::Node::Root, csnzi::Node::Leaf);
        if self.nodes[node].own.readers.depart(arrival) == Departure::Last {
            self.retire(node);
        }
    }

    /// Passes the lock from `node`, which is closed and empty, to the successor that closed it.
    #[cold]
    fn retire(&self, node: NodeId) {
        if let Some(next) = self.nodes[node].next.get() {
            self.nodes.unblock(next);
        }
        self.nodes.free(node);
    }

    /// The paper's `WriterLock`.
    pub(super) fn write(&self, close: Close) -> NodeId {
        let me = self.nodes.take();
        self.nodes[me].own.reads.set(false);
        if let Some(before) = self.tail.swap(Some(me)) {
            self.nodes[me].own.previous.set(Some(before));
            if !self.follow(before, me, close) {
                self.nodes.await_turn(me);
            }
        }
        self.writing.set(true);
        me
    }

    /// Links `me` behind `before`, and closes that if it has readers. Returns whether that gave us the
    /// lock.
    #[inline]
    fn follow(&self, before: NodeId, me: NodeId, close: Close) -> bool {
        // A writer's node may be reused as soon as we have linked it.
        let behind_readers = self.is_reader(before);
        self.nodes[before].next.set(Some(me));
        behind_readers && self.close_readers(before, close)
    }

    /// Closes `node`. Returns whether it was empty, in which case we now have the lock.
    fn close_readers(&self, node: NodeId, close: Close) -> bool {
        if close == Close::WhenActive {
            self.nodes.await_turn(node);
        }
        let mut closing = Closing::WasClosed;
        // It is closed until its first reader opens it, and for a moment by a `try_write` that fails.
        wait_until::<P>(|| {
            closing = self.nodes[node].own.readers.close();
            closing != Closing::WasClosed
        });
        // A node starts with an arrival, so an empty one has had its turn.
        let empty = closing == Closing::Emptied;
        if empty {
            self.nodes.free(node);
        }
        empty
    }

    pub(super) fn try_write(&self) -> Option<NodeId> {
        let prepare = |node: &Node<Own<P, LEAVES>>| node.own.reads.set(false);
        let me = match self.tail.get() {
            None => self.nodes.try_append(&self.tail, None, prepare)?,
            // Readers that have all left still have their node in the queue.
            Some(last) => {
                let readers = &self.nodes[last].own.readers;
                if !readers.close_if_empty(|| self.retire(last)) {
                    return None;
                }
                let Some(me) = self.nodes.try_append(&self.tail, Some(last), prepare) else {
                    readers.reopen(0, false);
                    return None;
                };
                self.nodes.free(last);
                me
            }
        };
        self.writing.set(true);
        Some(me)
    }

    pub(super) fn unlock_write(&self, me: NodeId) {
        self.writing.set(false);
        self.nodes.pass_on(&self.tail, me);
    }

    pub(super) fn is_locked(&self) -> bool {
        self.tail.get().is_some_and(|last| {
            let status = self.nodes[last].own.readers.query();
            !status.open || status.nonzero
        })
    }
}

impl ReadToken {
    #[inline(always)]
    fn new(node: NodeId, arrival: csnzi::Node) -> Self {
        let leaf = match arrival {
            csnzi::Node::Root => 0,
            csnzi::Node::Leaf(index) => index + 1,
        };
        Self {
            node,
            leaf,
            _not_send: lock_api::GuardNoSend::new(),
        }
    }

    pub(super) fn node(&self) -> NodeId {
        self.node
    }
}

/// The methods of `lock_api::RawRwLock` that FOLL and ROLL have in common.
macro_rules! oll_methods {
    ($close:expr) => {
        const INIT: Self = crate::primitive::init!(Self::new());
        type SharedGuard = ReadToken;
        type ExclusiveGuard = Token;

        #[inline]
        fn try_lock_shared(&self) -> Option<ReadToken> {
            self.queue.try_read()
        }

        #[inline]
        unsafe fn unlock_shared(&self, token: ReadToken) {
            self.queue.unlock_read(token);
        }

        fn lock_exclusive(&self) -> Token {
            self.queue.write($close).token()
        }

        fn try_lock_exclusive(&self) -> Option<Token> {
            self.queue.try_write().map(NodeId::token)
        }

        unsafe fn unlock_exclusive(&self, token: Token) {
            self.queue.unlock_write(NodeId::of(token));
        }

        fn is_locked(&self) -> bool {
            self.queue.is_locked()
        }

        fn is_locked_exclusive(&self) -> bool {
            self.queue.writing.get()
        }
    };
}
pub(super) use oll_methods;
