//! Van sales, as an app to copy from. Vans sell offline, number their invoices and take signatures. The office shares the
//! rules, cuts short orders down to what is there, and keeps a SQL database for its reports.
//!
//! `cargo run --example van_sales [RELAY_LINK]`

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;
use triplicate::{
    Apology, ApologyKind, Attachment, Error, Options, PoolSettings, Role, Rule, Space, Transaction, Verdict,
};
use triplicate_mirror::Mirror;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Serialize, Deserialize)]
struct Product {
    cents: i64,
}

/// The sequence adds its `number`.
#[derive(Serialize, Deserialize)]
struct Invoice {
    customer: String,
    /// Units, by product.
    lines: BTreeMap<String, i64>,
    /// A unit's price at the time, by product.
    prices: BTreeMap<String, i64>,
    signature: Attachment,
}

fn open_office(office: &Space) -> Outcome {
    // Shared once, these bind every device that ever joins.
    for (name, rule) in [
        ("one account an address", Rule::unique("customers", ["email"])),
        ("invoices have customers", Rule::references("invoices", "customer", "customers")),
        ("nothing is free", Rule::check("products", "data ->> 'cents' > 0")),
        ("the office sets prices", Rule::writers("products", [])),
        ("the office grants credit", Rule::pool_writers("credit/*", [])),
        ("credit is limited", Rule::pool_check("credit/*", "floor >= -50000")),
    ] {
        office.share_rule(name, &rule)?;
    }
    office.transact(|tx| {
        for (product, cents, stock) in [("tea", 300, 10), ("jam", 450, 100)] {
            let pool = format!("stock/{product}");
            tx.put("products", product, &Product { cents })?.pool(&pool, PoolSettings::new())?.give(&pool, stock)?;
        }
        for customer in ["ada", "bob"] {
            tx.put("customers", customer, &json!({"email": format!("{customer}@example.com")}))?;
            tx.pool(&format!("credit/{customer}"), PoolSettings::new().floor(-20_000))?;
        }
        // The paper books ended at 1,000.
        tx.skip_numbers("invoices", 1000).map(drop)
    })?;
    Ok(())
}

/// These settings are each van's own, and it can make them at every launch.
fn fit_out(van: &Space) -> Outcome {
    van.set_sequence_block("invoices", Some(50))?;
    // Letting a customer down over jam costs five lost sales. Tea is guessed freely, so that this story has an apology.
    Ok(van.set_apology_cost("stock/jam*", Some(5.0))?)
}

/// Works offline, and returns the invoice's number. Selling one `order` again returns the same.
fn sell(van: &Space, order: &str, customer: &str, lines: &[(&str, i64)], signature: &[u8]) -> triplicate::Result<i64> {
    let signature = van.attach(signature)?;
    let receipt = van.transact(|tx| {
        // `once`, since a retry may read other prices.
        tx.name("sell")?.args(&json!({"order": order}))?.once(order)?;
        let (mut invoice, mut total) =
            (Invoice { customer: customer.to_owned(), lines: BTreeMap::new(), prices: BTreeMap::new(), signature }, 0);
        for &(product, units) in lines {
            let unknown = || Error::Aborted(format!("we do not sell {product}"));
            let Product { cents } = tx.get("products", product)?.ok_or_else(unknown)?;
            tx.take(&format!("stock/{product}"), units)?;
            invoice.lines.insert(product.to_owned(), units);
            invoice.prices.insert(product.to_owned(), cents);
            total += units * cents;
        }
        tx.take(&format!("credit/{customer}"), total)?;
        tx.put("invoices", order, &invoice)?.number("invoices", order, "number", "invoices").map(drop)
    })?;
    Ok(receipt.numbers[0].number)
}

/// Cuts a short line and its price from an order, and lets the rest stand. Other apologies are left for a person.
fn cut_short_line(tx: &mut Transaction<'_>, apology: &Apology) -> triplicate::Result<()> {
    let order = apology.involved.first().and_then(|sale| sale.uniquifier.as_deref());
    let short = apology.amount.zip(apology.available).map(|(sold, there)| sold - there);
    let (ApologyKind::Overdrawn, Some(product), Some(order), Some(short)) =
        (apology.kind, apology.subject.strip_prefix("stock/"), order, short)
    else {
        return Ok(());
    };
    let Some(Invoice { customer, lines, prices, .. }) = tx.get("invoices", order)? else { return Ok(()) };
    tx.settle(apology.id, Verdict::Keep)?;
    // With none short, the stock has come in since.
    if short > 0 {
        tx.void_part(&apology.subject, short)?.void_part(&format!("credit/{customer}"), short * prices[product])?;
        tx.set("invoices", order, &json!(["lines", product]), &(lines[product] - short))?;
        let text =
            format!("We are sorry: {short} of your {} {product} cannot come, and are not charged.", lines[product]);
        tx.put("letters", &apology.id.to_string(), &json!({"customer": customer, "text": text}))?;
    }
    Ok(())
}

fn back_office(office: &Space) -> Outcome {
    let feed = office.feed("short orders")?;
    while let Some(item) = feed.peek()? {
        feed.react(&item, |tx| item.apology.as_ref().map_or(Ok(()), |apology| cut_short_line(tx, apology)))?;
    }
    Ok(())
}

/// The first round sends everything, and the second brings it to everyone.
fn sync(devices: &[&Space]) -> Outcome {
    Ok(devices.iter().chain(devices).try_for_each(|device| device.sync(TIMEOUT).wait())?)
}

pub(crate) fn run(link: &str) -> Outcome {
    // Paused stores are offline except when they sync. An app leaves that to the background.
    let folder = tempfile::tempdir()?;
    let store = |name: &str| Options::new().paused(true).open(folder.path().join(name));
    let office = store("office.db")?.create_space(Some(link))?;
    open_office(&office)?;
    let join = |name: &str| store(name)?.join(&office.invite(Role::Writer)?);
    let (north, south) = (join("north.db")?, join("south.db")?);
    [&north, &south].into_iter().try_for_each(fit_out)?;
    sync(&[&office, &north, &south])?;

    // On the road, a van sells, and the office's rules hold.
    assert_eq!(sell(&north, "order-1", "ada", &[("tea", 8)], b"Ada's signature")?, 1001);
    assert_eq!(sell(&north, "order-1", "ada", &[("tea", 8)], b"Ada's signature")?, 1001);
    println!("{}", south.transact(|tx| tx.set_floor("credit/bob", -1_000_000_000).map(drop)).expect_err("it is a van"));
    println!("{}", sell(&south, "order-2", "bob", &[("jam", 90)], b"").expect_err("others may be selling jam"));
    sync(&[&north])?;
    // This van has not heard that only 2 tea are left.
    assert_eq!(sell(&south, "order-2", "bob", &[("tea", 5), ("jam", 4)], b"Bob's signature")?, 1051);

    // In the evening, the office cuts that line. Bob gets 2 tea and his jam, and pays for no more.
    sync(&[&north, &south, &office])?;
    back_office(&office)?;
    sync(&[&office, &north, &south])?;
    let letters: Vec<String> = south.query("select data ->> 'text' from letters", ())?.parse()?;
    println!("{}", letters[0]);
    assert_eq!((south.pool("stock/tea")?.balance, south.pool("credit/bob")?.balance), (0, -(2 * 300 + 4 * 450)));
    assert_eq!(office.apologies()?, []);

    // The signature comes down only when someone asks for it.
    let invoice: Invoice = office.get("invoices", "order-2")?.ok_or("the invoice is missing")?;
    assert_eq!(office.read_attachment(&invoice.signature, .., TIMEOUT).wait()?, b"Bob's signature");

    // The auditor gets a reason for each number that is on no invoice.
    for gap in office.gaps("invoices")? {
        println!("Numbers {} to {}: {:?}", gap.first, gap.last, gap.reason);
    }

    // Reports read an ordinary database. `triplicate mirror --follow` keeps one in step, in PostgreSQL too.
    let reports = folder.path().join("reports.db");
    Mirror::open(&reports.display().to_string())?.catch_up(&office)?;
    let sql = "select sum(data ->> '$.lines.tea') from invoices";
    assert_eq!(rusqlite::Connection::open(&reports)?.query_row(sql, [], |row| row.get::<_, i64>(0))?, 10);
    Ok(())
}

fn main() -> Outcome {
    match std::env::args().nth(1) {
        Some(link) => run(&link),
        None => run(&triplicate_relay::Relay::ephemeral()?.link()),
    }
}
