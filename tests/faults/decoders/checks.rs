//! What must hold for any input to each decoder. The seeded tests and the fuzzer both run these.
//!
//! Where a signature or a checksum guards a format, the input is given a good one, as a member could.

use data_encoding::BASE64URL_NOPAD;
use rand::SeedableRng;
use rand::rngs::StdRng;
use triplicate::internals::client;
use triplicate::{Attachment, ChangeCursor, Operation, Options, Role, Rule, Space, TextCursor, TextVersion};
use triplicate_merge::op::LEVEL;
use triplicate_merge::snapshot::{self, Chunk};
use triplicate_protocol::attachment::{AttachmentId, Manifest, Sealer};
use triplicate_protocol::batch::{self, Batch, Kind};
use triplicate_protocol::codec;
use triplicate_protocol::crypto::{self, Identity, Secret};
use triplicate_protocol::ids::{BatchId, SpaceId};
use triplicate_protocol::link::{Invite, PairingCode, RelayAddress, RelayLink, Trust};
use triplicate_protocol::membership::{Action, Entry, Listing, Note, Roster, Trim};
use triplicate_protocol::person::{Card, Pairing, Root};
use triplicate_protocol::report::{Mark, Report};
use triplicate_protocol::wire::{
    AttachmentReply, AttachmentRequest, Cursor, Item, Login, Offer, Reply, Request, SpaceReply, SpaceRequest, TRIMS,
    TrimProgress,
};
use triplicate_sync::{TrimRequest, Trimming};
use triplicate_tests::forgery::{self, Content};
use triplicate_tests::{simulation, text_oracle};
use triplicate_transport::Reassembler;

const SIGNATURE_BYTES: usize = 64;
const LINK_PREFIXES: [&str; 3] = ["triplicate-relay:", "triplicate-invite:", "triplicate-pair:"];

const PHRASE: &str = "legal winner thank year wave sausage worth useful legal winner thank yellow";

/// Between them they have every kind of edit and effect that needs no relay.
const OPERATIONS: [&str; 12] = [
    r#"{"effects": [{"do": "put", "collection": "c", "id": "r", "fields": {"n": 5, "s": ["a"], "t": "hi", "v": {"k": [1.5]}}}]}"#,
    r#"{"effects": [{"do": "add", "collection": "c", "id": "r", "field": "n", "by": 2},
        {"do": "insert", "collection": "c", "id": "r", "field": "s", "value": "b"},
        {"do": "remove", "collection": "c", "id": "r", "field": "s", "value": "a"}]}"#,
    r#"{"effects": [{"do": "splice", "collection": "c", "id": "r", "field": "t", "at": 1, "delete": 1, "text": "éllo"}]}"#,
    r#"{"effects": [{"do": "unset", "collection": "c", "id": "r", "field": "n"}, {"do": "delete", "collection": "c", "id": "r"}]}"#,
    r#"{"effects": [{"do": "restore", "collection": "c", "id": "r"},
        {"do": "set_text", "collection": "c", "id": "r", "field": "t", "text": "hello, you"}]}"#,
    r#"{"name": "stock", "args": [1], "effects": [{"do": "pool", "pool": "p", "floor": -1, "guess_up_to": 9},
        {"do": "give", "pool": "p", "amount": 9}]}"#,
    r#"{"uniquifier": "u", "effects": [{"do": "take", "pool": "p", "amount": 8},
        {"do": "add", "collection": "c", "id": "q", "field": "n", "by": 1}]}"#,
    r#"{"effects": [{"do": "write_off", "pool": "p", "amount": 5}]}"#,
    r#"{"effects": [{"do": "update", "collection": "c", "id": "r", "fields": {"l": [{"a": 1}, 2]}},
        {"do": "set", "collection": "c", "id": "r", "path": ["v", "k", 0], "value": {}},
        {"do": "make_list", "collection": "c", "id": "r", "field": "l"}]}"#,
    r#"{"effects": [{"do": "list_insert", "collection": "c", "id": "r", "field": "l", "at": 1, "value": [3]},
        {"do": "set", "collection": "c", "id": "r", "path": ["l", 0, "b", "c"], "value": 4},
        {"do": "list_move", "collection": "c", "id": "r", "field": "l", "from": 0, "to": 2},
        {"do": "list_remove", "collection": "c", "id": "r", "field": "l", "at": 1}]}"#,
    r#"{"effects": [{"do": "unset", "collection": "c", "id": "r", "field": "v"}, {"do": "delete", "collection": "c", "id": "r"},
        {"do": "restore", "collection": "c", "id": "r"}]}"#,
    r#"{"effects": [{"do": "erase", "collection": "c", "id": "q"},
        {"do": "forget_text", "collection": "c", "id": "r", "field": "t"}]}"#,
];

/// The same device and space each time, so that operations made at different times have different ids.
fn space_at(now_ms: u64) -> Space {
    simulation::simulated(Options::new(), [1; 32], move || now_ms).in_memory().unwrap().create_space(None).unwrap()
}

fn empty_space() -> Space {
    space_at(1 << 40)
}

fn busy_space() -> Space {
    let space = space_at(1000);
    for json in OPERATIONS {
        space.commit(&Operation::from_json(json).unwrap()).unwrap();
    }
    space
}

static HISTORY: std::sync::LazyLock<Vec<Vec<u8>>> = std::sync::LazyLock::new(|| {
    let space = busy_space();
    // Undoing brings back a list's item, which nothing else here does.
    (0..2).for_each(|_| drop(space.undo().unwrap()));
    let apology = space.apologies().unwrap().remove(0);
    space.settle(apology.id, triplicate::Verdict::Void).unwrap();
    let first = space.log().unwrap()[0].id;
    space.transact(|tx| tx.apologise(first, "sorry").map(drop)).unwrap();
    forgery::unsealed(&space).unwrap()
});

/// The opened chunks of a snapshot of that history: its summary, and its items.
static SNAPSHOT: std::sync::LazyLock<[Vec<u8>; 2]> = std::sync::LazyLock::new(|| {
    let space = empty_space();
    forgery::send(&space, Content::Operations(&HISTORY)).unwrap();
    finish(&space, Trimming::on_request(space.id(), TrimRequest::default())).unwrap();
    let trust = client(space.store()).replica.trust(space.id()).unwrap();
    let batches = simulation::batches(&space, usize::MAX).unwrap().into_iter().map(|it| Batch::parse(it).unwrap());
    let [items, summary] = Vec::from_iter(batches.map(|chunk| trust.open(&chunk).unwrap())).try_into().unwrap();
    [summary, items]
});

fn finish(space: &Space, mut trimming: Trimming) -> triplicate::Result<()> {
    while trimming.step(client(space.store()))?.is_none() {}
    Ok(())
}

fn trim_of(chunks: Vec<BatchId>) -> Trim {
    Trim { chunks, up_to: Cursor::default(), bases: Vec::new(), rejects: Vec::new(), at_ms: 9, grace_ms: 9 }
}

fn key() -> Secret {
    Secret::from_bytes([2; 32])
}

fn admin() -> Identity {
    Identity::new(&key())
}

fn first_entry() -> Entry {
    Entry::create(&admin(), &key(), &mut StdRng::seed_from_u64(3)).unwrap()
}

fn manifest() -> Manifest {
    let mut sealer = Sealer::new(&mut StdRng::seed_from_u64(3));
    sealer.seal(b"content", &mut StdRng::seed_from_u64(4)).unwrap();
    sealer.finish().0
}

fn root() -> Root {
    Root::from_phrase(PHRASE).unwrap()
}

/// The admin is listed, and has paired another device.
fn card(number: u32) -> Card {
    let (root, other) = (root(), Identity::new(&Secret::from_bytes([4; 32])));
    let generation = root.generation(number, vec![root.keys_of(&admin())]);
    Card::new(generation.clone(), &[&Pairing::sign(&admin(), &generation, root.keys_of(&other))])
}

/// A space that is not switched, one that is and has a person, and a home space.
static ROSTERS: std::sync::LazyLock<[Roster; 3]> = std::sync::LazyLock::new(|| {
    let then =
        |roster: Roster, action| roster.with(Entry::sign(&admin(), roster.heads(), &action, Vec::new())).unwrap();
    let [plain, home] = [first_entry(), root().home().unwrap()].map(|it| Roster::new(it.space()).with([it]).unwrap());
    let switched = then(then(plain.clone(), Action::Switch), Action::Enter(card(0)));
    [plain, switched, then(home, Action::Enter(card(0)))]
});

/// Valid inputs for the check of this name.
pub fn samples(check: &str) -> Vec<Vec<u8>> {
    let relay = RelayAddress::parse("[::1]:4433", Trust::Public).unwrap();
    let space = SpaceId([1; 16]);
    match check {
        "frames" => {
            let push = SpaceRequest::Push(vec![Offer { batch: vec![1; 9].into(), refill: true }]);
            let items = vec![Item::Known(BatchId([3; 32])), Item::Batch(vec![4; 9].into())];
            let trim = first_entry().id();
            let progress = TrimProgress { dropped: Some(trim), swapped: vec![(admin().device(), trim)] };
            let messages = [
                codec::encode(&Request::Authenticate(Login::new(&admin(), &relay, &[5; 32]))),
                codec::encode(&Request::Capabilities(vec!["name".to_owned()])),
                codec::encode(&Request::Space(space, push)),
                codec::encode(&Reply::Space(space, SpaceReply::Page { items, next: Cursor::default(), end: 9 })),
                codec::encode(&Request::Space(space, SpaceRequest::Swapped(trim))),
                codec::encode(&Reply::Space(space, SpaceReply::Trimmed(progress))),
                codec::encode(&Request::Attachment(space, AttachmentRequest::Put(manifest().id(), 1, vec![6].into()))),
                codec::encode(&Reply::Attachment(AttachmentReply::Wanted(vec![0..1, 3..9]))),
                codec::encode(&Reply::Space(space, SpaceReply::Visits(vec![(admin().device(), 9)]))),
            ];
            messages.map(|message| [&(message.len() as u32).to_be_bytes()[..], &message].concat().repeat(2)).into()
        }
        "batch" => {
            // A zstd frame of one byte, stored as it is.
            let frame = vec![0x28, 0xb5, 0x2f, 0xfd, 0x20, 1, 9, 0, 0, 0];
            [simulation::batches(&busy_space(), usize::MAX).unwrap(), vec![frame]].concat()
        }
        "entry" => {
            let (signer_key, wrap_key) = (admin().signer_key(), admin().wrap_key());
            let invite = Action::Invite { signer_key, wrap_key, role: Role::Writer, expires_at_ms: Some(9) };
            let trim = Action::Trim(Trim { bases: vec![first_entry().id()], ..trim_of(vec![BatchId([3; 32])]) });
            let notes = [Note::Retain(Some(30)), Note::of_this_release()].map(|it| it.into_envelope(admin().device()));
            let sign = |action, envelopes| Entry::sign(&admin(), vec![first_entry().id()], &action, envelopes).unwrap();
            let list = Action::List(Listing { space, place: Some((relay.clone(), first_entry().id())) });
            let of_people =
                [Action::Enter(card(0)), Action::LockOut { card: card(1), accepted: vec![BatchId([3; 32])] }, list];
            let follow = |roster: &Roster| {
                of_people.each_ref().map(|it| Entry::sign(&admin(), roster.heads(), it, Vec::new()).unwrap())
            };
            let of_people = Vec::from_iter(ROSTERS[1..].iter().flat_map(follow));
            let moved = Action::Move { from: relay.clone(), to: relay };
            let later = [invite, moved, trim].map(|action| sign(action, Vec::new()));
            let unsigned = |entry: &Entry| entry.bytes()[..entry.bytes().len() - SIGNATURE_BYTES].to_vec();
            later
                .iter()
                .chain(&of_people)
                .chain(&[sign(Action::Grant, notes.into()), first_entry()])
                .map(unsigned)
                .collect()
        }
        "link" => {
            let invite =
                Invite { space, entry: first_entry().id(), secret: key(), role: Role::Admin, relay: relay.clone() };
            let link = RelayLink { address: relay, token: None };
            let code = PairingCode { person: root().person(), invite: invite.clone() };
            let text = busy_space().text("c", "r", "t").unwrap();
            let version = text.read().unwrap().version;
            let strings = [
                PHRASE.to_owned(),
                link.to_string(),
                link.address.to_string(),
                text.cursor(&version, 2).unwrap().to_string(),
                version.to_string(),
                busy_space().changes(None, 1).unwrap().cursor.to_string(),
            ];
            strings
                .map(Vec::from)
                .into_iter()
                .chain([codec::encode(&(1u8, invite)), codec::encode(&(1u8, link)), codec::encode(&(1u8, code))])
                .collect()
        }
        "operation" => HISTORY.clone(),
        "text" => {
            let changes: Vec<_> = HISTORY.iter().flat_map(|operation| forgery::chunks(operation).unwrap()).collect();
            [vec![forgery::fold(&changes).unwrap()], changes].concat()
        }
        "snapshot" => SNAPSHOT.to_vec(),
        "attachment" => {
            let value = serde_json::to_vec(&empty_space().attach(b"content").unwrap()).unwrap();
            vec![value, [&manifest().id().0[..], manifest().bytes()].concat()]
        }
        "report" => {
            let (heads, work) = (vec![first_entry().id()], vec![(admin().device(), vec![Mark::Batch([3; 8])])]);
            vec![Report { number: 9, snapshots: heads.clone(), heads, work }.encode()]
        }
        "rule" => {
            let rules = [
                Rule::sql("select id from c where data ->> 'n' < 0"),
                Rule::unique("c", ["n", "t"]),
                Rule::references("c", "t", "c"),
                Rule::check("c", "data ->> 'n' > 0"),
                Rule::writers("c", [admin().device()]),
                Rule::pool_check("p*", "floor >= -5"),
            ];
            rules.map(|rule| serde_json::to_vec(&rule).unwrap()).into()
        }
        "typing" => vec![(0..=u8::MAX).collect()],
        "change" => text_oracle::honest_bodies(),
        "json" => OPERATIONS.map(Vec::from).into(),
        _ => panic!("there is no check named {check}"),
    }
}

/// How the stream is cut makes no difference, and each message that decodes means what it says.
pub fn frames(stream: &[u8]) {
    let in_pieces_of = |size: usize| {
        let (mut reassembler, mut frames) = (Reassembler::new(1 << 16), Vec::new());
        for piece in stream.chunks(size) {
            reassembler.unread = piece.to_vec().into();
            frames.extend(std::iter::from_fn(|| reassembler.take_frame().ok().flatten()));
        }
        frames
    };
    let frames = in_pieces_of(usize::MAX);
    assert_eq!(frames, in_pieces_of(3));
    for frame in frames.iter().map(Vec::as_slice).chain([stream]) {
        if let Ok(request) = Request::decode(frame) {
            assert_eq!(Request::decode(&codec::encode(&request)), Ok(request));
        }
        if let Ok(reply) = Reply::decode(frame) {
            assert_eq!(Reply::decode(&codec::encode(&reply)), Ok(reply));
        }
    }
}

/// As a sealed batch it opens only with its key. As the compressed content of one, it never stops sync.
pub fn batch(input: &[u8]) {
    match Batch::parse(input.to_vec()) {
        Ok(batch) => assert!(batch.open(&key()).is_err() && batch.verify(&admin().signer_key()).is_err()),
        Err(_) => forgery::send(&empty_space(), Content::Compressed(input)).unwrap(),
    }
}

/// Signed by an admin, it is refused or joins the roster.
pub fn entry(unsigned: &[u8]) {
    let mut bytes = unsigned.to_vec();
    admin().sign_onto("membership entry", &mut bytes);
    let (first, Ok(entry)) = (first_entry(), Entry::parse(bytes)) else { return };
    entry.envelopes().for_each(|(_, envelope)| drop(envelope.open(&admin(), first.space())));
    if let Some(card) = entry.card() {
        let is_as_signed = || [0, 1].map(|it| self::card(it).generation).contains(&card.generation);
        assert!(card.verify().is_err() || is_as_signed());
        assert!(card.links().len() <= card.generation.devices.len() + card.pairings.len());
        drop(Card::reaching(admin().device(), card.generation.clone(), &Vec::from_iter(&card.pairings)));
    }
    let relay = RelayAddress::parse("relay:1", Trust::Public).unwrap();
    for roster in ROSTERS.iter().filter_map(|roster| roster.with([entry.clone()]).ok()) {
        assert!(roster.contains(&entry.id()) && roster.members().len() <= 2);
        drop((roster.current_epoch(), roster.recipients(), roster.retention(), roster.lacking(TRIMS)));
        assert_eq!(roster.trim(entry.id()), entry.trim());
        drop((roster.replaced_by(&[entry.id()]), roster.trim_with(BatchId([3; 32]))));
        drop((roster.places(&relay), roster.awaiting_pairing(admin().device()), roster.unconfirmed_step_downs()));
        assert!(roster.cards(admin().device()).iter().all(|card| card.verify().is_ok()));
    }
}

/// Each string that people or editors pass around prints as something that reads back the same.
pub fn link(input: &[u8]) {
    fn reads_back<T: std::str::FromStr + ToString>(text: &str) {
        if let Ok(printed) = text.parse::<T>().map(|parsed| parsed.to_string()) {
            assert_eq!(printed.parse::<T>().ok().map(|parsed| parsed.to_string()), Some(printed));
        }
    }
    let with_checksum = |prefix: &str| {
        prefix.to_owned() + &BASE64URL_NOPAD.encode(&[input, &crypto::hash::<4>(prefix, &[input])].concat())
    };
    let spellings = [String::from_utf8_lossy(input).into_owned(), BASE64URL_NOPAD.encode(input)];
    for text in spellings.into_iter().chain(LINK_PREFIXES.map(with_checksum)) {
        reads_back::<RelayLink>(&text);
        reads_back::<Invite>(&text);
        reads_back::<PairingCode>(&text);
        assert!(Root::from_phrase(&text).err().is_none_or(|error| error.to_string().len() < 200));
        reads_back::<TextVersion>(&text);
        reads_back::<TextCursor>(&text);
        reads_back::<ChangeCursor>(&text);
        if let Ok(address) = RelayAddress::parse(&text, Trust::Public) {
            assert_eq!(RelayAddress::parse(&address.to_string(), Trust::Public), Ok(address));
        }
    }
}

/// Before an honest history or after it, it is merged or set aside with the same result, which can be read and edited.
pub fn operation(input: &[u8]) {
    let (early, late) = (empty_space(), empty_space());
    let [forged, honest] =
        [&[input.to_vec()][..], &HISTORY].map(|it| forgery::seal(&early, Content::Operations(it)).unwrap());
    for (space, batches) in [(&early, [&forged, &honest]), (&late, [&honest, &forged])] {
        batches.into_iter().for_each(|batch| simulation::deliver(space, std::slice::from_ref(batch)).unwrap());
    }
    assert_eq!(early.digest().unwrap(), late.digest().unwrap());
    assert_is_usable(&late);
    finish(&early, Trimming::on_request(early.id(), TrimRequest::default())).unwrap();
    early.store().check().unwrap();
}

fn assert_is_usable(space: &Space) {
    space.query("select json(data) from triplicate_records", ()).unwrap();
    space.conflicts().and(space.log()).and(space.all_apologies()).unwrap();
    assert_is_no_bug(space.transact(|tx| tx.splice("c", "r", "t", 0, 0, "x")?.give("p", 1).map(drop)));
    assert_is_no_bug(
        space.transact(|tx| tx.list_insert("c", "r", "l", &0, Some(1))?.list_move("c", "r", "l", 0, 1).map(drop)),
    );
    assert_is_no_bug(space.transact(|tx| tx.set("c", "r", &("v", "k", 0, "a"), &0).map(drop)));
}

/// In place of a chunk of an admin's snapshot, it is merged or set aside. The result can be read, edited and trimmed.
pub fn snapshot(chunk: &[u8]) {
    let read = snapshot::read_chunk(chunk, LEVEL);
    let [summary, items] = SNAPSHOT.each_ref().map(Vec::as_slice);
    let chunks = if matches!(read, Ok(Chunk::Summary(_))) { [chunk, items] } else { [summary, chunk] };
    let is_readable = read.and_then(|it| it.items()).is_ok()
        && snapshot::summary_of::<triplicate::Error>(chunks.iter().map(|it| Ok(it.to_vec()))).is_ok();

    let space = empty_space();
    let sealed = chunks.map(|chunk| {
        let frame = batch::compress(chunk, 1).unwrap();
        forgery::seal_with(&space, Content::Compressed(&frame), |header| header.kind = Kind::Chunk).unwrap()
    });
    forgery::amend(&space, &Action::Trim(trim_of(sealed.iter().map(|it| Batch::id_of(it)).collect()))).unwrap();
    simulation::deliver(&space, &sealed).unwrap();
    finish(&space, Trimming::when_due(space.id())).unwrap();
    assert!(is_readable || space.status().unwrap().set_aside > 0);
    space.store().check().unwrap();
    assert_is_usable(&space);
    finish(&space, Trimming::on_request(space.id(), TrimRequest { is_now: true, is_forced: true })).unwrap();
}

/// The same for an operation whose text edit is this Automerge chunk.
pub fn text(chunk: &[u8]) {
    let mut carrier = forgery::with_chunks(&HISTORY[2], &[chunk.to_vec()]).unwrap();
    // Another id, so that it does not stand in for the honest operation.
    carrier[16] ^= 1;
    operation(&carrier);
}

/// As an id and a manifest, only the one that was made passes. As a value in a record, it stops neither merging nor a trim.
pub fn attachment(input: &[u8]) {
    if let Some((id, bytes)) = input.split_first_chunk() {
        let id = AttachmentId(*id);
        assert!(id.place(id.pieces()).is_none() && id.pieces_with(0..u64::MAX).end <= id.pieces());
        assert!(Manifest::parse(id, bytes.to_vec()).is_err() || (id, bytes) == (manifest().id(), manifest().bytes()));
    }
    let (Ok(value), space) = (serde_json::from_slice::<serde_json::Value>(input), empty_space()) else { return };
    assert_is_no_bug(space.put("c", "r", &serde_json::json!({"file": value})));
    space.query("select * from triplicate_attachments", ()).unwrap();
    if let Ok(file) = serde_json::from_value::<Attachment>(value) {
        assert_is_no_bug(space.read_attachment(&file, ..9, std::time::Duration::ZERO).wait());
    }
    finish(&space, Trimming::on_request(space.id(), TrimRequest::default())).unwrap();
    space.store().check().unwrap();
}

/// A writer's report reads back the same, and one that rides in a batch never stops sync.
pub fn report(input: &[u8]) {
    let Ok(report) = Report::decode(input) else { return };
    assert_eq!(Report::decode(&report.encode()).as_ref(), Ok(&report));
    let frame = batch::with_report(batch::compress(&[], 1).unwrap(), Some(&report));
    forgery::send(&empty_space(), Content::Compressed(&frame)).unwrap();
}

/// A rule is refused with a reason, or is shared and leaves the space usable.
pub fn rule(input: &[u8]) {
    let Ok(rule) = serde_json::from_slice::<Rule>(input) else { return };
    let space = busy_space();
    assert_is_no_bug(space.share_rule("rule", &rule));
    assert_is_usable(&space);
    space.store().check().unwrap();
}

/// As a script for typists, it gives the same changes and texts with our index as with Automerge.
pub fn typing(script: &[u8]) {
    text_oracle::typing(script);
}

/// As the body of a change, it means the same to Automerge if our index takes it.
pub fn change(body: &[u8]) {
    text_oracle::forged(body);
}

/// It is refused with a reason, or commits an operation that other devices accept.
pub fn json(input: &[u8]) {
    let Ok(operation) = Operation::from_json(&String::from_utf8_lossy(input)) else { return };
    let (author, other) = (busy_space(), empty_space());
    assert_is_no_bug(author.commit(&operation));
    simulation::deliver(&other, &simulation::batches(&author, usize::MAX).unwrap()).unwrap();
    assert_eq!((other.digest().unwrap(), other.status().unwrap().set_aside), (author.digest().unwrap(), 0));
}

fn assert_is_no_bug<T>(outcome: triplicate::Result<T>) {
    if let Err(error) = outcome {
        assert!(!matches!(error.kind(), "internal" | "corrupt"), "{error}");
    }
}
