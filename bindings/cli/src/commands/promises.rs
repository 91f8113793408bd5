//! Pools, seats, rules, apologies and feeds.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::json;
use triplicate::{FeedItem, Space, Verdict};

use crate::args::Promises;
use crate::failure::Outcome;
use crate::output::{ShownReceipt, json_lines, note};
use crate::session::Session;

/// A snapshot can take operations from a feed and bring it no item, so a wait for one would not tell.
const LOOK_FOR_GAPS: Duration = Duration::from_secs(1);

pub fn run(session: &Session, command: Promises) -> Outcome {
    let (space, output) = (session.space()?, session.output);
    match command {
        Promises::Pool { name } => output.object(&space.pool(&name)?),
        Promises::ShareTarget { name, amount, .. } => Ok(space.set_share_target(&name, amount)?),
        Promises::Risk { pattern, apology_cost, .. } => Ok(space.set_apology_cost(&pattern, apology_cost)?),
        Promises::Statements { name } => output.list(space.statements(&name)?),
        Promises::Seat { name } => output.object(&space.seat(&name)?),
        Promises::Confirmations => output.list(space.confirmations()?),
        Promises::Rule { name, sql: Some(sql), .. } => Ok(space.set_rule(&name, &sql)?),
        Promises::Rule { name, sql: None, .. } => Ok(space.drop_rule(&name)?),
        Promises::Rules => output.list(space.rules()?.iter().map(|(name, sql)| json!({"name": name, "sql": sql}))),
        Promises::Apologies { follow: true, .. } => follow_apologies(session, &space),
        Promises::Apologies { all: true, .. } => output.entries(space.all_apologies()?),
        Promises::Apologies { .. } => output.entries(space.apologies()?),
        Promises::Settle { id, verdict } => {
            let verdict = if verdict.void { Verdict::Void } else { Verdict::Keep };
            output.object(&ShownReceipt::from(space.settle(id, verdict)?))
        }
        Promises::Feed { name, clear_missed: true, .. } => Ok(space.feed(&name)?.clear_missed()?),
        Promises::Feed { name, follow, peek, limit, .. } => {
            let feed = space.feed(&name)?;
            let _following = follow.then(|| session.follow(None)).transpose()?;
            let (mut left, mut had_missed) = (limit.unwrap_or(u64::MAX), false);
            while left > 0 {
                let item = if follow { feed.next_within(LOOK_FOR_GAPS).wait() } else { feed.peek() }?;
                let has_missed = feed.has_missed()?;
                if has_missed && !had_missed {
                    note(format_args!(
                        "warning: feed {name:?} has missed operations that a trim dropped; \
                         read the state instead, then use --clear-missed"
                    ));
                }
                had_missed = has_missed;
                item.iter().try_for_each(|item| print_item(item, has_missed))?;
                match item {
                    Some(item) if !peek => feed.acknowledge(&item).map(|()| left -= 1)?,
                    None if follow => {}
                    _ => break,
                }
            }
            Ok(())
        }
    }
}

fn follow_apologies(session: &Session, space: &Space) -> Outcome {
    let watch = space.watch_apologies()?;
    let _following = session.follow(Some(watch.subscription()))?;
    let mut known = HashSet::new();
    for open in watch {
        let open = open?;
        open.iter().filter(|apology| !known.contains(&apology.id)).try_for_each(|new| session.output.object(new))?;
        known = open.iter().map(|apology| apology.id).collect();
    }
    Ok(())
}

fn print_item(item: &FeedItem, has_missed: bool) -> Outcome {
    json_lines([json!({"operation": item.operation, "apology": item.apology, "missed": has_missed})])
}
