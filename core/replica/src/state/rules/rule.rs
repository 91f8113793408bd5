//! What a rule can say.

use serde::{Deserialize, Serialize};
use triplicate_merge::limits;
use triplicate_protocol::ids::DeviceId;

use crate::{Error, Result};

/// What a space's data must keep to. All but [`Rule::Sql`] are constraints, which look only at what a commit changed.
///
/// ```
/// # let space = triplicate::Store::in_memory()?.create_space(None)?;
/// use triplicate::Rule;
///
/// space.share_rule("one account an address", &Rule::unique("customers", ["email"]))?;
/// space.share_rule("orders have customers", &Rule::references("orders", "customer", "customers"))?;
/// space.share_rule("credit is limited", &Rule::pool_check("credit/*", "floor >= -50000"))?;
/// # Ok::<(), triplicate::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the functions that make them document these")]
pub enum Rule {
    Sql { sql: String },
    Unique { collection: String, fields: Vec<String> },
    References { collection: String, field: String, target: String },
    Check { collection: String, condition: String },
    Writers { collection: String, members: Vec<DeviceId> },
    PoolCheck { pools: String, condition: String },
    PoolWriters { pools: String, members: Vec<DeviceId> },
}

impl Rule {
    /// This deterministic query has no rows. It runs whole in each commit that changes what it reads.
    pub fn sql(sql: impl Into<String>) -> Self {
        Self::Sql { sql: sql.into() }
    }

    /// No two live records have the same values in these fields. One in which any is null or missing is exempt.
    pub fn unique(collection: impl Into<String>, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::Unique { collection: collection.into(), fields: fields.into_iter().map(Into::into).collect() }
    }

    /// The field is null or missing, or holds the id of a live record in `target`, or an array of such ids.
    pub fn references(collection: impl Into<String>, field: impl Into<String>, target: impl Into<String>) -> Self {
        Self::References { collection: collection.into(), field: field.into(), target: target.into() }
    }

    /// No live record makes this SQL condition on `id` and `data` false. As in SQL, null passes.
    pub fn check(collection: impl Into<String>, condition: impl Into<String>) -> Self {
        Self::Check { collection: collection.into(), condition: condition.into() }
    }

    /// Only admins and these members edit the collection. A person's device stands for the person.
    pub fn writers(collection: impl Into<String>, members: impl IntoIterator<Item = DeviceId>) -> Self {
        Self::Writers { collection: collection.into(), members: members.into_iter().collect() }
    }

    /// Like [`Rule::check`], for the pools that match a `GLOB` pattern. The condition is on `pool`, and on `floor` and
    /// `guess_up_to` of its settings or the `amount` of a give. What does not apply is null.
    pub fn pool_check(pools: impl Into<String>, condition: impl Into<String>) -> Self {
        Self::PoolCheck { pools: pools.into(), condition: condition.into() }
    }

    /// Only admins and these members change the settings of the pools that match, or give to them. Any writer may take.
    pub fn pool_writers(pools: impl Into<String>, members: impl IntoIterator<Item = DeviceId>) -> Self {
        Self::PoolWriters { pools: pools.into(), members: members.into_iter().collect() }
    }

    /// The collection whose records it judges.
    pub(super) fn collection(&self) -> Option<&str> {
        match self {
            Self::Unique { collection, .. } | Self::References { collection, .. } => Some(collection),
            Self::Check { collection, .. } | Self::Writers { collection, .. } => Some(collection),
            Self::Sql { .. } | Self::PoolCheck { .. } | Self::PoolWriters { .. } => None,
        }
    }

    /// The collection that it refers to.
    pub(super) fn target(&self) -> Option<&str> {
        if let Self::References { target, .. } = self { Some(target) } else { None }
    }

    /// The pattern of the pools that it judges.
    pub(super) fn pools(&self) -> Option<&str> {
        if let Self::PoolCheck { pools, .. } | Self::PoolWriters { pools, .. } = self { Some(pools) } else { None }
    }

    /// Those besides admins who may write, if it says who may.
    pub(super) fn members(&self) -> Option<&[DeviceId]> {
        if let Self::Writers { members, .. } | Self::PoolWriters { members, .. } = self { Some(members) } else { None }
    }

    /// The fields whose values are its keys.
    pub(super) fn key_fields(&self) -> &[String] {
        match self {
            Self::Unique { fields, .. } => fields,
            Self::References { field, .. } => std::slice::from_ref(field),
            _ => &[],
        }
    }

    pub(super) fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(Error::internal)
    }

    /// Checks all but its SQL.
    pub(super) fn check_names(&self) -> Result<()> {
        self.collection().into_iter().chain(self.target()).try_for_each(limits::check_collection)?;
        self.key_fields().iter().try_for_each(|field| limits::check_name("a field name", field))?;
        self.pools().map(|pools| limits::check_name("a pattern of pools", pools)).transpose()?;
        match self {
            Self::Unique { fields, .. } if fields.is_empty() => {
                Err(Error::invalid("a unique constraint needs a field"))
            }
            _ => Ok(()),
        }
    }
}
