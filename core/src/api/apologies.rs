//! Reading and settling apologies.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use triplicate_replica::state::apologies::details::{self, Details};

use super::{Space, Watch};
use crate::{
    ApologyEntry, ApologyId, ApologyKind, DeviceId, Error, LoggedOperation, OperationId, Receipt, Result, Rows, Verdict,
};

/// Where an apology stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ApologyStatus {
    /// It is owed.
    Open,
    /// Later knowledge showed that there was no problem. Only a device that had seen it open knows of it.
    Withdrawn,
    /// An operation has settled it.
    Settled,
}

/// A promise that could not be kept.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Apology {
    /// The same on every device.
    pub id: ApologyId,
    /// What went wrong.
    pub kind: ApologyKind,
    /// Where it stands.
    pub status: ApologyStatus,
    /// The pool, seat, sequence, uniquifier, rule or reason.
    pub subject: String,
    /// What happened, in words for a person.
    pub message: String,
    /// How many units are concerned.
    pub amount: Option<i64>,
    /// The operation that is owed it. A broken SQL rule has none.
    pub operation: Option<OperationId>,
    /// That operation, then the others that had a part.
    #[serde(skip_deserializing)]
    pub involved: Vec<LoggedOperation>,
    /// How it was settled.
    pub verdict: Option<Verdict>,
    /// By which operation.
    pub settled_by: Option<OperationId>,
    /// The device that made the operation, or that broke the constraint.
    pub device: Option<DeviceId>,
    /// While a pool's apology is open: how much of `amount` the pool could cover now, if it kept no other.
    pub available: Option<i64>,
    /// All that the operation did to balances, such as every line of an order.
    #[serde(default)]
    pub entries: Vec<ApologyEntry>,
    /// Whom a seat was booked for the second time.
    pub holder: Option<String>,
    /// The numbers that were issued a second time.
    #[serde(default)]
    pub numbers: Vec<i64>,
    /// The row that broke a rule, as an object. Once the space has an erasure, only an open apology has it.
    pub row: Option<Value>,
}

/// The SQL for the apologies that meet a condition.
fn select(condition: &str) -> String {
    format!(
        "select *, (select cast(max(0, min(a.amount, balance + owed - allotted - floor)) as integer) from triplicate_pools
                    where pool = a.subject and a.status = 'open' and a.amount is not null) as available
         from triplicate_apologies a where {condition} order by operation, id"
    )
}

const OPEN: &str = "status = 'open'";

impl Space {
    /// The open apologies.
    pub fn apologies(&self) -> Result<Vec<Apology>> {
        self.apologies_in(&self.query(&select(OPEN), ())?)
    }

    /// Every apology: open, withdrawn and settled.
    pub fn all_apologies(&self) -> Result<Vec<Apology>> {
        self.apologies_in(&self.query(&select("1"), ())?)
    }

    /// One apology, wherever it stands.
    pub fn apology(&self, id: ApologyId) -> Result<Apology> {
        let rows = self.query(&select("id = ?"), id)?;
        self.apologies_in(&rows)?.pop().ok_or_else(|| Error::NotFound { what: "apology", name: id.to_string() })
    }

    /// Follows the open apologies.
    pub fn watch_apologies(&self) -> Result<Watch<Vec<Apology>>> {
        let space = self.clone();
        Ok(self.watch(&select(OPEN), ())?.map(move |rows| space.apologies_in(&rows)))
    }

    /// Commits one [`Transaction::settle`](crate::Transaction::settle).
    pub fn settle(&self, apology: ApologyId, verdict: Verdict) -> Result<Receipt> {
        self.transact(|transaction| transaction.settle(apology, verdict).map(drop))
    }

    fn apologies_in(&self, rows: &Rows) -> Result<Vec<Apology>> {
        #[derive(Deserialize)]
        struct Links {
            operations: Vec<OperationId>,
        }
        let link = |(apology, links): (Apology, Links)| {
            let found: Vec<_> = links.operations.into_iter().map(|id| self.operation(id)).collect::<Result<_>>()?;
            let author = found.first().and_then(|first| Some(first.as_ref()?.device));
            let Details { device, entries, holder, numbers, row } =
                self.read(|connection, space| details::of(connection, space, apology.id, author))?;
            Ok(Apology {
                involved: found.into_iter().flatten().collect(),
                device,
                entries,
                holder,
                numbers,
                row,
                ..apology
            })
        };
        rows.parse()?.into_iter().zip(rows.parse()?).map(link).collect()
    }
}
