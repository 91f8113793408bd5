//! One operation in the making.

use std::collections::BTreeMap;

use serde::Serialize;
use triplicate_protocol::codec;
use triplicate_protocol::crypto;
use triplicate_protocol::membership::Role;

use super::records::DraftRecord;
use crate::sql::{Params, Purpose, Rows};
use crate::store::{Db, PoolState, SpaceRef, TextKey};
use crate::{Error, Result};
use triplicate_merge::limits;
use triplicate_merge::op::{Effect, Entry, Header, Op, RecordEdits, RecordKey, Uniquifier};
use triplicate_merge::seat::Happening;
use triplicate_merge::{ApologyId, Basis, Dot, Json, OperationId, Origin, Verdict};

/// Proof that an operation is on this device's disk.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The operation. For a duplicate, the first one with its uniquifier.
    pub id: OperationId,
    /// The uniquifier had been used for the same work before, so nothing new was committed.
    pub duplicate: bool,
    /// The relay confirmed it.
    pub confirmed: bool,
    /// Its takes, in order.
    pub takes: Vec<Take>,
}

/// One take of an operation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Take {
    /// From which pool.
    pub pool: String,
    /// How much.
    pub amount: i64,
    /// How sure the promise is.
    pub basis: Basis,
}

impl Receipt {
    pub(crate) fn of(op: &Op, duplicate: bool) -> Self {
        let takes = op.effects.iter().filter_map(|effect| match effect {
            Effect::Ledger { pool, entry: Entry::Take(amount, basis) } => {
                Some(Take { pool: pool.clone(), amount: *amount, basis: *basis })
            }
            _ => None,
        });
        Self { id: op.header.id, duplicate, confirmed: op.header.confirmed, takes: takes.collect() }
    }
}

/// What an attempt at confirming knows besides the state.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Confirming {
    /// Every attempt has the same one.
    pub id: OperationId,
    pub relay_now_ms: u64,
}

pub(crate) enum Drafted {
    New(Op, Vec<u8>),
    /// There is nothing to commit.
    Repeat(Receipt),
}

/// The effects of one operation, which commit together or not at all. Reads see the effects made so far.
///
/// A method that fails adds nothing, so a closure may handle the error and go on.
pub struct Transaction<'a> {
    pub(super) db: &'a mut Db,
    pub(super) space: SpaceRef,
    pub(super) origin: Origin,
    pub(super) dot: Dot,
    pub(super) confirming: Option<Confirming>,
    pub(super) records: BTreeMap<RecordKey, DraftRecord>,
    pub(super) pools: BTreeMap<String, Option<PoolState>>,
    pub(super) seats: BTreeMap<String, Vec<(Happening, bool)>>,
    /// How many chunks each edited text had queued before.
    pub(super) texts: BTreeMap<TextKey, usize>,
    /// Everything but record edits.
    pub(super) effects: Vec<Effect>,
    /// The earlier operation with this uniquifier. If there is one, effects are only compared with it.
    pub(super) first: Option<Receipt>,
    pub(super) uniquifier: Option<String>,
    first_header: Option<Header>,
    /// A retry is told by its name and args alone.
    is_once: bool,
    /// A reaction counts once whatever it asks for, and a settlement may replace its uniquifier.
    is_reaction: bool,
    name: Option<String>,
    args: Option<Json>,
    ask: Vec<u8>,
    has_effects: bool,
}

/// Drafts an operation and commits it within the current write.
pub(crate) fn commit(
    db: &mut Db,
    space: SpaceRef,
    build: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<Receipt> {
    draft(db, space, None, build)?.commit(db, space)
}

impl Drafted {
    pub fn commit(self, db: &mut Db, space: SpaceRef) -> Result<Receipt> {
        match self {
            Self::Repeat(receipt) => Ok(receipt),
            Self::New(op, bytes) => db.commit_op(space, &op, &bytes).map(|()| Receipt::of(&op, false)),
        }
    }
}

/// Runs `build` and checks the result. Unless it returns a new operation that needs no confirming, it leaves no trace.
pub(crate) fn draft(
    db: &mut Db,
    space: SpaceRef,
    confirming: Option<Confirming>,
    build: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Result<Drafted> {
    let (device, footing) = (db.device(), db.footing(space)?);
    footing.trust.require(device, Role::Writer, "commit")?;
    let has_rules = footing.has_rules;
    if has_rules {
        db.flush()?;
    }
    let now_ms = db.now_ms();
    let id = confirming.map_or_else(
        || triplicate_merge::operation_id(now_ms, crypto::random(&mut db.rng)),
        |confirming| confirming.id,
    );
    let origin = Origin { stamp: db.next_stamp(space, now_ms)?, id, device };
    let mut transaction = Transaction {
        db,
        space,
        origin,
        dot: origin.key(),
        confirming,
        records: BTreeMap::new(),
        pools: BTreeMap::new(),
        seats: BTreeMap::new(),
        texts: BTreeMap::new(),
        effects: Vec::new(),
        first: None,
        uniquifier: None,
        first_header: None,
        is_once: false,
        is_reaction: false,
        name: None,
        args: None,
        ask: Vec::new(),
        has_effects: false,
    };
    let drafted = build(&mut transaction).and_then(|()| transaction.finish(has_rules));
    if confirming.is_some() || !matches!(drafted, Ok(Drafted::New(..))) {
        transaction.texts.iter().for_each(|(text, kept)| transaction.db.discard_chunks(*text, *kept));
    }
    drafted
}

impl Transaction<'_> {
    /// The id that the operation will have, unless it turns out to be a duplicate.
    pub fn id(&self) -> OperationId {
        self.origin.id
    }

    /// Says what the user meant, such as `"add-to-cart"`. Named operations are the audit trail, and are never packed.
    pub fn name(&mut self, name: &str) -> Result<&mut Self> {
        limits::check_name("an operation name", name)?;
        self.name = Some(name.to_owned());
        Ok(self)
    }

    /// Attaches details for the log and for apologies.
    pub fn args(&mut self, args: &(impl Serialize + ?Sized)) -> Result<&mut Self> {
        self.args = Some(Json::of(args)?).filter(|args| !args.is_null());
        Ok(self)
    }

    /// Gives the work its business identity, such as `"check:1042"`, so that it counts once however many devices do it.
    ///
    /// It must come before any effect, and such an operation cannot edit text. A retry returns the first receipt; a retry
    /// that asks for something else fails with [`Error::UniquifierMismatch`].
    pub fn uniquifier(&mut self, uniquifier: &str) -> Result<&mut Self> {
        limits::check_id("a uniquifier", uniquifier)?;
        match &self.uniquifier {
            Some(existing) if existing == uniquifier => return Ok(self),
            Some(existing) => {
                return Err(Error::invalid(format!("the operation already has the uniquifier {existing:?}")));
            }
            None if self.has_effects => {
                return Err(Error::invalid("a uniquifier or a settlement must come before any effect"));
            }
            None => {}
        }
        let dot = Dot::of_uniquifier(uniquifier);
        if let Some(first) = self.db.first_claim(self.space, dot)? {
            self.first = Some(Receipt::of(&first, true));
            self.first_header = Some(first.header);
        }
        (self.dot, self.uniquifier) = (dot, Some(uniquifier.to_owned()));
        Ok(self)
    }

    /// Like [`Transaction::uniquifier`], for work whose effects depend on what it reads, such as taking the next number.
    ///
    /// A retry reads what the first attempt wrote, and so asks for something else. Here it gets the first receipt whatever
    /// its effects, which are dropped. Only another name or other args are a mismatch.
    pub fn once(&mut self, uniquifier: &str) -> Result<&mut Self> {
        self.uniquifier(uniquifier)?.is_once = true;
        Ok(self)
    }

    /// Derives the uniquifier from `content`, for work that has no number of its own.
    pub fn uniquifier_from(&mut self, content: &(impl Serialize + ?Sized)) -> Result<&mut Self> {
        let hash = crypto::hash::<16>("content", &[Json::of(content)?.as_str().as_bytes()]);
        self.uniquifier(&format!("content:{}", triplicate_protocol::ids::to_hex(&hash)))
    }

    pub(crate) fn react_under(&mut self, uniquifier: &str) -> Result<&mut Self> {
        self.is_reaction = true;
        self.uniquifier(uniquifier)
    }

    /// Raises an apology to a logged operation, for a reason outside the system.
    pub fn apologise(&mut self, operation: OperationId, reason: &str) -> Result<&mut Self> {
        limits::check_id("a reason", reason)?;
        let cause = self.db.cause_of(self.space, operation)?;
        self.effect(("apologise", cause, reason), |draft| {
            draft.effects.push(Effect::Apologise { cause, operation, reason: reason.to_owned() });
            Ok(())
        })
    }

    /// Settles an apology. Later effects, such as a fee or a voucher, are part of the settlement.
    ///
    /// It sets the uniquifier, so it comes before any other effect, and counts once however many devices settle.
    pub fn settle(&mut self, apology: ApologyId, verdict: Verdict) -> Result<&mut Self> {
        let grounds = self.db.grounds_to_settle(self.space, apology)?;
        if self.has_effects {
            return Err(Error::invalid("a settlement must come before any other effect"));
        }
        if self.is_reaction {
            (self.uniquifier, self.first) = (None, None);
        }
        self.uniquifier(&triplicate_merge::settling_uniquifier(apology))?;
        self.name.get_or_insert_with(|| "settle".to_owned());
        self.effect(("settle", verdict), |draft| {
            draft.effects.push(Effect::Settle { grounds, verdict });
            Ok(())
        })
    }

    pub(crate) fn store(&mut self) -> (&mut Db, SpaceRef) {
        (self.db, self.space)
    }

    pub(crate) fn has_effects(&self) -> bool {
        self.has_effects
    }

    /// Runs SQL over this space, with the effects made so far. See [`Store::query`](crate::Store::query).
    pub fn query(&mut self, sql: &str, params: impl Serialize) -> Result<Rows> {
        let (params, scope) = (Params::of(&params)?, Some(self.space.row));
        // Views made inside the trial would be undone with it.
        self.db.sql.topics_of(sql, Purpose::Query)?;
        self.with_effects(|db| Ok(db.sql.query(sql, &params, scope, Purpose::Query, None)?.0))
    }

    /// Runs `look` on the tables as they would be with the effects made so far.
    pub(super) fn with_effects<T>(&mut self, look: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
        let op = self.so_far();
        self.db.with_op(self.space, &op, look)
    }

    pub(super) fn so_far(&self) -> Op {
        let records = self.records.iter().map(|(key, record)| (key.clone(), record.edits.clone()));
        self.assemble(records, self.effects.clone())
    }

    /// Resolves one effect, unless this is a retry, and notes what was `asked` for comparing duplicates.
    pub(super) fn effect(
        &mut self,
        asked: impl Serialize,
        resolve: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<&mut Self> {
        if self.first.is_none() {
            resolve(self)?;
        }
        if self.uniquifier.is_some() {
            codec::encode_onto(&asked, &mut self.ask);
        }
        self.has_effects = true;
        Ok(self)
    }

    pub(super) fn require_confirming(&self, what: &str) -> Result<Confirming> {
        self.confirming.ok_or_else(|| Error::NeedsConfirmation(format!("{what} must be confirmed through the relay")))
    }

    fn ask(&self) -> [u8; 16] {
        crypto::hash("ask", &[&codec::encode(&(&self.name, &self.args)), &self.ask])
    }

    fn is_retry_of(&self, first: &Header) -> bool {
        match self.is_once {
            true => (&self.name, &self.args) == (&first.name, &first.args),
            false => first.uniquifier.as_ref().is_some_and(|uniquifier| uniquifier.ask == self.ask()),
        }
    }

    fn assemble(
        &self,
        records: impl Iterator<Item = (RecordKey, Vec<triplicate_merge::op::Edit>)>,
        others: Vec<Effect>,
    ) -> Op {
        let header = Header {
            id: self.origin.id,
            stamp: self.origin.stamp,
            name: self.name.clone(),
            args: self.args.clone(),
            uniquifier: self
                .uniquifier
                .clone()
                .filter(|_| self.first.is_none())
                .map(|text| Uniquifier { text, ask: self.ask() }),
            confirmed: self.confirming.is_some(),
        };
        let records = records
            .filter(|(_, edits)| !edits.is_empty())
            .map(|(key, edits)| Effect::Record(RecordEdits { key, edits }));
        Op { header, effects: records.chain(others).collect() }
    }

    fn finish(&mut self, has_rules: bool) -> Result<Drafted> {
        if let Some(first) = self.first.take() {
            if self.is_reaction || self.first_header.as_ref().is_some_and(|first| self.is_retry_of(first)) {
                return Ok(Drafted::Repeat(first));
            }
            return Err(Error::UniquifierMismatch {
                uniquifier: self.uniquifier.take().unwrap_or_default(),
                first: first.id,
            });
        }
        let (records, others) = (std::mem::take(&mut self.records), std::mem::take(&mut self.effects));
        let op = self.assemble(records.into_iter().map(|(key, record)| (key, record.edits)), others);
        let bytes = op.encode();
        limits::check_size("an operation", bytes.len(), limits::OPERATION_BYTES)?;
        triplicate_merge::text::cost::check(&op)?;
        if has_rules {
            self.db.check_rules(self.space, &op)?;
        }
        Ok(Drafted::New(op, bytes))
    }
}
