//! Done, refused or in doubt, and what happens when devices race.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use serde_json::{Value, json};
use triplicate::Basis::Guess;
use triplicate::ConfirmationState::{self, Done, InDoubt, Refused};
use triplicate::{ApologyKind, Error, OperationId, Space};
use triplicate_tests::simulation;

use crate::support::*;

fn state_of(space: &Space, id: OperationId) -> ConfirmationState {
    space.confirmations().unwrap().into_iter().find(|confirmation| confirmation.id == id).unwrap().state
}

/// An attempt that is on disk and not yet sent, as after a crash.
fn unsent_take(space: &Space, amount: i64) -> OperationId {
    simulation::attempt(space, None, 0, |tx| tx.name("sell")?.take(POOL, amount).map(drop)).unwrap().id
}

#[test]
fn confirming_checks_against_what_the_device_had_not_seen() {
    let world = World::new();
    let [a, b] = world.shop(1);
    let sold = confirm(&a, |tx| tx.take(POOL, 1)).unwrap();
    assert_eq!(state_of(&a, sold.id), Done);
    assert_eq!(balance(&b), 1);
    assert!(matches!(confirm(&b, |tx| tx.take(POOL, 1)), Err(Error::Insufficient { available: 0, .. })));
    converge(&[&a, &b]);
    assert_eq!((balance(&b), owed(&b)), (0, vec![]));
}

#[test]
fn confirming_first_uploads_what_is_pending() {
    let world = World::new();
    let [a, b] = world.devices();
    stock_up(&a, 2);
    confirm(&a, |tx| tx.take(POOL, 1)).unwrap();
    sync(&[&b]);
    assert_eq!(balance(&b), 1);
}

#[test]
fn with_no_relay_to_ask_it_is_refused_and_never_counts() {
    let lonely = alone();
    stock_up(&lonely, 1);
    assert_refused(&lonely, "no_relay", "", || confirm(&lonely, |tx| tx.take(POOL, 1)));

    let mut world = World::new();
    let [space] = world.shop(1);
    world.relay.stop();
    assert_refused(&space, "timeout", "", || {
        space.confirm(Duration::from_millis(200), |tx| tx.take(POOL, 1).map(drop)).wait()
    });
    world.restart_relay();
    sync(&[&space]);
    assert_eq!((balance(&space), space.confirmations().unwrap()), (1, vec![]));
}

#[test]
fn doubt_survives_a_restart_and_resolves_to_done() {
    let mut world = World::new();
    let [till, office] = world.space_on([world.store("till"), world.store("office")]);
    stock_up(&till, 5);
    let sell = |tx: &mut triplicate::Transaction<'_>| tx.uniquifier("order:1")?.take(POOL, 2).map(drop);
    // On a loaded machine the time can run out before the closure is reached, which is a refusal.
    let doubt = (0..6).find_map(|round| {
        let outcome = till.confirm(Duration::from_secs(1 << round), |tx| {
            world.relay.stop();
            sell(tx)
        });
        match outcome.wait() {
            Err(Error::InDoubt(id)) => Some(id),
            Err(Error::Timeout(_)) => None,
            other => panic!("{other:?}"),
        }
    });
    let doubt = doubt.unwrap();
    till.store().close();

    let till = world.reopen("till");
    assert_eq!((state_of(&till, doubt), till.status().unwrap().in_doubt, balance(&till)), (InDoubt, 1, 5));
    world.restart_relay();
    let retry = till.confirm(PATIENCE, sell).wait().unwrap();
    assert_eq!((retry.id, retry.duplicate, retry.confirmed), (doubt, true, true));
    converge(&[&till, &office]);
    assert_eq!((state_of(&till, doubt), till.status().unwrap().in_doubt, balance(&office)), (Done, 0, 3));
}

#[test]
fn doubt_resolves_to_refused_if_another_device_got_in_first() {
    let world = World::new();
    let [a, b] = world.shop(1);
    let doubt = unsent_take(&a, 1);
    confirm(&b, |tx| tx.take(POOL, 1)).unwrap();
    converge(&[&a, &b]);
    assert_eq!((state_of(&a, doubt), balance(&a), owed(&a)), (Refused, 0, vec![]));
    assert_eq!(a.operation(doubt).unwrap(), None);
}

#[test]
fn an_attempt_whose_reply_was_lost_counts_once_although_others_followed_it() {
    let world = World::new();
    let [a, b] = world.shop(5);
    let doubt = unsent_take(&a, 1);
    let never_heard = world.clone_device(&a, "never heard");
    sync(&[&a]);
    confirm(&b, |tx| tx.take(POOL, 1)).unwrap();
    assert_eq!(state_of(&never_heard, doubt), InDoubt);
    converge(&[&never_heard, &b]);
    assert_eq!((state_of(&never_heard, doubt), balance(&b), owed(&b)), (Done, 3, vec![]));
}

#[test]
fn a_refused_attempt_that_a_refill_brings_back_raises_an_apology() {
    let mut world = World::new();
    let [a, witness, rival] = world.shop(5);
    world.back_up_relay();
    let doubt = unsent_take(&a, 1);
    let never_heard = world.clone_device(&a, "never heard");
    sync(&[&a]);
    sync(&[&witness]);
    world.restore_relay();

    confirm(&rival, |tx| tx.take(POOL, 1)).unwrap();
    sync(&[&never_heard]);
    assert_eq!(state_of(&never_heard, doubt), Refused);
    converge(&[&witness, &rival, &never_heard]);
    assert_eq!((state_of(&never_heard, doubt), balance(&rival)), (Done, 3));
    assert_eq!(owed(&rival), [(ApologyKind::Raised, doubt)]);
    assert!(only_apology(&rival).message.contains("reported as refused"));
}

#[test]
fn confirmed_takes_that_a_restored_relay_let_through_blame_the_later() {
    let mut world = World::new();
    let [a, b] = world.shop(1);
    world.back_up_relay();
    confirm(&a, |tx| tx.take(POOL, 1)).unwrap();
    world.restore_relay();
    let later = confirm(&b, |tx| tx.take(POOL, 1)).unwrap().id;
    converge(&[&a, &b]);
    assert_eq!(owed(&a), [(ApologyKind::Overdrawn, later)]);
}

/// Runs `work` on every device at once.
fn race<T: Send>(devices: &[Space], work: impl Fn(&Space) -> T + Sync) -> Vec<T> {
    thread::scope(|scope| {
        let racers: Vec<_> = devices.iter().map(|device| scope.spawn(|| work(device))).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    })
}

#[test]
fn six_devices_racing_for_twenty_units_sell_exactly_twenty() {
    let world = World::new();
    let devices: [Space; 6] = world.shop(20);
    let outcomes = race(&devices, |device| {
        [(); 10].map(|()| confirm(device, |tx| tx.take(POOL, 1)).map_err(|error| error.kind()))
    });
    let refusals: Vec<_> = outcomes.into_iter().flatten().filter_map(Result::err).collect();
    assert_eq!(refusals, ["insufficient"; 40]);
    converge(&devices.each_ref());
    assert_eq!((balance(&devices[0]), owed(&devices[0])), (0, vec![]));
}

#[test]
fn threads_of_one_device_race_as_safely() {
    let world = World::new();
    let [space] = world.shop(8);
    let outcomes = race(&[(); 4].map(|()| space.clone()), |space| {
        [(); 3].map(|()| confirm(space, |tx| tx.take(POOL, 1)).map_err(|error| error.kind()))
    });
    assert_eq!(outcomes.into_iter().flatten().filter_map(Result::err).collect::<Vec<_>>(), ["insufficient"; 4]);
    assert_eq!((balance(&space), owed(&space)), (0, vec![]));
}

#[test]
fn a_guess_before_every_attempt_cannot_starve_a_confirmation() {
    let world = World::new();
    let [a, guesser] = world.shop(100);
    let mut attempts = 0;
    let outcome = confirm(&a, |tx| {
        attempts += 1;
        take(&guesser, 1, Guess);
        sync(&[&guesser]);
        tx.take(POOL, 1)
    });
    assert_eq!((outcome.map(|receipt| receipt.confirmed), attempts), (Ok(true), 3));
}

#[test]
fn a_device_that_confirms_without_pause_does_not_starve_another() {
    let world = World::new();
    let [hog, other] = world.shop(1_000_000);
    hog.store().resume().unwrap();
    let is_over = AtomicBool::new(false);
    let outcomes = thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::SeqCst) {
                confirm(&hog, |tx| tx.take(POOL, 1)).unwrap();
            }
        });
        // The pause stands for a slow link: the other device needs longer for one attempt than the hog does.
        let slowly = || {
            confirm(&other, |tx| {
                thread::sleep(Duration::from_millis(60));
                tx.take(POOL, 1)
            })
        };
        let outcomes = [slowly(), slowly()];
        is_over.store(true, Ordering::SeqCst);
        outcomes
    });
    assert_eq!(outcomes.map(|outcome| outcome.map(drop)), [Ok(()), Ok(())]);
}

#[test]
fn only_related_work_makes_a_confirmation_try_again() {
    let world = World::new();
    let [a, b] = world.shop(10);
    allot(&a, &b, 2);
    let mut attempts = 0;
    confirm(&a, |tx| {
        attempts += 1;
        commit(&b, |tx| tx.take(POOL, 1)?.give(POOL, 1)?.put("notes", "1", &json!({"n": 1})))?;
        confirm(&b, |tx| tx.book("A1", "ada"))?;
        tx.take(POOL, 1)
    })
    .unwrap();
    assert_eq!(attempts, 1);
}

#[test]
fn confirmed_edits_of_one_collection_take_turns_so_a_read_in_one_holds() {
    let world = World::new();
    let devices: [Space; 3] = world.devices();
    race(&devices, |device| {
        for _ in 0..3 {
            let numbered = confirm(device, |tx| {
                let next = tx.query("select count(*) + 1 from invoices", ())?.parse::<i64>()?[0];
                tx.put("invoices", &tx.id().to_string(), &json!({"number": next}))
            });
            numbered.unwrap();
        }
    });
    converge(&devices.each_ref());
    assert_eq!(rows::<i64>(&devices[0], "select data ->> 'number' from invoices order by 1"), Vec::from_iter(1..=9));
}

#[test]
fn confirming_one_uniquifier_on_many_devices_gives_them_all_one_receipt() {
    let world = World::new();
    let devices: [Space; 3] = world.shop(10);
    let receipts = race(&devices, |device| confirm(device, |tx| tx.uniquifier("order:1")?.take(POOL, 1)).unwrap());
    assert!(receipts.iter().all(|receipt| receipt.id == receipts[0].id));
    assert_eq!(receipts.iter().filter(|receipt| !receipt.duplicate).count(), 1);
}

#[test]
fn confirming_work_that_was_already_guessed_says_that_it_is_still_a_guess() {
    let world = World::new();
    let [space] = world.shop(10);
    let guess = commit(&space, |tx| tx.uniquifier("order:1")?.take(POOL, 1)).unwrap();
    let again = confirm(&space, |tx| tx.uniquifier("order:1")?.take(POOL, 1)).unwrap();
    assert_eq!((again.id, again.duplicate, again.confirmed, again.takes[0].basis), (guess.id, true, false, Guess));
}

#[test]
fn a_confirmed_text_edit_applies_once_however_many_attempts_it_took() {
    let world = World::new();
    let [a, b] = world.shop(10);
    let mut rival = Some(&b);
    confirm(&a, |tx| {
        rival.take().map(|b| confirm(b, |tx| tx.take(POOL, 1))).transpose()?;
        tx.take(POOL, 1)?.splice("notes", "1", "body", 0, 0, "sold")
    })
    .unwrap();
    converge(&[&a, &b]);
    assert_eq!(rows::<String>(&b, "select data ->> 'body' from notes"), ["sold"]);
}

#[test]
fn a_retry_of_work_that_reads_what_it_writes_gets_the_first_receipt() {
    let world = World::new();
    let [a, b] = world.devices();
    let invoice = |space: &Space, order: &str, cents: i64| {
        confirm(space, |tx| {
            tx.once(order)?.name("invoice")?.args(&cents)?;
            let last = tx.get::<Value>("numbers", "invoice")?.and_then(|it| it["n"].as_i64()).unwrap_or(0);
            tx.put("numbers", "invoice", &json!({"n": last + 1}))?.put("invoices", order, &json!({"n": last + 1}))
        })
    };
    let first = invoice(&a, "order:1", 500).unwrap();
    assert!(!invoice(&b, "order:2", 700).unwrap().duplicate);
    for space in [&a, &b] {
        let retry = invoice(space, "order:1", 500).unwrap();
        assert_eq!((retry.id, retry.duplicate, retry.confirmed), (first.id, true, true));
        assert_eq!(invoice(space, "order:1", 501).unwrap_err().kind(), "uniquifier_mismatch");
    }
    converge(&[&a, &b]);
    let numbers = a.query("select data ->> 'n' from invoices order by id", ()).unwrap().parse::<i64>().unwrap();
    assert_eq!((numbers, a.get("numbers", "invoice").unwrap()), (vec![1, 2], Some(json!({"n": 2}))));
}
