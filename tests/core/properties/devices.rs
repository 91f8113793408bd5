//! Devices whose clocks and deliveries a test decides.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use serde_json::Value;
use tempfile::TempDir;
use triplicate::Space;
use triplicate_tests::{Fleet, simulation};

use super::Step;

pub const WRITERS: usize = 3;

/// Operations, by the order in which they were committed, sealed together.
#[derive(Clone)]
struct Parcel {
    operations: Vec<usize>,
    batches: Vec<Vec<u8>>,
}

/// One device's chance to commit the operation with this number.
pub struct Turn<'a> {
    pub space: &'a Space,
    pub known: &'a BTreeSet<usize>,
    pub number: usize,
    pub uniquifier: Option<u8>,
}

pub struct Devices<'a> {
    blank: &'a [Space; WRITERS + 1],
    folder: TempDir,
    launches: u8,
    pub now_ms: Arc<AtomicU64>,
    pub spaces: Vec<Space>,
    /// The operations that each device has.
    pub known: [BTreeSet<usize>; WRITERS],
    unsealed: [Vec<usize>; WRITERS],
    parcels: Vec<Parcel>,
}

impl<'a> Devices<'a> {
    /// Copies members of a space that has no operations. The last only listens.
    pub fn new(blank: &'a [Space; WRITERS + 1]) -> Self {
        let mut devices = Self {
            blank,
            folder: TempDir::new().unwrap(),
            launches: 0,
            now_ms: Arc::default(),
            spaces: Vec::new(),
            known: Default::default(),
            unsealed: Default::default(),
            parcels: Vec::new(),
        };
        devices.spaces = (0..WRITERS).map(|device| devices.open(device)).collect();
        devices
    }

    fn open(&mut self, device: usize) -> Space {
        let (path, now_ms) = (self.folder.path().join(device.to_string()), self.now_ms.clone());
        if !path.exists() {
            self.blank[device.min(WRITERS)].store().back_up(&path).unwrap();
        }
        self.launches += 1;
        let options =
            simulation::simulated(Fleet::options(), [self.launches; 32], move || now_ms.load(Ordering::Relaxed));
        options.open(path).unwrap().spaces().unwrap().remove(0)
    }

    pub fn restart(&mut self, device: usize) {
        self.spaces[device].store().close();
        self.spaces[device] = self.open(device);
    }

    pub fn note_commit(&mut self, device: usize, operation: usize) {
        self.known[device].insert(operation);
        self.unsealed[device].push(operation);
    }

    fn seal(&mut self, device: usize) {
        let operations = std::mem::take(&mut self.unsealed[device]);
        if !operations.is_empty() {
            self.parcels.push(Parcel { operations, batches: simulation::seal(&self.spaces[device]).unwrap() });
        }
    }

    /// Seals `from`'s work, and gives `to` those of anyone's parcels that the bits of `choice` pick.
    pub fn gossip(&mut self, from: usize, to: usize, choice: u64) {
        self.seal(from);
        let chosen = self.parcels.iter().rev().enumerate().filter(|(index, _)| choice >> (index % 64) & 1 == 1);
        let chosen: Vec<Parcel> = chosen.map(|(_, parcel)| parcel.clone()).collect();
        self.known[to].extend(chosen.iter().flat_map(|parcel| &parcel.operations));
        simulation::deliver(&self.spaces[to], &Vec::from_iter(chosen.into_iter().flat_map(|it| it.batches))).unwrap();
    }

    /// Commits operation 0, which every writer then has.
    pub fn start_with(&mut self, fields: &Value) {
        self.spaces[0].put("c", "x", fields).unwrap();
        self.note_commit(0, 0);
        (0..WRITERS).for_each(|to| self.gossip(0, to, u64::MAX));
    }

    /// Takes the steps. `commit` is given a turn, and says whether it made an operation.
    pub(super) fn play<E>(&mut self, steps: Vec<Step<E>>, mut commit: impl FnMut(Turn<'_>, E) -> bool) {
        for (number, step) in (1..).zip(steps) {
            match step {
                Step::Restart(device) => self.restart(device),
                Step::Gossip { from, to, choice } => self.gossip(from, to, choice),
                Step::Commit { device, now_ms, uniquifier, effects } => {
                    self.now_ms.store(now_ms, Ordering::Relaxed);
                    let (space, known) = (&self.spaces[device], &self.known[device]);
                    if commit(Turn { space, known, number, uniquifier }, effects) {
                        self.note_commit(device, number);
                    }
                }
            }
        }
    }

    /// Every batch, in the order of sealing.
    pub fn batches(&mut self) -> Vec<Vec<u8>> {
        (0..WRITERS).for_each(|device| self.seal(device));
        self.parcels.iter().flat_map(|parcel| parcel.batches.clone()).collect()
    }

    /// Adds a device that has nothing yet.
    pub fn listener(&mut self) -> Space {
        let listener = self.open(self.spaces.len());
        self.spaces.push(listener.clone());
        listener
    }

    /// Gives the writers and two new devices everything, each in its own order, repetition and grouping.
    pub fn converge(&mut self, seed: u64) {
        let (all, mut random) = (self.batches(), StdRng::seed_from_u64(seed));
        (0..2).for_each(|_| drop(self.listener()));
        for space in &self.spaces {
            let mut batches: Vec<_> = all.iter().flat_map(|it| vec![it.clone(); random.random_range(1..3)]).collect();
            batches.shuffle(&mut random);
            batches.chunks(random.random_range(1..8)).for_each(|page| simulation::deliver(space, page).unwrap());
            assert_eq!(space.digest().unwrap(), self.spaces[0].digest().unwrap());
            assert_eq!(space.conflicts().unwrap(), self.spaces[0].conflicts().unwrap());
            space.store().check().unwrap();
        }
    }
}
