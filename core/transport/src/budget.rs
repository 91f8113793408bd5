//! One bound on the memory that many connections' frames hold, until they are sent or handled.
//!
//! Making newcomers wait for room would let slow peers delay everyone, so the oldest frame gives way instead.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::SetOnce;

use crate::TransportError;

/// Shared between connections with [`Connection::share`](crate::Connection::share).
#[derive(Debug)]
pub struct Budget {
    limit: usize,
    ledger: Mutex<Ledger>,
}

#[derive(Debug, Default)]
struct Ledger {
    used: usize,
    charges_made: u64,
    /// The part of `used` that is being handled, which ending a connection would not free.
    pinned: usize,
    /// Oldest first: each frame's size so far, and how to end its connection.
    frames: BTreeMap<u64, (usize, Arc<SetOnce<()>>)>,
}

impl Budget {
    /// A frame that is alone may pass `bytes`.
    pub fn new(bytes: usize) -> Arc<Self> {
        Arc::new(Self { limit: bytes, ledger: Mutex::default() })
    }

    fn ledger(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One connection's place in a budget, if it has one.
#[derive(Debug, Clone, Default)]
pub(crate) struct Account(Option<(Arc<Budget>, Arc<SetOnce<()>>)>);

impl Account {
    pub fn in_budget(budget: Arc<Budget>) -> Self {
        Self(Some((budget, Arc::default())))
    }

    /// Starts counting a frame.
    pub fn charge(&self) -> Option<Charge> {
        let (budget, is_evicted) = self.0.clone()?;
        let mut ledger = budget.ledger();
        ledger.charges_made += 1;
        let number = ledger.charges_made;
        ledger.frames.insert(number, (0, is_evicted));
        drop(ledger);
        Some(Charge { budget, number, account: self.clone(), pinned: 0 })
    }

    /// Returns once the connection must end.
    pub async fn evicted(&self) {
        match &self.0 {
            Some((_, is_evicted)) => *is_evicted.wait().await,
            None => std::future::pending().await,
        }
    }
}

/// One frame, counted until this is dropped.
#[derive(Debug)]
pub struct Charge {
    budget: Arc<Budget>,
    number: u64,
    account: Account,
    pinned: usize,
}

impl Charge {
    /// Waits for `turn` to handle the frame, unless it must give way first. From then on, newer frames give way to it.
    pub async fn wait_for<T>(&mut self, turn: impl Future<Output = T>) -> Result<T, TransportError> {
        let turn = tokio::select! {
            biased;
            () = self.account.evicted() => return Err(TransportError::Evicted),
            turn = turn => turn,
        };
        let mut ledger = self.budget.ledger();
        (self.pinned, _) = ledger.frames.remove(&self.number).ok_or(TransportError::Evicted)?;
        ledger.pinned += self.pinned;
        Ok(turn)
    }

    pub(crate) fn grow_to(&self, bytes: usize) {
        let mut ledger = self.budget.ledger();
        let Some((counted, _)) = ledger.frames.get_mut(&self.number) else { return };
        let before = std::mem::replace(counted, bytes);
        ledger.used = ledger.used - before + bytes;
        while ledger.used > self.budget.limit
            && (ledger.frames.len() > 1 || ledger.pinned > 0)
            && let Some((_, (freed, is_evicted))) = ledger.frames.pop_first()
        {
            ledger.used -= freed;
            let _ = is_evicted.set(());
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let mut ledger = self.budget.ledger();
        ledger.used -= ledger.frames.remove(&self.number).map_or(self.pinned, |(bytes, _)| bytes);
        ledger.pinned -= self.pinned;
    }
}
