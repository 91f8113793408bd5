//! Pools' ledgers. A new entry is only written down; the replay from the earliest such entry happens once, at the flush.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, Row, params};
use triplicate_merge::op::Entry;
use triplicate_merge::pool::{Blame, Firmness, Posting, Promises, Shares, Totals};
use triplicate_merge::{ApologyKind, Basis, Dot, Family, Grounds, Verdict, clamp};
use triplicate_protocol::codec;
use triplicate_protocol::ids::DeviceId;

use super::apologies;
use super::merging::Authored;
use crate::query::Topic;
use crate::spaces::SpaceRef;
use crate::statements::{Statements, maybe_stored_at, stored_at};
use crate::{Db, Error, Result};

const REPLAY_STEP: i64 = 1000;

/// A pool after its last entry.
#[derive(Debug, Clone, Default)]
pub struct PoolState {
    pub totals: Totals,
    pub shares: Shares,
}

/// Reads a posting from the columns `entry, verdict`.
fn posting(row: &Row<'_>) -> Result<Posting> {
    let (entry, operation, device) = stored_at(row, 0)?;
    let verdict = row.get_ref(1)?.as_str_or_null().map_err(Error::corrupt)?;
    let verdict = [Verdict::Void, Verdict::Keep].into_iter().find(|known| Some(known.as_str()) == verdict);
    Ok(Posting { entry, operation, device, verdict })
}

fn kind_of(entry: Entry, author: DeviceId) -> &'static str {
    match entry {
        Entry::Settings { .. } => "settings",
        Entry::Give(_) => "give",
        Entry::Take(..) => "take",
        Entry::WriteOff(_) => "write_off",
        Entry::Move { from: None, .. } => "allot",
        Entry::Move { from, .. } if from != Some(author) => "reclaim",
        Entry::Move { to: None, .. } => "return",
        Entry::Move { .. } => "hand_on",
    }
}

fn load_shares(connection: &Connection, space: SpaceRef, pool: &str) -> Result<Shares> {
    let sql = "select device, exact from triplicate__shares where space = ? and pool = ?";
    let shares =
        connection.all(sql, params![space.row, pool], |row| Ok((DeviceId(row.get(0)?), stored_at(row, 1)?)))?;
    Ok(shares.into_iter().collect())
}

pub(crate) fn pool(db: &mut Db, space: SpaceRef, pool: &str) -> Result<Option<PoolState>> {
    flush(db)?;
    let sql = "select totals from triplicate__pools where space = ? and pool = ?";
    let totals = db.sql.one(sql, params![space.row, pool], |row| stored_at(row, 0))?;
    totals.map(|totals| Ok(PoolState { totals, shares: load_shares(&db.sql, space, pool)? })).transpose()
}

pub(super) fn post(
    db: &mut Db,
    space: SpaceRef,
    pool: &str,
    position: Vec<u8>,
    entry: Entry,
    by: Authored<'_>,
) -> Result<()> {
    let basis = if let Entry::Take(_, basis) = entry { Some(basis.as_str()) } else { None };
    let holder = if let Entry::Move { from, to, .. } = entry { to.or(from).map(|device| device.0) } else { None };
    db.sql.run(
        "insert into triplicate__ledger (space, pool, position, cause, operation, kind, basis, amount, holder, entry, verdict)
         values (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        params![
            space.row,
            pool,
            position,
            by.dot.0,
            by.origin.id.to_string(),
            kind_of(entry, by.origin.device),
            basis,
            entry.amount(),
            holder,
            codec::encode(&(entry, by.origin.id, by.origin.device)),
            apologies::verdict_on(db, space, by.dot, Some(pool))?.map(Verdict::as_str),
        ],
    )?;
    replay_later(db, space, pool, position);
    Ok(())
}

pub(super) fn withdraw(db: &mut Db, space: SpaceRef, pool: &str, position: Vec<u8>) -> Result<()> {
    let sql = "update triplicate__ledger set is_withdrawn = 1 where space = ? and pool = ? and position = ?";
    db.sql.run(sql, params![space.row, pool, position])?;
    replay_later(db, space, pool, position);
    Ok(())
}

/// Applies to a cause's entries whatever its settlements now say.
pub(super) fn rejudge(db: &mut Db, space: SpaceRef, cause: Dot) -> Result<()> {
    let entries: Vec<(String, Vec<u8>)> = db.sql.rows(
        "select pool, position from triplicate__ledger indexed by triplicate__ledger_by_cause where space = ? and cause = ?",
        params![space.row, cause.0],
    )?;
    for (pool, position) in entries {
        let verdict = apologies::verdict_on(db, space, cause, Some(&pool))?.map(Verdict::as_str);
        let sql = "update triplicate__ledger set verdict = ? where space = ? and pool = ? and position = ?";
        db.sql.run(sql, params![verdict, space.row, pool, position])?;
        replay_later(db, space, &pool, position);
    }
    Ok(())
}

fn replay_later(db: &mut Db, space: SpaceRef, pool: &str, position: Vec<u8>) {
    let earliest = db.work.pools.entry((space, pool.to_owned())).or_insert_with(|| position.clone());
    if position < *earliest {
        *earliest = position;
    }
}

pub(crate) fn flush(db: &mut Db) -> Result<()> {
    for ((space, pool), from) in std::mem::take(&mut db.work.pools) {
        let mut replay = Replay { connection: &db.sql, space, pool: &pool, position: from, causes: BTreeSet::new() };
        replay.run()?;
        for cause in replay.causes {
            let grounds = pool_grounds(db, space, &pool, cause)?;
            apologies::owe_exactly(db, space, Family::Pool, &pool, Some(cause), grounds)?;
        }
        db.touch(space, Topic::Pools);
    }
    Ok(())
}

/// One apology for each kind of blame on a cause's entries.
fn pool_grounds(db: &Db, space: SpaceRef, pool: &str, cause: Dot) -> Result<Vec<Grounds>> {
    let blamed = db.sql.all(
        "select entry, verdict, blame from triplicate__ledger indexed by triplicate__ledger_by_cause
         where space = ? and cause = ? and pool = ? and blame is not null order by position",
        params![space.row, cause.0, pool],
        |row| Ok((posting(row)?, stored_at::<Blame>(row, 2)?)),
    )?;
    let mut by_kind: BTreeMap<ApologyKind, (Posting, Blame)> = BTreeMap::new();
    for (posting, blame) in blamed {
        let add = |(_, total): &mut (Posting, Blame)| total.amount = total.amount.saturating_add(blame.amount);
        by_kind.entry(blame.kind).and_modify(add).or_insert((posting, blame));
    }
    let grounds = by_kind.into_values().map(|(posting, blame)| Grounds {
        kind: blame.kind,
        subject: pool.to_owned(),
        cause,
        operations: [posting.operation]
            .into_iter()
            .chain(blame.culprit.filter(|it| *it != posting.operation))
            .collect(),
        amount: Some(blame.amount),
        message: explain(pool, posting.entry, blame),
    });
    Ok(grounds.collect())
}

fn explain(pool: &str, entry: Entry, Blame { kind, amount, .. }: Blame) -> String {
    let why = match (entry, kind) {
        (Entry::WriteOff(_), _) => return format!("A write-off left “{pool}” {amount} short of its floor."),
        (_, ApologyKind::WriteOff) => "a write-off left too little to keep that promise",
        (_, ApologyKind::ShareSpentTwice) => "the share it came from had already been spent or reclaimed",
        (Entry::Take(_, Basis::Guess), _) => "that was a guess, and there turned out not to be enough",
        _ => "there turned out not to be enough",
    };
    format!("{amount} from “{pool}” was promised, but {why}.")
}

struct Replay<'a> {
    connection: &'a Connection,
    space: SpaceRef,
    pool: &'a str,
    /// Where the replay starts, and then the entry being replayed.
    position: Vec<u8>,
    /// The causes whose apologies may have changed.
    causes: BTreeSet<Dot>,
}

impl Replay<'_> {
    fn run(&mut self) -> Result<()> {
        let before = load_shares(self.connection, self.space, self.pool)?;
        let mut shares = before.clone();
        self.rewind(&mut shares)?;
        let mut totals = self.connection.one(
            "select totals from triplicate__ledger where space = ? and pool = ? and position < ? order by position desc limit 1",
            params![self.space.row, self.pool, self.position],
            |row| stored_at::<Totals>(row, 0),
        )?;
        loop {
            let step = self.connection.all(
                "select entry, verdict, position, cause from triplicate__ledger
                 where space = ? and pool = ? and position >= ? order by position limit ?",
                params![self.space.row, self.pool, self.position, REPLAY_STEP],
                |row| Ok((posting(row)?, row.get(2)?, Dot(row.get(3)?))),
            )?;
            let is_last = (step.len() as i64) < REPLAY_STEP;
            for (posting, position, cause) in step {
                self.position = position;
                self.replay_one(&posting, cause, totals.get_or_insert_default(), &mut shares)?;
            }
            if is_last {
                return self.save(totals, &before, &shares);
            }
            // The next position there can be.
            self.position.push(0);
        }
    }

    /// Undoes what earlier replays found from `position` on.
    fn rewind(&mut self, shares: &mut Shares) -> Result<()> {
        let range = params![self.space.row, self.pool, self.position];
        let (mut has_withdrawn, mut was_replayed) = (false, false);
        self.connection.all(
            "select entry, verdict, moved, blame is not null, cause, is_withdrawn, totals is not null
             from triplicate__ledger where space = ? and pool = ? and position >= ?",
            range,
            |row| {
                if let moved @ 1.. = row.get(2)? {
                    triplicate_merge::pool::undo(&posting(row)?, moved, shares);
                }
                self.causes.extend(row.get::<_, bool>(3)?.then_some(Dot(row.get(4)?)));
                has_withdrawn |= row.get::<_, bool>(5)?;
                was_replayed |= row.get::<_, bool>(6)?;
                Ok(())
            },
        )?;
        if was_replayed {
            self.causes.extend(self.connection.all(
                "update triplicate__ledger indexed by triplicate__displaced set blame = null, displaced_by = null
                 where space = ? and pool = ? and displaced_by >= ? returning cause",
                range,
                |row| Ok(Dot(row.get(0)?)),
            )?);
        }
        if has_withdrawn {
            let sql = "delete from triplicate__ledger where space = ? and pool = ? and position >= ? and is_withdrawn";
            self.connection.run(sql, range)?;
        }
        Ok(())
    }

    fn replay_one(&mut self, posting: &Posting, cause: Dot, totals: &mut Totals, shares: &mut Shares) -> Result<()> {
        let outcome = totals.replay(posting, shares, self)?;
        self.causes.extend(outcome.blame.map(|_| cause));
        let (firmness, blame) = (outcome.promise.map(|it| it as i64), outcome.blame.map(|blame| codec::encode(&blame)));
        self.connection.run(
            "update triplicate__ledger set (totals, moved, firmness, blame) = (?, ?, ?, ?) where space = ? and pool = ? and position = ?",
            params![codec::encode(totals), outcome.moved, firmness, blame, self.space.row, self.pool, self.position],
        )?;
        Ok(())
    }

    fn save(&self, totals: Option<Totals>, before: &Shares, shares: &Shares) -> Result<()> {
        let (space, pool) = (self.space.row, self.pool);
        for (device, &share) in shares.iter().filter(|(device, share)| before.get(device) != Some(share)) {
            match share {
                0 => self.connection.run(
                    "delete from triplicate__shares where space = ? and pool = ? and device = ?",
                    params![space, pool, device.0],
                ),
                _ => self.connection.run(
                    "replace into triplicate__shares values (?, ?, ?, ?, ?)",
                    params![space, pool, device.0, clamp(share), codec::encode(&share)],
                ),
            }?;
        }
        let Some(totals) = totals else {
            return self
                .connection
                .run("delete from triplicate__pools where space = ? and pool = ?", params![space, pool])
                .map(drop);
        };
        let [balance, allotted, owed] = [totals.balance(), totals.allotted, totals.owed].map(clamp);
        let row = params![
            space,
            pool,
            totals.floor,
            totals.guess_up_to,
            balance,
            totals.available(),
            allotted,
            owed,
            codec::encode(&totals)
        ];
        self.connection.run("replace into triplicate__pools values (?, ?, ?, ?, ?, ?, ?, ?, ?)", row).map(drop)
    }
}

impl Promises for Replay<'_> {
    type Handle = (Vec<u8>, Dot);
    type Error = Error;

    fn latest(&mut self, firmness: Firmness) -> Result<Option<(Self::Handle, i64, Totals)>> {
        self.connection.one(
            "select position, cause, amount, totals from triplicate__ledger indexed by triplicate__promises
             where space = ? and pool = ? and firmness = ? and displaced_by is null and position < ?
             order by position desc limit 1",
            params![self.space.row, self.pool, firmness as i64, self.position],
            |row| Ok(((row.get(0)?, Dot(row.get(1)?)), row.get(2)?, maybe_stored_at(row, 3)?.unwrap_or_default())),
        )
    }

    fn displace(&mut self, (position, cause): Self::Handle, blame: Blame) -> Result<()> {
        self.causes.insert(cause);
        let sql =
            "update triplicate__ledger set blame = ?, displaced_by = ? where space = ? and pool = ? and position = ?";
        self.connection
            .run(sql, params![codec::encode(&blame), self.position, self.space.row, self.pool, position])
            .map(drop)
    }
}
