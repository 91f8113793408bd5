//! Packs: the same state from fewer bytes, whoever has which batches.

mod convergence;
mod dishonest;
mod sizes;
mod upkeep;

use triplicate::Space;
use triplicate_protocol::batch::Batch;
use triplicate_tests::simulation;

fn text(space: &Space) -> String {
    space.text("notes", "n", "body").unwrap().read().unwrap().content
}

/// Types at the end of the note, one operation a letter.
fn type_offline(space: &Space, letters: &str) {
    for (at, letter) in (text(space).chars().count()..).zip(letters.chars()) {
        space.transact(|tx| tx.splice("notes", "n", "body", at, 0, &letter.to_string()).map(drop)).unwrap();
    }
}

/// The same, with one batch a letter, as when connected. Returns all of the device's batches.
fn type_sealed(space: &Space, letters: &str) -> Vec<Vec<u8>> {
    type_offline(space, letters);
    batches(space)
}

fn batches(space: &Space) -> Vec<Vec<u8>> {
    simulation::batches(space, 0).unwrap()
}

fn ids(space: &Space) -> std::collections::BTreeSet<String> {
    batches(space).iter().map(|bytes| Batch::id_of(bytes).to_string()).collect()
}

/// They have one state and one set of batches, and each state follows from those batches.
fn assert_alike(devices: &[&Space]) {
    for device in devices {
        assert_eq!(device.digest().unwrap(), devices[0].digest().unwrap());
        assert_eq!(ids(device), ids(devices[0]));
        device.store().check().unwrap();
    }
}
