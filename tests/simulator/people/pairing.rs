//! Making pairing codes, and using them.

use std::time::Duration;

use triplicate::{DeviceId, PersonId};

use crate::world::World;

#[derive(Clone)]
pub struct Code {
    text: String,
    person: PersonId,
    by: DeviceId,
}

impl World {
    pub fn pair(&mut self, device: usize) {
        let life = self.dice.percent(15).then(|| Duration::from_millis(self.dice.time(8000)));
        if self.make_code(device, life) {
            self.later(3000, device, Self::pass_code_on);
        }
    }

    pub fn make_code(&mut self, device: usize, life: Option<Duration>) -> bool {
        let Some(person) = self.store(device).person().unwrap() else { return false };
        let outcome = life.map_or_else(|| person.pair(), |life| person.pair_expiring(life));
        let Some(text) = self.count_if(device, "pairing code", outcome) else { return false };
        self.people.codes.push(Code { text, person: person.id(), by: self.id(device) });
        self.after_step(device);
        true
    }

    /// Now and then it is one that has been used.
    fn pass_code_on(&mut self, _: usize) {
        let age = if self.dice.percent(90) { 0 } else { self.dice.index(3) };
        let code = self.people.codes.len().saturating_sub(1 + age);
        if let Some(device) = self.device_for(self.people.codes[code].person) {
            self.use_code(device, code);
        }
    }

    pub fn use_code(&mut self, device: usize, code: usize) {
        let (Code { text, by, .. }, id) = (self.people.codes[code].clone(), self.id(device));
        if self.count_if(device, "code used", self.store(device).join_person(&text)).is_some() {
            self.people.paired_by.insert(id, by);
            if self.people.stolen.contains(&by) {
                self.people.stolen.insert(id);
            }
        }
        self.after_step(device);
    }
}
