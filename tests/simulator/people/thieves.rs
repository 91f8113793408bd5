//! A thief has a whole store, and goes on using it before and after it is locked out. It runs the shipped code.

use triplicate::Role;

use crate::world::{Event, World};

impl World {
    /// Takes a person's device, or a copy of its file.
    pub fn steal(&mut self, device: usize) {
        if self.owner(device).is_none() {
            return;
        }
        self.people.stolen.insert(self.id(device));
        let has_room = self.everyone().len() < super::MOST_DEVICES;
        let thief = if has_room && self.dice.percent(50) { self.copy(device) } else { device };
        self.count(thief, "theft");
        // What it does meanwhile reaches the relay after the lock-out.
        if self.dice.percent(35) {
            self.partition(thief);
        }
        for _ in 0..self.dice.between(2, 7) {
            let act = self.dice.one_of([Self::add, Self::add, Self::pair, Self::invite_accomplice, Self::abuse_role]);
            let delay = self.dice.below(3 * self.pace);
            self.schedule(delay, Event::Later(thief, act));
        }
        let delay = self.dice.below(2 * self.pace);
        self.schedule(delay, Event::Later(thief, Self::notice_theft));
    }

    fn invite_accomplice(&mut self, thief: usize) {
        let role = self.any_role();
        if let Some(invite) = self.count_if(thief, "invite", self.space(thief).invite(role)) {
            self.invites.push(invite);
            self.count(thief, "invite by a thief");
            self.later(4000, thief, Self::use_invite);
        }
    }

    fn abuse_role(&mut self, thief: usize) {
        let (space, target) = (self.space(thief), self.any_device_id());
        let outcome = match self.dice.below(4) {
            0 => self.count_if(thief, "leave", space.remove(self.id(thief))),
            1 => self.count_if(thief, "set role", space.set_role(target, Role::Reader)),
            _ => self.count_if(thief, "removal", space.remove(target)),
        };
        outcome.inspect(|()| self.count(thief, "cut by a thief"));
    }

    /// The person turns to a device that they still have, or to a new one.
    fn notice_theft(&mut self, thief: usize) {
        let person = self.people.claims[&self.id(thief)];
        let is_kept = |it: &usize| self.owner(*it) == Some(person) && !self.people.stolen.contains(&self.id(*it));
        let kept = Vec::from_iter(self.everyone().into_iter().filter(is_kept));
        match self.dice.pick(kept) {
            Some(device) if self.dice.percent(80) => self.lock_out(device),
            _ => self.recover_as(person, true),
        }
    }
}
