//! Pools, seats, sequences, rules, apologies and feeds.

use std::collections::HashSet;
use std::time::Duration;

use serde_json::json;
use triplicate::{DeviceId, FeedItem, Rule, Space, Verdict};

use crate::args::{Promises, RuleFlags};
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
        Promises::Sequence { name, gaps: true, .. } => output.list(space.gaps(&name)?),
        Promises::Sequence { name, block: None, clear: false, .. } => output.object(&space.sequence(&name)?),
        Promises::Sequence { name, block, .. } => Ok(space.set_sequence_block(&name, block)?),
        Promises::Rule { name, says, shared } => Ok(match (rule_of(says)?, shared) {
            (Some(rule), true) => space.share_rule(&name, &rule),
            (Some(rule), false) => space.declare_rule(&name, &rule),
            (None, true) => space.drop_shared_rule(&name),
            (None, false) => space.drop_rule(&name),
        }?),
        Promises::Rules => output.list(space.rules_in_force()?),
        Promises::Apologies { follow: true, .. } => follow_apologies(session, &space),
        Promises::Apologies { all: true, .. } => output.entries(space.all_apologies()?),
        Promises::Apologies { .. } => output.entries(space.apologies()?),
        Promises::Settle { id, verdict, void_part } => {
            let verdict = if verdict.void { Verdict::Void } else { Verdict::Keep };
            let receipt = space.transact(|tx| {
                void_part
                    .iter()
                    .try_fold(tx.settle(id, verdict)?, |tx, (pool, amount)| tx.void_part(pool, *amount))
                    .map(drop)
            });
            output.object(&ShownReceipt::from(receipt?))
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

/// `None` drops the rule.
fn rule_of(flags: RuleFlags) -> triplicate::Result<Option<Rule>> {
    let members = |ids: &[String]| ids.iter().map(|id| id.parse()).collect::<Result<Vec<DeviceId>, _>>();
    Ok(if let Some([collection, fields @ ..]) = flags.unique.as_deref() {
        Some(Rule::unique(collection, fields))
    } else if let Some([collection, field, target]) = flags.references.as_deref() {
        Some(Rule::references(collection, field, target))
    } else if let Some([collection, condition]) = flags.check.as_deref() {
        Some(Rule::check(collection, condition))
    } else if let Some([collection, ids @ ..]) = flags.writers.as_deref() {
        Some(Rule::writers(collection, members(ids)?))
    } else if let Some([pools, condition]) = flags.pool_check.as_deref() {
        Some(Rule::pool_check(pools, condition))
    } else if let Some([pools, ids @ ..]) = flags.pool_writers.as_deref() {
        Some(Rule::pool_writers(pools, members(ids)?))
    } else {
        flags.sql.map(Rule::sql)
    })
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
