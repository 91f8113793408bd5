//! When members last had a space open.

use triplicate_protocol::crypto::Identity;
use triplicate_protocol::ids::DeviceId;
use triplicate_protocol::membership::{Action, Role};
use triplicate_protocol::wire::{PEOPLE, SpaceReply, SpaceRequest};
use triplicate_relay::DataDir;
use triplicate_relay::storage::{self, Access};

use super::Start;
use crate::support::{Client, Site, TestSpace, wait_until};

/// Who `asker` is told has been there.
fn visitors(site: &Site, asker: &Identity, space: &TestSpace) -> Vec<DeviceId> {
    let mut client = Client::login_with(&site.link(), asker, space.id, &[PEOPLE]);
    client.open(|open| (open.entries, open.token) = (space.entries(), site.link().token)).unwrap();
    client.ask(SpaceRequest::Visits(1));
    let SpaceReply::Visits(visits) = client.reply() else { panic!("no visits") };
    visits.into_iter().map(|(device, _)| device).collect()
}

pub fn visits_outlast_a_restart_and_a_removal(start: Start) {
    let (mut site, mut space) = (start(&|_| {}), TestSpace::new());
    let (reader, absent) = (space.enrol(Role::Reader), space.enrol(Role::Writer));
    assert_eq!(visitors(&site, &space.admin, &space), []);
    space.act(Action::Switch);
    assert_eq!(visitors(&site, &space.admin, &space), [space.admin.device()]);
    assert_eq!(visitors(&site, &reader, &space).len(), 2);

    let data = DataDir::existing(&site.config.data_dir).unwrap();
    let storage = storage::open(&data, site.config.postgres.as_ref(), None).unwrap();
    let stored = || storage.transact(Access::Read, space.id, |it| it.visits(0)).unwrap();
    wait_until("the visits are stored", || stored().len() == 2);
    site.restart();
    space.set_role(&reader, None);
    let seen = visitors(&site, &space.admin, &space);
    assert!(seen.contains(&reader.device()) && !seen.contains(&absent.device()));
}
