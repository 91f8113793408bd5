//! People: their devices, their phrase and their roles.

mod heard;
mod lock_outs;
mod naming;
mod pairing;
mod recovery;
mod reports;
mod roles;
mod switching;

use triplicate::{Error, Person, RefusalReason, Role, Space, Store};
use triplicate_tests::PATIENCE;

use crate::support::*;

fn sync_all(stores: &[&Store]) {
    stores.iter().for_each(|store| store.sync(PATIENCE).wait().unwrap());
}

fn person(store: &Store) -> Person {
    store.person().unwrap().unwrap()
}

/// The same space on another device.
fn on(store: &Store, space: &Space) -> Space {
    store.space(space.id()).unwrap()
}

#[track_caller]
fn assert_locked_out(store: &Store) {
    for outcome in store.spaces().unwrap().iter().map(try_sync).chain([person(store).sync(PATIENCE).wait()]) {
        assert!(matches!(outcome, Err(Error::Refused { reason: RefusalReason::Removed, .. })), "{outcome:?}");
    }
}

impl Host {
    /// A new person's first device, and their phrase.
    fn person(&self) -> (Store, String) {
        let store = self.store();
        let phrase = store.create_person(&self.relay.link()).unwrap();
        sync_all(&[&store]);
        (store, phrase)
    }

    fn pair(&self, old: &Store) -> Store {
        let new = self.store();
        new.join_person(&person(old).pair().unwrap()).unwrap();
        sync_all(&[old, &new, old, &new]);
        new
    }

    fn recover(&self, phrase: &str, lock_out_others: bool) -> Store {
        let new = self.store();
        new.recover_person(phrase, &self.relay.link(), lock_out_others, PATIENCE).wait().unwrap();
        sync_all(&[&new]);
        new
    }

    /// A space of `owner`'s with one note in it.
    fn list_of(&self, owner: &Store) -> Space {
        let space = owner.create_space(Some(&self.relay.link())).unwrap();
        write(&space, "first");
        sync_all(&[owner]);
        space
    }
}

/// Only the guest syncs after it has joined.
fn share(space: &Space, guest: &Store, role: Role) -> Space {
    let joined = guest.join(&space.invite(role).unwrap()).unwrap();
    sync_all(&[space.store(), guest]);
    joined
}
