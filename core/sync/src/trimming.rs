//! All the background work of trims, a step at a time: checking snapshots, sweeping away what they cover, freeing
//! attachments, scrubbing the file, and making a new one. The store says what is left to do, so any
//! round can take over from one that was cut off.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::Serialize;
use triplicate_merge::snapshot::{self, Chunk};
use triplicate_protocol::batch;
use triplicate_protocol::ids::SpaceId;
use triplicate_replica::attachments::collecting::{self, Collecting};
use triplicate_replica::file::{forget, open};
use triplicate_replica::journal::outbox::{self, BATCH_BYTES};
use triplicate_replica::remotes::cursors;
use triplicate_replica::snapshots::arrival::{self, Finding};
use triplicate_replica::snapshots::making::{self, Plan, TrimRequest};
use triplicate_replica::snapshots::sweeping::{self, Sweep};
use triplicate_replica::snapshots::{self, Adopted, Snapshot, Stage, due, erasures};
use triplicate_replica::spaces::SpaceRef;
use triplicate_replica::{Db, Durability, Error, Replica, Result};

use crate::Client;
use crate::pruning::Pruning;

const COMPRESSION_LEVEL: i32 = 6;
/// How often one round starts over because what it was reading has gone.
const FRESH_STARTS: u32 = 8;

/// What `Space::trim` did.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Trimmed {
    /// How many operations the snapshot covers that no earlier one did.
    pub operations: u64,
    /// The size of the batches and earlier snapshots that it replaces.
    pub history_bytes: u64,
    /// Its own size.
    pub snapshot_bytes: u64,
}

/// What the store calls for next.
enum Need {
    Sweep,
    Check(usize),
    Collect,
    Scrub,
    Forget(Vec<i64>),
    Make(TrimRequest),
}

enum Task {
    Choosing,
    Sweeping(Box<Sweep>),
    Collecting(Collecting),
    Forgetting(Vec<i64>),
    /// With the snapshot's chunks that are yet to be compared: those of its summary, and the others.
    Checking(usize, Box<Pruning>, [VecDeque<i64>; 2]),
    /// Discards what an earlier try left, and seals the outbox up to this place.
    Preparing(TrimRequest, i64),
    Making(Box<Plan>, Box<Pruning>, Trimmed),
}

/// One round of trimming one space.
pub struct Trimming {
    space: SpaceId,
    request: Option<TrimRequest>,
    task: Task,
    made: Option<Trimmed>,
    fresh_starts: u32,
}

impl Trimming {
    pub fn when_due(space: SpaceId) -> Self {
        Self { space, request: None, task: Task::Choosing, made: None, fresh_starts: 0 }
    }

    pub fn on_request(space: SpaceId, request: TrimRequest) -> Self {
        Self { request: Some(request), ..Self::when_due(space) }
    }

    /// Whether a round would do anything.
    pub fn is_due(client: &Client, space: SpaceId) -> Result<bool> {
        Ok(Self::when_due(space).need(client)?.is_some())
    }

    /// Does a bounded amount of work. Once that is all, it says what trim it has made, if any, for sync to propose.
    pub fn step(&mut self, client: &Client) -> Result<Option<Option<Trimmed>>> {
        let next = match std::mem::replace(&mut self.task, Task::Choosing) {
            Task::Choosing => match self.need(client)? {
                Some(need) => self.start(&client.replica, need),
                None => return Ok(Some(self.made)),
            },
            task => self.go_on(&client.replica, task),
        };
        match next {
            Err(Error::Cancelled) if self.fresh_starts == FRESH_STARTS => return Err(Error::Busy),
            Err(Error::Cancelled) => self.fresh_starts += 1,
            next => self.task = next?,
        }
        Ok(None)
    }

    fn write<T>(&self, replica: &Arc<Replica>, work: impl FnOnce(&mut Db, SpaceRef) -> Result<T>) -> Result<T> {
        replica.write_space(self.space, Durability::Relaxed, work)
    }

    fn need(&self, client: &Client) -> Result<Option<Need>> {
        let (replica, status) = (&client.replica, client.status(self.space));
        let (trust, me, now_ms) = (replica.trust(self.space)?, replica.device(), replica.now_ms());
        replica.read_space(self.space, |sql, space| {
            if Sweep::is_due(sql, space, &trust, now_ms)? {
                return Ok(Some(Need::Sweep));
            }
            if let Some(number) = snapshots::numbers(sql, space, false)?.first() {
                return Ok(Some(Need::Check(*number)));
            }
            if collecting::is_due(sql, space)? {
                return Ok(Some(Need::Collect));
            }
            if snapshots::stage(sql, space)? == Stage::Swept && sweeping::needs_scrub(sql, space)? {
                return Ok(Some(Need::Scrub));
            }
            if let trims @ [_, ..] = &erasures::finished(sql, space, &trust, me)?[..] {
                return Ok(Some(Need::Forget(trims.to_vec())));
            }
            let check = |request: TrimRequest| {
                let is_behind = !status.is_caught_up || cursors::progress(sql, space)?.received.position < status.end;
                match trust.address() {
                    Some(_) if is_behind => Err(Error::Offline("cannot trim before catching up".to_owned())),
                    Some(_) if !status.can_relay_trim => Err(Error::NeedsUpgrade(
                        "cannot trim: the relay runs a release without trims; upgrade it".to_owned(),
                    )),
                    _ => making::check(sql, space, &trust, me, request),
                }
            };
            match self.request {
                _ if self.made.is_some() || making::is_proposing(&trust) => Ok(None),
                Some(request) => check(request).map(|()| Some(Need::Make(request))),
                None => {
                    let is_due = due::is_due(sql, space, &trust, me, cursors::relay_time(sql, space, now_ms)?)?;
                    Ok((is_due && check(TrimRequest::default()).is_ok()).then(|| Need::Make(TrimRequest::default())))
                }
            }
        })
    }

    fn start(&self, replica: &Arc<Replica>, need: Need) -> Result<Task> {
        Ok(match need {
            Need::Sweep => Task::Sweeping(Box::new(self.write(replica, Sweep::start)?)),
            Need::Check(number) => self.start_check(replica, number)?,
            Need::Collect => Task::Collecting(replica.read_space(self.space, |sql, it| Collecting::start(sql, it))?),
            Need::Forget(trims) => Task::Forgetting(trims),
            Need::Make(request) => {
                Task::Preparing(request, replica.read_space(self.space, |sql, it| outbox::end(sql, it))?)
            }
            Need::Scrub => {
                let numbers = self.write(replica, |db, space| {
                    sweeping::prepare_scrub(db, space).and_then(|()| snapshots::numbers(&db.sql, space, true))
                })?;
                forget::scrub(replica)?;
                self.write(replica, |db, space| sweeping::note_scrubbed(db, space, &numbers))
                    .map(|()| Task::Choosing)?
            }
        })
    }

    fn start_check(&self, replica: &Arc<Replica>, number: usize) -> Result<Task> {
        let (trust, level) = (replica.trust(self.space)?, replica.environment.effect_kinds);
        let Some((entry, trim)) = trust.roster.trims().nth(number) else { return Err(Error::Cancelled) };
        let (snapshot, mut bases, sources, in_summary) = replica.read_space(self.space, |sql, space| {
            let (snapshot, mut in_summary) = (Snapshot::read(sql, space, &trust, number)?, 0);
            while let Some(row) = snapshot.chunks.get(in_summary)
                && let Ok(Chunk::Summary(_)) =
                    snapshot::read_chunk(&snapshots::open_chunk(sql, &trust, *row).unwrap_or_default(), level)
            {
                in_summary += 1;
            }
            let sources = arrival::sources_of(sql, space, &snapshot, level)?;
            Ok((snapshot, Adopted::read(sql, space, &trust)?.0, sources, in_summary))
        })?;
        bases.retain(|base| trim.bases.contains(&base.entry));
        match sources.filter(|_| trim.bases.iter().all(|entry| bases.iter().any(|base| base.entry == *entry))) {
            None => self.conclude(replica, number, Finding::Unknown),
            Some(_) if entry.author() == replica.device() => self.conclude(replica, number, Finding::Same),
            Some(sources) => {
                let pruning = Pruning::new(replica, self.space, snapshot.summary.recipe, &Adopted(bases), sources)?;
                let (summary, items) = snapshot.chunks.split_at(in_summary);
                Ok(Task::Checking(number, Box::new(pruning), [summary, items].map(|rows| rows.to_vec().into())))
            }
        }
    }

    fn conclude(&self, replica: &Arc<Replica>, number: usize, finding: Finding) -> Result<Task> {
        let conclude = |db: &mut Db, space: SpaceRef| arrival::conclude(db, space, number, finding);
        replica.write_space(self.space, Durability::Full, conclude).map(|()| Task::Choosing)
    }

    fn go_on(&mut self, replica: &Arc<Replica>, task: Task) -> Result<Task> {
        let shrink = || replica.with_writer(|db| open::empty_wal(&db.sql)).map(|_| Task::Choosing);
        Ok(match task {
            Task::Choosing => Task::Choosing,
            Task::Sweeping(mut sweep) => {
                let has_more = self.write(replica, |db, space| sweep.step(db, space))?;
                if has_more { Task::Sweeping(sweep) } else { shrink()? }
            }
            Task::Collecting(mut round) => {
                if round.step(replica)? {
                    Task::Collecting(round)
                } else {
                    Task::Choosing
                }
            }
            Task::Forgetting(trims) => {
                let has_more = self.write(replica, |db, space| erasures::forget_finished(db, space, &trims))?;
                if has_more { Task::Forgetting(trims) } else { shrink()? }
            }
            Task::Checking(number, pruning, rows) => self.check(replica, number, pruning, rows)?,
            Task::Preparing(request, end) => self.prepare(replica, request, end)?,
            Task::Making(plan, pruning, trimmed) => self.make(replica, plan, pruning, trimmed)?,
        })
    }

    fn check(
        &self,
        replica: &Arc<Replica>,
        number: usize,
        mut pruning: Box<Pruning>,
        mut rows: [VecDeque<i64>; 2],
    ) -> Result<Task> {
        let (trust, made) = (replica.trust(self.space)?, pruning.step(replica)?);
        let is_done = made.summary.is_some();
        for (rows, chunks) in rows.iter_mut().zip([made.summary.unwrap_or_default(), made.items]) {
            for chunk in chunks {
                let theirs = rows.pop_front().map(|row| replica.read(|sql| snapshots::open_chunk(sql, &trust, row)));
                match theirs.transpose() {
                    Ok(theirs) if theirs.as_ref() == Some(&chunk) => {}
                    Ok(_) | Err(Error::InvalidInput(_)) => return self.conclude(replica, number, Finding::Differs),
                    Err(error) => return Err(error),
                }
            }
        }
        match (is_done, rows.iter().all(VecDeque::is_empty)) {
            (false, _) => Ok(Task::Checking(number, pruning, rows)),
            (true, true) => self.conclude(replica, number, Finding::Same),
            (true, false) => self.conclude(replica, number, Finding::Differs),
        }
    }

    fn prepare(&self, replica: &Arc<Replica>, request: TrimRequest, end: i64) -> Result<Task> {
        if self.write(replica, |db, space| {
            Ok(making::discard_staged(db, space)?
                || (outbox::has_up_to(&db.sql, space, end)? && outbox::seal(db, space, BATCH_BYTES)?))
        })? {
            return Ok(Task::Preparing(request, end));
        }
        let trust = replica.trust(self.space)?;
        let mut plan = replica
            .read_space(self.space, |sql, space| making::plan(sql, space, &trust, &replica.environment, request))?;
        let pruning = Pruning::new(replica, self.space, plan.recipe, &plan.bases, std::mem::take(&mut plan.sources))?;
        let trimmed = Trimmed { history_bytes: plan.history_bytes, ..Trimmed::default() };
        Ok(Task::Making(Box::new(plan), Box::new(pruning), trimmed))
    }

    fn make(
        &mut self,
        replica: &Arc<Replica>,
        mut plan: Box<Plan>,
        mut pruning: Box<Pruning>,
        mut trimmed: Trimmed,
    ) -> Result<Task> {
        let made = pruning.step(replica)?;
        for payload in made.items.iter().chain(made.summary.iter().flatten()) {
            let compressed = batch::compress(payload, COMPRESSION_LEVEL)?;
            let (id, bytes) = self.write(replica, |db, space| making::stage(db, space, &plan, &compressed))?;
            plan.trim.chunks.push(id);
            trimmed.snapshot_bytes += bytes as u64;
        }
        let Some(summary) = made.summary else { return Ok(Task::Making(plan, pruning, trimmed)) };
        plan.trim.chunks.rotate_right(summary.len());
        replica.write_space(self.space, Durability::Full, |db, space| making::propose(db, space, *plan))?;
        self.made = Some(Trimmed { operations: pruning.operations, ..trimmed });
        Ok(Task::Choosing)
    }
}
