//! One seed's run: a mix of actions, then calm, then the checks.
//!
//! Each seed stresses a few groups of actions and leaves many out, since what is rare in a mix of everything is common in
//! a mix of few.

use std::sync::atomic::Ordering::Relaxed;

use triplicate::{Error, Role, SyncStatus};
use triplicate_relay::Limits;
use triplicate_tests::simulation;

use self::Group::*;
use crate::network::Weather;
use crate::world::{Event, Tally, World};

/// Every seed from this one on stresses trims, besides whatever else it draws.
const FIRST_SEED_OF_TRIMS: u64 = 1_000_000;
/// Every seed from this one on has attachments, and so does one in four before it.
const FIRST_SEED_OF_ATTACHMENTS: u64 = 500_000;
/// In each half million, the seeds from this one on have people.
pub const FIRST_SEED_OF_PEOPLE: u64 = 250_000;
/// In each quarter million, the seeds from this one on have trade, and so does one in four before it.
pub const FIRST_SEED_OF_TRADE: u64 = 125_000;
/// In each eighth of a million, the seeds from this one on have wake-ups, and so does one in eight before it.
pub const FIRST_SEED_OF_WAKE_UPS: u64 = 62_500;
/// Longer than any backoff.
const QUIET: u64 = 35_000;
const LONGEST_DRAIN: u64 = 20 * QUIET;

/// How likely it is among the others, and what it does given any device.
type Action = (u64, fn(&mut World, usize));

#[derive(Clone, Copy, PartialEq)]
enum Group {
    Records,
    Boards,
    Releases,
    Text,
    Packs,
    Orders,
    Pools,
    Seats,
    Aside,
    Changes,
    Network,
    Crashes,
    Clocks,
    Copies,
    RelayTrouble,
    RelayLoss,
    Moves,
    Sharing,
    Trims,
}

const ALWAYS: &[Action] = &[(12, World::add), (6, World::sync)];
const ATTACHMENTS: &[Action] = &[
    (8, World::attach),
    (2, World::copy_attachment),
    (2, World::detach),
    (8, World::fetch),
    (3, World::change_policy),
];
const PEOPLE: &[Action] = &[
    (3, World::become_person),
    (5, World::pair),
    (2, World::recover),
    (2, World::lock_out),
    (3, World::steal),
    (2, World::invite),
    (2, World::set_role),
    (1, World::remove),
    (1, World::switch_over),
    (1, World::write_aside),
    (2, World::write_next_day),
];
const NUMBERS: &[Action] = &[
    (10, World::bill),
    (3, World::top_up),
    (1, World::rush_for_numbers),
    (3, World::spoil_invoice),
    (1, World::skip_numbers),
    (1, World::settle),
];
const RULES: &[Action] = &[
    (10, World::keep_rules),
    (6, World::ignore_rules),
    (2, World::change_rule),
    (1, World::set_role),
    (2, World::settle),
];
const PARTS: &[Action] = &[
    (4, World::rush),
    (3, World::order),
    (2, World::give),
    (2, World::apologise),
    (7, World::settle_in_part),
    (3, World::guess_at_a_cost),
];
const WAKE_UPS: &[Action] = &[
    (6, World::go_to_background),
    (2, World::linger),
    (3, World::give_token),
    (1, World::clear_token),
    (1, World::kill_relay_in_review),
    (1, World::fail_relay_writes),
    (1, World::remove),
    (1, World::write_aside),
];
/// Each with the percentage of runs that have it though they do not stress it.
const GROUPS: &[(Group, u64, &[Action])] = &[
    (
        Records,
        50,
        &[
            (8, World::write),
            (6, World::change_set),
            (12, World::scribble),
            (6, World::doodle),
            (3, World::resolve),
            (1, World::rebuild),
        ],
    ),
    (Boards, 35, &[(14, World::use_board)]),
    (Releases, 15, &[(1, World::upgrade), (6, World::use_board)]),
    (Text, 35, &[(16, World::type_text)]),
    (Packs, 30, &[(5, World::pack), (10, World::type_text)]),
    (Orders, 25, &[(8, World::order), (4, World::react), (2, World::settle)]),
    (
        Pools,
        20,
        &[
            (3, World::give),
            (8, World::take),
            (3, World::rush),
            (4, World::move_share),
            (2, World::upset_pool),
            (1, World::close),
            (1, World::apologise),
            (3, World::settle),
        ],
    ),
    (Seats, 15, &[(6, World::use_seat), (2, World::rush_for_seat), (1, World::settle)]),
    (Aside, 10, &[(4, World::write_aside)]),
    (Changes, 60, &[(10, World::read_changes)]),
    (Network, 80, &[(4, World::drop_connection), (6, World::partition)]),
    (Crashes, 40, &[(2, World::crash), (2, World::cut_power), (1, World::fill_disk)]),
    (Clocks, 30, &[(3, World::jump_clock)]),
    (Copies, 15, &[(3, World::back_up), (2, World::clone_device), (1, World::restore_device), (1, World::lose_device)]),
    (RelayTrouble, 35, &[(2, World::crash_relay), (2, World::fail_relay_writes)]),
    (RelayLoss, 15, &[(1, World::back_up_relay), (1, World::restore_relay), (1, World::wipe_relay), (4, World::fork)]),
    (Moves, 15, &[(3, World::move_relay)]),
    (
        Sharing,
        15,
        &[(4, World::invite), (1, World::revoke), (7, World::set_role), (3, World::remove), (1, World::rename)],
    ),
    (
        Trims,
        30,
        &[(6, World::trim), (6, World::keep_secret), (5, World::draft), (1, World::retain), (1, World::pass_grace)],
    ),
];
/// The groups that are hardest on each other.
const STRESSES: [&[Group]; 26] = [
    &[],
    &[Records, Copies, Changes],
    &[Records, Orders, Network],
    &[Boards, Copies, Network],
    &[Releases, Records, Packs, Orders],
    &[Crashes, RelayTrouble],
    &[Crashes, Packs, Copies],
    &[Packs, Copies, RelayLoss],
    &[Packs, Sharing, RelayLoss],
    &[Sharing, RelayLoss],
    &[Sharing, RelayLoss, Copies],
    &[Sharing, Crashes, Network],
    &[Sharing, Pools, RelayLoss],
    &[Pools, Orders, Network],
    &[Pools, Seats, Clocks, Crashes],
    &[Pools, Copies],
    &[Pools, Orders, RelayLoss],
    &[Seats, Copies, RelayLoss],
    &[Trims, Records, Network],
    &[Trims, Boards, Network, Packs],
    &[Trims, Crashes, RelayTrouble],
    &[Trims, Records, RelayLoss],
    &[Trims, Packs, Copies, RelayLoss],
    &[Trims, Sharing, Network],
    &[Trims, Sharing, RelayLoss],
    &[Trims, Pools, Orders, Seats, Network],
];

pub struct Report {
    /// A hash of every frame and event, with its time.
    pub trace: u64,
    pub tally: Tally,
}

/// Panics if a check fails.
pub fn run(seed: u64, is_verbose: bool) -> Report {
    let mut world = World::new(seed, is_verbose);
    let dice = &mut world.dice;
    world.weather = Weather {
        latency: dice.one_of([4, 30, 300]),
        stall_percent: dice.one_of([0, 0, 3]),
        page_items: dice.one_of([2, 8, u32::MAX, u32::MAX]),
    };
    let (steps, pace) = (dice.one_of([20, 20, 30, 30, 30, 40, 40, 70]), dice.one_of([100, 1000, 1000, 4000]));
    let steps = if dice.percent(2) { 8 * steps } else { steps };
    let (stress, mut actions, mut has_pools) = (dice.one_of(STRESSES), ALWAYS.to_vec(), false);
    for (group, percent, members) in GROUPS {
        if stress.contains(group) || (*group == Trims && seed >= FIRST_SEED_OF_TRIMS) {
            actions.extend(members.iter().map(|(weight, act)| (4 * weight, *act)));
        } else if dice.percent(*percent) {
            actions.extend(members.iter().filter(|_| dice.percent(85)));
        } else {
            continue;
        }
        has_pools |= matches!(group, Pools | Orders);
        world.has_released |= *group == Releases;
        world.has_trims |= *group == Trims;
    }
    // No die decides it, so that the other seeds draw what they would without attachments.
    world.has_attachments = seed % 4 == 1 || seed >= FIRST_SEED_OF_ATTACHMENTS;
    if world.has_attachments {
        let stress = dice.one_of([3, 10]);
        actions.extend(ATTACHMENTS.iter().map(|(weight, act)| (stress * weight, *act)));
    }
    world.has_people = seed % (2 * FIRST_SEED_OF_PEOPLE) >= FIRST_SEED_OF_PEOPLE;
    if world.has_people {
        let stress = dice.one_of([2, 5]);
        actions.extend(PEOPLE.iter().filter(|_| dice.percent(85)).map(|(weight, act)| (stress * weight, *act)));
    }
    world.has_trade = seed % 4 == 2 || seed % (2 * FIRST_SEED_OF_TRADE) >= FIRST_SEED_OF_TRADE;
    let mut openings = Vec::<fn(&mut World, usize)>::new();
    if world.has_trade {
        let [numbers, rules, parts] = dice.one_of([[12, 0, 0], [0, 12, 0], [0, 0, 9], [6, 6, 0], [0, 5, 5], [4, 4, 4]]);
        for (stress, members) in [(numbers, NUMBERS), (rules, RULES), (parts, PARTS)] {
            actions.extend(members.iter().map(|(weight, act)| (stress * weight, *act)));
        }
        openings.extend((numbers > 0).then_some(World::rush_for_numbers as fn(&mut World, usize)));
        openings.extend((rules > 0).then_some(World::share_rules as fn(&mut World, usize)));
        has_pools |= rules + parts > 0;
        // Both erase.
        world.has_trims |= numbers + rules > 0;
    }
    if seed % 8 == 7 || seed % (2 * FIRST_SEED_OF_WAKE_UPS) >= FIRST_SEED_OF_WAKE_UPS {
        let (stress, failure_percent) = (dice.one_of([3, 8]), dice.one_of([0, 30, 70]));
        actions.extend(WAKE_UPS.iter().map(|(weight, act)| (stress * weight, *act)));
        openings.push(World::give_tokens);
        world.start_waking(failure_percent);
    }
    let actions: Vec<_> = actions.into_iter().flat_map(|(weight, act)| (0..weight).map(move |_| act)).collect();

    world.pace = pace;
    world.assemble(has_pools);
    for act in openings {
        let device = world.dice.pick(world.devices.keys().copied()).unwrap();
        world.schedule(0, Event::Later(device, act));
        world.run_for(pace);
    }
    for _ in 0..steps {
        let device = world.dice.pick(world.devices.keys().copied()).unwrap();
        let (act, pause) = (actions[world.dice.index(actions.len())], world.dice.time(pace));
        world.schedule(0, Event::Later(device, act));
        world.run_for(pause);
        if let longer @ 1.. = std::mem::take(&mut world.lingering) {
            world.run_for(longer);
        }
    }
    if world.has_wake_ups {
        world.check_owed_posts();
        world.check_last_work_is_posted_for();
    }
    world.finish();
    // A fork can stop every device.
    if !world.devices.is_empty() && world.invite_back() {
        world.finish();
    }
    if world.has_people && world.bring_new_device() {
        world.finish();
    }
    if !world.devices.is_empty() {
        world.check_erasing_ends();
    }
    if world.has_wake_ups {
        world.check_one_post_each();
    }
    Report { trace: world.trace_hash(), tally: world.tally }
}

impl World {
    fn assemble(&mut self, has_pools: bool) {
        let founder = self.found();
        if has_pools {
            self.stock_pools(founder);
        }
        for index in 0..self.dice.one_of([1, 2, 2, 3]) {
            let role = if index == 0 { self.dice.one_of([Role::Writer, Role::Admin]) } else { self.any_role() };
            let invite = self.space(founder).invite(role).unwrap();
            self.join(&invite);
            self.invites.push(invite);
        }
        for device in Vec::from_iter(self.devices.keys().copied()) {
            if self.has_attachments && self.dice.percent(60) {
                self.change_policy(device);
            }
        }
        if self.has_people && self.dice.percent(75) {
            self.assemble_people();
        }
        if self.dice.percent(85) {
            self.drain();
            self.back_up_relay(founder);
        }
        if has_pools && self.dice.percent(50) {
            self.rush_for_shares();
            self.drain();
        }
    }

    /// Runs until no open space has had anything to say for longer than any backoff.
    pub fn drain(&mut self) {
        let start = self.now();
        (self.busy_at, self.amendments) = (start, 0);
        while self.now() < self.busy_at + QUIET {
            assert!(
                self.now() < start + LONGEST_DRAIN,
                "sync is still busy after the last fault: {:?}",
                self.problems()
            );
            self.run_for(self.busy_at + QUIET - self.now());
        }
    }

    fn problems(&self) -> Vec<(usize, Error)> {
        let of = |device| self.store(device).spaces().unwrap().into_iter().map(move |space| (device, space));
        self.everyone()
            .into_iter()
            .flat_map(of)
            .filter_map(|(it, space)| Some((it, simulation::problem(&space)?)))
            .collect()
    }

    /// Ends the steps that are still to come, failing writes and a failing webhook.
    pub fn end_relay_faults(&mut self) {
        self.events.retain(|_, event| !matches!(event, Event::Later(..) | Event::Turn));
        for relay in &mut self.relays {
            relay.database.mishaps.lock().unwrap().clear();
            relay.waking.iter_mut().for_each(|it| (it.failure_percent, it.steps_left) = (0, None));
        }
    }

    /// Ends all faults, lets sync drain with no help from the apps, and checks the result.
    pub fn finish(&mut self) {
        self.note(format_args!("faults end"));
        (self.weather.stall_percent, self.has_released) = (0, false);
        self.end_relay_faults();
        if self.relay().is_limited {
            self.restart_relay(&Limits::default());
        }
        for device in self.everyone() {
            let process = &mut self.device(device).process;
            (*process.disk.state(), process.flushed) = Default::default();
            // A clock that is set before 1970 stands still, and no transfer's rest would end.
            if self.has_attachments {
                self.running(device).clock_ahead.fetch_max(-self.now().cast_signed(), Relaxed);
            }
            self.upgrade(device);
            if self.devices.contains_key(&device) {
                self.holdings(device);
            }
            self.go_offline(device, 0);
        }
        self.drain();
        // The one thing that waits for the app to ask.
        for device in self.everyone() {
            for space in self.device(device).process.store.spaces().unwrap() {
                simulation::offer_refused(&space).unwrap();
            }
            self.after_step(device);
        }
        self.drain();
        // A person's list can bring a device to an old relay, and a recovery can be waiting for that list.
        for _ in 0..if self.has_people { 4 } else { 1 } {
            if self.hand_out_link() {
                self.drain();
            }
        }
        self.check();
    }

    /// Gives the relay's link to devices that have not heard of a move, or that have nothing to be admitted with.
    pub fn hand_out_link(&mut self) -> bool {
        let (link, mut is_needed) = (self.relay().link.clone(), false);
        let has_moved = self.relays.len() > 1;
        let needs_it = |status: SyncStatus| {
            let is_unadmitted = status.problem.is_some_and(|problem| problem.kind() == "not_admitted");
            status.relay != Some(link.address.to_string()) || (has_moved && is_unadmitted)
        };
        for device in self.everyone() {
            if let Some(person) = self.store(device).person().unwrap().filter(|it| needs_it(it.status().unwrap())) {
                person.set_relay(&link.to_string()).unwrap();
                is_needed = true;
            }
            for space in self.store(device).spaces().unwrap() {
                if needs_it(space.status().unwrap()) {
                    space.set_relay(&link.to_string()).unwrap();
                    self.count(device, "link handed out");
                    is_needed = true;
                }
            }
            self.after_step(device);
        }
        is_needed
    }
}
