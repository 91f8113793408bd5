//! One operation in the making.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use triplicate_merge::attachment::blank_keys;
use triplicate_merge::op::{Effect, Entry, Header, Op, RecordEdits, RecordKey, Uniquifier};
use triplicate_merge::record::Author;
use triplicate_merge::seat::StandingClaim;
use triplicate_merge::sequence::NumberEvent;
use triplicate_merge::text::cost;
use triplicate_merge::{Basis, Dot, Json, OperationId, Origin, limits, oversize};
use triplicate_protocol::membership::Role;
use triplicate_protocol::{codec, crypto};

use super::IssuedNumber;
use super::drafted_records::{DraftRecord, Trail};
use super::undo::{self, Left};
use crate::journal::outbox;
use crate::query::{self, Params, Purpose, Rows};
use crate::spaces::{self, SpaceRef};
use crate::state::ledger::PoolState;
use crate::state::texts::{self, TextKey};
use crate::state::{claims, merging, rules};
use crate::{Db, Error, Result, snapshots};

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
    /// The numbers that it issued, in order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub numbers: Vec<IssuedNumber>,
    /// What an undo left alone.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub left: Vec<Left>,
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
        let numbers = op.effects.iter().filter_map(|effect| match effect {
            Effect::Sequence { sequence, event: NumberEvent::Issue { number, .. } } => {
                Some(IssuedNumber { sequence: sequence.clone(), number: *number })
            }
            _ => None,
        });
        let Header { id, confirmed, .. } = op.header;
        Self { id, duplicate, confirmed, takes: takes.collect(), numbers: numbers.collect(), left: Vec::new() }
    }
}

/// What an attempt at confirming knows besides the state.
#[derive(Debug, Clone, Copy)]
pub struct Confirming {
    /// Every attempt has the same one.
    pub id: OperationId,
    pub relay_now_ms: u64,
}

pub enum Drafted {
    /// With its encoding.
    New(Op, Vec<u8>, Besides),
    /// There is nothing to commit.
    Repeat(Receipt),
}

/// What is committed with an operation, and is no part of it.
#[derive(Default)]
pub struct Besides {
    /// What it has handed on to operations of their own, for being too large.
    parts: Vec<RecordEdits>,
    undo: Option<undo::Entry>,
    left: Vec<Left>,
}

/// The effects of one operation, which commit together or not at all. Reads see the effects made so far.
///
/// A method that fails adds nothing, so a closure may handle the error and go on.
pub struct Transaction<'a> {
    pub(super) db: &'a mut Db,
    pub(super) space: SpaceRef,
    pub(super) draft: &'a mut Pending,
}

/// All that a transaction has said so far. It borrows nothing.
pub(super) struct Pending {
    pub(super) space: SpaceRef,
    pub(super) origin: Origin,
    pub(super) dot: Dot,
    pub(super) confirming: Option<Confirming>,
    pub(super) records: BTreeMap<RecordKey, DraftRecord>,
    pub(super) erased: BTreeSet<RecordKey>,
    pub(super) pools: BTreeMap<String, Option<PoolState>>,
    pub(super) seats: BTreeMap<String, Vec<StandingClaim>>,
    /// The highest number that it has spent of each.
    pub(super) sequences: BTreeMap<String, i64>,
    /// How many chunks each edited text had queued before.
    pub(super) texts: BTreeMap<TextKey, usize>,
    /// How many items it has inserted into lists.
    pub(super) items: u32,
    /// Kept during an effect that may fail halfway.
    pub(super) trail: Option<Trail>,
    /// The operations that it undoes, in which role, and what it has left of them.
    pub(super) undone: Vec<OperationId>,
    pub(super) role: undo::Role,
    pub(super) left: Vec<Left>,
    /// Everything but record edits.
    pub(super) effects: Vec<Effect>,
    /// The earlier operation with this uniquifier. If there is one, effects are only compared with it.
    pub(super) first: Option<Receipt>,
    pub(super) uniquifier: Option<String>,
    first_header: Option<Header>,
    /// It may have lost its name and args.
    is_first_trimmed: bool,
    /// A retry is told by its name and args alone.
    is_once: bool,
    /// A reaction counts once whatever it asks for, and a settlement may replace its uniquifier.
    pub(super) is_reaction: bool,
    pub(super) name: Option<String>,
    args: Option<Json>,
    ask: Vec<u8>,
    has_shown_id: Cell<bool>,
    pub(super) has_effects: bool,
}

impl Drafted {
    /// If this breaks a rule, the caller must undo what it wrote. Trying it out first would run each rule twice.
    pub fn commit(self, db: &mut Db, space: SpaceRef) -> Result<Receipt> {
        let (op, bytes, Besides { parts, undo, left }) = match self {
            Self::Repeat(receipt) => return Ok(receipt),
            Self::New(op, bytes, besides) => (op, bytes, besides),
        };
        spaces::use_id(db, space);
        spaces::observe(db, space, op.header.stamp, 0);
        // They go first, so that once the relay has the operation it has them all.
        for edits in parts {
            outbox::commit_own(db, space, None, None, Effect::Record(edits))?;
        }
        outbox::commit(db, space, &op, &bytes)?;
        undo.iter().for_each(|entry| undo::append(db, space, entry));
        rules::enforce(db, space)?;
        Ok(Receipt { left, ..Receipt::of(&op, false) })
    }
}

impl Pending {
    pub fn begin(db: &mut Db, space: SpaceRef, confirming: Option<Confirming>) -> Result<Self> {
        let (device, standing) = (db.device(), spaces::standing(db, space)?);
        standing.trust.require(device, Role::Writer, "commit")?;
        // What earlier work in this transaction has broken must not be laid at this operation's door.
        if rules::has_any(db, space)? {
            db.flush()?;
        }
        let mut origin = spaces::next_origin(db, space)?;
        origin.id = confirming.map_or(origin.id, |confirming| confirming.id);
        Ok(Self {
            space,
            origin,
            dot: origin.key(),
            confirming,
            records: BTreeMap::new(),
            erased: BTreeSet::new(),
            pools: BTreeMap::new(),
            seats: BTreeMap::new(),
            sequences: BTreeMap::new(),
            texts: BTreeMap::new(),
            items: 0,
            trail: None,
            undone: Vec::new(),
            role: undo::Role::Edit,
            left: Vec::new(),
            effects: Vec::new(),
            first: None,
            uniquifier: None,
            first_header: None,
            is_first_trimmed: false,
            is_once: false,
            is_reaction: false,
            name: None,
            args: None,
            ask: Vec::new(),
            has_effects: false,
            has_shown_id: Cell::new(false),
        })
    }

    pub fn author(&self) -> Author {
        Author { origin: self.origin, dot: self.dot, is_withdrawable: self.uniquifier.is_some() }
    }

    /// As far as its header tells. Such work is voided or released instead.
    pub fn is_undoable(&self) -> bool {
        self.uniquifier.is_none() && self.confirming.is_none()
    }

    fn undo_entry(&mut self) -> Option<undo::Entry> {
        let deeds = self.records.iter().flat_map(|(key, record)| record.deeds().iter().map(move |deed| (key, deed)));
        let deeds = (self.is_undoable() && self.effects.is_empty()).then(|| deeds.collect());
        undo::Entry::new((self.origin.id, self.role), std::mem::take(&mut self.undone), deeds)
    }

    pub fn on<'a>(&'a mut self, db: &'a mut Db) -> Transaction<'a> {
        Transaction { db, space: self.space, draft: self }
    }

    /// Checks what was `built`. Unless it returns a new operation that needs no confirming, it leaves no trace.
    pub fn finish(mut self, db: &mut Db, built: Result<()>) -> Result<Drafted> {
        let drafted = built.and_then(|()| self.on(db).finish());
        if self.confirming.is_some() || !matches!(drafted, Ok(Drafted::New(..))) {
            self.texts.iter().for_each(|(text, kept)| texts::discard_chunks(db, *text, *kept));
            // No other operation may get an id that the app has seen.
            if self.has_shown_id.get() {
                spaces::end_run(db, self.space);
            }
        }
        drafted
    }
}

impl Transaction<'_> {
    /// The id that the operation will have, unless it turns out to be a duplicate.
    pub fn id(&self) -> OperationId {
        self.draft.has_shown_id.set(true);
        self.draft.origin.id
    }

    /// Says what the user meant, such as `"add-to-cart"`. Named operations are the audit trail, and are never packed.
    pub fn name(&mut self, name: &str) -> Result<&mut Self> {
        limits::check_name("an operation name", name)?;
        self.draft.name = Some(name.to_owned());
        Ok(self)
    }

    /// Attaches details for the log and for apologies.
    pub fn args(&mut self, args: &(impl Serialize + ?Sized)) -> Result<&mut Self> {
        self.draft.args = Some(Json::of(args)?).filter(|args| !args.is_null());
        Ok(self)
    }

    /// Gives the work its business identity, such as `"check:1042"`, so that it counts once however many devices do it.
    ///
    /// It must come before any effect, and such an operation cannot edit text. A retry returns the first receipt; a retry
    /// that asks for something else fails with [`Error::UniquifierMismatch`].
    pub fn uniquifier(&mut self, uniquifier: &str) -> Result<&mut Self> {
        limits::check_id("a uniquifier", uniquifier)?;
        match &self.draft.uniquifier {
            Some(existing) if existing == uniquifier => return Ok(self),
            Some(existing) => {
                return Err(Error::invalid(format!("the operation already has the uniquifier {existing:?}")));
            }
            None if self.draft.has_effects => {
                return Err(Error::invalid("a uniquifier or a settlement must come before any effect"));
            }
            None => {}
        }
        let dot = Dot::of_uniquifier(uniquifier);
        if let Some((first, author)) = claims::first(self.db, self.space, dot)? {
            self.draft.is_first_trimmed = snapshots::adopted(self.db, self.space)?.has(author, first.header.id);
            self.draft.first = Some(Receipt::of(&first, true));
            self.draft.first_header = Some(first.header);
        }
        (self.draft.dot, self.draft.uniquifier) = (dot, Some(uniquifier.to_owned()));
        Ok(self)
    }

    /// Like [`Transaction::uniquifier`], for work whose effects depend on what it reads, such as adding up an order.
    ///
    /// A retry reads what the first attempt wrote, and so asks for something else. Here it gets the first receipt whatever
    /// its effects, which are dropped. Only another name or other args are a mismatch.
    pub fn once(&mut self, uniquifier: &str) -> Result<&mut Self> {
        self.uniquifier(uniquifier)?.draft.is_once = true;
        Ok(self)
    }

    /// Derives the uniquifier from `content`, for work that has no number of its own.
    pub fn uniquifier_from(&mut self, content: &(impl Serialize + ?Sized)) -> Result<&mut Self> {
        let hash = crypto::hash::<16>("content", &[Json::of(content)?.as_str().as_bytes()]);
        self.uniquifier(&format!("content:{}", triplicate_protocol::ids::to_hex(&hash)))
    }

    /// Runs SQL over this space, with the effects made so far. See `Store::query`.
    pub fn query(&mut self, sql: &str, params: impl Serialize) -> Result<Rows> {
        let (params, scope) = (Params::of(&params)?, Some(self.space.row));
        // Views made inside the trial would be undone with it.
        let topics = self.db.sql.topics_of(sql, Purpose::Query)?;
        self.with_effects(|db| {
            if query::is_search_behind(&db.sql, &topics)? {
                query::catch_up_search(&db.sql)?;
            }
            Ok(db.sql.query(sql, &params, scope, Purpose::Query, None)?.0)
        })
    }

    /// Runs `look` on the tables as they would be with the effects made so far.
    pub(super) fn with_effects<T>(&mut self, look: impl FnOnce(&mut Db) -> Result<T>) -> Result<T> {
        let op = self.so_far();
        merging::with_op(self.db, self.space, &op, look)
    }

    pub(super) fn so_far(&self) -> Op {
        let records = self.draft.records.iter().map(|(key, record)| (key.clone(), record.edits.clone()));
        self.assemble(records, self.draft.effects.clone())
    }

    /// Resolves one effect, unless this is a retry, and notes what was `asked` for comparing duplicates.
    pub(super) fn effect(
        &mut self,
        asked: impl Serialize,
        resolve: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<&mut Self> {
        if self.draft.first.is_none() {
            resolve(self)?;
        }
        if self.draft.uniquifier.is_some() {
            codec::encode_onto(&asked, &mut self.draft.ask);
        }
        self.draft.has_effects = true;
        Ok(self)
    }

    pub(super) fn require_confirming(&self, what: &str) -> Result<Confirming> {
        self.draft
            .confirming
            .ok_or_else(|| Error::NeedsConfirmation(format!("{what} must be confirmed through the relay")))
    }

    fn ask(&self) -> [u8; 16] {
        crypto::hash("ask", &[&named_as(&self.draft.name, &self.draft.args), &blank_keys(self.draft.ask.clone())])
    }

    fn is_retry_of(&self, first: &Header) -> bool {
        match self.draft.is_once {
            true if self.draft.is_first_trimmed && first.name.is_none() && first.args.is_none() => true,
            true => named_as(&self.draft.name, &self.draft.args) == named_as(&first.name, &first.args),
            false => first.uniquifier.as_ref().is_some_and(|uniquifier| uniquifier.ask == self.ask()),
        }
    }

    fn assemble(
        &self,
        records: impl Iterator<Item = (RecordKey, Vec<triplicate_merge::op::Edit>)>,
        others: Vec<Effect>,
    ) -> Op {
        let header = Header {
            id: self.draft.origin.id,
            stamp: self.draft.origin.stamp,
            name: self.draft.name.clone(),
            args: self.draft.args.clone(),
            uniquifier: self
                .draft
                .uniquifier
                .clone()
                .filter(|_| self.draft.first.is_none())
                .map(|text| Uniquifier { text, ask: self.ask() }),
            confirmed: self.draft.confirming.is_some(),
        };
        let records = records
            .filter(|(_, edits)| !edits.is_empty())
            .map(|(key, edits)| Effect::Record(RecordEdits { key, edits }));
        Op { header, effects: records.chain(others).collect() }
    }

    fn finish(&mut self) -> Result<Drafted> {
        if let Some(first) = self.draft.first.take() {
            if self.draft.is_reaction || self.draft.first_header.as_ref().is_some_and(|first| self.is_retry_of(first)) {
                return Ok(Drafted::Repeat(first));
            }
            return Err(Error::UniquifierMismatch {
                uniquifier: self.draft.uniquifier.take().unwrap_or_default(),
                first: first.id,
            });
        }
        self.check_record_sizes()?;
        let (undo, left) = (self.draft.undo_entry(), std::mem::take(&mut self.draft.left));
        let (records, others) = (std::mem::take(&mut self.draft.records), std::mem::take(&mut self.draft.effects));
        let mut op = self.assemble(records.into_iter().map(|(key, record)| (key, record.edits)), others);
        cost::check(op.text_chunks())?;
        rules::check_writer(self.db, self.space, &op)?;
        if self.draft.confirming.is_some() && rules::has_any(self.db, self.space)? {
            let space = self.space;
            merging::with_op(self.db, space, &op, |db| rules::enforce(db, space))?;
        }
        let (mut bytes, mut parts) = (op.encode(), Vec::new());
        if bytes.len() > limits::OPERATION_BYTES {
            parts = oversize::shed_names(&mut op, self.draft.dot);
            bytes = op.encode();
        }
        limits::check_size("an operation", bytes.len(), limits::OPERATION_BYTES)?;
        Ok(Drafted::New(op, bytes, Besides { parts, undo, left }))
    }
}

fn named_as(name: &Option<String>, args: &Option<Json>) -> Vec<u8> {
    blank_keys(codec::encode(&(name, args)))
}
