//! The queue nodes of a lock, kept inside it.
//!
//! The papers put each node on its thread's stack, which a forgotten guard would leave dangling. Here
//! links are indexes into a pool, so a lock may move, and a late look at a node that has been reused
//! reads a live one.

use super::{Flag, Token, Word, wait_for, wait_until};
use crate::port::Platform;
use crate::primitive::const_fn;
use core::{num::NonZeroUsize, ops::Index};
use crossbeam_utils::CachePadded;

const INDEX_BITS: u32 = 12;
const INDEX: usize = (1 << INDEX_BITS) - 1;
/// The top bits of a word that holds an ID are left for the lock's own flags.
const GENERATION: usize = (usize::MAX >> 2) & !INDEX;

/// One use of a node: `| 0 0 | generation | index + 1 |`.
///
/// On a 32-bit target an ID comes round after 2¹⁸ uses, which one preemption can last. So exclusion
/// and progress must not rest on a compare-and-swap of an ID that the caller does not hold in place.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::catalog) struct NodeId(NonZeroUsize);

impl NodeId {
    /// The ID in `word`, whose top two bits are ignored.
    #[inline(always)]
    pub(in crate::catalog) fn from_word(word: usize) -> Option<Self> {
        NonZeroUsize::new(word & (GENERATION | INDEX)).map(Self)
    }

    #[inline(always)]
    pub(in crate::catalog) fn word(id: Option<Self>) -> usize {
        id.map_or(0, |id| id.0.get())
    }

    #[inline(always)]
    pub(in crate::catalog) fn token(self) -> Token {
        Token::new(self.0.get())
    }

    /// Reverses [`token`](Self::token).
    #[inline(always)]
    pub(in crate::catalog) fn of(token: Token) -> Self {
        Self(NonZeroUsize::new(token.value).unwrap_or(NonZeroUsize::MIN))
    }
}

/// A shared pointer to a node, or to none.
pub(in crate::catalog) struct Link(Word);

impl Link {
    const_fn! {
        pub(in crate::catalog) fn new() -> Self {
            Self(Word::new(0))
        }
    }

    #[inline(always)]
    pub(in crate::catalog) fn get(&self) -> Option<NodeId> {
        NodeId::from_word(self.0.get())
    }

    #[inline(always)]
    pub(in crate::catalog) fn set(&self, id: Option<NodeId>) {
        self.0.set(NodeId::word(id));
    }

    #[inline(always)]
    pub(in crate::catalog) fn swap(&self, id: Option<NodeId>) -> Option<NodeId> {
        NodeId::from_word(self.0.swap(NodeId::word(id)))
    }

    #[inline(always)]
    pub(in crate::catalog) fn replace(&self, old: Option<NodeId>, new: Option<NodeId>) -> bool {
        self.0.replace(NodeId::word(old), NodeId::word(new))
    }
}

/// What every queue node has, beside the lock's own `X`.
pub(in crate::catalog) struct Node<X> {
    /// The ID of the current use, or just its generation when the node is free.
    state: Word,
    pub(in crate::catalog) next: Link,
    pub(in crate::catalog) blocked: Flag,
    pub(in crate::catalog) own: X,
}

impl<X> Node<X> {
    const_fn! {
        pub(in crate::catalog) fn new(own: X) -> CachePadded<Self> {
            CachePadded::new(Self { state: Word::new(0), next: Link::new(), blocked: Flag::new(true), own })
        }
    }
}

/// A pool of `N` nodes.
pub(in crate::catalog) struct Nodes<P, const N: usize, X = ()> {
    nodes: [CachePadded<Node<X>>; N],
    platform: super::On<P>,
}

impl<P: Platform, const N: usize, X> Nodes<P, N, X> {
    const_fn! {
        pub(in crate::catalog) fn new(nodes: [CachePadded<Node<X>>; N]) -> Self {
            const { assert!(N > 0 && N <= INDEX, "goll: NODES must be from 1 to 4,095") };
            Self { nodes, platform: core::marker::PhantomData }
        }
    }

    /// A free node, blocked and with no successor, if there is one. Each CPU looks at its own first.
    #[inline]
    pub(in crate::catalog) fn try_take(&self) -> Option<NodeId> {
        let first = P::cpu() % N;
        (first..N).chain(0..first).find_map(|index| {
            let node = &self.nodes[index];
            let free = node.state.get();
            let id = (free + INDEX + 1) & GENERATION | (index + 1);
            (free & INDEX == 0 && node.state.replace(free, id)).then(|| {
                node.next.set(None);
                node.blocked.set(true);
                NodeId::from_word(id)
            })?
        })
    }

    /// Waits for a free node.
    #[inline]
    pub(in crate::catalog) fn take(&self) -> NodeId {
        wait_for::<P, _>(|| self.try_take())
    }

    /// Takes a node and makes it the whole queue, if `tail` shows that there is none.
    #[inline]
    pub(in crate::catalog) fn try_start(
        &self,
        tail: &Link,
        prepare: impl FnOnce(&Node<X>),
    ) -> Option<NodeId> {
        tail.get()
            .is_none()
            .then(|| self.try_append(tail, None, prepare))?
    }

    /// Takes a node and makes it the tail, if that is still `last`. It does not link `last` to it.
    #[inline]
    pub(in crate::catalog) fn try_append(
        &self,
        tail: &Link,
        last: Option<NodeId>,
        prepare: impl FnOnce(&Node<X>),
    ) -> Option<NodeId> {
        let id = self.try_take()?;
        prepare(&self[id]);
        if tail.replace(last, Some(id)) {
            return Some(id);
        }
        self.free(id);
        None
    }

    /// Ends the node's current use, even if the caller knows it by the ID of an earlier one.
    #[inline]
    pub(in crate::catalog) fn free(&self, id: NodeId) {
        let state = &self[id].state;
        state.set(state.get() & GENERATION);
    }

    /// Appends `id` to the MCS queue at `tail`. Returns its predecessor, which it has linked.
    #[inline]
    pub(in crate::catalog) fn append(&self, tail: &Link, id: NodeId) -> Option<NodeId> {
        let before = tail.swap(Some(id))?;
        self[before].next.set(Some(id));
        Some(before)
    }

    /// Takes `id` off the MCS queue at `tail`. Returns its successor, once that has linked itself.
    #[inline]
    pub(in crate::catalog) fn leave(&self, tail: &Link, id: NodeId) -> Option<NodeId> {
        let next = &self[id].next;
        next.get()
            .or_else(|| (!tail.replace(Some(id), None)).then(|| wait_for::<P, _>(|| next.get())))
    }

    /// The MCS unlock: unblocks the successor of `id`, if any, and frees `id`.
    #[inline]
    pub(in crate::catalog) fn pass_on(&self, tail: &Link, id: NodeId) {
        if let Some(next) = self.leave(tail, id) {
            self.unblock(next);
        }
        self.free(id);
    }

    /// The nodes that `wanted` picks. It must pick only nodes that are in use and will stay so.
    pub(in crate::catalog) fn in_use_where(
        &self,
        wanted: impl Fn(&X) -> bool,
    ) -> impl Iterator<Item = NodeId> {
        let picked = self.nodes.iter().filter(move |node| wanted(&node.own));
        picked.filter_map(|node| NodeId::from_word(node.state.get()))
    }

    #[inline]
    pub(in crate::catalog) fn await_turn(&self, id: NodeId) {
        wait_until::<P>(|| !self[id].blocked.get());
    }

    /// Ends the wait of `id`, which may be reused at once.
    #[inline]
    pub(in crate::catalog) fn unblock(&self, id: NodeId) {
        self[id].blocked.set(false);
    }
}

impl<P, const N: usize, X> Index<NodeId> for Nodes<P, N, X> {
    type Output = Node<X>;

    #[inline(always)]
    fn index(&self, id: NodeId) -> &Node<X> {
        &self.nodes[(id.0.get() & INDEX).wrapping_sub(1) % N]
    }
}
