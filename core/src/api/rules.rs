//! Rules: those of this device, and those that an admin shares.

use std::collections::BTreeMap;

use triplicate_replica::state::rules;

use super::Space;
use crate::{Result, Rule, RuleInfo};

impl Space {
    /// Has every member apply a rule, in place of any other with this name. Only an admin can. It holds here at once, and
    /// on each other device from its next sync.
    ///
    /// A commit that would break it is refused. A breach that comes about by merging, or is there already, is an apology.
    pub fn share_rule(&self, name: &str, rule: &Rule) -> Result<()> {
        self.write(|db, space| rules::share(db, space, name, Some(rule)))
    }

    /// Drops a shared rule everywhere, and withdraws its apologies. Only an admin can.
    pub fn drop_shared_rule(&self, name: &str) -> Result<()> {
        self.write(|db, space| rules::share(db, space, name, None))
    }

    /// Like [`Space::share_rule`], on this device alone. A shared rule with the same name hides it.
    pub fn declare_rule(&self, name: &str, rule: &Rule) -> Result<()> {
        self.write(|db, space| rules::declare(db, space, name, Some(rule)))
    }

    /// Declares a [`Rule::sql`] on this device.
    pub fn set_rule(&self, name: &str, sql: &str) -> Result<()> {
        self.declare_rule(name, &Rule::sql(sql))
    }

    /// Drops one of this device's rules, and withdraws its apologies.
    pub fn drop_rule(&self, name: &str) -> Result<()> {
        self.write(|db, space| rules::declare(db, space, name, None))
    }

    /// The rules that this device applies, shared ones too, by name. The view `triplicate_rules` has them as well.
    pub fn rules_in_force(&self) -> Result<Vec<RuleInfo>> {
        self.read(|connection, space| rules::list(connection, space))
    }

    /// Only this device's own SQL rules: each name and its SQL.
    pub fn rules(&self) -> Result<BTreeMap<String, String>> {
        self.read(|connection, space| rules::own_sql(connection, space))
    }
}
