//! Trims, retention and erasures.

use std::sync::Arc;

use triplicate::{Error, TrimOptions};

use crate::Result;
use crate::arguments::duration;
use crate::records::{Erasure, Export, Receipt, Trimmed};
use crate::space::Space;
use crate::watch::ErasuresWatch;
use crate::workers::Cancellation;

/// How long named operations stay in a space's log.
#[derive(uniffi::Enum)]
pub enum Retention {
    Days { days: i64 },
    Forever,
}

impl Export<Retention> for triplicate::Retention {
    fn export(self) -> Retention {
        match self {
            Self::Days(days) => Retention::Days { days: days.into() },
            Self::Forever => Retention::Forever,
        }
    }
}

#[uniffi::export]
impl Space {
    pub fn erase(&self, collection: String, id: String) -> Result<Receipt> {
        self.space.erase(&collection, &id).export()
    }

    pub fn forget_text(&self, collection: String, id: String, field: String) -> Result<Receipt> {
        self.space.forget_text(&collection, &id, &field).export()
    }

    pub fn erasures(&self) -> Result<Vec<Erasure>> {
        self.space.erasures().export()
    }

    pub fn watch_erasures(&self) -> Arc<ErasuresWatch> {
        ErasuresWatch::new(&self.workers, self.space.watch_erasures())
    }

    pub fn retain(&self, retention: Retention) -> Result<()> {
        let refusal = |days| Error::InvalidInput(format!("a retention cannot be {days} days"));
        let retention = match retention {
            Retention::Days { days } => triplicate::Retention::Days(days.try_into().map_err(|_| refusal(days))?),
            Retention::Forever => triplicate::Retention::Forever,
        };
        self.space.retain(retention).export()
    }

    pub fn retention(&self) -> Result<Option<Retention>> {
        self.space.retention().export()
    }

    pub async fn trim(
        &self,
        now: bool,
        force: bool,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<Trimmed> {
        let options = TrimOptions::new().now(now).force(force).timeout(duration(timeout_seconds)?);
        self.workers.run_until(cancellation, self.space.trim(options)).await
    }
}
