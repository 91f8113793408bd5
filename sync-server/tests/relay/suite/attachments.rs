use serde_bytes::ByteBuf;
use triplicate_protocol::attachment::AttachmentId;
use triplicate_protocol::membership::{Action, Role};
use triplicate_protocol::wire::AttachmentRequest::{Get, Offer, Put, Release};
use triplicate_protocol::wire::{AttachmentReply, Cursor, Reason, Request, SpaceReply};

use super::Start;
use crate::support::{Client, Sealed, Site, TestSpace, device, invented, wait_until};

/// Creates the space. Returns its admin's connections: the one for operations, and the one for attachments.
fn create(site: &Site, space: &TestSpace) -> (Client, Client) {
    (Client::create(&site.link(), space), Client::carrier(&site.link(), &space.admin, space))
}

fn lacks(site: &Site, space: &TestSpace) -> Vec<AttachmentId> {
    Client::carrier(&site.link(), &space.admin, space).open_for_lacks()
}

pub fn an_upload_resumes_after_a_restart_and_is_served_meanwhile(start: Start) {
    let (mut site, space, photo) = (start(&|_| {}), TestSpace::new(), Sealed::new(20));
    let (_, mut carrier) = create(&site, &space);
    assert_eq!(carrier.wanted(&photo), photo.all());
    carrier.put(&photo, &[0, 20, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17]);
    assert_eq!(carrier.absent(&photo), [13, 18, 19]);

    site.restart();
    let mut carrier = Client::carrier(&site.link(), &space.admin, &space);
    assert_eq!(carrier.upload(&photo), [13, 18, 19]);
    assert!(carrier.absent(&photo).is_empty());

    let empty = Sealed::new(0);
    assert_eq!(carrier.upload(&empty), [0]);
    assert!(carrier.absent(&empty).is_empty());
}

pub fn requests_sent_together_take_effect_in_order(start: Start) {
    let (site, space) = (start(&|_| {}), TestSpace::new());
    let (_, mut carrier) = create(&site, &space);
    let (mut requests, mut expected) = (Vec::new(), Vec::new());
    for photo in (0..20).map(|_| Sealed::new(1)) {
        let release = Release { ids: vec![photo.id], seen: Cursor::default() };
        requests.extend([photo.put(0), photo.put(1), Get(photo.id, 1), Offer(photo.id), release, Get(photo.id, 1)]);
        let (done, whole) = (|| AttachmentReply::Done, AttachmentReply::Wanted(Vec::new()));
        expected.extend([done(), done(), photo.piece(1), whole, done(), AttachmentReply::Absent]);
    }
    assert!(carrier.carry_all(requests) == expected);
}

pub fn a_cheating_member_neither_poisons_nor_overwrites(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (cheat, photo, other) = (space.enrol(Role::Writer), Sealed::new(3), Sealed::new(3));
    let (_, mut carrier) = create(&site, &space);
    let mut cheat = Client::carrier(&site.link(), &cheat, &space);
    let put = |piece: u32, bytes: &[u8]| Put(photo.id, piece, ByteBuf::from(bytes));
    assert_eq!(cheat.refused(photo.put(1)), Reason::Conflict);
    let mut try_everything = || {
        for forgery in [
            put(0, &other.pieces[0]),
            put(0, &[]),
            put(1, &other.pieces[1]),
            put(1, &photo.pieces[2]),
            put(1, &photo.pieces[1][1..]),
            put(4, &photo.pieces[3]),
            Get(photo.id, u32::MAX),
        ] {
            assert_eq!(cheat.refused(forgery), Reason::Invalid);
        }
        assert_eq!(cheat.refused(Offer(AttachmentId([255; 32]))), Reason::TooLarge);
    };
    carrier.put(&photo, &[0]);
    try_everything();
    assert_eq!(carrier.upload(&photo), [1, 2, 3]);
    try_everything();
    assert!(carrier.absent(&photo).is_empty());
    assert_eq!(cheat.release(&[&photo], Cursor::default()), Err(Reason::NotAllowed));
}

pub fn only_present_members_with_the_capability_reach_attachments(start: Start) {
    let (site, mut space, photo) = (start(&|_| {}), TestSpace::new(), Sealed::new(1));
    let (writer, link) = (space.enrol(Role::Writer), site.link());
    let refuses_all = |client: &mut Client, reason: Reason| {
        let release = Release { ids: vec![photo.id], seen: Cursor::default() };
        for request in [Offer(photo.id), photo.put(0), photo.put(1), Get(photo.id, 1), release] {
            assert_eq!(client.refused(request), reason);
        }
    };
    let mut carrier = Client::carrier(&link, &writer, &space);
    refuses_all(&mut carrier, Reason::UnknownSpace);
    let (mut admin, mut admins_carrier) = create(&site, &space);
    carrier.upload(&photo);
    refuses_all(&mut Client::carrier(&link, &device(), &space), Reason::NotMember);

    let elsewhere = TestSpace::new();
    assert_eq!(create(&site, &elsewhere).1.absent(&photo), photo.all());

    let mut incapable = Client::login(&link, &writer, space.id);
    incapable.send(&Request::Attachment(space.id, Get(photo.id, 0)));
    assert_eq!(incapable.goodbye().reason, Reason::Invalid);

    admin.amend(&[&space.set_role(&writer, None)], None).unwrap();
    refuses_all(&mut carrier, Reason::Removed);
    assert_eq!(site.stored(space.id, [&photo]), [photo.id]);
    admin.amend(&[&space.act(Action::Destroy)], None).unwrap();
    refuses_all(&mut admins_carrier, Reason::Destroyed);
    wait_until("the bytes go", || site.stored(space.id, [&photo]).is_empty());
}

pub fn a_reader_stores_only_what_is_held_or_another_asked_for(start: Start) {
    let (site, mut space) = (start(&|_| {}), TestSpace::new());
    let (reader, [begun, asked, own]) = (space.enrol(Role::Reader), [(); 3].map(|()| Sealed::new(1)));
    let (_, mut carrier) = create(&site, &space);
    let mut reader = Client::carrier(&site.link(), &reader, &space);
    carrier.put(&begun, &[0]);
    assert_eq!(reader.upload(&begun), [1]);
    assert_eq!(carrier.absent(&asked), [0, 1]);
    assert_eq!(reader.upload(&asked), [0, 1]);

    assert_eq!(reader.absent(&own), [0, 1]);
    assert_eq!([Offer(own.id), own.put(0)].map(|request| reader.refused(request)), [Reason::NotAllowed; 2]);
    assert_eq!(carrier.absent(&own), [0, 1]);
    assert_eq!(reader.upload(&own), [0, 1]);
}

pub fn what_is_asked_for_in_vain_is_announced_until_whole_or_released(start: Start) {
    let (site, space) = (start(&|_| {}), TestSpace::new());
    let ((mut incapable, mut carrier), [photo, dead]) = (create(&site, &space), [(); 2].map(|()| Sealed::new(2)));
    let mut listener = Client::carrier(&site.link(), &space.admin, &space);
    assert_eq!(listener.open_for_lacks(), []);
    for sealed in [&photo, &dead] {
        carrier.absent(sealed);
        assert_eq!(listener.reply(), SpaceReply::Lacks(vec![sealed.id]));
    }
    carrier.put(&photo, &[0, 1]);
    assert_eq!(carrier.absent(&photo), [2]);
    assert_eq!([listener.head(), incapable.head()], [Cursor::default(); 2]);
    assert_eq!(lacks(&site, &space), [dead.id, photo.id]);
    carrier.upload(&photo);
    assert_eq!(lacks(&site, &space), [dead.id]);
    carrier.release(&[&dead], Cursor::default()).unwrap();
    assert_eq!(lacks(&site, &space), []);
}

pub fn a_release_spares_what_was_offered_after_the_admin_looked(start: Start) {
    let (site, space) = (start(&|_| {}), TestSpace::new());
    let ((mut admin, mut carrier), [dead, revived, late]) = (create(&site, &space), [(); 3].map(|()| Sealed::new(1)));
    let seen = admin.push(&space.batch(&space.admin)).unwrap();
    carrier.upload(&dead);
    carrier.upload(&revived);
    let head = admin.push(&space.batch(&space.admin)).unwrap();
    assert!(carrier.upload(&revived).is_empty());
    carrier.upload(&late);

    assert_eq!(carrier.release(&[&dead], Cursor { hash: [9; 16], ..head }), Err(Reason::Conflict));
    assert!(carrier.absent(&dead).is_empty());
    assert_eq!(carrier.release(&[&revived, &dead, &late], seen), Err(Reason::Conflict));
    assert_eq!([&dead, &revived, &late].map(|it| carrier.absent(it).len()), [2, 0, 0]);
    assert_eq!(carrier.release(&[&revived, &dead, &late, &late], head), Ok(()));
    assert_eq!(site.stored(space.id, [&dead, &revived, &late]), []);
    assert_eq!(carrier.upload(&dead), [0, 1]);
    assert_eq!(site.operator().verify(space.id).unwrap(), [""; 0]);
}

pub fn quota_is_taken_by_a_manifest_and_given_back_by_a_release(start: Start) {
    let ([one, two, three], large) = ([(); 3].map(|()| Sealed::new(2)), Sealed::new(3));
    let site = start(&|config| {
        (config.limits.space_bytes, config.limits.attachment_bytes) = (Some(2 * one.id.stored_bytes()), one.id.size());
    });
    let space = TestSpace::new();
    let (mut admin, mut carrier) = create(&site, &space);
    assert_eq!([Offer(large.id), large.put(0)].map(|request| carrier.refused(request)), [Reason::TooLarge; 2]);
    assert!([&three, &two, &one].iter().all(|it| carrier.wanted(it) == it.all()));
    carrier.carry(Get(invented(0), 0));
    carrier.upload(&one);
    carrier.put(&two, &[0, 0]);
    assert_eq!([Offer(three.id), three.put(0)].map(|request| carrier.refused(request)), [Reason::OverQuota; 2]);
    carrier.upload(&two);
    let summary = site.operator().summary(space.id).unwrap();
    assert_eq!((summary.attachments, summary.attachment_bytes), (2, 2 * one.id.stored_bytes()));

    // Operations have an allowance apart, or a full space could not delete anything.
    let head = admin.push(&space.batch(&space.admin)).unwrap();
    carrier.release(&[&one], head).unwrap();
    carrier.upload(&three);
}

pub fn a_damaged_piece_is_not_served_and_is_wanted_again(start: Start) {
    let (mut site, space, photo) = (start(&|_| {}), TestSpace::new(), Sealed::new(3));
    create(&site, &space).1.upload(&photo);
    for piece in [2, 0] {
        site.damage(space.id, &photo, piece);
        site.restart();
        let problems = site.operator().verify(space.id).unwrap();
        assert!(matches!(&problems[..], [only] if only.contains(&photo.id.to_string())), "{problems:?}");
        let mut carrier = Client::carrier(&site.link(), &space.admin, &space);
        assert_eq!(carrier.absent(&photo), if piece == 0 { photo.all() } else { vec![piece] });
        assert_eq!(lacks(&site, &space), [photo.id]);
        assert_eq!(carrier.upload(&photo), [piece]);
        assert!(carrier.absent(&photo).is_empty());
        assert_eq!(site.operator().verify(space.id).unwrap(), [""; 0]);
    }
}

pub fn a_row_without_its_bytes_promises_nothing(start: Start) {
    let (site, space, photo) = (start(&|_| {}), TestSpace::new(), Sealed::new(2));
    let (_, mut carrier) = create(&site, &space);
    carrier.upload(&photo);
    site.pieces().remove_space(space.id).unwrap();
    assert_eq!(site.operator().verify(space.id).unwrap().len(), 1);
    assert_eq!(carrier.upload(&photo), photo.all());
}

pub fn bytes_without_a_row_are_served_or_released(start: Start) {
    let (site, space, [kept, dead]) = (start(&|_| {}), TestSpace::new(), [(); 2].map(|()| Sealed::new(2)));
    for (sealed, piece) in [&kept, &dead].into_iter().flat_map(|it| it.all().into_iter().map(move |piece| (it, piece)))
    {
        site.pieces().put(space.id, sealed.id, piece, sealed.pieces[piece as usize].clone()).unwrap();
    }
    let (_, mut carrier) = create(&site, &space);
    assert!(carrier.absent(&kept).is_empty());
    assert!(carrier.upload(&kept).is_empty());
    carrier.release(&[&dead], Cursor::default()).unwrap();
    assert_eq!(site.stored(space.id, [&kept, &dead]), [kept.id]);
    assert_eq!(site.operator().summary(space.id).unwrap().attachments, 1);
}

pub fn a_backup_serves_attachments_and_asks_for_those_that_it_could_not_take(start: Start) {
    let (site, space) = (start(&|_| {}), TestSpace::new());
    let ((_, mut carrier), [whole, begun, damaged]) = (create(&site, &space), [(); 3].map(|()| Sealed::new(3)));
    carrier.upload(&whole);
    carrier.put(&begun, &[0, 2]);
    carrier.upload(&damaged);
    site.damage(space.id, &damaged, 1);

    let restored = Site::with(|config| site.operator().back_up(&config.data_dir).unwrap());
    assert_eq!(restored.operator().summary(space.id).unwrap(), site.operator().summary(space.id).unwrap());
    site.operator().delete(space.id).unwrap();
    assert_eq!(site.stored(space.id, [&whole, &begun, &damaged]), []);

    assert_eq!(restored.operator().verify(space.id).unwrap().len(), 1);
    assert_eq!(lacks(&restored, &space), [damaged.id]);
    let mut carrier = Client::carrier(&restored.link(), &space.admin, &space);
    assert_eq!([&whole, &begun, &damaged].map(|it| carrier.absent(it)), [vec![], vec![1, 3], vec![1]]);
}
