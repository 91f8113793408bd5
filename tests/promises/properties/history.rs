//! A random history: devices that work apart, and now and then reach the relay.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use triplicate::{
    Apology, ApologyKind, Basis, Error, OperationId, Options, PoolSettings, Receipt, Result, Space, Transaction,
    Verdict,
};
use triplicate_tests::simulation;

use super::naive::{Done, Entry};
use crate::support::{PATIENCE, World, id, sync};

const POOLS: [&str; 2] = ["red", "blue"];
const TILLS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Policy {
    /// No guesses, and nothing that the guide lists as reality intervening.
    SharesAndConfirmations,
    Anything,
}

pub struct History {
    pub tills: [Space; TILLS],
    /// Members that have heard nothing since they joined.
    pub observers: [Space; 2],
    pub done: BTreeMap<OperationId, Done>,
    pub rng: StdRng,
    policy: Policy,
    ticks: Arc<AtomicU64>,
    _world: World,
}

/// What to ask for. The receipt and the ledger say what the engine made of it.
#[derive(Clone, Copy)]
enum Ask {
    Floor(i64),
    Give(i64),
    WriteOff(i64),
    Take(i64),
    Allot(usize, i64),
    Return(i64),
    Reclaim(usize, i64),
}

impl History {
    pub fn new(seed: u64, policy: Policy) -> Self {
        let (world, mut rng, ticks) = (World::new(), StdRng::seed_from_u64(seed), Arc::<AtomicU64>::default());
        // The clocks disagree, and no two ever read the same, so the seed alone decides the order of stamps.
        let stores = [0, 1, 2, 3, 4].map(|number| {
            let (ticks, start) = (ticks.clone(), 1_800_000_000_000 + rng.random_range(0..20) * 8 + number);
            simulation::with_clock(Options::new().paused(true), move || start + ticks.load(Ordering::SeqCst) * 8)
                .in_memory()
                .unwrap()
        });
        let [a, b, c, observers @ ..] = world.space_on(stores);
        let mut history =
            Self { tills: [a, b, c], observers, done: BTreeMap::new(), rng, policy, ticks, _world: world };
        for pool in POOLS {
            history.ask(0, false, None, &[(pool, Ask::Floor(-2)), (pool, Ask::Give(20))]);
        }
        for till in 0..TILLS {
            history.ask(0, true, None, &POOLS.map(|pool| (pool, Ask::Allot(till, 3))));
        }
        sync(&history.tills.each_ref());
        history
    }

    /// Does one random thing, and returns the device that did it.
    pub fn step(&mut self) -> Space {
        let rng = &mut self.rng;
        let (till, other, amount) = (rng.random_range(..TILLS), rng.random_range(..TILLS), rng.random_range(1..=5));
        let [pool, other_pool] = if rng.random_bool(0.7) { POOLS } else { [POOLS[1], POOLS[0]] };
        let order = rng.random_range(0..12);
        let kinds = if self.policy == Policy::Anything { 28 } else { 20 };
        match rng.random_range(0..kinds) {
            0..3 => self.tills[till].sync(PATIENCE).wait().unwrap(),
            3..8 => self.ask(till, false, None, &[(pool, Ask::Take(amount))]),
            8..11 => {
                self.ask(till, order % 4 == other, Some(format!("order:{}", order % 5)), &[(POOLS[0], Ask::Take(2))])
            }
            11..13 => self.ask(till, true, None, &[(pool, Ask::Take(amount))]),
            13..15 => self.ask(till, true, None, &[(pool, Ask::Allot(other, amount))]),
            15 => self.ask(till, false, None, &[(pool, Ask::Allot(other, amount / 2 + 1))]),
            16 => self.ask(till, false, None, &[(pool, Ask::Return(amount / 2 + 1))]),
            17 => self.ask(till, false, None, &[(pool, Ask::Take(amount)), (other_pool, Ask::Give(amount))]),
            18..20 => self.ask(till, false, None, &[(pool, Ask::Give(amount * 2))]),
            20..22 => self.ask(till, false, None, &[(pool, Ask::WriteOff(amount * 2))]),
            22 => self.ask(till, false, None, &[(pool, Ask::Floor(amount - 4))]),
            23 => self.ask(0, true, None, &[(pool, Ask::Reclaim(other, amount / 2 + 1))]),
            24 => self.ask(till, false, Some(format!("order:{}", order % 5)), &[(pool, Ask::Take(amount))]),
            _ => self.settle_one(till),
        }
        self.tills[till].clone()
    }

    fn ask(&mut self, till: usize, is_confirmed: bool, uniquifier: Option<String>, asks: &[(&str, Ask)]) {
        self.ticks.fetch_add(1, Ordering::SeqCst);
        let (space, devices) = (self.tills[till].clone(), self.tills.each_ref().map(id));
        let settings =
            if self.policy == Policy::Anything { PoolSettings::new() } else { PoolSettings::new().guess_up_to(0) };
        let build = |tx: &mut Transaction<'_>| -> Result<()> {
            uniquifier.as_deref().map(|uniquifier| tx.uniquifier(uniquifier)).transpose()?;
            for &(pool, ask) in asks {
                match ask {
                    Ask::Floor(floor) => tx.pool(pool, settings.floor(floor)),
                    Ask::Give(amount) => tx.give(pool, amount),
                    Ask::WriteOff(amount) => tx.write_off(pool, amount),
                    Ask::Take(amount) => tx.take(pool, amount),
                    Ask::Allot(to, amount) => tx.allot(pool, devices[to], amount),
                    Ask::Return(amount) => tx.return_share(pool, amount),
                    Ask::Reclaim(from, amount) => tx.reclaim(pool, devices[from], amount),
                }?;
            }
            Ok(())
        };
        let receipt = match if is_confirmed { space.confirm(PATIENCE, build).wait() } else { space.transact(build) } {
            Err(Error::Insufficient { .. } | Error::NeedsConfirmation(_) | Error::UniquifierMismatch { .. }) => return,
            Ok(receipt) if receipt.duplicate => return,
            outcome => outcome.unwrap(),
        };
        let (me, mut entries) = (devices[till], Vec::new());
        for &(pool, ask) in asks {
            let posted = |kind: &str| {
                let sql = "select amount from triplicate_ledger where operation = ? and pool = ? and kind = ?";
                space.query(sql, (receipt.id, pool, kind)).unwrap().parse::<i64>().unwrap().pop()
            };
            let entry = match ask {
                Ask::Floor(floor) => Entry::Floor(floor),
                Ask::Give(amount) => Entry::Give(amount),
                Ask::WriteOff(amount) => Entry::WriteOff(amount),
                Ask::Take(amount) if receipt.takes[0].basis == Basis::Share => Entry::FromShare(amount),
                Ask::Take(amount) if receipt.takes[0].basis == Basis::Guess => Entry::Guess(amount),
                Ask::Take(amount) => {
                    entries.extend(
                        posted("return").map(|amount| (pool.to_owned(), Entry::Release { from: me, to: None, amount })),
                    );
                    Entry::Confirmed(amount)
                }
                Ask::Allot(to, amount) if posted("allot").is_some() => Entry::Allot { to: devices[to], amount },
                Ask::Allot(to, amount) => Entry::Release { from: me, to: Some(devices[to]), amount },
                Ask::Return(amount) => Entry::Release { from: me, to: None, amount },
                Ask::Reclaim(from, amount) => Entry::Release { from: devices[from], to: None, amount },
            };
            entries.push((pool.to_owned(), entry));
        }
        self.remember(&space, &receipt, entries, None);
    }

    fn settle_one(&mut self, till: usize) {
        let mut open = self.tills[till].apologies().unwrap();
        open.retain(|apology| apology.kind != ApologyKind::Mismatch);
        open.sort_by_key(|apology| (apology.operation, apology.kind, apology.subject.clone()));
        let verdict = if self.rng.random_bool(0.5) { Verdict::Void } else { Verdict::Keep };
        if let Some(apology) = open.first() {
            self.settle(till, apology, verdict);
        }
    }

    /// Settles with a voucher, which is counted in a record named for the apology.
    pub fn settle(&mut self, till: usize, apology: &Apology, verdict: Verdict) {
        self.ticks.fetch_add(1, Ordering::SeqCst);
        let space = self.tills[till].clone();
        let receipt = space.transact(|tx| {
            tx.settle(apology.id, verdict)?.add("vouchers", &apology.id.to_string(), "count", 1).map(drop)
        });
        let cause = self.done[&apology.operation.unwrap()].cause();
        self.remember(&space, &receipt.unwrap(), Vec::new(), Some((cause, apology.subject.clone(), verdict)));
    }

    /// Reacts to each take that the device has not reacted to, counting it in a record named for its cause.
    pub fn ship(&mut self, till: usize) {
        let space = self.tills[till].clone();
        let feed = space.feed("shipping").unwrap();
        while let Some(item) = feed.peek().unwrap() {
            self.ticks.fetch_add(1, Ordering::SeqCst);
            let order =
                item.operation.as_ref().map(|operation| &self.done[&operation.id]).filter(|done| is_order(done));
            let receipt = feed.react(&item, |tx| {
                order.map_or(Ok(()), |order| tx.add("shipments", &order.cause(), "count", 1).map(drop))
            });
            if let Some(receipt) = receipt.unwrap().filter(|receipt| !receipt.duplicate) {
                self.remember(&space, &receipt, Vec::new(), None);
            }
        }
    }

    fn remember(
        &mut self,
        space: &Space,
        receipt: &Receipt,
        entries: Vec<(String, Entry)>,
        settles: Option<(String, String, Verdict)>,
    ) {
        let logged = space.query("select stamp, uniquifier from triplicate_log where id = ?", receipt.id).unwrap();
        let (stamp, uniquifier) = logged.parse().unwrap().remove(0);
        let done = Done {
            id: receipt.id,
            stamp,
            device: id(space),
            uniquifier,
            confirmed: receipt.confirmed,
            entries,
            settles,
        };
        self.done.insert(receipt.id, done);
        // One batch for each operation, so that they can be delivered in any order.
        simulation::batches(space, 1).unwrap();
    }
}

pub fn is_order(done: &Done) -> bool {
    done.entries.iter().any(|(_, entry)| matches!(entry, Entry::Guess(_) | Entry::Confirmed(_) | Entry::FromShare(_)))
}
