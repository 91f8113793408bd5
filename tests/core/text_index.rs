//! The index of a text, with Automerge as its oracle.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_bytes::ByteBuf;
use triplicate_merge::text::{self, FIRST_HEAD, Splice};
use triplicate_protocol::ids::to_hex;
use triplicate_tests::text_oracle;

#[test]
fn it_makes_and_shows_what_automerge_does() {
    let seeds = std::env::var("PROPTEST_CASES").map_or(40, |cases| cases.parse().unwrap());
    let typed = (0..seeds).map(|seed| {
        let mut random = StdRng::seed_from_u64(seed);
        text_oracle::typing(&Vec::from_iter((0..1500).map(|_| random.random()))).len()
    });
    assert!(typed.sum::<usize>() as u64 > 50 * seeds);
}

#[test]
fn a_forged_change_that_it_takes_means_the_same_to_automerge() {
    let mut outcomes = Vec::new();
    for body in text_oracle::honest_bodies() {
        // What comes before is a dependency, without which the change only waits.
        for (at, step) in (33..body.len().min(200)).flat_map(|at| [(at, 1), (at, u8::MAX)]) {
            let mut forged = body.clone();
            forged[at] = forged[at].wrapping_add(step);
            outcomes.push(text_oracle::forged(&forged));
        }
    }
    let taken = outcomes.iter().filter(|is_taken| **is_taken).count();
    assert!(taken > 100 && outcomes.len() - taken > 100, "it took {taken} of {}", outcomes.len());
}

/// Stored texts depend on these, so an upgrade of Automerge must not change them.
#[test]
fn derived_changes_keep_their_hashes() {
    assert_eq!(text::in_automerge([].iter(), [1; 16]).unwrap().heads(), [FIRST_HEAD]);
    assert_eq!(to_hex(&FIRST_HEAD), "ae2d83ba49ba3da829ff7fae54ab7e399f6a1d7a62591d4431e11a3e2f483019");
    assert_eq!(
        to_hex(&text::seed("hello").unwrap().0),
        "79eaad8a1251fdb1fc7b77a5832c8e3773228164770a2514fe3700ad09587d8c"
    );
}

#[test]
fn changes_that_clash_are_left_to_automerge_and_rejected_alike_in_any_order() {
    let typed =
        |actor, text| text::empty([actor; 16]).splice(&[FIRST_HEAD], &[Splice::new(0, 0, text)]).unwrap().unwrap().1;
    let mut chunks = [typed(1, "honest "), typed(2, "one "), typed(2, "two "), ByteBuf::from(b"junk".to_vec())];
    let mut index = text::empty([9; 16]);
    assert_eq!(chunks.each_ref().map(|chunk| index.absorb(chunk).is_some()), [true, true, false, false]);

    let mut first = text::in_automerge(chunks.iter(), [9; 16]).unwrap();
    let heads = first.heads();
    assert!(first.rejected() == 2 && first.content(&heads).unwrap().contains("honest "));
    chunks.reverse();
    assert_eq!(text::in_automerge(chunks.iter(), [9; 16]).unwrap().heads(), heads);
}
