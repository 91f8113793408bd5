//! Who comes and goes.

use std::time::Duration;

use triplicate::{DeviceId, Role};
use triplicate_tests::simulation;

use crate::faults::MOST_DEVICES;
use crate::world::{Event, World};

impl World {
    /// Starts the device that makes the space.
    pub fn found(&mut self) -> usize {
        let (link, founder) = (self.relay().link.to_string(), self.add_newcomer(None));
        if self.has_people && self.dice.percent(35) {
            self.become_person(founder);
        }
        let space = self.store(founder).create_space(Some(&link)).unwrap();
        self.shared = Some(space.id());
        self.take_in(founder, space);
        founder
    }

    pub fn join(&mut self, invite: &str) -> usize {
        self.add_device(None, |store| store.join(invite).unwrap())
    }

    pub fn any_role(&mut self) -> Role {
        self.dice.one_of([Role::Reader, Role::Writer, Role::Writer, Role::Admin, Role::Admin])
    }

    fn role(&self, device: usize) -> Option<Role> {
        self.space(device).status().unwrap().role
    }

    /// Has a device that takes itself for an admin make a change.
    pub fn administer<T>(
        &mut self,
        what: &'static str,
        change: impl FnOnce(&triplicate::Space, DeviceId) -> triplicate::Result<T>,
    ) -> Option<T> {
        let admins: Vec<_> = self.devices.keys().copied().filter(|it| self.role(*it) == Some(Role::Admin)).collect();
        let (admin, target) = (self.dice.pick(admins)?, self.any_device_id());
        self.note(format_args!("device {admin} picks {target}"));
        let outcome = self.count_if(admin, what, change(&self.space(admin), target));
        self.after_step(admin);
        outcome
    }

    pub fn invite(&mut self, device: usize) {
        let (role, life) =
            (self.any_role(), self.dice.percent(20).then(|| Duration::from_millis(self.dice.time(8000))));
        let invite = self.administer("invite", |space, _| match life {
            Some(life) => space.invite_expiring(role, life),
            None => space.invite(role),
        });
        self.invites.extend(invite);
        let delay = self.dice.time(4000);
        self.schedule(delay, Event::Later(device, Self::use_invite));
    }

    /// A device that was removed, or a new one, presents an invite. Now and then it is one that has been used.
    pub fn use_invite(&mut self, _: usize) {
        let age = if self.dice.percent(80) { 0 } else { self.dice.index(3) };
        let Some(invite) = self.invites.iter().nth_back(age).cloned() else { return };
        match self.devices.keys().copied().find(|it| self.role(*it).is_none()) {
            Some(removed) if self.dice.percent(70) => {
                self.count_if(removed, "rejoin", self.space(removed).store().join(&invite));
                self.after_step(removed);
            }
            _ if self.devices.len() < MOST_DEVICES => {
                let device = self.join(&invite);
                self.count(device, "join");
            }
            _ => {}
        }
    }

    /// Whatever keeps a device out once faults are over, a new invite must let it in. Returns whether one was given.
    pub fn invite_back(&mut self) -> bool {
        let (space, devices) = (self.space_id(), Vec::from_iter(self.devices.keys().copied()));
        let roster = self.relay().roster(space);
        let admin = devices.iter().copied().find(|it| self.role_in(&roster, *it) == Some(Role::Admin));
        let may_return = |it: &usize| self.role_in(&roster, *it).is_none() && !self.is_locked_out(&roster, *it);
        let outsiders = Vec::from_iter(devices.into_iter().filter(may_return));
        let outsider = self.dice.pick(outsiders);
        let Some((admin, outsider)) = admin.zip(outsider) else { return false };
        // An invite is outranked by a removal that the relay had lost, or by a copy's own unsent request to leave.
        let copies = self.devices.keys().filter(|it| self.id(**it) == self.id(outsider)).count();
        let is_in = (0..copies + usize::from(self.history.has_forks)).any(|_| {
            // The outsider can bring back the admin's own leaving, which the relay had lost.
            if self.history.has_forks && self.role(admin) != Some(Role::Admin) {
                return true;
            }
            // One that holds a lost change which only an admin can deliver must come back as one.
            let is_outranked =
                self.space(outsider).status().unwrap().problem.is_some_and(|it| it.kind() == "not_allowed");
            let invite = self.space(admin).invite(if is_outranked { Role::Admin } else { Role::Writer }).unwrap();
            self.after_step(admin);
            self.drain();
            self.count(outsider, "invited back");
            self.space(outsider).store().join(&invite).unwrap();
            self.after_step(outsider);
            self.drain();
            let roster = self.relay().roster(space);
            self.role_in(&roster, outsider).is_some()
        });
        // Or it holds a lost revocation that voids the admin's own join, and with that its invites.
        let known = roster.with(simulation::roster(&self.space(outsider)).unwrap().entries().cloned()).unwrap();
        let voids_admin = self.history.has_forks && known.role(self.id(admin)) != Some(Role::Admin);
        assert!(is_in || voids_admin, "a new invite did not let device {outsider} in");
        true
    }

    pub fn revoke(&mut self, _: usize) {
        if let Some(invite) = self.invites.last().cloned() {
            self.administer("revoke", |space, _| space.revoke_invite(&invite));
        }
    }

    pub fn set_role(&mut self, _: usize) {
        let role = self.any_role();
        self.administer("set role", |space, target| space.set_role(target, role));
    }

    pub fn remove(&mut self, device: usize) {
        if self.dice.percent(80) {
            self.administer("removal", |space, target| space.remove(target));
        } else {
            let space = self.space(device);
            self.count_if(device, "leave", space.remove(space.store().device()));
        }
    }

    pub fn rename(&mut self, _: usize) {
        let name = format!("name {}", self.dice.below(4));
        self.administer("rename", |space, target| space.set_name(target, &name));
    }
}
