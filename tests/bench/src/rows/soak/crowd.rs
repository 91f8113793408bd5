//! Real devices, four to a space, with their stores in memory.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use serde_json::{Value, json};
use triplicate::{Attachment, Role, Space, Store, TrimOptions};

use crate::{Outcome, PATIENCE, check, data};

const MEMBERS: usize = 4;
/// Each looks after its share of the spaces, so that a trim that waits holds up few others.
const THREADS: usize = 25;
/// How often each device writes. Some writes come with an attachment, a reconnection or a trim.
const BETWEEN_WRITES: Duration = Duration::from_secs(30);
const ATTACHES_ONE_IN: u32 = 50;
const RECONNECTS_ONE_IN: u32 = 10;
const TRIMS_ONE_IN: u32 = 200;
const LARGEST_ATTACHMENT: usize = 400_000;

#[derive(Clone, Copy, Default)]
pub struct Done {
    pub writes: u64,
    pub attachments: u64,
    pub reconnections: u64,
    pub trims: u64,
    pub failed_trims: u64,
}

struct Device {
    space: Space,
    writes: i64,
    /// The hash of the last file that it attached.
    file: Option<blake3::Hash>,
}

/// The first is the admin.
struct Team(Vec<Device>);

pub struct Crowd(Vec<Mutex<Vec<Team>>>);

/// Runs `work` for each item on a thread of its own.
fn side_by_side<I: Send, T: Send>(
    items: impl Iterator<Item = I>,
    work: impl Fn(I) -> Outcome<T> + Sync,
) -> Outcome<Vec<T>> {
    std::thread::scope(|scope| {
        let threads = Vec::from_iter(items.map(|item| scope.spawn(|| work(item))));
        threads.into_iter().map(|thread| thread.join().map_err(|_| "a device's thread panicked")?).collect()
    })
}

impl Crowd {
    pub fn gather(link: &str, devices: usize) -> Outcome<Self> {
        // Each connection has a large buffer that it hardly touches. From the heap, thousands of them would be zeroed.
        #[expect(unsafe_code, reason = "it only tunes the allocator")]
        let _ = unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20) };
        let teams = devices.div_ceil(MEMBERS);
        let share =
            |first| (first..teams).step_by(THREADS).map(|_| Team::new(link)).collect::<Outcome<_>>().map(Mutex::new);
        side_by_side(0..THREADS.min(teams), share).map(Self)
    }

    fn each_share<T: Send>(&self, work: impl Fn(usize, &mut Vec<Team>) -> Outcome<T> + Sync) -> Outcome<Vec<T>> {
        let locked =
            |(index, teams): (usize, &Mutex<_>)| work(index, &mut teams.lock().unwrap_or_else(PoisonError::into_inner));
        side_by_side(self.0.iter().enumerate(), locked)
    }

    pub fn work_during<T>(&self, events: impl FnOnce() -> Outcome<T>) -> Outcome<(T, Done)> {
        let (is_over, done) = (AtomicBool::new(false), Mutex::new(Done::default()));
        let work = |index: usize, teams: &mut Vec<Team>| {
            let (mut rng, mut due) = (StdRng::seed_from_u64(index as u64), Instant::now());
            let (count, mean) = (teams.len(), BETWEEN_WRITES / (teams.len() * MEMBERS) as u32);
            while !is_over.load(Relaxed) {
                teams[rng.random_range(0..count)]
                    .act(&mut rng, &done)
                    .inspect_err(|error| eprintln!("soak: {error}"))?;
                due += mean.mul_f64(rng.random_range(0.0..2.0));
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
            }
            Ok(())
        };
        let result = std::thread::scope(|scope| {
            let (working, result) = (scope.spawn(|| self.each_share(work)), events());
            is_over.store(true, Relaxed);
            working.join().map_err(|_| "the crowd panicked")?.and(result)
        });
        Ok((result?, done.into_inner()?))
    }

    /// Has all work acknowledged, and closes every device. After `meanwhile`, a new one in each space must get it all.
    pub fn check_against_newcomers(self, meanwhile: impl FnOnce() -> Outcome) -> Outcome {
        let invites = self.each_share(|_, teams| teams.iter().map(Team::settle).collect::<Outcome<Vec<_>>>())?;
        meanwhile()?;
        let check_all = |index: usize, teams: &mut Vec<Team>| {
            teams
                .iter()
                .zip(&invites[index])
                .try_for_each(|(team, (invite, digest))| team.check_newcomer(invite, digest))
        };
        self.each_share(check_all).map(drop)
    }
}

impl Team {
    fn new(link: &str) -> Outcome<Self> {
        let admin = Store::in_memory()?.create_space(Some(link))?;
        let invites = (1..MEMBERS).map(|_| admin.invite(Role::Writer)).collect::<Result<Vec<_>, _>>()?;
        admin.sync(PATIENCE).wait()?;
        let mut spaces = vec![admin];
        for invite in invites {
            let member = Store::in_memory()?.join(&invite)?;
            member.sync(PATIENCE).wait()?;
            spaces.push(member);
        }
        Ok(Self(spaces.into_iter().map(|space| Device { space, writes: 0, file: None }).collect()))
    }

    fn act(&mut self, rng: &mut StdRng, done: &Mutex<Done>) -> Outcome {
        let note =
            |count: fn(&mut Done) -> &mut u64| *count(&mut done.lock().unwrap_or_else(PoisonError::into_inner)) += 1;
        let member = rng.random_range(0..MEMBERS);
        let (device, id) = (&mut self.0[member], member.to_string());
        let mut fields = json!({"last": data::record(device.writes as usize)});
        if rng.random_ratio(1, ATTACHES_ONE_IN) {
            let mut file = vec![0; rng.random_range(1..LARGEST_ATTACHMENT)];
            rng.fill_bytes(&mut file);
            (fields["file"], device.file) = (json!(device.space.attach(&file)?), Some(blake3::hash(&file)));
            note(|done| &mut done.attachments);
        }
        device.space.transact(|it| it.put("devices", &id, &fields)?.add("devices", &id, "writes", 1).map(drop))?;
        device.writes += 1;
        note(|done| &mut done.writes);
        if rng.random_ratio(1, RECONNECTS_ONE_IN) {
            device.space.store().network_changed();
            note(|done| &mut done.reconnections);
        }
        if rng.random_ratio(1, TRIMS_ONE_IN) {
            match self.0[0].space.trim(TrimOptions::new().now(true)).wait() {
                Ok(_) => note(|done| &mut done.trims),
                Err(error) => {
                    eprintln!("soak: a trim failed: {error}");
                    note(|done| &mut done.failed_trims);
                }
            }
        }
        Ok(())
    }

    /// Returns an invite, and the digest that all agree on.
    fn settle(&self) -> Outcome<(String, String)> {
        let (invite, spaces) = (self.0[0].space.invite(Role::Reader)?, || self.0.iter().map(|device| &device.space));
        spaces().chain(spaces()).try_for_each(|space| space.sync(PATIENCE).wait())?;
        let digests = spaces().map(Space::digest).collect::<Result<Vec<_>, _>>()?;
        check(digests.iter().all(|digest| *digest == digests[0]), "the members' digests")?;
        spaces().for_each(|space| space.store().close());
        Ok((invite, digests[0].clone()))
    }

    fn check_newcomer(&self, invite: &str, digest: &str) -> Outcome {
        let space = Store::in_memory()?.join(invite)?;
        space.sync(PATIENCE).wait()?;
        check(space.digest()? == digest, "a newcomer's digest")?;
        for (member, device) in self.0.iter().enumerate() {
            let mut record: Value = space.get("devices", &member.to_string())?.unwrap_or(json!({"writes": 0}));
            check(record["writes"] == device.writes, "a device's count of writes")?;
            let file: Option<Attachment> = serde_json::from_value(record["file"].take())?;
            let bytes = file.map(|file| space.read_attachment(&file, .., PATIENCE).wait()).transpose()?;
            check(bytes.map(|bytes| blake3::hash(&bytes)) == device.file, "a device's last attachment")?;
        }
        Ok(())
    }
}
