//! This device's operations from their commit until they are sealed in a batch.

use std::collections::BTreeSet;

use rusqlite::{Connection, params};
use triplicate_merge::op::{self, Effect, Entry, Op};
use triplicate_merge::sequence::NumberEvent;
use triplicate_merge::{Basis, Origin};
use triplicate_protocol::batch::{Batch, Header, Kind};
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::ids::{DeviceId, EntryId, Tag};
use triplicate_protocol::membership::Role;
use triplicate_protocol::report::Report;

use super::packs::{self, KEYSTROKE_SAVINGS};
use super::{batches, reports};
use crate::remotes::uploads::{self, OwnWork};
use crate::spaces::{self, SpaceRef};
use crate::state::claims::{self, Home};
use crate::state::merging;
use crate::statements::Statements;
use crate::trust::{self, Trust};
use crate::{Db, Error, Result};

/// Whether this operation, which does not only edit text, has yet to be sealed for sending.
pub(crate) fn holds(connection: &Connection, space: SpaceRef, origin: Origin) -> Result<bool> {
    let sql = "select exists (select 1 from triplicate__log join triplicate__outbox using (space, seq)
               where space = ? and key = ?)";
    connection.value(sql, (space.row, origin.key().0))
}

/// Merges an operation that this device has just made, and queues it. Its text changes are in their documents already.
pub(crate) fn commit(db: &mut Db, space: SpaceRef, op: &Op, bytes: &[u8]) -> Result<()> {
    let seq = merging::merge_op(db, space, op, (db.device(), Home::Outbox), bytes)?
        .ok_or_else(|| Error::internal("a new id is in use"))?;
    db.sql.run(
        "insert into triplicate__outbox values (?, ?, ?, ?, ?, ?)",
        params![space.row, seq, op.is_packable(), op.is_text_only(), bytes, op::fingerprint(bytes)],
    )?;
    if op.is_text_only() {
        packs::add_savings(db, space, KEYSTROKE_SAVINGS);
    }
    db.touch_sync(space);
    Ok(())
}

/// An operation from its row. Until it is sealed, nothing else would show a changed byte.
pub(crate) fn checked(body: Vec<u8>, checksum: Option<i64>) -> Result<Vec<u8>> {
    match checksum.is_none_or(|checksum| checksum == op::fingerprint(&body)) {
        true => Ok(body),
        false => Err(Error::corrupt("an unsent operation does not match its checksum")),
    }
}

/// For the operations that the first release left.
pub(crate) fn add_checksums(connection: &Connection) -> Result<()> {
    for (row,) in connection.rows::<(i64,)>("select rowid from triplicate__outbox where checksum is null", [])? {
        let body: Vec<u8> = connection.value("select body from triplicate__outbox where rowid = ?", [row])?;
        connection.run("update triplicate__outbox set checksum = ? where rowid = ?", [op::fingerprint(&body), row])?;
    }
    Ok(())
}

/// Commits what the library itself has to say.
pub(crate) fn commit_own(
    db: &mut Db,
    space: SpaceRef,
    name: Option<&str>,
    uniquifier: Option<String>,
    effect: Effect,
) -> Result<()> {
    let Origin { id, stamp, .. } = spaces::next_origin(db, space)?;
    spaces::use_id(db, space);
    let (name, uniquifier) = (name.map(str::to_owned), uniquifier.map(|text| op::Uniquifier { text, ask: [0; 16] }));
    let op =
        Op { header: op::Header { id, stamp, name, args: None, uniquifier, confirmed: false }, effects: vec![effect] };
    commit(db, space, &op, &op.encode())
}

/// A batch is closed before its operations pass this size, so that a poor link loses little when it drops.
pub const BATCH_BYTES: usize = 256 << 10;

/// Why the outbox cannot even be offered, if this device was made a reader and a new key is due, which a reader cannot start.
pub fn stranded(connection: &Connection, space: SpaceRef, trust: &Trust, me: DeviceId) -> Result<Option<Error>> {
    let is_stranded = trust.roster.role(me) == Some(Role::Reader)
        && trust.sealing_keys(me).is_none()
        && has_up_to(connection, space, i64::MAX)?;
    let why = "this device is now a reader, and keeps its unsent work until it may write again";
    Ok(is_stranded.then(|| Error::NotAllowed(why.to_owned())))
}

/// The tags that a batch with `op` carries: those of whatever could make another device's confirmation wrong.
pub(crate) fn tags_of(op: &Op, key: &Secret) -> BTreeSet<Tag> {
    let is_confirmed = op.header.confirmed;
    let effects = op.effects.iter().filter_map(|effect| match effect {
        Effect::Ledger { pool, entry: Entry::Take(_, Basis::Guess) } => Some(key.tag("guess", pool)),
        // Giving, and spending or moving a share, take nothing from the unallotted rest.
        Effect::Ledger {
            entry: Entry::Give(_) | Entry::Take(_, Basis::Share) | Entry::Move { from: Some(_), .. },
            ..
        } if !is_confirmed => None,
        Effect::Ledger { pool, .. } | Effect::Close(op::Close { pool, .. }) => Some(key.tag("pool", pool)),
        Effect::Settle { grounds, .. } => Some(key.tag("pool", &grounds.subject)),
        Effect::VoidPart { pool, .. } => Some(key.tag("pool", pool)),
        // A number from a block is its device's alone.
        Effect::Sequence { event: NumberEvent::Issue { .. }, .. } if !is_confirmed => None,
        Effect::Sequence { sequence, .. } => Some(key.tag("sequence", sequence)),
        Effect::Seat { seat, .. } => Some(key.tag("seat", seat)),
        // Confirmed edits of one collection take turns, so a rule over it holds among them.
        Effect::Record(record) if is_confirmed => Some(key.tag("collection", &record.key.collection)),
        Effect::Erase(record) if is_confirmed => Some(key.tag("collection", &record.collection)),
        Effect::Record(_) | Effect::Erase(_) | Effect::Gap(_) | Effect::Apologise { .. } => None,
    });
    effects.chain(op.header.uniquifier.iter().map(|uniquifier| key.tag("uniquifier", &uniquifier.text))).collect()
}

/// Seals the front of the outbox, keeping apart what a pack may replace. Says whether it sealed anything.
pub fn seal(db: &mut Db, space: SpaceRef, max_bytes: usize) -> Result<bool> {
    seal_reporting(db, space, max_bytes, None)
}

/// Like [`seal`]. Given the heads of the relay that will get it, a batch takes along any report that is due.
pub(crate) fn seal_reporting(
    db: &mut Db,
    space: SpaceRef,
    max_bytes: usize,
    relay_heads: Option<&[EntryId]>,
) -> Result<bool> {
    let mut groups: [(Vec<i64>, Vec<Vec<u8>>); 2] = Default::default();
    let (mut bytes, mut last, mut keystrokes) = (0, None, 0);
    let mut statement = db.sql.prepare_cached(
        "select seq, is_packable, is_text_only, body, checksum from triplicate__outbox where space = ? order by seq",
    )?;
    let mut rows = statement.query([space.row])?;
    while let Some(row) = rows.next()? {
        let (seq, is_packable, is_text_only, body, checksum): (i64, bool, bool, Vec<u8>, _) = row.try_into()?;
        bytes += body.len();
        if bytes > max_bytes && last.is_some() {
            break;
        }
        let (seqs, bodies) = &mut groups[usize::from(is_packable)];
        seqs.push(seq);
        bodies.push(checked(body, checksum)?);
        keystrokes += usize::from(is_text_only);
        last = Some(seq);
    }
    drop(rows);
    drop(statement);
    let Some(last) = last else { return Ok(false) };
    let trust = trust::of(db, space)?;
    let Some(keys) = trust.sealing_keys(db.device()) else { return Ok(false) };
    let mut report = relay_heads.map(|heads| reports::due(db, space, &trust, heads)).transpose()?.flatten();
    for (is_packable, (seqs, bodies)) in [false, true].into_iter().zip(groups).filter(|(_, (seqs, _))| !seqs.is_empty())
    {
        let row = seal_operations(db, space, keys, is_packable, (&bodies, None), keystrokes, report.take())?;
        let work = OwnWork { operations: seqs.len() as i64, first_seq: seqs[0], last_seq: seqs[seqs.len() - 1] };
        uploads::queue_own(db, space, row, is_packable, work)?;
    }
    db.sql.run("delete from triplicate__outbox where space = ? and seq <= ?", [space.row, last])?;
    Ok(true)
}

/// Stores one batch of this device's, and returns its row. `from` is the batch that held the operations, if any did.
pub(crate) fn seal_operations(
    db: &mut Db,
    space: SpaceRef,
    (key, tag_key): (&Secret, &Secret),
    is_packable: bool,
    (bodies, from): (&[Vec<u8>], Option<i64>),
    keystrokes: usize,
    report: Option<Report>,
) -> Result<i64> {
    // What a later release left in the outbox is forwarded all the same.
    let kept = Vec::from_iter(bodies.iter().filter(|_| !is_packable).flat_map(|body| Op::decode(body, op::LEVEL)));
    let tags: BTreeSet<Tag> = kept.iter().flat_map(|op| tags_of(op, tag_key)).collect();
    db.sealed_in_run += u64::from(is_packable);
    let kind = if is_packable { Kind::Packable { run: db.run, number: db.sealed_in_run } } else { Kind::Kept };
    let (author, epoch, tags) = (db.device(), key.epoch(), tags.into_iter().collect());
    let header = Header { space: space.id, author, epoch, kind, tags, condition: None };
    let batch =
        Batch::seal_reporting(&header, (&op::encode_payload(bodies), report.as_ref()), key, &db.identity, &mut db.rng)?;
    let row = batches::insert(db, space, &batch, keystrokes)?;
    kept.iter().try_for_each(|op| claims::note_sealed(db, space, op, from, row)).map(|()| row)
}

/// The number in the log of the newest operation that waits.
pub fn end(connection: &Connection, space: SpaceRef) -> Result<i64> {
    connection.value("select coalesce(max(seq), 0) from triplicate__outbox where space = ?", [space.row])
}

pub fn has_up_to(connection: &Connection, space: SpaceRef, seq: i64) -> Result<bool> {
    connection.value("select exists (select 1 from triplicate__outbox where space = ? and seq <= ?)", [space.row, seq])
}

/// Visits each operation that waits and that this release reads.
pub(crate) fn each(db: &mut Db, space: SpaceRef, mut visit: impl FnMut(&mut Db, &Op) -> Result<()>) -> Result<()> {
    let mut after = 0;
    while let Some((seq, body)) = next_after(db, space, after)? {
        Op::decode(&body, op::LEVEL).map_or(Ok(()), |op| visit(db, &op))?;
        after = seq;
    }
    Ok(())
}

/// The first operation that waits after the number `seq`, and its own number.
pub(crate) fn next_after(db: &Db, space: SpaceRef, seq: i64) -> Result<Option<(i64, Vec<u8>)>> {
    let sql = "select seq, body, checksum from triplicate__outbox where space = ? and seq > ? order by seq limit 1";
    db.sql.one(sql, [space.row, seq], |row| Ok((row.get(0)?, checked(row.get(1)?, row.get(2)?)?)))
}
