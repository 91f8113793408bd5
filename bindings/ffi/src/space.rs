//! The handle to a space.

use std::fs::{self, File};
use std::sync::Arc;
use triplicate::internals;

use serde_json::value::RawValue;
use triplicate::{Operation, Role, Side, TextUnit, Verdict};

use crate::arguments::{self, duration, params, parse, rule, value};
use crate::feed::Feed;
use crate::records::{
    Apology, Changes, Compaction, Confirmation, Conflict, DeletedRecord, Export, Gap, InviteInfo, LastEdit,
    LoggedOperation, Member, NamedSql, NumberSequence, PersonInfo, Pool, Receipt, RuleInfo, SearchHit, Seat, Statement,
    SyncStatus,
};
use crate::rows::Rows;
use crate::text::TextField;
use crate::transaction::{OpenTransaction, TransactionBody, run_body};
use crate::watch::{ApologiesWatch, InvitesWatch, MembersWatch, RowsWatch, StatusWatch};
use crate::workers::{Cancellation, Workers};
use crate::{Result, TriplicateError};

/// The unit of sharing, sync and atomicity.
#[derive(uniffi::Object)]
pub struct Space {
    pub(crate) space: triplicate::Space,
    pub(crate) workers: Arc<Workers>,
}

/// What became of one operation of several.
#[derive(uniffi::Enum)]
pub enum Outcome {
    Committed { receipt: Receipt },
    Refused { error: TriplicateError },
}

impl Space {
    pub(crate) fn new(workers: &Arc<Workers>, space: triplicate::Space) -> Arc<Self> {
        Arc::new(Self { space, workers: workers.clone() })
    }
}

/// Committing and reading.
#[uniffi::export]
impl Space {
    pub fn id(&self) -> String {
        self.space.id().export()
    }

    /// `body` runs once, on this thread.
    pub fn transact(&self, body: Box<dyn TransactionBody>) -> Result<Receipt> {
        let (draft, built) = run_body(&*body, internals::begin(&self.space)?);
        draft.commit(built).export()
    }

    /// Like `transact`, for a language whose blocks are not closures.
    pub fn begin(&self) -> Result<Arc<OpenTransaction>> {
        Ok(Arc::new(OpenTransaction::begin(&self.space)?))
    }

    pub fn commit(&self, operation_json: String) -> Result<Receipt> {
        self.space.commit(&Operation::from_json(&operation_json)?).export()
    }

    pub fn commit_each(&self, operations_json: Vec<String>) -> Result<Vec<Outcome>> {
        let operations: triplicate::Result<Vec<_>> =
            operations_json.iter().map(|it| Operation::from_json(it)).collect();
        let outcomes = self.space.commit_each(&operations?)?.into_iter().map(|outcome| match outcome.export() {
            Ok(receipt) => Outcome::Committed { receipt },
            Err(error) => Outcome::Refused { error },
        });
        Ok(outcomes.collect())
    }

    pub fn put(&self, collection: String, id: String, fields_json: String) -> Result<Receipt> {
        self.space.put(&collection, &id, &value(&fields_json)?).export()
    }

    pub fn delete(&self, collection: String, id: String) -> Result<Receipt> {
        self.space.delete(&collection, &id).export()
    }

    pub fn restore(&self, collection: String, id: String) -> Result<Receipt> {
        self.space.restore(&collection, &id).export()
    }

    /// The record as JSON.
    pub fn get(&self, collection: String, id: String) -> Result<Option<String>> {
        Ok(self.space.get::<Box<RawValue>>(&collection, &id)?.map(|json| json.get().to_owned()))
    }

    pub fn query(&self, sql: String, params_json: String) -> Result<Arc<Rows>> {
        self.space.query(&sql, params(&params_json)?).export()
    }

    pub async fn query_cancellable(
        &self,
        sql: String,
        params_json: String,
        cancellation: Arc<Cancellation>,
    ) -> Result<Arc<Rows>> {
        let (space, stop) = (self.space.clone(), cancellation.of_queries.clone());
        let query = async move { space.query_cancellable(&sql, params(&params_json)?, &stop) };
        self.workers.run_until(cancellation, query).await
    }

    pub fn watch(&self, sql: String, params_json: String) -> Result<Arc<RowsWatch>> {
        Ok(RowsWatch::new(&self.workers, self.space.watch(&sql, params(&params_json)?)?))
    }

    pub fn search(&self, collection: String, text: String, limit: i64) -> Result<Vec<SearchHit>> {
        self.space.search(&collection, &text, arguments::limit(limit)?).export()
    }

    pub fn text(&self, collection: String, id: String, field: String, unit: TextUnit) -> Result<Arc<TextField>> {
        Ok(TextField::new(&self.workers, self.space.text(&collection, &id, &field)?.in_units(unit)))
    }

    pub fn feed(&self, name: String) -> Result<Arc<Feed>> {
        Ok(Feed::new(&self.workers, self.space.feed(&name)?))
    }

    pub fn compact(&self) -> Result<Compaction> {
        self.space.compact().export()
    }

    /// Writes to a new file.
    pub fn export(&self, path: String) -> Result<()> {
        let refusal = |error| triplicate::Error::Io(format!("cannot create {path}: {error}"));
        let file = File::create_new(&path).map_err(refusal)?;
        let exported = self.space.export(&file).and_then(|()| Ok(file.sync_all()?));
        // Half an export must not pass for a whole one.
        exported.inspect_err(|_| drop(fs::remove_file(&path))).export()
    }

    pub fn digest(&self) -> Result<String> {
        self.space.digest().export()
    }
}

/// History.
#[uniffi::export]
impl Space {
    pub fn log(&self) -> Result<Vec<LoggedOperation>> {
        self.space.log().export()
    }

    pub fn operation(&self, id: String) -> Result<Option<LoggedOperation>> {
        self.space.operation(parse(&id)?).export()
    }

    pub fn last_edit(&self, collection: String, id: String) -> Result<Option<LastEdit>> {
        self.space.last_edit(&collection, &id).export()
    }

    pub fn deleted(&self, collection: String) -> Result<Vec<DeletedRecord>> {
        self.space.deleted(&collection).export()
    }

    pub fn conflicts(&self) -> Result<Vec<Conflict>> {
        self.space.conflicts().export()
    }

    pub fn resolve(&self, conflict: String, side: Side) -> Result<Receipt> {
        self.space.resolve(&conflict, side).export()
    }

    pub fn undo(&self) -> Result<Option<Receipt>> {
        self.space.undo().export()
    }

    pub fn redo(&self) -> Result<Option<Receipt>> {
        self.space.redo().export()
    }

    pub fn undo_record(&self, collection: String, id: String) -> Result<Option<Receipt>> {
        self.space.undo_record(&collection, &id).export()
    }

    pub fn redo_record(&self, collection: String, id: String) -> Result<Option<Receipt>> {
        self.space.redo_record(&collection, &id).export()
    }

    pub fn can_undo(&self) -> Result<bool> {
        self.space.can_undo().export()
    }

    pub fn can_redo(&self) -> Result<bool> {
        self.space.can_redo().export()
    }
}

/// Changes.
#[uniffi::export]
impl Space {
    pub fn changes(&self, since: Option<String>, limit: i64) -> Result<Changes> {
        let since = since.as_deref().map(parse).transpose()?;
        self.space.changes(since.as_ref(), arguments::limit(limit)? as usize).export()
    }

    pub async fn next_changes(
        &self,
        since: Option<String>,
        limit: i64,
        cancellation: Arc<Cancellation>,
    ) -> Result<Changes> {
        let since = since.as_deref().map(parse).transpose()?;
        let task = self.space.next_changes(since.as_ref(), arguments::limit(limit)? as usize);
        self.workers.run_until(cancellation, task).await
    }
}

/// Promises.
#[uniffi::export]
impl Space {
    /// `body` runs on one of the store's threads, perhaps several times, and never after this returns.
    pub async fn confirm(
        &self,
        timeout_seconds: f64,
        body: Box<dyn TransactionBody>,
        cancellation: Arc<Cancellation>,
    ) -> Result<Receipt> {
        let task = internals::confirm(&self.space, duration(timeout_seconds)?, move |draft| run_body(&*body, draft));
        self.workers.run_until(cancellation, task).await
    }

    pub fn confirmations(&self) -> Result<Vec<Confirmation>> {
        self.space.confirmations().export()
    }

    pub fn pool(&self, pool: String) -> Result<Pool> {
        self.space.pool(&pool).export()
    }

    pub fn set_share_target(&self, pool: String, target: Option<i64>) -> Result<()> {
        self.space.set_share_target(&pool, target).export()
    }

    pub fn set_apology_cost(&self, pattern: String, cost: Option<f64>) -> Result<()> {
        self.space.set_apology_cost(&pattern, cost).export()
    }

    pub fn statements(&self, pool: String) -> Result<Vec<Statement>> {
        self.space.statements(&pool).export()
    }

    pub fn seat(&self, seat: String) -> Result<Seat> {
        self.space.seat(&seat).export()
    }

    pub fn set_sequence_block(&self, sequence: String, block: Option<i64>) -> Result<()> {
        self.space.set_sequence_block(&sequence, block).export()
    }

    pub fn sequence(&self, sequence: String) -> Result<NumberSequence> {
        self.space.sequence(&sequence).export()
    }

    pub fn gaps(&self, sequence: String) -> Result<Vec<Gap>> {
        self.space.gaps(&sequence).export()
    }

    pub fn share_rule(&self, name: String, rule_json: String) -> Result<()> {
        self.space.share_rule(&name, &rule(&rule_json)?).export()
    }

    pub fn drop_shared_rule(&self, name: String) -> Result<()> {
        self.space.drop_shared_rule(&name).export()
    }

    pub fn declare_rule(&self, name: String, rule_json: String) -> Result<()> {
        self.space.declare_rule(&name, &rule(&rule_json)?).export()
    }

    pub fn rules_in_force(&self) -> Result<Vec<RuleInfo>> {
        self.space.rules_in_force().export()
    }

    pub fn set_rule(&self, name: String, sql: String) -> Result<()> {
        self.space.set_rule(&name, &sql).export()
    }

    pub fn drop_rule(&self, name: String) -> Result<()> {
        self.space.drop_rule(&name).export()
    }

    pub fn rules(&self) -> Result<Vec<NamedSql>> {
        self.space.rules().map(Vec::from_iter).export()
    }

    pub fn apologies(&self) -> Result<Vec<Apology>> {
        self.space.apologies().export()
    }

    pub fn all_apologies(&self) -> Result<Vec<Apology>> {
        self.space.all_apologies().export()
    }

    pub fn apology(&self, id: String) -> Result<Apology> {
        self.space.apology(parse(&id)?).export()
    }

    pub fn watch_apologies(&self) -> Result<Arc<ApologiesWatch>> {
        Ok(ApologiesWatch::new(&self.workers, self.space.watch_apologies()?))
    }

    pub fn settle(&self, apology: String, verdict: Verdict) -> Result<Receipt> {
        self.space.settle(parse(&apology)?, verdict).export()
    }
}

/// Sharing.
#[uniffi::export]
impl Space {
    pub fn invite(&self, role: Role) -> Result<String> {
        self.space.invite(role).export()
    }

    pub fn invite_expiring(&self, role: Role, lifetime_seconds: f64) -> Result<String> {
        self.space.invite_expiring(role, duration(lifetime_seconds)?).export()
    }

    pub fn invites(&self) -> Result<Vec<InviteInfo>> {
        self.space.invites().export()
    }

    pub fn watch_invites(&self) -> Arc<InvitesWatch> {
        InvitesWatch::new(&self.workers, self.space.watch_invites())
    }

    pub fn revoke_invite(&self, invite: String) -> Result<()> {
        self.space.revoke_invite(&invite).export()
    }

    pub fn members(&self) -> Result<Vec<Member>> {
        self.space.members().export()
    }

    pub fn former_members(&self) -> Result<Vec<Member>> {
        self.space.former_members().export()
    }

    pub fn watch_members(&self) -> Arc<MembersWatch> {
        MembersWatch::new(&self.workers, self.space.watch_members())
    }

    pub fn people(&self) -> Result<Vec<PersonInfo>> {
        self.space.people().export()
    }

    pub fn switch_to_people(&self, force: bool) -> Result<()> {
        self.space.switch_to_people(force).export()
    }

    pub fn set_name(&self, device: String, name: String) -> Result<()> {
        self.space.set_name(parse(&device)?, &name).export()
    }

    pub fn set_role(&self, device: String, role: Role) -> Result<()> {
        self.space.set_role(parse(&device)?, role).export()
    }

    pub fn remove(&self, device: String) -> Result<()> {
        self.space.remove(parse(&device)?).export()
    }

    pub async fn leave(&self, timeout_seconds: f64, cancellation: Arc<Cancellation>) -> Result<()> {
        self.workers.run_until(cancellation, self.space.leave(duration(timeout_seconds)?)).await
    }

    pub fn forget(&self, discard_unsent: bool) -> Result<()> {
        self.space.forget(discard_unsent).export()
    }

    /// The core's `destroy`. In Kotlin that name frees a handle.
    pub fn destroy_space(&self) -> Result<()> {
        self.space.destroy().export()
    }

    pub fn set_relay(&self, relay_link: String) -> Result<()> {
        self.space.set_relay(&relay_link).export()
    }
}

/// Sync.
#[uniffi::export]
impl Space {
    pub fn status(&self) -> Result<SyncStatus> {
        self.space.status().export()
    }

    pub fn watch_status(&self) -> Arc<StatusWatch> {
        StatusWatch::new(&self.workers, self.space.watch_status())
    }

    pub fn unsent(&self, collection: String) -> Result<Vec<String>> {
        self.space.unsent(&collection).export()
    }

    pub async fn sync(&self, timeout_seconds: f64, cancellation: Arc<Cancellation>) -> Result<()> {
        self.workers.run_until(cancellation, self.space.sync(duration(timeout_seconds)?)).await
    }

    pub async fn uploaded(
        &self,
        operation: String,
        timeout_seconds: f64,
        cancellation: Arc<Cancellation>,
    ) -> Result<()> {
        let (space, operation, timeout) = (self.space.clone(), parse(&operation)?, duration(timeout_seconds)?);
        // Making this task reads the disk, so that too is left to the workers.
        self.workers.run_until(cancellation, async move { space.uploaded(operation, timeout).await }).await
    }

    pub async fn first_sync(&self, timeout_seconds: f64, cancellation: Arc<Cancellation>) -> Result<()> {
        self.workers.run_until(cancellation, self.space.first_sync(duration(timeout_seconds)?)).await
    }
}
