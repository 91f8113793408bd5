//! `changes`, and `mirror` on top of them.

use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use serde::Serialize;
use triplicate::{ChangeCursor, Error, Space, SpaceId};
use triplicate_mirror::{Mirror, Mirrored};

use crate::failure::Outcome;
use crate::output::{json_lines, note};
use crate::session::{Session, secret_argument};
use crate::signals;

const PAGE_RECORDS: usize = 1000;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

pub fn print(session: &Session, since: Option<&str>, follows: bool) -> Outcome {
    let (space, mut since) = (session.space()?, since.map(str::parse::<ChangeCursor>).transpose()?);
    let _following = follows.then(|| session.follow(None)).transpose()?;
    loop {
        let page = match follows {
            true => space.next_changes(since.as_ref(), PAGE_RECORDS).wait()?,
            false => space.changes(since.as_ref(), PAGE_RECORDS)?,
        };
        json_lines(&page.changes)?;
        if !follows && !page.has_more {
            return Ok(());
        }
        since = Some(page.cursor);
    }
}

#[derive(Serialize)]
struct Report {
    space: SpaceId,
    written: u64,
    deleted: u64,
    started_over: bool,
}

pub fn mirror(session: &Session, target: String, follows: bool) -> Outcome {
    let spaces = session.spaces()?;
    let mut mirror = Mirror::open(&secret_argument(target)?)?;
    if follows {
        return follow(session, &mut mirror);
    }
    let reports = spaces.iter().map(|space| Ok(report(space, &mirror.catch_up(space)?)));
    session.output.list(reports.collect::<Outcome<Vec<_>>>()?)
}

fn report(space: &Space, mirrored: &Mirrored) -> Report {
    let &Mirrored { written, deleted, started_over, .. } = mirrored;
    mirrored.warnings.iter().for_each(|warning| note(format_args!("warning: {warning}")));
    Report { space: space.id(), written, deleted, started_over }
}

/// Prints a line each time that it catches up with a space.
fn follow(session: &Session, mirror: &mut Mirror) -> Outcome {
    let mut listed = session.store.watch("select space from triplicate_spaces", ())?;
    listed.changed().wait()?;
    let (_following, runtime) = (session.follow(None)?, signals::runtime().map_err(Error::from)?);
    // With no space due in particular, all are.
    let (mut waits, mut due) = (FuturesUnordered::new(), None);
    loop {
        let (is_one, mut may_have_lost_table) = (due.is_some(), false);
        if !is_one {
            waits.clear();
        }
        for space in due.take().map_or_else(|| session.spaces(), |space| Ok(vec![space]))? {
            let mirrored = match catch_up_patiently(session, mirror, &space) {
                // Another process has forgotten it.
                Err(Error::NotFound { .. }) => continue,
                mirrored => mirrored?,
            };
            json_lines([report(&space, &mirrored)])?;
            may_have_lost_table |= is_one && mirrored.started_over;
            // Catching up will meet any error again.
            waits.push(space.next_changes(Some(&mirrored.cursor), 1).map(|_| space));
        }
        if !may_have_lost_table {
            due = runtime.block_on(async {
                tokio::select! {
                    listed = listed.changed() => listed.map(|_| None),
                    Some(space) = waits.next() => Ok(Some(space)),
                }
            })?;
        }
    }
}

/// Keeps trying while the target is out of reach.
fn catch_up_patiently(session: &Session, mirror: &mut Mirror, space: &Space) -> triplicate::Result<Mirrored> {
    let (mut pause, mut last) = (FIRST_PAUSE, None);
    loop {
        match mirror.catch_up(space) {
            Err(Error::Offline(problem)) if last.as_ref() == Some(&problem) => {}
            Err(Error::Offline(problem)) => note(format_args!("warning: {}; trying again", last.insert(problem))),
            outcome => return outcome,
        }
        std::thread::sleep(pause);
        pause = (2 * pause).min(LONGEST_PAUSE);
        // A signal closes the store.
        session.store.space(space.id())?;
    }
}
