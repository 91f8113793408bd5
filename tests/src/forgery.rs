//! Playing a member whose app is broken.

use triplicate::{Error, Result, Space};
use triplicate_merge::op::{self, Edit, Effect, FieldEdit, Op};
use triplicate_merge::snapshot::Sifter;
use triplicate_merge::text::fold;
use triplicate_protocol::batch::{self, Batch, Header, Kind};
use triplicate_protocol::crypto::Secret;
use triplicate_protocol::membership::{Action, Trim};
use triplicate_protocol::wire::Cursor;
use triplicate_replica::journal::{batches, inbound};
use triplicate_replica::remotes::uploads;
use triplicate_replica::snapshots::making::{self, TrimRequest};
use triplicate_replica::state::rules;
use triplicate_replica::trust::membership;
use triplicate_replica::{Statements, trust};

use crate::simulation::{roster, write};

/// The encoded operations that wait to be sealed, oldest first.
pub fn unsealed(space: &Space) -> Result<Vec<Vec<u8>>> {
    let sql = "select body from triplicate__outbox where space = ? order by seq";
    write(space, |db, space| db.sql.all(sql, [space.row], |row| Ok(row.get(0)?)))
}

/// Gives each of an operation's text edits these chunks in place of its own.
pub fn with_chunks(operation: &[u8], replacement: &[Vec<u8>]) -> Result<Vec<u8>> {
    let mut op = Op::decode(operation, op::LEVEL)?;
    for effect in &mut op.effects {
        let Effect::Record(record) = effect else { continue };
        for edit in &mut record.edits {
            if let Edit::Field(_, FieldEdit::Text { chunks, .. }) = edit {
                *chunks = replacement.iter().cloned().map(Into::into).collect();
            }
        }
    }
    Ok(op.encode())
}

/// The Automerge chunks of an operation's text edits.
pub fn chunks(operation: &[u8]) -> Result<Vec<Vec<u8>>> {
    Ok(Op::decode(operation, op::LEVEL)?.text_chunks().map(<[u8]>::to_vec).collect())
}

/// Changes in the form that a pack holds them.
pub fn fold(changes: &[Vec<u8>]) -> Option<Vec<u8>> {
    fold::fold(&changes.iter().cloned().map(Into::into).collect::<Vec<_>>()).map(|chunk| chunk.into_vec())
}

/// What a batch may be made of.
#[derive(Debug, Clone, Copy)]
pub enum Content<'a> {
    /// These operations, whatever they are.
    Operations(&'a [Vec<u8>]),
    /// This in place of the zstd frame.
    Compressed(&'a [u8]),
    /// Nothing, encrypted with a key other than the one that the header names.
    WrongKey,
}

/// Signs a batch as this device. Nothing is stored.
pub fn seal(space: &Space, content: Content<'_>) -> Result<Vec<u8>> {
    seal_with(space, content, |_| {})
}

/// Likewise, with any header.
pub fn seal_with(space: &Space, content: Content<'_>, adjust: impl FnOnce(&mut Header)) -> Result<Vec<u8>> {
    write(space, |db, space| {
        let (trust, author) = (trust::of(db, space)?, db.device());
        let (key, _) =
            trust.sealing_keys(author).ok_or_else(|| Error::NotAllowed("this device has no key".to_owned()))?;
        let (epoch, kind) = (key.epoch(), Kind::Kept);
        let mut header = Header { space: space.id, author, epoch, kind, tags: Vec::new(), condition: None };
        adjust(&mut header);
        let (identity, rng) = (&db.identity, &mut db.rng);
        let batch = match content {
            Content::Operations(operations) => {
                Batch::seal(&header, &op::encode_payload(operations), key, identity, rng)
            }
            Content::Compressed(frame) => Batch::seal_compressed(&header, frame, key, identity, rng),
            Content::WrongKey => Batch::seal(&header, &[], &Secret::generate(rng), identity, rng),
        };
        Ok(batch?.into_bytes())
    })
}

/// Signs a batch, takes it in as any other device will, and queues it for the relay.
pub fn send(space: &Space, content: Content<'_>) -> Result<()> {
    send_sealed(space, seal(space, content)?)
}

/// Signs a membership entry that carries no keys, and queues it for the relay.
pub fn amend(space: &Space, action: &Action) -> Result<()> {
    write(space, |db, space| membership::append_entry(db, space, action, Vec::new()).map(drop))
}

/// Names a snapshot's opened chunks in an entry, and returns them sealed. `bases` are places among the earlier trims.
pub fn publish(admin: &Space, chunks: &[Vec<u8>], bases: &[usize]) -> Result<Vec<Vec<u8>>> {
    let seal = |chunk: &Vec<u8>| {
        seal_with(admin, Content::Compressed(&batch::compress(chunk, 1)?), |header| header.kind = Kind::Chunk)
    };
    let sealed: Vec<_> = chunks.iter().map(seal).collect::<Result<_>>()?;
    let earlier = Vec::from_iter(roster(admin)?.trims().map(|(entry, _)| entry.id()));
    let trim = Trim {
        chunks: sealed.iter().map(|chunk| Batch::id_of(chunk)).collect(),
        up_to: Cursor::default(),
        bases: bases.iter().map(|base| earlier[*base]).collect(),
        rejects: Vec::new(),
        at_ms: 0,
        grace_ms: 0,
    };
    amend(admin, &Action::Trim(trim)).map(|()| sealed)
}

/// Takes a batch in as any other device will, and queues it for the relay.
pub fn send_sealed(space: &Space, batch: Vec<u8>) -> Result<()> {
    write(space, |db, space| {
        let (trust, id) = (trust::of(db, space)?, Batch::id_of(&batch));
        inbound::receive_batch(db, space, &trust, batch)?;
        let row =
            batches::row_of(&db.sql, space, id)?.ok_or_else(|| Error::Internal("the batch was not kept".to_owned()))?;
        uploads::queue_refill(db, space, row)
    })
}

/// Makes a space's first snapshot as if `edit` had changed each batch, lets `spoil` at its chunks, and has sync propose it.
/// A batch that is left empty is not listed.
pub fn trim(
    space: &Space,
    is_now: bool,
    edit: impl Fn(&mut Vec<Op>),
    spoil: impl FnOnce(&mut [Vec<u8>]),
) -> Result<()> {
    write(space, |db, space| {
        let trust = trust::of(db, space)?;
        let mut plan = making::plan(&db.sql, space, &trust, &db.environment, TrimRequest { is_now, is_forced: false })?;
        let mut sifter = Sifter::new(space.id, plan.recipe, []);
        for row in &plan.sources {
            let batch = batches::find(&db.sql, *row)?.ok_or(Error::Cancelled)?;
            let payload = trust.open(&batch).unwrap_or_default();
            let mut ops = op::read_payload(&payload, space.id, op::LEVEL).filter_map(|(op, _)| op.ok()).collect();
            edit(&mut ops);
            if ops.is_empty() {
                continue;
            }
            sifter.add_batch(
                batch.id(),
                batch.header(),
                &op::encode_payload(&Vec::from_iter(ops.iter().map(Op::encode))),
            );
        }
        let mut pruner = sifter.finish()?;
        sifter.rows.sort();
        sifter.rows.iter().try_for_each(|row| pruner.push(row))?;
        let mut chunks = [pruner.finish()?, pruner.take_chunks()].concat();
        spoil(&mut chunks);
        for chunk in chunks {
            let (id, _) = making::stage(db, space, &plan, &batch::compress(&chunk, 1)?)?;
            plan.trim.chunks.push(id);
        }
        making::propose(db, space, plan)
    })
}

/// Runs `work` on a device that has switched its rules off, and then judges everything by them again.
pub fn without_rules<T>(space: &Space, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let run = |sql: &str| write(space, |db, space| Ok(db.sql.execute(sql, [space.row])?));
    run("update triplicate__rules_in_force set problem = 'off', retry_at = null, definition = '' where space = ?")?;
    let outcome = work();
    write(space, rules::renew).and(outcome)
}
