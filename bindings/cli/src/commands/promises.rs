//! Pools, seats, sequences, rules, apologies and feeds.

use std::collections::HashSet;
use std::time::Duration;

use clap::{ArgAction, Args, Subcommand};
use serde_json::json;
use triplicate::{ApologyId, DeviceId, FeedItem, Rule, Space, Verdict};

use crate::args::sql;
use crate::failure::Outcome;
use crate::output::{ShownReceipt, json_lines, note};
use crate::session::Session;

#[derive(Subcommand)]
pub enum Promises {
    /// Print a pool's balance and this device's share
    Pool {
        /// The pool
        name: String,
    },
    /// Have each sync keep this device's share of a pool at a target
    ShareTarget {
        /// The pool, or a pattern such as 'stock/*'
        name: String,
        /// How many units to hold
        #[arg(required_unless_present = "clear")]
        amount: Option<i64>,
        /// Leave the share alone from now on
        #[arg(long, conflicts_with = "amount")]
        clear: bool,
    },
    /// Have this device limit what it guesses between syncs, by what an apology costs
    Risk {
        /// A pool, or a pattern such as 'stock/*'
        #[arg(value_name = "GLOB")]
        pattern: String,
        /// In lost sales
        #[arg(long, value_name = "N", required_unless_present = "clear", allow_negative_numbers = true)]
        apology_cost: Option<f64>,
        /// Lift the limit that this pattern set
        #[arg(long, conflicts_with = "apology_cost")]
        clear: bool,
    },
    /// List a pool's statements, oldest first
    Statements {
        /// The pool
        name: String,
    },
    /// Print whether a seat is available, held or booked
    Seat {
        /// The seat
        name: String,
    },
    /// List this device's attempts to confirm: done, refused or in doubt
    Confirmations,
    /// Print how a sequence stands, or say how many of its numbers this device keeps in hand
    Sequence {
        /// The sequence
        name: String,
        /// Have each sync keep at least this many numbers in this device's hand
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        block: Option<i64>,
        /// Reserve no more
        #[arg(long, conflicts_with = "block")]
        clear: bool,
        /// List the numbers that no record shows, each with its reason
        #[arg(long, conflicts_with_all = ["block", "clear"])]
        gaps: bool,
    },
    /// Declare a rule on this device or share it with all, or drop one
    Rule {
        /// The rule
        name: String,
        #[command(flatten)]
        says: RuleFlags,
        /// Have every member apply it. Only an admin can
        #[arg(long)]
        shared: bool,
    },
    /// List the rules that this device applies
    Rules,
    /// List the open apologies
    Apologies {
        /// Then stay connected, and print new ones
        #[arg(long)]
        follow: bool,
        /// List withdrawn and settled ones too
        #[arg(long, conflicts_with = "follow")]
        all: bool,
    },
    /// Settle an apology
    Settle {
        /// From `apologies`
        id: ApologyId,
        #[command(flatten)]
        verdict: VerdictFlags,
        /// With --keep: void so many units of what the operation did in a pool. It can be repeated
        #[arg(long, value_name = "POOL=N", conflicts_with = "void", value_parser = part)]
        void_part: Vec<(String, i64)>,
    },
    /// Print each operation and apology that a named consumer has not had yet
    Feed {
        /// The consumer. Its place is stored, and moves on as each item is printed
        name: String,
        /// Then stay connected, and print new ones
        #[arg(long)]
        follow: bool,
        /// Print only the next item, and stay before it
        #[arg(long, conflicts_with_all = ["follow", "limit"])]
        peek: bool,
        /// Stop after this many items
        #[arg(long, value_name = "COUNT")]
        limit: Option<u64>,
        /// Only note that the consumer has made up for the operations that a trim dropped before it had them
        #[arg(long, conflicts_with_all = ["follow", "peek", "limit"])]
        clear_missed: bool,
    },
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct RuleFlags {
    /// Deterministic SQL whose rows are violations
    #[arg(allow_hyphen_values = true, value_parser = sql)]
    pub sql: Option<String>,
    /// No two records have the same values in these fields
    #[arg(long, num_args = 2.., value_names = ["COLLECTION", "FIELD"], action = ArgAction::Set)]
    pub unique: Option<Vec<String>>,
    /// The field holds the id of a record in TARGET, or an array of them
    #[arg(long, num_args = 3, value_names = ["COLLECTION", "FIELD", "TARGET"], action = ArgAction::Set)]
    pub references: Option<Vec<String>>,
    /// No record makes the condition false, as in "data ->> 'qty' > 0"
    #[arg(long, num_args = 2, value_names = ["COLLECTION", "CONDITION"], action = ArgAction::Set)]
    pub check: Option<Vec<String>>,
    /// COLLECTION [MEMBER...]: only admins, and these devices or people, edit the collection
    #[arg(long, num_args = 1.., value_name = "COLLECTION", action = ArgAction::Set)]
    pub writers: Option<Vec<String>>,
    /// No settings and no give of these pools make the condition false, as in "floor >= -500 and amount <= 100"
    #[arg(long, num_args = 2, value_names = ["GLOB", "CONDITION"], action = ArgAction::Set)]
    pub pool_check: Option<Vec<String>>,
    /// GLOB [MEMBER...]: only admins, and these devices or people, change these pools' settings or give to them
    #[arg(long, num_args = 1.., value_name = "GLOB", action = ArgAction::Set)]
    pub pool_writers: Option<Vec<String>>,
    /// Drop the rule, and withdraw its apologies
    #[arg(long)]
    pub drop: bool,
}

fn part(text: &str) -> Result<(String, i64), String> {
    let parsed = text.rsplit_once('=').and_then(|(pool, amount)| Some((pool.to_owned(), amount.parse().ok()?)));
    parsed.ok_or_else(|| "expected a pool and a whole number, as in stock/tea=3".to_owned())
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub struct VerdictFlags {
    /// Undo the operation's ledger entries and seat claims
    #[arg(long)]
    pub void: bool,
    /// Honour the operation anyway
    #[arg(long)]
    pub keep: bool,
}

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
