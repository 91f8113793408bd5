//! A transaction with a beginning and an end in place of a closure.

use std::sync::Arc;

use triplicate::{Error, Space, internals};

use super::{Transaction, ended};
use crate::Result;
use crate::records::{Export, Receipt};

/// Other writes wait until it is committed, aborted or dropped.
#[derive(uniffi::Object)]
pub struct OpenTransaction {
    transaction: Arc<Transaction>,
    /// Keeps the store open.
    _space: Space,
}

impl OpenTransaction {
    pub(crate) fn begin(space: &Space) -> triplicate::Result<Self> {
        Ok(Self { transaction: Transaction::of(internals::begin(space)?), _space: space.clone() })
    }

    fn end(&self, built: triplicate::Result<()>) -> triplicate::Result<triplicate::Receipt> {
        let (draft, built) = self.transaction.end(built).ok_or_else(ended)?;
        draft.commit(built)
    }
}

#[uniffi::export]
impl OpenTransaction {
    pub fn transaction(&self) -> Arc<Transaction> {
        self.transaction.clone()
    }

    pub fn commit(&self) -> Result<Receipt> {
        self.end(Ok(())).export()
    }

    /// It does nothing to a transaction that has ended.
    pub fn abort(&self) {
        drop(self.end(Err(Error::Aborted("the transaction was aborted".to_owned()))));
    }
}

impl Drop for OpenTransaction {
    fn drop(&mut self) {
        self.abort();
    }
}
