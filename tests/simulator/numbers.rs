//! Numbering invoices: keeping blocks in hand, issuing, retrying, and spoiling what was issued.

use serde_json::json;
use triplicate::{Receipt, Result, Transaction};
use triplicate_replica::draft::reserve_numbers;
use triplicate_replica::state::sequences::hand;
use triplicate_tests::simulation;

use crate::deed::Deed;
use crate::history::{Key, Work};
use crate::world::World;

/// Both the sequence and the collection.
pub const INVOICES: &str = "invoices";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Billing {
    Reserve,
    /// Numbers the invoice that is named after the work.
    Issue,
    Skip(i64),
    Delete(Key),
    Erase(Key),
    Overwrite(Key),
}

impl Billing {
    pub fn kind(self) -> &'static str {
        match self {
            Self::Reserve => "reserve numbers",
            Self::Issue => "number",
            Self::Skip(_) => "skip numbers",
            Self::Erase(_) => "erase",
            Self::Delete(_) | Self::Overwrite(_) => "spoil invoice",
        }
    }

    pub fn perform(self, tx: &mut Transaction<'_>, key: Key) -> Result<()> {
        match self {
            Self::Reserve => return reserve_numbers(tx),
            Self::Issue => tx.number(INVOICES, &key.to_string(), "number", INVOICES),
            Self::Skip(through) => tx.skip_numbers(INVOICES, through),
            Self::Delete(invoice) => tx.delete(INVOICES, &invoice.to_string()),
            Self::Erase(invoice) => tx.erase(INVOICES, &invoice.to_string()),
            Self::Overwrite(invoice) => tx.put(INVOICES, &invoice.to_string(), &json!({"number": "cancelled"})),
        }
        .map(drop)
    }
}

impl Work {
    pub fn is_issue(&self) -> bool {
        matches!(self.deed, Deed::Bill(Billing::Issue))
    }
}

impl World {
    /// Does what the host does at a sync.
    pub fn top_up(&mut self, device: usize) {
        let block = self.dice.one_of([1, 2, 3, 12]);
        self.count_if(device, "set block", self.space(device).set_sequence_block(INVOICES, Some(block)));
        self.perform(device, Deed::Bill(Billing::Reserve), 100);
    }

    pub fn rush_for_numbers(&mut self, _: usize) {
        for device in Vec::from_iter(self.devices.keys().copied()) {
            self.top_up(device);
            self.after_step(device);
        }
    }

    /// Numbers a new invoice, or one that was lately numbered somewhere.
    pub fn bill(&mut self, device: usize) {
        let recent = self.history.works.iter().rev().filter(|work| work.has_uniquifier && work.is_issue()).take(3);
        let key = match self.dice.pick(recent.map(|work| work.key)) {
            Some(key) if self.dice.percent(35) => Some(key),
            _ => self.dice.percent(70).then(|| self.history.new_key()),
        };
        let work = self.begin(device, Deed::Bill(Billing::Issue), key);
        self.commit_or_confirm(work, 15);
        if self.space(device).sequence(INVOICES).is_ok_and(|it| it.in_hand == 0) && self.dice.percent(50) {
            self.later(self.pace, device, Self::top_up);
        }
    }

    pub fn spoil_invoice(&mut self, device: usize) {
        let invoices = self.history.works.iter().filter(|work| work.is_issue() && work.operation.is_some());
        if let Some(key) = self.dice.pick(invoices.map(|work| work.key)) {
            let billing = self.dice.one_of([Billing::Delete(key), Billing::Erase(key), Billing::Overwrite(key)]);
            self.perform(device, Deed::Bill(billing), 0);
        }
    }

    pub fn skip_numbers(&mut self, device: usize) {
        let highest = self.space(device).sequence(INVOICES).map_or(0, |it| it.highest);
        let through = self.dice.between(1, highest + 3);
        self.perform(device, Deed::Bill(Billing::Skip(through)), 30);
    }

    /// Does to a copy what `restore` does to a backup. Returns whether it could.
    pub fn abandon_numbers(&mut self, copy: usize) -> bool {
        let outcome = simulation::write(&self.space(copy), |db, _| hand::abandon_all(db));
        self.count_if(copy, "numbers abandoned", outcome).is_some()
    }

    /// Notes the number that a commit or an attempt was given. A retry must have the same as before.
    pub fn note_number(&mut self, work: usize, receipt: &Receipt) {
        let Work { device, key, has_uniquifier, .. } = self.history.works[work];
        if !self.history.works[work].is_issue() {
            return assert_eq!(receipt.numbers, [], "the work {key} asked for no number");
        }
        let [issued] = &receipt.numbers[..] else { panic!("the work {key} has the numbers {:?}", receipt.numbers) };
        if !receipt.duplicate {
            self.history.numbers.entry(receipt.id).or_default().push(issued.number);
        }
        let is_so = self.history.numbers.get(&receipt.id).is_some_and(|all| all.contains(&issued.number));
        assert!(is_so, "a retry of the work {key} has a number that its first never had: {receipt:?}");
        // An attempt may yet be refused.
        if has_uniquifier && (receipt.duplicate || !receipt.confirmed) {
            let has_forks = self.history.has_forks;
            let before = self.device(device).memory.numbers.insert(key, issued.number);
            assert!(
                before.is_none_or(|before| before == issued.number) || has_forks,
                "on device {device}, a retry of the work {key} has the number {}, after {before:?}",
                issued.number
            );
            before.inspect(|_| self.count(device, "number kept by a retry"));
        }
    }
}
