//! Sharing rules, keeping to them, and ignoring them as a modified client would.

use std::collections::BTreeSet;

use serde_json::json;
use triplicate::{DeviceId, Error, PoolSettings, Result, Rule, Transaction};
use triplicate_tests::forgery;

use crate::checks::rules::{breaches, check_apologies, standing_apologies};
use crate::deed::{Deed, LOOSE, LOWEST_FLOOR};
use crate::history::Key;
use crate::world::World;

pub const CLIENTS: [&str; 4] = ["a", "b", "c", "d"];
pub const MOST_CLIENTS: usize = 3;
pub const LARGEST_GIVE: i64 = 9;
pub const LOWEST_FLOOR_ALLOWED: i64 = LOWEST_FLOOR + 1;
/// The last two judge work that has no model here, so only agreement is checked.
const NAMES: [&str; 9] =
    ["unique", "references", "check", "sql", "writers", "pool check", "pool writers", "scraps", "notes"];

/// An edit of a record that rules judge.
#[derive(Debug, Clone, Copy)]
pub enum Filing {
    Mail(&'static str, Option<u64>),
    Boss(&'static str, Option<&'static str>),
    Age(&'static str, i64),
    Delete(&'static str),
    Restore(&'static str),
    Erase(&'static str),
    /// Writes the work's key to one of a price's fields.
    Price(&'static str, &'static str),
    /// Adds 1 to a counter that nothing overwrites.
    Raise(&'static str),
}

impl Filing {
    pub fn kind(self) -> &'static str {
        if let Self::Erase(_) = self { "erase" } else { "ruled edit" }
    }

    pub fn perform(self, tx: &mut Transaction<'_>, key: Key) -> Result<()> {
        match self {
            Self::Mail(id, mail) => tx.put("clients", id, &json!({"mail": mail})),
            Self::Boss(id, boss) => tx.put("clients", id, &json!({"boss": boss})),
            Self::Age(id, age) => tx.put("clients", id, &json!({"age": age})),
            Self::Delete(id) => tx.delete("clients", id),
            Self::Restore(id) => tx.restore("clients", id),
            Self::Erase(id) => tx.erase("clients", id),
            Self::Price(id, field) => tx.put("prices", id, &json!({field: key})),
            Self::Raise(id) => tx.add("prices", id, "raises", 1),
        }
        .map(drop)
    }
}

fn rule(name: &str, member: Option<DeviceId>) -> Rule {
    match name {
        "unique" => Rule::unique("clients", ["mail"]),
        "references" => Rule::references("clients", "boss", "clients"),
        "check" => Rule::check("clients", "data ->> 'age' >= 0"),
        "sql" => Rule::sql(format!("select count(*) as clients from clients having count(*) > {MOST_CLIENTS}")),
        "writers" => Rule::writers("prices", member),
        "pool check" => Rule::pool_check("l*", format!("amount <= {LARGEST_GIVE} and floor >= {LOWEST_FLOOR_ALLOWED}")),
        "pool writers" => Rule::pool_writers("l*", member),
        "scraps" if member.is_none() => Rule::unique("scraps", ["x"]),
        collection => Rule::writers(collection, member),
    }
}

impl World {
    pub fn share_rules(&mut self, _: usize) {
        for name in NAMES {
            if self.dice.percent(60) {
                self.share(name);
            }
        }
    }

    pub fn change_rule(&mut self, _: usize) {
        match (self.dice.one_of(NAMES), self.dice.percent(70)) {
            (name, true) => self.share(name),
            (name, false) => _ = self.administer("drop rule", |space, _| space.drop_shared_rule(name)),
        }
    }

    fn share(&mut self, name: &str) {
        let names_one = self.dice.percent(50);
        self.administer("share rule", |space, member| space.share_rule(name, &rule(name, names_one.then_some(member))));
    }

    fn ruled_deed(&mut self) -> Deed {
        let (id, other, price) = (self.dice.one_of(CLIENTS), self.dice.one_of(CLIENTS), self.dice.one_of(["a", "b"]));
        Deed::File(match self.dice.below(20) {
            0..4 => Filing::Mail(id, self.dice.below(3).checked_sub(1)),
            4..7 => Filing::Boss(id, Some(other).filter(|_| self.dice.percent(80))),
            7..9 => Filing::Age(id, self.dice.between(-2, 1)),
            9..11 => Filing::Delete(id),
            11 => Filing::Restore(id),
            12 => Filing::Erase(id),
            13..16 => Filing::Price(price, self.dice.one_of(["net", "gross"])),
            16..18 => Filing::Raise(price),
            18 => return Deed::Give(LOOSE, LARGEST_GIVE + self.dice.between(0, 1)),
            _ => return Deed::Declare(LOOSE, PoolSettings::new().floor(self.dice.between(LOWEST_FLOOR, -1))),
        })
    }

    /// An honest commit adds no breach, and one that a rule refuses leaves no trace.
    pub fn keep_rules(&mut self, device: usize) {
        let (deed, space) = (self.ruled_deed(), self.space(device));
        // Duplicates have their edits withdrawn, which no other work does.
        let is_repeatable = |deed: &Deed| matches!(deed, Deed::File(Filing::Mail(..) | Filing::Price(..)));
        let last = self.history.works.iter().rfind(|work| work.has_uniquifier && is_repeatable(&work.deed)).cloned();
        let work = match last {
            Some(last) if self.dice.percent(10) => self.begin(device, last.deed, Some(last.key)),
            _ => {
                let key = (is_repeatable(&deed) && self.dice.percent(30)).then(|| self.history.new_key());
                self.begin(device, deed, key)
            }
        };
        if self.dice.percent(10) {
            return self.confirm(work);
        }
        let state = || (space.digest().unwrap(), space.status().unwrap().pending, standing_apologies(&space));
        let (before, known) = (state(), breaches(&space, &self.history));
        if let Some(Error::BrokenRule { .. }) = self.commit(work) {
            assert_eq!(state(), before, "a refused commit left a trace on device {device}");
            self.count(device, "refused by a rule");
        }
        let new = BTreeSet::from_iter(breaches(&space, &self.history).into_iter().filter(|it| it.is_worse(&known)));
        assert!(new.is_empty(), "device {device} let an honest commit break a rule: {new:?}");
        check_apologies(&space, &self.history);
    }

    pub fn ignore_rules(&mut self, device: usize) {
        let (space, disk) = (self.space(device), self.device(device).process.disk.clone());
        // It must be able to switch them on again.
        if disk.state().is_full || disk.state().commits_left.is_some() {
            return;
        }
        let act = self.dice.one_of::<fn(&mut Self, usize), 6>([
            Self::settle,
            Self::scribble,
            Self::type_text,
            Self::edit_ruled,
            Self::edit_ruled,
            Self::edit_ruled,
        ]);
        forgery::without_rules(&space, || {
            act(self, device);
            Ok(())
        })
        .unwrap();
        self.count(device, "rules ignored");
        check_apologies(&space, &self.history);
    }

    fn edit_ruled(&mut self, device: usize) {
        let deed = self.ruled_deed();
        self.perform(device, deed, 0);
    }
}
