//! An attachment's pieces, against the manual's own description of them.

use triplicate_protocol::attachment::{self, AttachmentId, CHUNK_BYTES, MANIFEST, Manifest, Sealer};
use triplicate_protocol::crypto::{Secret, hash};

use crate::rng;

/// Two chunks, of which the second has three bytes.
fn sealed() -> ([Vec<u8>; 2], Manifest, Secret) {
    let (mut rng, first) = (rng(), vec![7; CHUNK_BYTES]);
    let mut sealer = Sealer::new(&mut rng);
    let chunks = [&first[..], b"end"].map(|content| sealer.seal(content, &mut rng).unwrap());
    let (manifest, key) = sealer.finish();
    (chunks, manifest, key)
}

#[test]
fn the_bytes_are_as_documented() {
    let (chunks, manifest, key) = sealed();
    assert_eq!(key.decrypt("test", b"attachment\0\0\0\x02", &chunks[1]).unwrap(), b"end");
    assert_eq!(manifest.bytes(), chunks.each_ref().map(|chunk| *blake3::hash(chunk).as_bytes()).concat());
    let rest: [u8; 32] = hash("attachment", &[&[0, 0, 0, 0, 0, 4, 0, 3], manifest.bytes()]);
    assert_eq!(manifest.id().0, *[&[0, 0, 4, 0, 3], &rest[5..]].concat());

    let (id, second) = (manifest.id(), chunks[0].len() as u64);
    assert_eq!(
        [1, 2, MANIFEST, 3].map(|it| id.place(it)),
        [Some(0..second), Some(second..second + 43), Some(second + 43..id.stored_bytes()), None]
    );
    assert_eq!([0..1, 5..u64::MAX, id.size()..u64::MAX].map(|bytes| id.pieces_with(bytes)), [1..2, 1..3, 1..1]);
}

#[test]
fn not_even_its_key_makes_other_pieces_pass() {
    let (chunks, manifest, key) = sealed();
    manifest.check(2, &chunks[1]).unwrap();
    let forged = key.encrypt(b"attachment\0\0\0\x02", b"END", &mut rng());
    assert_eq!(attachment::open(&key, 2, &forged).unwrap(), b"END");
    assert!(
        [(2, &forged), (1, &chunks[1]), (MANIFEST, &chunks[1]), (u32::MAX, &chunks[1])]
            .iter()
            .all(|(piece, bytes)| manifest.check(*piece, bytes).is_err())
    );
    assert!(attachment::open(&key, 1, &chunks[1]).is_err());

    let listing_it = [&manifest.bytes()[..32], blake3::hash(&forged).as_bytes()].concat();
    assert!(Manifest::parse(manifest.id(), listing_it).is_err());
    assert!(Manifest::parse(AttachmentId([u8::MAX; 32]), Vec::new()).is_err());
    assert_eq!(Manifest::parse(manifest.id(), manifest.bytes().to_vec()).unwrap(), manifest);
}
