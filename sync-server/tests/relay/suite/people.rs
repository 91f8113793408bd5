use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::BatchId;
use triplicate_protocol::membership::{Action, Entry, Role, Roster};
use triplicate_protocol::person::Card;
use triplicate_protocol::wire::{AmendCondition, Cursor, Reason, TRIMS};

use super::Start;
use crate::support::{Client, Site, TestPerson, TestSpace, device, paired};

pub const ANN: TestPerson = TestPerson(1);

/// A switched space in which Ann has two devices.
pub fn with_ann(role: Role) -> (TestSpace, [Identity; 2], Card) {
    let mut space = TestSpace::new();
    space.act(Action::Switch);
    let devices = [space.enrol(role), device()];
    let card = ANN.card(0, &devices.each_ref());
    space.act_as(&devices[0], Action::Enter(card.clone()));
    (space, devices, card)
}

/// The device shows its card, having seen nothing of the space but its newest entries' ids.
pub fn enter(site: &Site, space: &mut TestSpace, device: &Identity, card: Card) -> Result<Client, Reason> {
    let entry = Entry::sign(device, space.roster.heads(), &Action::Enter(card), Vec::new()).unwrap();
    let mut client = Client::login(&site.link(), device, space.id);
    client.open_with(&[&entry])?;
    space.add(entry);
    Ok(client)
}

pub fn since<'a>(fork: &'a TestSpace, base: &Roster) -> Vec<&'a Entry> {
    fork.roster.entries().filter(|entry| !base.contains(&entry.id())).collect()
}

pub fn a_device_enters_by_a_good_card_of_a_present_member_and_by_no_other(start: Start) {
    let (site, (mut space, [kept, lost], card)) = (start(&|_| {}), with_ann(Role::Writer));
    let mut admin = Client::create(&site.link(), &space);
    let (new, stranger, early) = (device(), device(), space.clone());
    let mut forged = paired(&card, &stranger, &stranger);
    forged.pairings[0].by = kept.signer_key();
    let refusal = |card: Card| enter(&site, &mut early.clone(), &stranger, card).err();
    assert_eq!(refusal(card.clone()), Some(Reason::NotMember));
    assert_eq!(refusal(TestPerson(2).card(0, &[&stranger])), Some(Reason::NotMember));
    assert_eq!(refusal(forged), Some(Reason::Invalid));

    let mut client = enter(&site, &mut space, &new, paired(&card, &kept, &new)).unwrap();
    client.push(&space.batch(&new)).unwrap();
    client.amend(&[&space.act_as(&new, ANN.lock_out(1, &[&kept, &new]))], None).unwrap();
    assert_eq!(Client::login(&site.link(), &lost, space.id).open_with(&[]).unwrap_err(), Reason::Removed);
    assert_eq!(refusal(paired(&card, &lost, &stranger)), Some(Reason::Removed));
    admin.amend(&[&space.act(Action::SetRole { device: ANN.id(), role: None, accepted: vec![] })], None).unwrap();
    assert_eq!(refusal(ANN.card(2, &[&stranger])), Some(Reason::Removed));
}

pub fn a_switched_space_shows_only_the_switch_to_a_connection_without_the_capability(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let member = space.enrol(Role::Writer);
    let mut admin = Client::create(&site.link(), &space);
    let mut older = Client::login_with(&site.link(), &member, space.id, &[TRIMS]);
    older.open_with(&[]).unwrap();
    let (switch, later) = (space.act(Action::Switch), space.act(Action::Grant));
    admin.amend(&[&switch, &later], None).unwrap();
    assert_eq!(older.closed(), Reason::NotAllowed);
    assert!(older.open(|_| {}).unwrap_err().detail.contains("upgrade"));
    assert_eq!(older.rosters.last().unwrap().1, [switch.id()]);
    assert!(older.rosters.iter().all(|(entries, _)| !entries.contains(&later.id())));
    Client::member(&site.link(), &member, &space);
}

pub fn only_a_present_admin_switches_a_space_over(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (former, mut before) = (space.enrol(Role::Admin), space.clone());
    space.set_role(&former, Some(Role::Writer));
    Client::create(&site.link(), &space);
    let mut client = Client::member(&site.link(), &former, &space);
    assert_eq!(client.amend(&[&before.act_as(&former, Action::Switch)], None), Err(Reason::NotAllowed));
    client.amend(&[&space.act_as(&former, Action::Switch)], None).expect("it means nothing");
    Client::login_with(&site.link(), &space.admin, space.id, &[]).open_with(&[]).unwrap();

    let base = space.roster.clone();
    (0..70).for_each(|_| drop(space.act_as(&former, Action::Switch)));
    assert_eq!(client.amend(&since(&space, &base), None), Err(Reason::OverQuota), "each would take a judging");
}

pub fn one_device_does_not_become_two_people(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    space.act(Action::Switch);
    let (member, mut as_admin) = (space.enrol(Role::Admin), space.clone());
    space.set_role(&member, Some(Role::Writer));
    Client::create(&site.link(), &space);
    let enter =
        |person: u64| space.clone().act_as(&member, Action::Enter(TestPerson(person).card(0, &[&member, &device()])));
    // This is void, but names its author as a leave does.
    let idle = as_admin
        .act_as(&member, Action::SetRole { device: member.device(), role: Some(Role::Admin), accepted: vec![] });
    let mut client = Client::member(&site.link(), &member, &space);
    assert_eq!(client.amend(&[&idle, &enter(1), &enter(2)], None), Err(Reason::NotAllowed));
    client.amend(&[&enter(1)], None).unwrap();
    assert_eq!(client.amend(&[&idle, &enter(2)], None), Err(Reason::NotAllowed));
}

pub fn a_thief_does_not_stay_ahead_of_its_lock_out(start: Start) {
    let (site, (mut space, [kept, stolen], card)) = (start(&|_| {}), with_ann(Role::Writer));
    let second = device();
    space.act_as(&stolen, Action::Enter(paired(&card, &stolen, &second)));
    let mut admin = Client::create(&site.link(), &space);
    let [mut owner, mut thief, mut other] =
        [&kept, &stolen, &second].map(|it| Client::member(&site.link(), it, &space));
    let quiet = vec![stolen.device(), second.device()];
    let condition =
        |space: &TestSpace, since| Some(AmendCondition { heads: space.roster.heads(), since, quiet: quiet.clone() });
    let lock_out = |space: &TestSpace| space.clone().act_as(&kept, ANN.lock_out(1, &[&kept]));

    let seen = thief.push(&space.batch(&stolen)).unwrap();
    assert_eq!(owner.amend(&[&lock_out(&space)], condition(&space, Cursor::default())), Err(Reason::Conflict));
    assert_eq!(other.refusal_of(&space.batch(&second)), Reason::Unavailable, "its devices cannot take turns");
    let earlier = space.clone();
    admin.amend(&[&space.act(Action::Grant)], None).unwrap();
    assert_eq!(owner.amend(&[&lock_out(&earlier)], condition(&earlier, seen)), Err(Reason::Conflict));
    thief.amend(&[&space.clone().act_as(&stolen, Action::Grant)], None).unwrap();
    assert_eq!(owner.amend(&[&lock_out(&space)], condition(&space, seen)), Ok(()));
}

pub fn nothing_that_a_thief_does_after_a_restore_keeps_the_lost_lock_out_out(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    space.act(Action::Switch);
    let (stolen, kept, (_, invite)) = (device(), device(), space.invite(Role::Writer, None));
    space.add(Entry::join(&stolen, &invite).unwrap());
    space.act_as(&stolen, Action::Enter(ANN.card(0, &[&stolen, &kept])));
    let (accomplice, mut early) = (space.enrol(Role::Writer), space.clone());
    space.act_as(&stolen, Action::Grant);
    let lost = space.clone().act_as(&kept, ANN.lock_out(1, &[&kept]));
    Client::create(&site.link(), &space);

    let mut thief = Client::member(&site.link(), &stolen, &space);
    let [own_join, second_join] = [&stolen.as_paired(), &accomplice].map(|it| Entry::join(it, &invite).unwrap());
    assert_eq!(thief.amend(&[&own_join], None), Err(Reason::NotAllowed));
    let voids_its_own =
        early.act_as(&stolen, Action::SetRole { device: stolen.device(), role: None, accepted: vec![] });
    space.add(voids_its_own.clone());
    let vouch = space.act_as(&stolen, Action::Vouch { device: space.admin.device(), batches: vec![BatchId([1; 32])] });
    for entry in [voids_its_own, vouch, second_join] {
        thief.amend(&[&entry], None).unwrap();
    }
    Client::member(&site.link(), &kept, &space).amend(&[&lost], None).unwrap();
    assert_eq!(thief.closed(), Reason::Removed);
}

pub fn a_thief_that_pairs_without_end_is_stopped_and_then_locked_out(start: Start) {
    let (site, (mut space, [_, stolen], card)) = (start(&|_| {}), with_ann(Role::Reader));
    Client::create(&site.link(), &space);
    let mut thief = Client::member(&site.link(), &stolen, &space);
    let mut crowd = |space: &mut TestSpace| {
        let card = (0..74).fold(card.clone(), |card, _| paired(&card, &stolen, &device()));
        let entry = space.clone().act_as(&stolen, Action::Enter(card));
        thief.amend(&[&entry], None).map(|()| drop(space.add(entry)))
    };
    assert_eq!([(); 3].map(|()| crowd(&mut space)), [Ok(()), Ok(()), Err(Reason::OverQuota)]);
    let new = device();
    let mut owner = enter(&site, &mut space, &new, ANN.card(1, &[&new])).unwrap();
    owner.amend(&[&space.act_as(&new, ANN.lock_out(1, &[&new]))], None).unwrap();
}
