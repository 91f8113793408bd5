//! One real sync, a frame to a line: `>` from the device and `<` from the relay, in hex.

use std::time::Duration;

use data_encoding::HEXLOWER;
use triplicate::Space;
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{Identity, Secret};
use triplicate_protocol::link::{RelayAddress, RelayLink};
use triplicate_protocol::wire::{Login, Reply, Request, SpaceReply};
use triplicate_tests::simulation::Conversation;
use triplicate_tests::{PATIENCE, simulation};
use triplicate_transport::Connection;

use crate::FIXTURES;
use crate::fixture::{Fixture, SESSION};
use crate::stored::newcomer;

fn converse<T>(link: &str, talk: impl AsyncFnOnce(&RelayAddress, Connection) -> T) -> T {
    let address = link.parse::<RelayLink>().unwrap().address;
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let connection = triplicate_transport::connect(&address).await.unwrap();
        tokio::time::timeout(PATIENCE, talk(&address, connection)).await.unwrap()
    })
}

/// Syncs a simulated store, which must not be paused.
pub fn record(space: &Space, link: &str) -> String {
    converse(link, async |address, mut connection| {
        let (mut lines, mut requests, ask) = (String::new(), Vec::new(), simulation::ask(space));
        let mut session = simulation::connect(space.store(), address, &mut |request| requests.push(request));
        while simulation::answer(space, ask).is_none() {
            for frame in requests.drain(..).map(|request| codec::encode(&request)) {
                lines += &format!("> {}\n", HEXLOWER.encode(&frame));
                connection.sender.send(frame).await.unwrap();
            }
            let frame = connection.receiver.recv().await.unwrap();
            lines += &format!("< {}\n", HEXLOWER.encode(&frame));
            let send = &mut |request| requests.push(request);
            session.receive(Reply::decode(&frame).unwrap(), Duration::ZERO, send).unwrap();
            while session.poll(Duration::ZERO, send).unwrap().is_some() {}
        }
        lines
    })
}

fn frames(fixture: &Fixture, mark: &str) -> Vec<Vec<u8>> {
    let lines = std::fs::read_to_string(fixture.path(SESSION)).unwrap();
    lines.lines().filter_map(|line| Some(HEXLOWER.decode(line.strip_prefix(mark)?.as_bytes()).unwrap())).collect()
}

#[test]
fn each_frame_is_read_and_written_again_alike() {
    for (fixture, _) in FIXTURES.map(Fixture::load) {
        let (requests, replies) = (frames(&fixture, "> "), frames(&fixture, "< "));
        assert!(requests.len() >= 6 && replies.len() >= 6);
        requests.iter().for_each(|frame| assert_eq!(&codec::encode(&Request::decode(frame).unwrap()), frame));
        replies.iter().for_each(|frame| assert_eq!(&codec::encode(&Reply::decode(frame).unwrap()), frame));
    }
}

/// Only the login is made anew, since it signs the relay's fresh challenge.
#[test]
fn the_relay_takes_the_very_requests_that_an_old_device_sent() {
    for (fixture, expected) in FIXTURES.map(Fixture::load) {
        let read_secret =
            |db: &rusqlite::Connection| db.query_row("select secret from triplicate__device", [], |row| row.get(0));
        let secret = simulation::database(fixture.device().store(), read_secret).unwrap().unwrap();
        let _relay = fixture.relay(None);
        converse(&expected.link, async |address, Connection { mut sender, mut receiver, .. }| {
            let mut requests = frames(&fixture, "> ");
            sender.send(requests.remove(0)).await.unwrap();
            let Ok(Reply::Welcome { challenge, .. }) = Reply::decode(&receiver.recv().await.unwrap()) else {
                panic!("the relay no longer speaks this version");
            };
            let login = Login::new(&Identity::new(&Secret::from_bytes(secret)), address, &challenge);
            let is_login = |frame: &&mut Vec<u8>| matches!(Request::decode(frame), Ok(Request::Authenticate(_)));
            *requests.iter_mut().find(is_login).unwrap() = codec::encode(&Request::Authenticate(login));
            for frame in requests {
                sender.send(frame).await.unwrap();
            }
            loop {
                match Reply::decode(&receiver.recv().await.unwrap()).unwrap() {
                    Reply::Space(_, SpaceReply::Head(..)) => break,
                    Reply::Capabilities(_) | Reply::Space(_, SpaceReply::Trimmed(_)) => {}
                    Reply::Space(_, SpaceReply::Opened { diverged, .. }) => assert!(!diverged),
                    Reply::Space(_, SpaceReply::Pushed { outcomes, .. }) => assert!(outcomes.iter().all(Result::is_ok)),
                    Reply::Space(
                        _,
                        SpaceReply::Roster { .. } | SpaceReply::Page { .. } | SpaceReply::Amended(Ok(())),
                    ) => {}
                    other => panic!("the relay said {other:?}"),
                }
            }
        });
        expected.synced.assert_is_shown_by(&newcomer(&expected));
    }
}
