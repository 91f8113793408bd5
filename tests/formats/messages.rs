//! The messages that an untroubled sync does not have, spelt out as `docs/protocol.md` specifies them.

use triplicate_protocol::ids::{BatchId, DeviceId, EntryId, SpaceId};
use triplicate_protocol::link::Token;
use triplicate_protocol::wire::{AmendCondition, Cursor, Reason, Refusal, Reply, Request, SpaceReply, SpaceRequest};

const SPACE: [u8; 16] = [7; 16];
const CURSOR: Cursor = Cursor { position: 300, hash: [9; 16] };

fn cursor() -> Vec<u8> {
    [&[0xac, 2][..], &[9; 16]].concat()
}

#[test]
fn requests_keep_their_bytes() {
    let condition = AmendCondition { heads: vec![EntryId([3; 32])], since: CURSOR, quiet: vec![DeviceId([4; 16])] };
    for (request, bytes) in [
        (SpaceRequest::List(CURSOR), [vec![4], cursor()].concat()),
        (SpaceRequest::Close, vec![6]),
        (SpaceRequest::Visits(300), vec![8, 0xac, 2]),
        (SpaceRequest::Wake(None), vec![9, 0]),
        (SpaceRequest::Wake(Some(Token("ab".into()))), vec![9, 1, 2, b'a', b'b']),
        (
            SpaceRequest::Amend { entries: vec![vec![5].into()], condition: Some(condition) },
            [&[1, 1, 1, 5, 1, 1][..], &[3; 32], &cursor(), &[1], &[4; 16]].concat(),
        ),
    ] {
        let frame = [&[2][..], &SPACE, &bytes].concat();
        assert_eq!(Request::decode(&frame).unwrap(), Request::Space(SpaceId(SPACE), request));
    }
    assert_eq!(Request::decode(&[0, 1, 2]).unwrap(), Request::Hello { oldest: 1, newest: 2 });
}

#[test]
fn replies_keep_their_bytes() {
    let refusal = || Refusal::new(Reason::Removed, "no");
    for (reply, bytes) in [
        (SpaceReply::Closed(refusal()), vec![2, 6, 2, b'n', b'o']),
        (SpaceReply::Amended(Err(refusal())), vec![3, 1, 6, 2, b'n', b'o']),
        (SpaceReply::Listing(vec![BatchId([3; 32])]), [&[6, 1][..], &[3; 32]].concat()),
        (SpaceReply::Diverged, vec![8]),
        (SpaceReply::Left, vec![9]),
        (SpaceReply::Visits(vec![(DeviceId([4; 16]), 5)]), [&[12, 1][..], &[4; 16], &[5]].concat()),
    ] {
        let frame = [&[3][..], &SPACE, &bytes].concat();
        assert_eq!(Reply::decode(&frame).unwrap(), Reply::Space(SpaceId(SPACE), reply));
    }
    assert_eq!(Reply::decode(&[0, 2, 3]).unwrap(), Reply::Incompatible { oldest: 2, newest: 3 });
}

#[test]
fn version_2_names_capabilities() {
    let names = || vec!["a".to_owned(), "bc".to_owned()];
    assert_eq!(Request::decode(&[3, 2, 1, b'a', 2, b'b', b'c']).unwrap(), Request::Capabilities(names()));
    assert_eq!(Reply::decode(&[4, 2, 1, b'a', 2, b'b', b'c']).unwrap(), Reply::Capabilities(names()));
}

#[test]
fn reasons_keep_their_numbers() {
    use Reason::*;
    #[rustfmt::skip]
    let reasons = [
        Invalid, UnknownSpace, NotAdmitted, NotMember, InviteUnknown, InviteSpent, Removed,
        Destroyed, NotAllowed, TooLarge, OverQuota, Conflict, Unavailable,
    ];
    for (number, reason) in (0..).zip(reasons) {
        assert_eq!(Reply::decode(&[2, number, 0]).unwrap(), Reply::Goodbye(Refusal::new(reason, "")));
    }
}
