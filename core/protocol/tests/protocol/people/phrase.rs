use triplicate_protocol::person::Root;

use crate::rng;

/// BIP 39's own vector for sixteen bytes of 0x7f.
const PHRASE: &str = "legal winner thank year wave sausage worth useful legal winner thank yellow";

/// If this fails, every phrase that someone has written down has stopped working.
#[test]
fn what_a_phrase_gives_never_changes() {
    let root = Root::from_phrase(PHRASE).unwrap();
    let vaults = [0, 1].map(|generation| root.vault(generation).opener().0.to_string());
    assert_eq!(
        [root.person().to_string(), root.home().unwrap().space().to_string(), vaults[0].clone(), vaults[1].clone()],
        [
            "bd3b5bf47a67b9616eb4f294a1f780ad",
            "130efe4c2d21ad040f16796814e4d88b",
            "0ba12d85db50d2b1353388d8483857c8",
            "0f8b72019872f0829d6b5c28ce3af8c0"
        ]
    );
}

#[test]
fn a_new_phrase_reads_back_whatever_its_case_spacing_and_numbering() {
    let (root, phrase) = Root::generate(&mut rng()).unwrap();
    let numbered: String = phrase.split(' ').zip(1..).map(|(word, at)| format!("{at}. {word},\r\n")).collect();
    for spelling in [&phrase, &format!("\u{feff} {}\t", phrase.to_uppercase().replace(' ', " \u{a0}")), &numbered] {
        assert_eq!(Root::from_phrase(spelling).unwrap().person(), root.person());
    }
}

#[test]
fn a_wrong_phrase_is_explained_without_quoting_a_word_of_the_secret() {
    let wrong = [
        (PHRASE.replace("sausage", "sossage"), "word 6, `sossage`"),
        (PHRASE.replace("wave sausage", "sausage wave"), "checksum"),
        (PHRASE.replace("wave ", ""), "12 words, not 11"),
        (PHRASE.replace("wave", &"é".repeat(999)), "word 5"),
        (String::new(), "not 0"),
    ];
    for (phrase, expected) in wrong {
        let message = Root::from_phrase(&phrase).unwrap_err().to_string();
        assert!(message.contains(expected) && message.len() < 150, "{message}");
        assert!(PHRASE.split(' ').all(|word| !message.contains(word)), "{message}");
    }
}
