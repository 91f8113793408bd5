//! Replaying a ledger from a place where its totals are known.

use std::collections::BTreeSet;

use rusqlite::Connection;
use triplicate_merge::pool::{self, Blame, Firmness, Promises, Shares, Totals};
use triplicate_merge::{Dot, clamp};
use triplicate_protocol::codec;

use super::entries::{self, EntryPlace, LedgerEntry, Replayed};
use super::load_shares;
use crate::spaces::SpaceRef;
use crate::statements::stored;
use crate::{Error, Result, Statements};

/// About one entry in this many keeps the totals. A late entry costs a replay from the last of those.
const ENTRIES_PER_MARK: i64 = 32;
const ENTRIES_IN_MEMORY: usize = 1000;

struct Replay<'a> {
    connection: &'a Connection,
    pool: i64,
    /// The entry being replayed.
    place: EntryPlace,
    totals: Option<Totals>,
    /// How many entries have come since the last that keeps the totals.
    unmarked: i64,
    /// The causes whose apologies may have changed.
    causes: BTreeSet<Dot>,
}

/// The first place after all entries with this stamp.
fn after(mut stamp: Vec<u8>) -> EntryPlace {
    stamp.push(0);
    EntryPlace { stamp, ..EntryPlace::default() }
}

/// Replays what a change at the stamp `from` may have affected. Returns the causes whose apologies may have changed.
pub(super) fn run(
    connection: &Connection,
    (space, name): (SpaceRef, &str),
    pool: i64,
    from: &[u8],
) -> Result<BTreeSet<Dot>> {
    let sql = "select totals, replayed_to, unmarked from triplicate__pools where number = ?";
    let (mut totals, mut last, mut unmarked): (Option<Vec<u8>>, Vec<u8>, i64) = connection.row(sql, [pool])?;
    let is_late = *from <= *last;
    if is_late {
        let sql = "select totals, stamp from triplicate__ledger where pool = ? and stamp < ? and totals is not null
                   order by stamp desc, tie desc, number desc limit 1";
        ((totals, last), unmarked) = (connection.rows(sql, (pool, from))?.pop().unwrap_or_default(), 0);
    }
    let (totals, start) = (totals.as_deref().map(stored).transpose()?, after(last.clone()));
    let mut replay = Replay {
        connection,
        pool,
        place: EntryPlace { stamp: last, ..start.clone() },
        totals,
        unmarked,
        causes: BTreeSet::new(),
    };
    let before = load_shares(connection, space, name)?;
    let mut shares = before.clone();
    if is_late {
        replay.rewind(&start, &mut shares)?;
    }
    replay.forward(start, &mut shares)?;
    save_shares(connection, (space, name), &before, &shares)?;
    replay.save().map(|()| replay.causes)
}

impl Replay<'_> {
    /// Undoes what earlier replays found from `start` on.
    fn rewind(&mut self, start: &EntryPlace, shares: &mut Shares) -> Result<()> {
        let sql =
            "select stamp, tie, number from triplicate__ledger where pool = ? and stamp >= ? and moved is not null";
        for (stamp, tie, number) in self.connection.rows(sql, (self.pool, &start.stamp))? {
            for entry in entries::from(self.connection, self.pool, &EntryPlace { stamp, tie, number }, 1)? {
                pool::undo(&entry.posting, entry.replayed.moved.unwrap_or(0), shares);
            }
        }
        for entry in entries::displaced_from(self.connection, self.pool, &start.stamp)? {
            self.set_displaced(&entry, None)?;
        }
        Ok(())
    }

    fn forward(&mut self, from: EntryPlace, shares: &mut Shares) -> Result<()> {
        let mut from = Some(from);
        while let Some(start) = from {
            let entries = entries::from(self.connection, self.pool, &start, ENTRIES_IN_MEMORY + 1)?;
            for (index, entry) in entries.iter().take(ENTRIES_IN_MEMORY).enumerate() {
                let ends_stamp = entries.get(index + 1).is_none_or(|next| next.place.stamp != entry.place.stamp);
                self.replay(entry, ends_stamp, shares)?;
            }
            from = entries.get(ENTRIES_IN_MEMORY).map(|next| next.place.clone());
        }
        Ok(())
    }

    /// Only the last entry with a stamp can keep the totals, since replays start between stamps.
    fn replay(&mut self, entry: &LedgerEntry, ends_stamp: bool, shares: &mut Shares) -> Result<()> {
        let EntryPlace { stamp, tie, number } = &entry.place;
        self.causes.extend(entry.blame.map(|_| entry.cause));
        if entry.is_withdrawn {
            let sql = "delete from triplicate__ledger where pool = ? and stamp = ? and tie = ? and number = ?";
            return self.connection.run(sql, (self.pool, stamp, tie, number)).map(drop);
        }
        self.place.clone_from(&entry.place);
        let mut totals = self.totals.unwrap_or_default();
        let outcome = totals.replay(&entry.posting, shares, self)?;
        self.causes.extend(outcome.blame.map(|_| entry.cause));
        // A mark that is there stays, so that a late entry does not move all those after it.
        let is_marked = ends_stamp && (entry.replayed.totals.is_some() || self.unmarked + 1 >= ENTRIES_PER_MARK);
        (self.totals, self.unmarked) = (Some(totals), if is_marked { 0 } else { self.unmarked + 1 });
        let replayed = Replayed {
            moved: Some(outcome.moved).filter(|moved| *moved != 0),
            firmness: outcome.promise.map(|firmness| firmness as i64),
            kept: (outcome.promise.is_some() && totals.kept != 0).then(|| codec::encode(&totals.kept)),
            totals: is_marked.then(|| codec::encode(&totals)),
        };
        if (&replayed, outcome.blame) != (&entry.replayed, entry.blame) {
            let (Replayed { moved, firmness, kept, totals }, blame) =
                (replayed, outcome.blame.as_ref().map(codec::encode));
            self.connection.run(
                "update triplicate__ledger set (moved, firmness, kept, totals, blame) = (?, ?, ?, ?, ?)
                 where pool = ? and stamp = ? and tie = ? and number = ?",
                (moved, firmness, kept, totals, blame, self.pool, stamp, tie, number),
            )?;
        }
        Ok(())
    }

    /// Blames a promise on the entry being replayed, or with `None` lets it stand again.
    fn set_displaced(&mut self, promise: &LedgerEntry, blame: Option<Blame>) -> Result<()> {
        self.causes.insert(promise.cause);
        let (EntryPlace { stamp, tie, number }, by) = (&promise.place, blame.map(|_| &self.place.stamp));
        let sql = "update triplicate__ledger set blame = ?, displaced_at = ? where pool = ? and stamp = ? and tie = ? and number = ?";
        self.connection.run(sql, (blame.as_ref().map(codec::encode), by, self.pool, stamp, tie, number)).map(drop)
    }

    fn save(&self) -> Result<()> {
        let Some(totals) = self.totals else {
            return self.connection.run("delete from triplicate__pools where number = ?", [self.pool]).map(drop);
        };
        let [balance, allotted, owed] = [totals.balance(), totals.allotted, totals.owed].map(clamp);
        let (Totals { floor, guess_up_to, .. }, encoded) = (totals, codec::encode(&totals));
        let sql = "update triplicate__pools
                   set (floor, guess_up_to, balance, available, allotted, owed, totals, replayed_to, unmarked)
                     = (?, ?, ?, ?, ?, ?, ?, ?, ?) where number = ?";
        let row = (
            floor,
            guess_up_to,
            balance,
            totals.available(),
            allotted,
            owed,
            encoded,
            &self.place.stamp,
            self.unmarked,
            self.pool,
        );
        self.connection.run(sql, row).map(drop)
    }
}

fn save_shares(
    connection: &Connection,
    (space, pool): (SpaceRef, &str),
    before: &Shares,
    shares: &Shares,
) -> Result<()> {
    for (device, &share) in shares.iter().filter(|(device, share)| before.get(device) != Some(share)) {
        match share {
            0 => connection.run(
                "delete from triplicate__shares where space = ? and pool = ? and device = ?",
                (space.row, pool, device.0),
            ),
            _ => connection.run(
                "replace into triplicate__shares values (?, ?, ?, ?, ?)",
                (space.row, pool, device.0, clamp(share), codec::encode(&share)),
            ),
        }?;
    }
    Ok(())
}

impl Promises for Replay<'_> {
    type Handle = LedgerEntry;
    type Error = Error;

    fn latest(&mut self, firmness: Firmness) -> Result<Option<(LedgerEntry, i64, i128)>> {
        let Some(promise) = entries::latest_promise(self.connection, self.pool, firmness, &self.place)? else {
            return Ok(None);
        };
        let (amount, kept) =
            (promise.posting.entry.amount(), promise.replayed.kept.as_deref().map(stored).transpose()?);
        Ok(Some((promise, amount.unwrap_or(0), kept.unwrap_or(0))))
    }

    fn displace(&mut self, promise: LedgerEntry, blame: Blame) -> Result<()> {
        self.set_displaced(&promise, Some(blame))
    }
}
