//! The actions and notes that no fixture has, spelt out as `docs/formats.md` specifies them.

use triplicate::{Rule, internals};
use triplicate_protocol::codec;
use triplicate_protocol::ids::{BatchId, EntryId, SpaceId};
use triplicate_protocol::membership::{Action, Listing, Note, Trim};

use crate::messages::{CURSOR, cursor};
use crate::operations::blank;

#[test]
fn actions_keep_their_bytes() {
    let (chunks, bases, rejects) = (vec![BatchId([3; 32])], vec![EntryId([4; 32])], vec![EntryId([5; 32])]);
    for (action, bytes) in [
        (
            Action::Trim(Trim { chunks, up_to: CURSOR, bases, rejects, at_ms: 300, grace_ms: 6 }),
            [&[11, 1][..], &[3; 32], &cursor(), &[1], &[4; 32], &[1], &[5; 32], &[0xac, 2, 6]].concat(),
        ),
        (Action::List(Listing { space: SpaceId([7; 16]), place: None }), [&[16][..], &[7; 16], &[0]].concat()),
    ] {
        assert_eq!(codec::encode(&action), bytes);
        assert_eq!(codec::decode::<Action>("action", &bytes).unwrap(), action);
    }
}

#[test]
fn notes_keep_their_bytes() {
    for (note, bytes) in [(Note::Retain(Some(300)), vec![1, 1, 0xac, 2]), (Note::HasPerson, vec![2])] {
        assert_eq!(codec::encode(&note), bytes);
        assert_eq!(codec::decode::<Note>("note", &bytes).unwrap(), note);
    }
}

#[test]
fn a_rule_and_its_dropping_keep_their_bytes() {
    let space = blank();
    space.share_rule("r", &Rule::unique("c", ["f"])).unwrap();
    space.drop_shared_rule("r").unwrap();
    let trust = internals::client(space.store()).replica.trust(space.id()).unwrap();
    let key = trust.sealing_keys(space.store().device()).unwrap().0;
    let opened = Vec::from_iter(trust.roster.rules().map(|it| key.decrypt("rule", b"rule", &it.ciphertext).unwrap()));
    let definition = br#"{"kind":"unique","collection":"c","fields":["f"]}"#;
    assert_eq!(opened, [[&[1, b'r', 1, definition.len() as u8][..], definition].concat(), vec![1, b'r', 0]]);
}
