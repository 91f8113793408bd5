//! A device is in two spaces, and a member of one copies into it the envelopes that the device got in the other.

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use triplicate::{Role, Space, Store};
use triplicate_protocol::crypto::Identity;
use triplicate_protocol::link::Invite;
use triplicate_protocol::membership::{Action, Entry, Envelope, Recipient};
use triplicate_tests::{Fleet, sync};

use crate::support::*;

/// Which wrapping key the device declares in a space.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Wrapping {
    ForTheSpace,
    /// As the first release did.
    ForTheDevice,
}

fn enter(host: &Host, store: &Store, admin: &Space, wrapping: Wrapping) -> Space {
    let invite = admin.invite(Role::Admin).unwrap();
    sync(&[admin]);
    if wrapping == Wrapping::ForTheDevice {
        let (identity, invite): (Identity, Invite) = (Identity::new(&secret_of(store)), invite.parse().unwrap());
        host.upload(&identity, admin.id(), &[Entry::join(&identity, &invite).unwrap()]);
    }
    let space = store.join(&invite).unwrap();
    sync(&[&space, admin]);
    space
}

fn rotate(admin: &Space) {
    admin.revoke_invite(&admin.invite(Role::Reader).unwrap()).unwrap();
    sync(&[admin]);
}

/// Has `thief` put some of what is wrapped to `victim` in its space into the thief's.
fn copy_envelopes(host: &Host, thief: &Space, victim: &Space, rng: &mut StdRng) {
    let (source, to) = (host.roster(victim.id()), Recipient::Device(id(victim)));
    let envelopes =
        source.entries().flat_map(Entry::envelopes).filter(|(it, keys)| *it == to && !keys.epochs.is_empty());
    let mut envelopes: Vec<Envelope> = envelopes.map(|(_, envelope)| envelope.clone()).collect();
    let Insider { identity, roster, .. } = Insider::of(host, thief, &[]);
    let action = match envelopes.choose(rng) {
        Some(envelope) if roster.role(id(thief)) >= Some(Role::Writer) && rng.random_ratio(3, 4) => {
            Action::Rotate(envelope.epochs[0])
        }
        _ => Action::Grant,
    };
    // Nothing checks the keys that an envelope claims to hold.
    if rng.random_ratio(1, 4) {
        envelopes.iter_mut().for_each(|envelope| envelope.epochs = vec![Default::default()]);
    }
    host.upload(&identity, thief.id(), &[Entry::sign(&identity, roster.heads(), &action, envelopes).unwrap()]);
}

#[track_caller]
fn assert_no_key_of(host: &Host, private: &Space, thief: &Space, invites: &[&str], case: &str) {
    let loot = Insider::of(host, thief, invites).keys;
    let is_stolen = |entry: &Entry| match entry.action() {
        Some(Action::Create { epoch, .. } | Action::Rotate(epoch)) => loot.iter().any(|key| key.epoch() == *epoch),
        _ => false,
    };
    assert!(!loot.is_empty(), "{case}: the thief has not even its own keys");
    assert!(!host.roster(private.id()).entries().any(is_stolen), "{case}: a key was handed out");
}

#[test]
fn the_founder_of_two_spaces_gives_neither_the_others_key() {
    let host = Host::start();
    let (shared, [thief]) = host.space([Role::Writer]);
    let private = shared.store().create_space(Some(&host.relay.link())).unwrap();
    rotate(&shared);
    sync(&[&private]);
    // A space that is no longer in the store is as safe.
    let copy = Fleet::options().open(host.copy_of(&private)).unwrap().space(private.id()).unwrap();
    private.forget(false).unwrap();
    for seed in 0..4 {
        copy_envelopes(&host, &thief, &copy, &mut StdRng::seed_from_u64(seed));
        sync(&[&shared]);
    }
    assert_no_key_of(&host, &copy, &thief, &[], "founder");
}

#[test]
fn no_key_crosses_between_two_spaces_of_one_store_and_both_go_on_working() {
    use Wrapping::{ForTheDevice, ForTheSpace};
    let pairs = [
        [ForTheDevice; 2],
        [ForTheSpace; 2],
        [ForTheDevice, ForTheSpace],
        [ForTheDevice; 2],
        [ForTheSpace, ForTheDevice],
    ];
    for (seed, [in_shared, in_private]) in (0..10).zip(pairs.into_iter().cycle()) {
        let (host, mut rng) = (Host::start(), StdRng::seed_from_u64(seed));
        let role = [Role::Writer, Role::Reader, Role::Admin][seed as usize % 3];
        let case = format!("seed {seed}, {role}, {in_shared:?}, {in_private:?}");
        let ((founder, [thief]), (owner, []), store) = (host.space([role]), host.space([]), host.store());
        let mut shared = enter(&host, &store, &founder, in_shared);
        let mut private = enter(&host, &store, &owner, in_private);
        // Only here must the device have seen an envelope in its own space first, and only against a writer.
        let must_see_first = [in_shared, in_private] == [ForTheDevice; 2] && role > Role::Reader;

        let mut invites = Vec::new();
        for round in 0..3 {
            rotate(if round == 0 || rng.random() { &owner } else { &private });
            if rng.random() {
                write(&owner, &format!("private {round}"));
                sync(&[&owner]);
            }
            if must_see_first || rng.random() {
                sync(&[&private]);
            }
            copy_envelopes(&host, &thief, &private, &mut rng);
            if rng.random() {
                let reopened = Fleet::options().open(host.copy_of(&shared)).unwrap();
                shared.store().close();
                [shared, private] = [shared.id(), private.id()].map(|space| reopened.space(space).unwrap());
            }
            write(&shared, &format!("shared {round}"));
            sync(&[&shared]);
            invites.push(shared.invite(Role::Reader).unwrap());
            write(&private, &format!("own {round}"));
            sync(&[&shared]);
            sync(&[&private]);
        }
        assert_no_key_of(&host, &private, &thief, &invites.iter().map(String::as_str).collect::<Vec<_>>(), &case);
        for space in [&shared, &private] {
            let newcomer = host.join(space, &space.invite(Role::Reader).unwrap());
            assert_eq!((notes(&newcomer), held(&newcomer)), (notes(space), vec![]), "{case}");
        }
    }
}
