//! A stolen device is an admin of its person's home space.

use triplicate_protocol::ids::SpaceId;
use triplicate_protocol::link::{RelayAddress, Trust};
use triplicate_protocol::membership::Listing;

use super::*;

const THIEF: u8 = 1;

fn home() -> Log {
    let mut log = Log::starting_with(root(1).home().unwrap());
    log.enter(THIEF, &card(1, 0, &[THIEF]));
    log
}

fn relay() -> RelayAddress {
    RelayAddress::parse("relay:1", Trust::Public).unwrap()
}

fn listing(place: Option<u8>) -> Action {
    Action::List(Listing { space: SpaceId([1; 16]), place: place.map(|it| (relay(), EntryId([it; 32]))) })
}

#[test]
fn it_has_no_action_that_ends_it_and_nobody_but_its_host() {
    let mut log = home();
    let leave = Action::SetRole { device: person(1), role: None, accepted: vec![] };
    for action in [Action::Destroy, Action::Move { from: relay(), to: relay() }, leave, invitation(2, Role::Admin)] {
        assert!(log.attempt(THIEF, action).is_err());
    }
    log.enrol(THIEF, 2, Role::Reader);
    assert!(log.attempt(2, Action::Enter(card(2, 0, &[2, THIEF]))).is_err());
}

#[test]
fn nothing_closes_the_phrases_way_in() {
    let mut log = home();
    let first = root(1).home().unwrap().id();
    log.act(THIEF, Action::Revoke(first));
    log.add(root(1).visit(&identity(2)).unwrap()).unwrap();
    assert!(log.add(Entry::join(&identity(3), &invite(first, 3)).unwrap()).is_err());
    let generation = card(1, 0, &[THIEF]).generation;
    log.enter(2, &Card::new(generation.clone(), &[&root(1).pair(&generation, root(1).keys_of(&identity(2)))]));
    assert_eq!(log.0.cards(device(2)).len(), 1);
    log.lock_out(2, &card(1, 1, &[2]));
    assert_eq!(log.roles([THIEF, 2]), [None, ADMIN]);
}

#[test]
fn a_lock_out_ends_whoever_came_with_a_code_that_the_thief_made_or_had_used() {
    let mut log = home();
    let used = log.enrol(THIEF, 2, Role::Reader);
    log.enter(THIEF, &paired(&card(1, 0, &[THIEF]), THIEF, 2));
    // This time the second device is the stolen one.
    log.join(3, used, 2);
    log.enrol(2, 4, Role::Reader);
    log.lock_out(THIEF, &card(1, 1, &[THIEF]));
    assert_eq!(log.roles([2, 3, 4]), [None; 3]);
}

#[test]
fn a_thief_hides_no_space_by_a_later_or_a_backdated_listing() {
    let mut log = home();
    let mut backdated = log.clone();
    log.act(THIEF, Action::Grant);
    log.act(THIEF, listing(Some(1)));
    backdated.act(THIEF, listing(Some(2)));
    log = log.merged(&backdated);
    log.act(THIEF, listing(Some(3)));
    log.act(THIEF, listing(None));
    assert_eq!(log.0.places(&relay()), []);
    log.lock_out(2, &card(1, 1, &[2]));
    assert_eq!(log.0.places(&relay()), [(SpaceId([1; 16]), relay(), EntryId([1; 32]))]);
}

#[test]
fn a_thief_crowds_no_sibling_off_its_card() {
    let (mut log, first) = (home(), card(1, 0, &[THIEF]));
    let mut backdated = log.clone();
    log.act(THIEF, Action::Grant);
    log.enter(THIEF, &paired(&paired(&first, THIEF, 2), 2, 3));
    backdated.enter(THIEF, &(10..109).fold(first, |card, device| paired(&card, THIEF, device)));
    for sibling in [2, 3].map(device) {
        let cards = log.merged(&backdated).0.cards(sibling);
        assert!(matches!(&cards[..], [card] if card.verify().is_ok() && card.links().contains_key(&sibling)));
    }
}
