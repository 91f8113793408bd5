//! Rules: what a space's data must keep to. A commit that breaks one is refused, and a breach that is merged is an apology.
//!
//! Writing the projection notes what a rule must look at again, and `judging` does so once, before the transaction ends.

mod checks;
mod declaring;
mod entries;
mod in_force;
mod judging;
mod keys;
mod noting;
mod pace;
mod queries;
mod rule;
mod writers;

pub(crate) use declaring::from_stored;
pub use declaring::{declare, own_sql, share};
pub(crate) use in_force::has_any;
pub use in_force::{InForce, RuleInfo, list, renew};
pub(crate) use judging::{enforce, flush};
pub use noting::Unjudged;
pub(crate) use noting::{note_entry, note_roster, note_settlement, watch};
pub use rule::Rule;
pub(crate) use writers::check_writer;
