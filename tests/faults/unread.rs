//! Confirming on a device that holds batches which it cannot read yet.

use std::time::Duration;

use triplicate::{Error, Options, PoolSettings, Receipt, Result, Role, Space};
use triplicate_protocol::codec;
use triplicate_protocol::ids::EpochId;
use triplicate_protocol::link::RelayLink;
use triplicate_protocol::membership::Action;
use triplicate_protocol::wire::{Reply, SpaceReply};
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::simulation::Conversation;
use triplicate_tests::{Fleet, PATIENCE, simulation, sync};

use crate::support::{Site, count, held, record};

const BRIEFLY: Duration = Duration::from_secs(1);

fn stock_one(space: &Space) {
    space.transact(|tx| tx.pool("stock", PoolSettings::new())?.give("stock", 1).map(drop)).unwrap();
}

fn sell(space: &Space, timeout: Duration) -> Result<Receipt> {
    space.confirm(timeout, |tx| tx.take("stock", 1).map(drop)).wait()
}

#[track_caller]
fn assert_waits_for_a_key(space: &Space) {
    let outcome = sell(space, BRIEFLY);
    assert!(matches!(outcome, Err(Error::Timeout(_))), "{outcome:?}");
    let outcome = simulation::attempt(space, None, 0, |tx| tx.take("stock", 1).map(drop));
    assert!(matches!(&outcome, Err(Error::Timeout(why)) if why.contains("key")), "{outcome:?}");
}

/// Syncs the closed device "0" as if it were killed after sending its entries, and before any batch reached it.
fn send_only_entries(site: &Site) {
    let space = site.open("0", simulation::simulated(Options::new(), [1; 32], || 1));
    let relay = site.relay.link().parse::<RelayLink>().unwrap().address;
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let (mut connection, mut requests) = (triplicate_transport::connect(&relay).await.unwrap(), Vec::new());
        let mut session = simulation::connect(space.store(), &relay, &mut |request| requests.push(request));
        loop {
            session.poll(Duration::ZERO, &mut |request| requests.push(request)).unwrap();
            for request in requests.drain(..) {
                connection.sender.send(codec::encode(&request)).await.unwrap();
            }
            let frame = tokio::time::timeout(PATIENCE, connection.receiver.recv()).await.unwrap().unwrap();
            match Reply::decode(&frame).unwrap() {
                Reply::Space(_, SpaceReply::Amended(outcome)) => return outcome.unwrap(),
                Reply::Space(_, SpaceReply::Page { .. }) => {}
                reply => session.receive(reply, Duration::ZERO, &mut |request| requests.push(request)).unwrap(),
            }
        }
    });
    space.store().close();
}

/// A joiner whose invite was made before a new key, under which the seller then did `work`. Both are returned.
fn joiner_without_the_new_key(site: &Site, work: impl FnOnce(&Space)) -> [Space; 2] {
    let [inviter, seller, removed] = site.devices();
    stock_one(&inviter);
    inviter.set_role(seller.store().device(), Role::Admin).unwrap();
    sync(&[&inviter, &seller]);
    let invite = inviter.invite(Role::Writer).unwrap();
    inviter.store().close();
    seller.remove(removed.store().device()).unwrap();
    sync(&[&seller]);
    work(&seller);
    send_only_entries(site);
    let joiner = Fleet::options().in_memory().unwrap().join(&invite).unwrap();
    sync(&[&joiner]);
    assert_eq!(held(&joiner)[0].0, "set_aside: no_key");
    [joiner, seller]
}

#[test]
fn a_confirmation_waits_for_the_key_to_a_sale() {
    let site = Site::start();
    let [joiner, seller] = joiner_without_the_new_key(&site, |seller| drop(sell(seller, PATIENCE).unwrap()));
    assert_waits_for_a_key(&joiner);
    joiner.set_share_target("stock", Some(1)).unwrap();
    sync(&[&joiner]);
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| sell(&joiner, PATIENCE));
        sync(&[&seller]);
        assert_eq!(waiting.join().unwrap().unwrap_err().kind(), "insufficient");
    });
    sync(&[&joiner, &seller]);
    assert_eq!(seller.pool("stock").unwrap().balance, 0);
}

#[test]
fn it_waits_even_if_the_seller_has_since_stepped_down() {
    let site = Site::start();
    let [joiner, _] = joiner_without_the_new_key(&site, |seller| {
        sell(seller, PATIENCE).unwrap();
        seller.set_role(seller.store().device(), Role::Reader).unwrap();
        sync(&[seller]);
    });
    assert_waits_for_a_key(&joiner);
}

#[test]
fn it_waits_for_the_key_to_a_record_that_its_closure_may_read() {
    let site = Site::start();
    let [joiner, seller] = joiner_without_the_new_key(&site, |seller| {
        count(seller);
        sync(&[seller]);
    });
    assert_waits_for_a_key(&joiner);
    sync(&[&seller, &joiner]);
    assert_eq!(record(&joiner)["n"], 1);
    sell(&joiner, PATIENCE).unwrap();
}

fn send_under(cheat: &Space, epoch: EpochId) {
    let batch = forgery::seal_with(cheat, Content::WrongKey, |header| header.epoch = epoch).unwrap();
    forgery::send_sealed(cheat, batch).unwrap();
    sync(&[cheat]);
}

#[test]
fn a_key_that_nobody_was_given_holds_up_nothing() {
    let site = Site::start();
    let [admin, cheat] = site.devices();
    stock_one(&admin);
    send_under(&cheat, EpochId::default());
    sell(&admin, PATIENCE).unwrap();
}

#[test]
fn a_withheld_key_holds_up_confirmations_only_until_its_maker_is_cut_off() {
    let site = Site::start();
    let [admin, cheat] = site.devices();
    stock_one(&admin);
    forgery::amend(&cheat, &Action::Rotate(EpochId::default())).unwrap();
    sync(&[&cheat]);
    send_under(&cheat, EpochId::default());
    sync(&[&admin]);
    assert_waits_for_a_key(&admin);

    admin.set_role(cheat.store().device(), Role::Reader).unwrap();
    let newcomer = site.join(&admin, "newcomer", Fleet::options(), site.relay.address());
    sell(&admin, PATIENCE).unwrap();
    assert_eq!(sell(&newcomer, PATIENCE).unwrap_err().kind(), "insufficient");
}
