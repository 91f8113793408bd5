//! Two tills that sell one show's tickets, online or not. The tickets are a pool.

use std::time::Duration;

use serde_json::{Value, json};
use triplicate::{ApologyId, DeviceId, PoolSettings, Receipt, Result, Space, Transaction, Verdict, Watch};

const TICKETS: i64 = 5;
/// What each till can sell offline with no risk. It can sell the rest too, but only as a guess.
const SHARE: i64 = 2;

const SHOW_ON_SALE: &str = "select concat('Show ', count(*)) from triplicate_pools";

fn show_on_sale(tx: &mut Transaction<'_>) -> Result<String> {
    Ok(tx.query(SHOW_ON_SALE, ())?.parse()?.pop().unwrap_or_default())
}

/// Puts a new show on sale. Setting shares aside must be confirmed, so this needs the relay.
pub async fn open_show(space: &Space, tills: [DeviceId; 2], timeout: Duration) -> Result<Receipt> {
    let open = |tx: &mut Transaction<'_>| {
        let show = format!("Show {}", tx.query("select pool from triplicate_pools", ())?.len() + 1);
        tx.name("open-show")?.pool(&show, PoolSettings::new())?.give(&show, TICKETS)?;
        tills.into_iter().try_for_each(|till| tx.allot(&show, till, SHARE).map(drop))
    };
    space.confirm(timeout, open).await
}

/// Sells from this till's share while that lasts, and then by guess. It never waits for the network.
pub fn sell(space: &Space, customer: &str) -> Result<Receipt> {
    space.transact(|tx| {
        let show = show_on_sale(tx)?;
        tx.name("sell")?.args(&json!({"customer": customer}))?.take(&show, 1).map(drop)
    })
}

/// Two tills can settle one apology differently, and that is an apology too. The args are there to word it.
pub fn settle(space: &Space, apology: ApologyId, customer: &str, verdict: Verdict) -> Result<Receipt> {
    let args = json!({"customer": customer, "verdict": verdict});
    space.transact(|tx| tx.name("settle")?.args(&args)?.settle(apology, verdict).map(drop))
}

/// What this till believes is left.
pub fn watch_stock(space: &Space) -> Result<Watch<Option<Value>>> {
    let sql = format!(
        "select pool as show, available as spare, allotted,
                coalesce((select amount from triplicate_shares s where s.pool = p.pool and device = triplicate_device()), 0) as share
         from triplicate_pools p where pool = ({SHOW_ON_SALE})"
    );
    Ok(space.watch(&sql, ())?.map(|rows| Ok(rows.to_json().pop())))
}

/// SQL for the sales that this till knows of, each with how sure it was and what became of it.
fn sales_sql() -> String {
    format!(
        "select sale.args ->> 'customer' as customer, sale.device = triplicate_device() as here, entry.basis, entry.state
         from triplicate_ledger entry join triplicate_log sale on sale.id = entry.operation
         where entry.kind = 'take' and entry.pool = ({SHOW_ON_SALE}) order by entry.position"
    )
}

pub fn sales(space: &Space) -> Result<Vec<Value>> {
    Ok(space.query(&sales_sql(), ())?.to_json())
}

pub fn watch_sales(space: &Space) -> Result<Watch<Vec<Value>>> {
    Ok(space.watch(&sales_sql(), ())?.map(|rows| Ok(rows.to_json())))
}
