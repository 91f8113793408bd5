//! Transactions that another language drives, and that read their own writes.

mod open;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};

pub use open::OpenTransaction;
use serde_json::value::RawValue;
use triplicate::internals::{Built, Draft};
use triplicate::{Error, Operation, PoolSettings, Side, TextUnit, Verdict};

use crate::arguments::{duration, params, parse, position, value};
use crate::records::{Export, Splice};
use crate::rows::Rows;
use crate::{Result, text};

/// The app's closure.
#[uniffi::export(callback_interface)]
pub trait TransactionBody: Send + Sync {
    /// Returns whether to commit. A layer catches what the app throws, returns `false`, and throws it again when the call
    /// fails.
    fn build(&self, transaction: Arc<Transaction>) -> Result<bool>;
}

pub fn run_body(body: &dyn TransactionBody, draft: Draft) -> Built {
    let transaction = Transaction::of(draft);
    // Whatever happens, the draft must come back: the app may keep its handle for ever.
    let built = match catch_unwind(AssertUnwindSafe(|| body.build(transaction.clone()))) {
        Ok(Ok(true)) => Ok(()),
        Ok(Ok(false)) => Err(Error::Aborted("the app ended the transaction".to_owned())),
        Ok(Err(error)) => Err(Error::Aborted(error.to_string())),
        Err(panic) => Err(panicked(panic)),
    };
    transaction.end(built).expect("nothing else ends a closure's transaction")
}

/// The effects of one operation. Once it has ended, every method fails with `NotAllowed`.
#[derive(uniffi::Object)]
pub struct Transaction(Mutex<Option<Held>>);

struct Held {
    draft: Draft,
    last_error: Option<Error>,
}

fn panicked<T>(_: T) -> Error {
    Error::Internal("a call on the transaction panicked".to_owned())
}

fn ended() -> Error {
    Error::NotAllowed("the transaction has ended".to_owned())
}

impl Transaction {
    fn of(draft: Draft) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Some(Held { draft, last_error: None }))))
    }

    /// Takes the draft back, once any call in progress on another thread is over.
    fn end(&self, built: triplicate::Result<()>) -> Option<Built> {
        let Held { draft, last_error } = self.0.lock().unwrap_or_else(PoisonError::into_inner).take()?;
        // The core must see a failure of the store as one, whatever the app's language made of it.
        let built = built.map_err(|aborted| last_error.unwrap_or(aborted));
        Some((draft, if self.0.is_poisoned() { Err(panicked(())) } else { built }))
    }

    fn with<T>(
        &self,
        call: impl FnOnce(&mut triplicate::Transaction<'_>) -> triplicate::Result<T>,
    ) -> triplicate::Result<T> {
        let mut held = self.0.lock().map_err(panicked)?;
        let held = held.as_mut().ok_or_else(ended)?;
        held.draft.run(call).inspect_err(|error| held.last_error = Some(error.clone()))
    }

    fn effect(&self, add: impl FnOnce(&mut triplicate::Transaction<'_>) -> triplicate::Result<()>) -> Result<()> {
        self.with(add).export()
    }
}

#[uniffi::export]
impl Transaction {
    pub fn id(&self) -> Result<String> {
        self.with(|it| Ok(it.id())).export()
    }

    /// The record as JSON.
    pub fn get(&self, collection: String, id: String) -> Result<Option<String>> {
        Ok(self.with(|it| it.get::<Box<RawValue>>(&collection, &id))?.map(|json| json.get().to_owned()))
    }

    pub fn query(&self, sql: String, params_json: String) -> Result<Arc<Rows>> {
        self.with(|it| it.query(&sql, params(&params_json)?)).export()
    }

    pub fn apply(&self, operation_json: String) -> Result<()> {
        self.effect(|it| it.apply(&Operation::from_json(&operation_json)?).map(drop))
    }

    /// Returns the version that is `base` plus these splices. With no base and one splice, it is the core's `splice`.
    pub fn edit_text(
        &self,
        collection: String,
        id: String,
        field: String,
        base: Option<String>,
        splices: Vec<Splice>,
        unit: TextUnit,
    ) -> Result<String> {
        let (base, splices) = (base.as_deref().map(parse).transpose()?, text::import(splices)?);
        self.with(|it| it.edit_text(&collection, &id, &field, base.as_ref(), &splices, unit)).export()
    }

    pub fn pool(&self, pool: String, floor: i64, guess_up_to: Option<i64>) -> Result<()> {
        let settings = guess_up_to.into_iter().fold(PoolSettings::new().floor(floor), PoolSettings::guess_up_to);
        self.effect(|it| it.pool(&pool, settings).map(drop))
    }

    pub fn set_floor(&self, pool: String, floor: i64) -> Result<()> {
        self.effect(|it| it.set_floor(&pool, floor).map(drop))
    }

    pub fn set_guess_up_to(&self, pool: String, guess_up_to: Option<i64>) -> Result<()> {
        self.effect(|it| it.set_guess_up_to(&pool, guess_up_to).map(drop))
    }

    /// The core's `close`. In Kotlin that name frees a handle.
    pub fn close_period(&self, pool: String, period: String) -> Result<()> {
        self.effect(|it| it.close(&pool, &period).map(drop))
    }

    pub fn name(&self, name: String) -> Result<()> {
        self.effect(|it| it.name(&name).map(drop))
    }

    pub fn args(&self, args_json: String) -> Result<()> {
        self.effect(|it| it.args(&value(&args_json)?).map(drop))
    }

    pub fn uniquifier(&self, uniquifier: String) -> Result<()> {
        self.effect(|it| it.uniquifier(&uniquifier).map(drop))
    }

    pub fn once(&self, uniquifier: String) -> Result<()> {
        self.effect(|it| it.once(&uniquifier).map(drop))
    }

    pub fn uniquifier_from(&self, content_json: String) -> Result<()> {
        self.effect(|it| it.uniquifier_from(&value(&content_json)?).map(drop))
    }

    pub fn put(&self, collection: String, id: String, fields_json: String) -> Result<()> {
        self.effect(|it| it.put(&collection, &id, &value(&fields_json)?).map(drop))
    }

    pub fn update(&self, collection: String, id: String, fields_json: String) -> Result<()> {
        self.effect(|it| it.update(&collection, &id, &value(&fields_json)?).map(drop))
    }

    pub fn update_from(&self, collection: String, id: String, before_json: String, after_json: String) -> Result<()> {
        self.effect(|it| it.update_from(&collection, &id, &value(&before_json)?, &value(&after_json)?).map(drop))
    }

    pub fn set(&self, collection: String, id: String, path_json: String, value_json: String) -> Result<()> {
        self.effect(|it| it.set(&collection, &id, &value(&path_json)?, &value(&value_json)?).map(drop))
    }

    pub fn make_list(&self, collection: String, id: String, field: String) -> Result<()> {
        self.effect(|it| it.make_list(&collection, &id, &field).map(drop))
    }

    pub fn list_insert(
        &self,
        collection: String,
        id: String,
        field: String,
        at: Option<i64>,
        value_json: String,
    ) -> Result<()> {
        let at = at.map(position).transpose()?;
        self.effect(|it| it.list_insert(&collection, &id, &field, &value(&value_json)?, at).map(drop))
    }

    pub fn list_move(&self, collection: String, id: String, field: String, from: i64, to: i64) -> Result<()> {
        self.effect(|it| it.list_move(&collection, &id, &field, position(from)?, position(to)?).map(drop))
    }

    pub fn list_remove(&self, collection: String, id: String, field: String, at: i64) -> Result<()> {
        self.effect(|it| it.list_remove(&collection, &id, &field, position(at)?).map(drop))
    }

    pub fn undo(&self, operation: String) -> Result<()> {
        self.effect(|it| it.undo(parse(&operation)?).map(drop))
    }

    pub fn unset(&self, collection: String, id: String, field: String) -> Result<()> {
        self.effect(|it| it.unset(&collection, &id, &field).map(drop))
    }

    pub fn add(&self, collection: String, id: String, field: String, by: i64) -> Result<()> {
        self.effect(|it| it.add(&collection, &id, &field, by).map(drop))
    }

    pub fn insert(&self, collection: String, id: String, field: String, value_json: String) -> Result<()> {
        self.effect(|it| it.insert(&collection, &id, &field, &value(&value_json)?).map(drop))
    }

    pub fn remove(&self, collection: String, id: String, field: String, value_json: String) -> Result<()> {
        self.effect(|it| it.remove(&collection, &id, &field, &value(&value_json)?).map(drop))
    }

    pub fn delete(&self, collection: String, id: String) -> Result<()> {
        self.effect(|it| it.delete(&collection, &id).map(drop))
    }

    pub fn erase(&self, collection: String, id: String) -> Result<()> {
        self.effect(|it| it.erase(&collection, &id).map(drop))
    }

    pub fn forget_text(&self, collection: String, id: String, field: String) -> Result<()> {
        self.effect(|it| it.forget_text(&collection, &id, &field).map(drop))
    }

    pub fn restore(&self, collection: String, id: String) -> Result<()> {
        self.effect(|it| it.restore(&collection, &id).map(drop))
    }

    pub fn resolve(&self, conflict: String, side: Side) -> Result<()> {
        self.effect(|it| it.resolve(&conflict, side).map(drop))
    }

    pub fn set_text(&self, collection: String, id: String, field: String, text: String) -> Result<()> {
        self.effect(|it| it.set_text(&collection, &id, &field, &text).map(drop))
    }

    pub fn give(&self, pool: String, amount: i64) -> Result<()> {
        self.effect(|it| it.give(&pool, amount).map(drop))
    }

    pub fn take(&self, pool: String, amount: i64) -> Result<()> {
        self.effect(|it| it.take(&pool, amount).map(drop))
    }

    pub fn write_off(&self, pool: String, amount: i64) -> Result<()> {
        self.effect(|it| it.write_off(&pool, amount).map(drop))
    }

    pub fn allot(&self, pool: String, device: String, amount: i64) -> Result<()> {
        self.effect(|it| it.allot(&pool, parse(&device)?, amount).map(drop))
    }

    pub fn return_share(&self, pool: String, amount: i64) -> Result<()> {
        self.effect(|it| it.return_share(&pool, amount).map(drop))
    }

    pub fn reclaim(&self, pool: String, device: String, amount: i64) -> Result<()> {
        self.effect(|it| it.reclaim(&pool, parse(&device)?, amount).map(drop))
    }

    pub fn hold(&self, seat: String, holder: String, seconds: f64) -> Result<()> {
        self.effect(|it| it.hold(&seat, &holder, duration(seconds)?).map(drop))
    }

    pub fn book(&self, seat: String, holder: String) -> Result<()> {
        self.effect(|it| it.book(&seat, &holder).map(drop))
    }

    pub fn release(&self, seat: String, holder: String) -> Result<()> {
        self.effect(|it| it.release(&seat, &holder).map(drop))
    }

    pub fn number(&self, collection: String, id: String, field: String, sequence: String) -> Result<()> {
        self.effect(|it| it.number(&collection, &id, &field, &sequence).map(drop))
    }

    pub fn skip_numbers(&self, sequence: String, through: i64) -> Result<()> {
        self.effect(|it| it.skip_numbers(&sequence, through).map(drop))
    }

    pub fn apologise(&self, operation: String, reason: String) -> Result<()> {
        self.effect(|it| it.apologise(parse(&operation)?, &reason).map(drop))
    }

    pub fn settle(&self, apology: String, verdict: Verdict) -> Result<()> {
        self.effect(|it| it.settle(parse(&apology)?, verdict).map(drop))
    }

    pub fn void_part(&self, pool: String, amount: i64) -> Result<()> {
        self.effect(|it| it.void_part(&pool, amount).map(drop))
    }
}
