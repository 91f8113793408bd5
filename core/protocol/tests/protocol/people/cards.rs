use triplicate_protocol::limits::DEVICES_PER_PERSON;
use triplicate_protocol::membership::{Action, Recipient, Role, Roster};
use triplicate_protocol::person::{Card, DeviceKeys, Pairing};

use super::*;

#[test]
fn a_card_holds_the_devices_that_a_chain_reaches_from_the_root() {
    let card = paired(&paired(&paired(&card(1, 0, &[1]), 1, 2), 2, 3), 8, 9);
    card.verify().unwrap();
    let paired_by = [1, 2, 3, 9].map(|it| card.links().get(&device(it)).map(|link| link.paired_by));
    assert_eq!(paired_by, [Some(None), Some(Some(device(1))), Some(Some(device(2))), None]);
}

#[test]
fn nothing_on_a_card_can_be_altered_or_moved_to_another() {
    let good = paired(&card(1, 0, &[1]), 1, 2);
    let changes: [fn(&mut Card); 6] = [
        |card| card.generation.number += 1,
        |card| card.generation.vault_key = identity(9).wrap_key(),
        |card| card.generation.devices.push(root(1).keys_of(&identity(9))),
        |card| card.pairings[0].device = root(1).keys_of(&identity(9)),
        |card| card.generation = super::card(1, 1, &[1]).generation,
        |card| card.generation = super::card(2, 0, &[1]).generation,
    ];
    for change in changes {
        let (mut card, mut log) = (good.clone(), Log::switched());
        change(&mut card);
        log.enrol(FOUNDER, 1, Role::Writer);
        assert!(card.verify().is_err() && log.attempt(1, Action::Enter(card)).is_err());
    }
}

#[test]
fn nobody_claims_a_device_that_has_not_consented() {
    let mut log = Log::switched();
    log.enrol(FOUNDER, 1, Role::Reader);
    let (mine, for_another) = (root(1).keys_of(&identity(1)), root(2).keys_of(&identity(FOUNDER)));
    let mut renamed = mine;
    renamed.signer_key = identity(FOUNDER).signer_key();
    for claimed in [for_another, renamed] {
        let alone = root(1).generation(0, vec![mine]);
        let by_pairing = Card::new(alone.clone(), &[&Pairing::sign(&identity(1), &alone, claimed)]);
        for card in [Card::new(root(1).generation(0, vec![mine, claimed]), &[]), by_pairing] {
            assert!(log.attempt(1, Action::Enter(card)).is_err());
        }
    }
    assert!(log.attempt(1, Action::Enter(card(2, 0, &[FOUNDER]))).is_err(), "it is not on that card");
}

#[test]
fn a_card_has_room_for_only_so_many() {
    let full = card(1, 0, &Vec::from_iter(0..DEVICES_PER_PERSON as u8));
    assert!(full.is_full() && full.verify().is_ok() && paired(&full, 1, 200).verify().is_err());
}

#[test]
fn a_devices_key_used_as_a_root_is_another_member() {
    let key = identity(1).signer_key();
    assert_ne!(DeviceId::from(key.person()), key.device(), "or its lock-out would miss that person's devices");
    assert!(DeviceKeys::new(&identity(2), key).verify(key).is_ok());
}

#[test]
fn an_envelope_of_a_switched_space_opens_in_no_other() {
    let (opener, key) = (identity(1).as_paired(), secret(7));
    let seal = |roster: &Roster| roster.seal((Recipient::Device(device(1)), opener.wrap_key()), &[&key], &mut rng());
    let (here, elsewhere) = (Log::switched().0, root(1).home().unwrap().space());
    let bound = seal(&here).unwrap();
    assert_eq!(bound.open(&opener, here.space()).unwrap()[0].epoch(), key.epoch());
    assert!(bound.open(&opener, elsewhere).is_err() && bound.open(&identity(1), here.space()).is_err());
    assert!(seal(&Log::unswitched().0).unwrap().open(&opener, elsewhere).is_ok(), "as the first release reads it");
}

#[test]
fn damage_to_any_stored_byte_is_found() {
    let mut log = Log::switched();
    log.enrol(FOUNDER, 1, Role::Writer);
    let mut fork = log.clone();
    log.enter(1, &paired(&card(1, 0, &[1]), 1, 2));
    log.lock_out(1, &card(1, 1, &[1]));
    fork.act(FOUNDER, Action::Grant);
    let log = log.merged(&fork);
    let (empty, stored) = (Roster::new(log.0.space()), Vec::from_iter(log.0.entries().map(|it| it.bytes().to_vec())));
    assert_eq!(Log(empty.with_stored(stored.clone()).unwrap()).outcome(), log.outcome());
    for (entry, bytes) in stored.iter().enumerate() {
        for at in 0..bytes.len() {
            let mut damaged = stored.clone();
            damaged[entry][at] ^= 1 << (at % 8);
            assert!(empty.with_stored(damaged).is_err(), "byte {at} of entry {entry}");
        }
    }
}
