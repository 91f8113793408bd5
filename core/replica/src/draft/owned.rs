//! A draft that owns its write transaction, and so can be kept between calls and passed between threads.

use std::sync::Arc;

use rusqlite::Connection;
use triplicate_protocol::ids::SpaceId;

use super::transaction::{Drafted, Pending};
use super::{Confirming, Operation, Receipt, Transaction};
use crate::remotes::confirmations;
use crate::spaces::{self, SpaceRef};
use crate::state::rules;
use crate::writer::Turn;
use crate::{Db, Durability, Error, Replica, Result, contain};

/// Little enough that no small record can come near its limit between two flushes.
const OWN_BYTES_IN_MEMORY: usize = 1 << 20;

/// One operation in the making. Other writes wait until it is finished or dropped.
pub struct Draft {
    turn: Turn,
    pending: Pending,
}

/// A draft that the app is done with, and whether the app wants it.
pub type Built = (Draft, Result<()>);

impl Draft {
    pub fn begin(replica: &Arc<Replica>, space: SpaceId, confirming: Option<Confirming>) -> Result<Self> {
        let (turn, pending) = replica.take_turn(|db| {
            db.begin(Durability::Full)?;
            let space = spaces::find(&db.sql, space)?;
            confirming.map(|_| confirmations::check_can_confirm(db, space)).transpose()?;
            Pending::begin(db, space, confirming)
        })?;
        Ok(Self { turn, pending })
    }

    pub fn run<T>(&mut self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        work(&mut self.pending.on(self.turn.db()?))
    }

    /// Runs a closure that may panic, and that is all the app has to say.
    pub fn build(mut self, build: impl FnOnce(&mut Transaction<'_>) -> Result<()>) -> Built {
        let built = contain(|| self.run(build));
        (self, built)
    }

    pub fn commit(self, built: Result<()>) -> Result<Receipt> {
        self.finish(built, |db, space, drafted| drafted?.commit(db, space))
    }

    /// Reads the store as it was before this draft.
    pub fn read<T>(&mut self, read: impl FnOnce(&Connection, SpaceRef) -> Result<T>) -> Result<T> {
        read(&self.turn.db()?.sql, self.pending.space)
    }

    /// Makes this the reaction to something. It counts once under `uniquifier`, whatever it asks for.
    pub fn react_under(&mut self, uniquifier: &str) -> Result<()> {
        self.pending.is_reaction = true;
        self.run(|transaction| transaction.uniquifier(uniquifier).map(drop))
    }

    /// Commits a reaction, unless it has no effects, together with whatever `mark_done` writes.
    pub fn commit_reaction(
        self,
        built: Result<()>,
        mark_done: impl FnOnce(&mut Db, SpaceRef) -> Result<()>,
    ) -> Result<Option<Receipt>> {
        let is_wanted = built.is_err() || self.pending.has_effects;
        self.finish(if is_wanted { built } else { Err(Error::Cancelled) }, |db, space, drafted| {
            let receipt = is_wanted.then(|| drafted?.commit(db, space)).transpose()?;
            mark_done(db, space).map(|()| receipt)
        })
    }

    /// Puts one attempt at confirming on disk, for the session to send. The receipt holds if the relay accepts it, or
    /// at once if it is a duplicate.
    pub fn record_attempt(self, built: Result<()>, heeds_guesses: bool) -> Result<Receipt> {
        self.finish(built, |db, space, drafted| match drafted? {
            Drafted::Repeat(receipt) => Ok(receipt),
            Drafted::New(op, bytes, _) => {
                confirmations::record_attempt(db, space, &op, bytes, heeds_guesses).map(|()| Receipt::of(&op, false))
            }
        })
    }

    fn finish<T>(
        self,
        built: Result<()>,
        store: impl FnOnce(&mut Db, SpaceRef, Result<Drafted>) -> Result<T>,
    ) -> Result<T> {
        let Self { mut turn, pending } = self;
        let worked = contain(|| {
            let (db, space) = (turn.db()?, pending.space);
            match keep_refusal(pending.finish(db, built))? {
                Ok(drafted) => store(db, space, Ok(drafted)).map(Ok),
                // A refusal has changed nothing, so it need not cost the caches that a rollback would.
                Err(refusal) => keep_refusal(store(db, space, Err(refusal))),
            }
        });
        turn.finish(worked)?
    }
}

/// Commits each operation on its own merits. The outer error is the store's.
pub fn commit_each<'a>(
    db: &mut Db,
    space: SpaceRef,
    operations: impl IntoIterator<Item = &'a Operation>,
) -> Result<Vec<Result<Receipt>>> {
    let mut commit = |operation: &Operation| {
        db.flush_if_over(OWN_BYTES_IN_MEMORY)?;
        let mut pending = Pending::begin(db, space, None)?;
        let built = pending.on(db).apply(operation).map(drop);
        let drafted = pending.finish(db, built)?;
        if rules::has_any(db, space)? {
            db.all_or_nothing(|db| drafted.commit(db, space))
        } else {
            drafted.commit(db, space)
        }
    };
    operations.into_iter().map(|operation| keep_refusal(commit(operation))).collect()
}

/// Separates one operation's refusal, which the write survives, from a failure of the store.
fn keep_refusal<T>(outcome: Result<T>) -> Result<Result<T>> {
    match outcome {
        Err(error) if error.is_storage_failure() => Err(error),
        outcome => Ok(outcome),
    }
}
