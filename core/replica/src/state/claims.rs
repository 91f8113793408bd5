//! Uniquifiers: of the operations that share one, exactly one counts.
//!
//! A duplicate is rare, so a claim only says where its operation is kept, and that is read when one comes.

use std::sync::Arc;

use rusqlite::Connection;
use triplicate_merge::op::{self, Effect, Entry, LEVEL, Op};
use triplicate_merge::record::Direction;
use triplicate_merge::snapshot::{self, Item};
use triplicate_merge::{ApologyKind, Basis, Dot, Grounds, Origin, REACTING, SETTLING};
use triplicate_protocol::batch::Kind;
use triplicate_protocol::ids::DeviceId;

use super::apologies;
use super::merging::{self, Authored};
use crate::journal::log::{self, origin_columns};
use crate::journal::{batches, outbox};
use crate::query::Topic;
use crate::snapshots::Kept;
use crate::spaces::SpaceRef;
use crate::{Db, Error, Result, Statements, trust};

/// Batches stay opened up to this much in one transaction, since duplicates come in runs.
const OPENED_BYTES: usize = 32 << 20;

/// A batch's operations, each with its author.
pub type Opened = Arc<[(DeviceId, Vec<u8>)]>;

/// Where an operation is kept.
#[derive(Clone, Copy)]
pub enum Home {
    Outbox,
    Batch(i64),
    /// In a batch that a pack could replace. No honest device puts a uniquifier there.
    Passing,
}

struct Claimant {
    seq: i64,
    device: DeviceId,
    op: Op,
}

impl Claimant {
    fn authored(&self) -> Authored<'_> {
        Authored::new(&self.op, self.device, self.seq)
    }
}

fn prefix(Dot([a, b, c, d, ..]): Dot) -> i32 {
    i32::from_le_bytes([a, b, c, d])
}

/// The lowest wins: a confirmed operation, then one drawn from a share, then the earliest.
fn rank(Authored { op, author, .. }: Authored<'_>) -> (bool, bool, Origin) {
    let is_from_share = |effect: &Effect| matches!(effect, Effect::Ledger { entry: Entry::Take(_, Basis::Share), .. });
    (!op.header.confirmed, !op.header.confirmed && !op.effects.iter().any(is_from_share), author.origin)
}

/// A claim as its row has it.
struct Claim {
    origin: Origin,
    seq: i64,
    fingerprint: i64,
    batch: Option<i64>,
    body: Option<Vec<u8>>,
}

/// In order of arrival.
fn claims(connection: &Connection, space: SpaceRef, dot: Dot) -> Result<Vec<Claim>> {
    let sql = concat!(
        "select ",
        origin_columns!(),
        ", seq, fingerprint, batch, body from triplicate__claims c cross join triplicate__log l using (seq)
         cross join triplicate__authors a using (author) where c.space = ? and prefix = ? order by seq"
    );
    let claims = connection.all(sql, (space.row, prefix(dot)), |row| {
        let (origin, theirs) = log::origin_and_dot(row)?;
        let claim = Claim { origin, seq: row.get(6)?, fingerprint: row.get(7)?, batch: row.get(8)?, body: row.get(9)? };
        Ok((theirs == dot).then_some(claim))
    })?;
    Ok(claims.into_iter().flatten().collect())
}

fn claimant(db: &mut Db, space: SpaceRef, dot: Dot, claim: Claim) -> Result<Claimant> {
    let decode = |bytes: &[u8]| Op::decode(bytes, LEVEL).ok();
    let op = match (claim.body, claim.batch) {
        (Some(body), _) => decode(&body),
        (None, None) => outbox::next_after(db, space, claim.seq - 1)?.and_then(|(_, body)| decode(&body)),
        (None, Some(batch)) => {
            let (all, Origin { id, device, .. }) = (opened(db, space, batch)?, claim.origin);
            let alike = all.iter().filter(|(author, bytes)| *author == device && op::id_of(bytes) == Some(id));
            let mut alike = Vec::from_iter(alike.map(|(_, bytes)| &bytes[..]));
            // The log may have taken another with this id since, and then a rebuild is due.
            alike.sort_by_cached_key(|bytes| op::fingerprint(bytes) != claim.fingerprint);
            alike.into_iter().filter_map(decode).find(|op| Authored::new(op, claim.origin.device, 0).author.dot == dot)
        }
    };
    let op = op.ok_or_else(|| Error::corrupt("an operation with a uniquifier is missing"))?;
    Ok(Claimant { seq: claim.seq, device: claim.origin.device, op })
}

fn opened(db: &mut Db, space: SpaceRef, row: i64) -> Result<Opened> {
    if let Some(operations) = db.work.opened.get(&row) {
        return Ok(operations.clone());
    }
    if db.work.opened.values().flat_map(|all| all.iter()).map(|(_, bytes)| bytes.len()).sum::<usize>() > OPENED_BYTES {
        db.work.opened.clear();
    }
    let batch = batches::at(db, row)?;
    let (payload, header) = (trust::of(db, space)?.open(&batch).unwrap_or_default(), batch.header());
    let kept = |item: Item| {
        if let Item::Kept { device, operation, .. } = item { Some((device, operation.into_vec())) } else { None }
    };
    let operations = match header.kind {
        Kind::Chunk => snapshot::read_chunk(&payload, LEVEL)?.items()?.into_iter().filter_map(kept).collect(),
        _ => op::split_payload(&payload).flatten().map(|bytes| (header.author, bytes.to_vec())).collect(),
    };
    Ok(db.work.opened.entry(row).or_insert(operations).clone())
}

/// The first operation with this uniquifier that this device knew of, and its author.
pub(crate) fn first(db: &mut Db, space: SpaceRef, dot: Dot) -> Result<Option<(Op, DeviceId)>> {
    let first = claims(&db.sql, space, dot)?.into_iter().next().map(|claim| claimant(db, space, dot, claim));
    Ok(first.transpose()?.map(|first| (first.op, first.device)))
}

/// Notes that an operation is from now on read from a snapshot.
pub(crate) fn note_kept(db: &Db, space: SpaceRef, Kept { op, chunk, .. }: &Kept, seq: i64) -> Result<()> {
    let Some(uniquifier) = &op.header.uniquifier else { return Ok(()) };
    let sql = "update triplicate__claims set batch = ?, body = null where space = ? and prefix = ? and seq = ?";
    db.sql.run(sql, (chunk, space.row, prefix(Dot::of_uniquifier(&uniquifier.text)), seq)).map(drop)
}

/// The numbers in the log of the operations whose work this dot names.
pub(super) fn operations_of(connection: &Connection, space: SpaceRef, dot: Dot) -> Result<Vec<i64>> {
    let sql = "select seq from triplicate__log where space = ? and key = ? and uniquifier is null";
    let anonymous = connection.one(sql, (space.row, dot.0), |row| Ok(row.get(0)?))?;
    Ok(claims(connection, space, dot)?.into_iter().map(|claim| claim.seq).chain(anonymous).collect())
}

/// The one of those that counts, with its number.
pub(super) fn winner(connection: &Connection, space: SpaceRef, dot: Dot) -> Result<Option<(i64, Origin)>> {
    for seq in operations_of(connection, space, dot)? {
        if let (origin, _, true) = log::at(connection, seq)? {
            return Ok(Some((seq, origin)));
        }
    }
    Ok(None)
}

pub(super) fn add(db: &mut Db, space: SpaceRef, new: Authored<'_>, home: Home, bytes: &[u8]) -> Result<()> {
    let dot = new.author.dot;
    let earlier = claims(&db.sql, space, dot)?.into_iter().map(|claim| claimant(db, space, dot, claim));
    let earlier: Vec<Claimant> = earlier.collect::<Result<_>>()?;
    let (batch, body) = match home {
        Home::Outbox => (None, None),
        Home::Batch(batch) => (Some(batch), None),
        Home::Passing => (None, Some(bytes)),
    };
    db.sql
        .run("insert into triplicate__claims values (?, ?, ?, ?, ?)", (space.row, prefix(dot), new.seq, batch, body))?;
    let mut all: Vec<_> = earlier.iter().map(Claimant::authored).chain([new]).collect();
    all.sort_by_key(|authored| rank(*authored));
    if !earlier.is_empty() {
        // It shows which of them count.
        db.touch(space, Topic::Numbers);
    }
    if all[0].seq != new.seq {
        log::note_duplicate(db, new.seq)?;
    } else {
        if let Some(loser) = all.get(1) {
            log::note_duplicate(db, loser.seq)?;
            merging::enact(db, space, *loser, Direction::Withdraw)?;
        }
        merging::enact(db, space, new, Direction::Apply)?;
    }
    mismatch(&all).map_or(Ok(()), |grounds| apologies::owe(db, space, grounds))
}

/// Notes that an operation of this device's has been sealed into `batch`, out of another or with `None` the outbox.
pub(crate) fn note_sealed(db: &Db, space: SpaceRef, op: &Op, from: Option<i64>, batch: i64) -> Result<()> {
    let Some(uniquifier) = &op.header.uniquifier else { return Ok(()) };
    let (dot, seq) = (Dot::of_uniquifier(&uniquifier.text), log::seq_of(&db.sql, space, op.origin(db.device()).key())?);
    let sql = "update triplicate__claims set batch = ? where space = ? and prefix = ? and seq = ? and batch is ?";
    db.sql.run(sql, (batch, space.row, prefix(dot), seq, from)).map(drop)
}

/// `claimants` are in order of rank.
fn mismatch(claimants: &[Authored<'_>]) -> Option<Grounds> {
    let winner = claimants.first()?;
    let uniquifier = winner.op.header.uniquifier.as_ref()?;
    let mut operations: Vec<_> = claimants
        .iter()
        .filter(|claimant| claimant.op.header.uniquifier.as_ref() != Some(uniquifier))
        .map(|claimant| claimant.author.origin.id)
        .collect();
    operations.first()?;
    operations.push(winner.author.origin.id);
    let what = match &uniquifier.text {
        text if text.starts_with(SETTLING) => "One apology was settled in different ways".to_owned(),
        text if text.starts_with(REACTING) => "Devices reacted to one thing in different ways".to_owned(),
        text => format!("“{text}” was recorded more than once, with different contents"),
    };
    Some(Grounds {
        kind: ApologyKind::Mismatch,
        subject: uniquifier.text.clone(),
        cause: winner.author.dot,
        operations,
        amount: None,
        message: format!("{what}. Only one version counts, and the rest was not carried out."),
    })
}
