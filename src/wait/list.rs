//! A first-come list of waiters whose nodes live on their own stacks.

use core::ops::Deref;
use core::ptr::{self, NonNull};

use crate::sys::atomic::Cell;

type Link<T> = Cell<Option<NonNull<Node<T>>>>;

/// A waiter's place in a [`List`]. The links are `None` while it is in no list.
pub struct Node<T> {
    previous: Link<T>,
    next: Link<T>,
    waiter: T,
}

impl<T> Node<T> {
    pub fn new(waiter: T) -> Self {
        Self {
            previous: Cell::new(None),
            next: Cell::new(None),
            waiter,
        }
    }

    /// Whether the node is in a list. Ask only while holding that list's guard.
    pub fn is_listed(&self) -> bool {
        self.next.get().is_some()
    }
}

impl<T> Deref for Node<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.waiter
    }
}

/// A ring of nodes, one pointer in size and empty when zero.
///
/// # Safety
/// Every method needs the guard that protects the list. A listed node must stay alive and in place,
/// and a reference to another thread's node is good only until that thread can learn that it may go.
#[repr(transparent)]
pub struct List<T> {
    first: Link<T>,
}

// SAFETY: the list is reached only through unsafe methods, whose callers hold its guard.
unsafe impl<T: Sync> Sync for List<T> {}
// SAFETY: the list owns none of its nodes.
unsafe impl<T: Sync> Send for List<T> {}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self {
            first: Cell::new(None),
        }
    }
}

#[allow(
    clippy::missing_safety_doc,
    reason = "the contract stands once, on the type"
)]
impl<T> List<T> {
    pub unsafe fn first<'a>(&self) -> Option<&'a Node<T>> {
        // SAFETY: listed nodes are alive.
        self.first.get().map(|node| unsafe { node.as_ref() })
    }

    pub unsafe fn last<'a>(&self) -> Option<&'a Node<T>> {
        // SAFETY: listed nodes are alive.
        unsafe { Some(self.first()?.previous.get()?.as_ref()) }
    }

    /// Adds `node`, which is in no list, at the start.
    pub unsafe fn push_front(&self, node: &Node<T>) {
        // SAFETY: the caller's promise.
        unsafe { self.push(node) };
        self.first.set(Some(node.into()));
    }

    /// Takes out the first node.
    pub unsafe fn pop<'a>(&self) -> Option<&'a Node<T>> {
        // SAFETY: the caller's promise.
        unsafe { self.first().inspect(|node| self.remove(node)) }
    }

    /// Adds `node`, which is in no list, at the end.
    pub unsafe fn push(&self, node: &Node<T>) {
        // SAFETY: the caller holds the guard.
        let first = unsafe { self.first() }.unwrap_or(node);
        // SAFETY: listed nodes are alive.
        let last = first
            .previous
            .get()
            .map_or(node, |last| unsafe { last.as_ref() });
        Self::join(last, node);
        Self::join(node, first);
        self.first.set(Some(first.into()));
    }

    /// Takes out `node`, which is in this list.
    pub unsafe fn remove(&self, node: &Node<T>) {
        let (Some(previous), Some(next)) = (node.previous.get(), node.next.get()) else {
            return;
        };
        // SAFETY: the neighbours are listed, so they are alive.
        unsafe { Self::join(previous.as_ref(), next.as_ref()) };
        if self.first.get() == Some(node.into()) {
            self.first
                .set(Some(next).filter(|next| !ptr::eq(next.as_ptr(), node)));
        }
        node.previous.set(None);
        node.next.set(None);
    }

    /// Empties the list without touching its nodes, whose threads no longer exist.
    pub unsafe fn forget(&self) {
        self.first.set(None);
    }

    fn join(left: &Node<T>, right: &Node<T>) {
        left.next.set(Some(right.into()));
        right.previous.set(Some(left.into()));
    }
}
