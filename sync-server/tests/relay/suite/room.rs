//! Lock-outs in a membership log that someone has filled.

use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::{EpochId, SpaceId};
use triplicate_protocol::membership::{Action, Entry, Envelope, Listing, Recipient, Role, Roster};
use triplicate_protocol::wire::Reason;

use super::Start;
use super::people::{ANN, enter, since, with_ann};
use crate::support::{Client, TestPerson, TestSpace, device};

const LIMIT: usize = 80;

/// Sends `last` behind as much padding as the relay takes. Says whether it took any.
fn send_padded(client: &mut Client, space: &mut TestSpace, author: &Identity, last: &Action) -> bool {
    let mut padding = LIMIT;
    loop {
        let mut fork = space.clone();
        (0..padding).for_each(|_| drop(fork.act_as(author, Action::Grant)));
        fork.act_as(author, last.clone());
        match client.amend(&since(&fork, &space.roster), None) {
            Ok(()) => *space = fork,
            Err(reason) if padding == 0 => return reason != Reason::OverQuota,
            Err(_) => {
                padding = padding * 3 / 4;
                continue;
            }
        }
        return true;
    }
}

pub fn a_reader_locks_out_a_thief_whatever_it_and_another_person_have_filled(start: Start) {
    let site = start(&|config| config.limits.entries_per_space = LIMIT * 8);
    let (mut space, [_, stolen], _) = with_ann(Role::Reader);
    let (rogue, bob) = (space.enrol(Role::Reader), TestPerson(2));
    space.act_as(&rogue, Action::Enter(bob.card(0, &[&rogue])));
    // Saying that a stranger has every key makes a new one due, which opens the room for what is urgent.
    let mut claim: Envelope = space.roster.entries().next().unwrap().envelopes().next().unwrap().1.clone();
    (claim.to, claim.epochs) =
        (Recipient::Device(device().device()), Vec::<EpochId>::from_iter(space.roster.first_epoch()));
    space.add(Entry::sign(&stolen, space.roster.heads(), &Action::Grant, vec![claim]).unwrap());
    Client::create(&site.link(), &space);
    let [mut thief, mut other] = [&stolen, &rogue].map(|it| Client::member(&site.link(), it, &space));
    while send_padded(&mut thief, &mut space, &stolen, &Action::Grant) {}
    assert_eq!(space.roster.entries().len(), LIMIT * 12);
    for generation in 1..10 {
        send_padded(&mut other, &mut space, &rogue, &bob.lock_out(generation, &[&rogue]));
    }

    let new = device();
    let mut owner = enter(&site, &mut space, &new, ANN.card(1, &[&new])).unwrap();
    owner.amend(&[&space.act_as(&new, ANN.lock_out(1, &[&new]))], None).unwrap();
    assert_eq!(thief.closed(), Reason::Removed);
    let removal = space.act(Action::SetRole { device: bob.id(), role: None, accepted: vec![] });
    Client::member(&site.link(), &space.admin, &space).amend(&[&removal], None).unwrap();
}

pub fn a_home_space_that_a_thief_has_filled_takes_a_recovery_and_then_more(start: Start) {
    let (site, mut home) = (start(&|config| config.limits.entries_per_space = LIMIT), TestSpace::new());
    let (first, stolen, new) = (ANN.root().home().unwrap(), home.admin.clone(), device());
    (home.id, home.roster) = (first.space(), Roster::new(first.space()).with([first.clone()]).unwrap());
    home.act(Action::Enter(ANN.card(0, &[&stolen])));
    let mut thief = Client::create(&site.link(), &home);
    while send_padded(&mut thief, &mut home, &stolen, &Action::Revoke(first.id())) {}

    let mut owner = Client::login(&site.link(), &new, home.id);
    owner.open_with(&[&home.add(ANN.root().visit(&new).unwrap())]).unwrap();
    owner.amend(&[&home.act_as(&new, ANN.lock_out(1, &[&new]))], None).unwrap();
    assert_eq!(thief.closed(), Reason::Removed);
    owner.amend(&[&home.act_as(&new, Action::List(Listing { space: SpaceId([1; 16]), place: None }))], None).unwrap();
}
