//! Operations that the local API would have refused have one result on every device, in any order.

use triplicate::{ApologyKind, ApologyStatus, Basis, DeviceId, Options, Role, Space, Verdict};
use triplicate_merge::op::{Claim, Close, Effect, Entry, Header, Line, Op, SeatEvent, Uniquifier};
use triplicate_merge::{Dot, Grounds, Stamp, operation_id, settling_uniquifier};
use triplicate_relay::Relay;
use triplicate_replica::Statements;
use triplicate_replica::state::statements;
use triplicate_tests::{PATIENCE, simulation};

/// Has a writer who is no admin sign one operation for each effect, and returns a device that has merged them all.
fn merged(effects: impl FnOnce(DeviceId) -> Vec<Effect>) -> Space {
    let relay = Relay::ephemeral().unwrap();
    let store = || Options::new().paused(true).in_memory().unwrap();
    let admin = store().create_space(Some(&relay.link())).unwrap();
    let [author, other] = [(); 2].map(|()| store().join(&admin.invite(Role::Writer).unwrap()).unwrap());
    for space in [&admin, &author, &other, &admin] {
        space.sync(PATIENCE).wait().unwrap();
    }
    for (number, effect) in (1_u8..).zip(effects(admin.store().device())) {
        let text = match &effect {
            Effect::Settle { grounds, .. } => Some(settling_uniquifier(grounds.id(admin.id()))),
            _ => None,
        };
        let header = Header {
            id: operation_id(number.into(), [number; 16]),
            stamp: Stamp { millis: number.into(), logical: 0 },
            name: None,
            args: None,
            uniquifier: text.map(|text| Uniquifier { text, ask: [0; 16] }),
            confirmed: false,
        };
        let bytes = Op { header, effects: vec![effect] }.encode();
        let sql = "insert into triplicate__outbox values (?, ?, 0, 0, ?, null)";
        simulation::write(&author, |db, space| db.sql.run(sql, (space.row, number, bytes))).unwrap();
    }
    let batches = simulation::batches(&author, 1).unwrap();
    simulation::deliver(&admin, &batches).unwrap();
    batches.chunks(1).rev().for_each(|batch| simulation::deliver(&other, batch).unwrap());
    assert_eq!(admin.digest().unwrap(), other.digest().unwrap());
    other.store().check().unwrap();
    admin
}

fn ledger<const N: usize>(entries: [Entry; N]) -> Vec<Effect> {
    entries.map(|entry| Effect::Ledger { pool: "books".to_owned(), entry }).into()
}

fn owed(space: &Space) -> Vec<(ApologyKind, Option<i64>)> {
    space.apologies().unwrap().iter().map(|apology| (apology.kind, apology.amount)).collect()
}

#[test]
fn an_amount_that_is_not_above_zero_is_set_aside_and_reported() {
    let space =
        merged(|_| ledger([Entry::Give(5), Entry::Give(0), Entry::Take(-3, Basis::Guess), Entry::WriteOff(i64::MIN)]));
    let reasons: Vec<String> = space.query("select reason from triplicate_held_batches", ()).unwrap().parse().unwrap();
    assert_eq!((space.pool("books").unwrap().balance, reasons), (5, vec!["invalid".to_owned(); 3]));
}

#[test]
fn takes_that_nothing_covers_are_owed_whatever_basis_they_claim() {
    let space = merged(|_| ledger([Basis::Guess, Basis::Share, Basis::Confirmed].map(|it| Entry::Take(i64::MAX, it))));
    let kinds = [ApologyKind::Overdrawn, ApologyKind::ShareSpentTwice, ApologyKind::Overdrawn];
    assert_eq!(owed(&space), kinds.map(|kind| (kind, Some(i64::MAX))));
    assert_eq!(space.pool("books").unwrap().balance, i64::MIN);
}

#[test]
fn moves_create_no_units() {
    let space = merged(|admin| {
        ledger([
            Entry::Give(5),
            Entry::Move { amount: 9, from: None, to: Some(admin) },
            Entry::Move { amount: 2, from: None, to: None },
            Entry::Move { amount: 2, from: Some(admin), to: Some(admin) },
            Entry::Move { amount: 50, from: Some(admin), to: None },
            Entry::Take(6, Basis::Guess),
        ])
    });
    let pool = space.pool("books").unwrap();
    assert_eq!((pool.balance, pool.allotted, owed(&space)), (-1, 0, vec![(ApologyKind::Overdrawn, Some(6))]));
}

#[test]
fn unconfirmed_bookings_of_one_seat_owe_the_later() {
    let book = |holder: &str| Effect::Seat {
        seat: "A1".to_owned(),
        event: SeatEvent { holder: holder.to_owned(), claim: Some(Claim::Book), ends: vec![(Dot([9; 16]), 7)] },
    };
    let space = merged(|_| vec![book("ada"), book("bob")]);
    assert_eq!(space.seat("A1").unwrap().holder.unwrap(), "ada");
    assert_eq!(owed(&space), [(ApologyKind::DoubleBooking, None)]);
}

#[test]
fn a_false_statement_stands_as_written_and_the_next_corrects_it() {
    let line = Line { cause: Dot([9; 16]), operation: operation_id(9, [9; 16]), amount: 70, correction: false };
    let close = Close { pool: "books".into(), period: "march".into(), opening: 0, closing: 70, lines: vec![line] };
    let space = merged(|_| [ledger([Entry::Give(5)]), vec![Effect::Close(close)]].concat());
    let next = simulation::write(&space, |db, space| statements::next(db, space, "books", "april")).unwrap();
    assert_eq!((space.statements("books").unwrap()[0].closing, next.opening, next.closing), (70, 70, 5));
}

#[test]
fn a_settlement_of_nothing_shows_as_settled_and_moves_no_units() {
    let grounds = Grounds {
        kind: ApologyKind::Overdrawn,
        subject: "books".to_owned(),
        cause: Dot([9; 16]),
        operations: Vec::new(),
        amount: Some(1),
        message: String::new(),
    };
    let space =
        merged(|_| [ledger([Entry::Give(5)]), vec![Effect::Settle { grounds, verdict: Verdict::Void }]].concat());
    let [apology] = space.all_apologies().unwrap().try_into().unwrap();
    assert_eq!((apology.status, space.pool("books").unwrap().balance), (ApologyStatus::Settled, 5));
}
