//! The messages that an untroubled sync does not have, spelt out as `docs/protocol.md` specifies them.

use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::batch::{self, RunRange};
use triplicate_protocol::ids::{BatchId, DeviceId, EntryId, RunId, SpaceId};
use triplicate_protocol::link::Token;
use triplicate_protocol::report::{Mark, Report};
use triplicate_protocol::wire::{
    self, AmendCondition, AttachmentReply, AttachmentRequest, Cursor, Reason, Refusal, Reply, Request, SpaceReply,
    SpaceRequest, TrimProgress,
};

const SPACE: [u8; 16] = [7; 16];
const FILE: AttachmentId = AttachmentId([8; 32]);
pub const CURSOR: Cursor = Cursor { position: 300, hash: [9; 16] };

pub fn cursor() -> Vec<u8> {
    [&[0xac, 2][..], &[9; 16]].concat()
}

#[test]
fn requests_keep_their_bytes() {
    let condition = AmendCondition { heads: vec![EntryId([3; 32])], since: CURSOR, quiet: vec![DeviceId([4; 16])] };
    for (request, bytes) in [
        (SpaceRequest::List(CURSOR), [vec![4], cursor()].concat()),
        (SpaceRequest::Close, vec![6]),
        (SpaceRequest::Swapped(EntryId([3; 32])), [&[7][..], &[3; 32]].concat()),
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
    let trimmed =
        TrimProgress { dropped: Some(EntryId([3; 32])), swapped: vec![(DeviceId([4; 16]), EntryId([5; 32]))] };
    for (reply, bytes) in [
        (SpaceReply::Closed(refusal()), vec![2, 6, 2, b'n', b'o']),
        (SpaceReply::Amended(Err(refusal())), vec![3, 1, 6, 2, b'n', b'o']),
        (SpaceReply::Listing(vec![BatchId([3; 32])]), [&[6, 1][..], &[3; 32]].concat()),
        (SpaceReply::Diverged, vec![8]),
        (SpaceReply::Left, vec![9]),
        (SpaceReply::Trimmed(TrimProgress::default()), vec![10, 0, 0]),
        (SpaceReply::Trimmed(trimmed), [&[10, 1][..], &[3; 32], &[1], &[4; 16], &[5; 32]].concat()),
        (SpaceReply::Lacks(vec![FILE]), [&[11, 1][..], &[8; 32]].concat()),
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
    assert_eq!([wire::TRIMS, wire::ATTACHMENTS, wire::PEOPLE, wire::WAKE], ["trims", "attachments", "people", "wake"]);
}

#[test]
fn messages_about_attachments_keep_their_bytes() {
    for (request, bytes) in [
        (AttachmentRequest::Offer(FILE), [&[0][..], &[8; 32]].concat()),
        (AttachmentRequest::Put(FILE, 300, vec![5].into()), [&[1][..], &[8; 32], &[0xac, 2, 1, 5]].concat()),
        (AttachmentRequest::Get(FILE, 300), [&[2][..], &[8; 32], &[0xac, 2]].concat()),
        (AttachmentRequest::Release { ids: vec![FILE], seen: CURSOR }, [&[3, 1][..], &[8; 32], &cursor()].concat()),
    ] {
        let frame = [&[4][..], &SPACE, &bytes].concat();
        assert_eq!(Request::decode(&frame).unwrap(), Request::Attachment(SpaceId(SPACE), request));
    }
    for (reply, bytes) in [
        (AttachmentReply::Wanted(vec![0..1, 4..300]), vec![0, 2, 0, 1, 4, 0xac, 2]),
        (AttachmentReply::Done, vec![1]),
        (AttachmentReply::Piece(vec![5].into()), vec![2, 1, 5]),
        (AttachmentReply::Absent, vec![3]),
        (AttachmentReply::Refused(Refusal::new(Reason::OverQuota, "no")), vec![4, 10, 2, b'n', b'o']),
    ] {
        assert_eq!(Reply::decode(&[&[5][..], &bytes].concat()).unwrap(), Reply::Attachment(reply));
    }
}

/// A reader passes over a report that it cannot read, so nothing else would show a change.
#[test]
fn a_report_keeps_its_frame() {
    let marks = vec![Mark::Batch([6; 8]), Mark::Run(RunRange { run: RunId([7; 16]), first: 2, last: 300 })];
    let (heads, snapshots) = (vec![EntryId([3; 32])], vec![EntryId([5; 32])]);
    let report = Report { number: 150, heads, snapshots, work: vec![(DeviceId([4; 16]), marks)] };
    let work = [&[1][..], &[4; 16], &[2, 0], &[6; 8], &[1], &[7; 16], &[2, 0xac, 2]].concat();
    let content = [&[1, 0xac, 2, 1][..], &[3; 32], &[1], &[5; 32], &work].concat();
    let frame = [&[0x50, 0x2a, 0x4d, 0x18, content.len() as u8, 0, 0, 0][..], &content].concat();
    assert_eq!(batch::with_report(b"before".to_vec(), Some(&report)), [&b"before"[..], &frame].concat());
    assert_eq!(Report::decode(&[&content[..], b"of a later release"].concat()).unwrap(), report);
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
