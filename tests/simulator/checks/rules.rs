//! Each breach of a rule is an apology and nothing else is, by a model that reads only records, roles and the history.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use serde_json::Value;
use triplicate::{Apology, ApologyId, ApologyKind, ApologyStatus, DeviceId, OperationId, Role, Rule, Space};
use triplicate_protocol::membership::Roster;
use triplicate_tests::simulation;

use crate::deed::{Deed, LOOSE};
use crate::history::{History, Key, Work};
use crate::rules::{Filing, LARGEST_GIVE, LOWEST_FLOOR_ALLOWED, MOST_CLIENTS};
use crate::view;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Breach {
    rule: String,
    /// The value, record, operation or device that it is about.
    about: String,
    /// The records that have a part in it.
    ids: BTreeSet<String>,
}

impl Breach {
    fn new(rule: &str, about: impl ToString, ids: impl IntoIterator<Item = String>) -> Self {
        Self { rule: rule.to_owned(), about: about.to_string(), ids: ids.into_iter().collect() }
    }

    /// Whether it is more than what is left of one of those.
    pub fn is_worse(&self, known: &BTreeSet<Self>) -> bool {
        !known.iter().any(|it| (&it.rule, &it.about) == (&self.rule, &self.about) && self.ids.is_subset(&it.ids))
    }

    /// What an apology says is broken, unless its row is forgotten.
    fn of(apology: &Apology) -> Option<Self> {
        let (rule, row) = (apology.subject.as_str(), apology.row.as_ref()?);
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let ids = row["ids"].as_array().into_iter().flatten().map(text);
        Some(match rule {
            "unique" => Self::new(rule, &row["values"]["mail"], ids),
            "references" => Self::new(rule, text(&row["missing"]), ids),
            "check" => Self::new(rule, &row["values"]["age"], [text(&row["id"])]),
            "sql" => Self::new(rule, &row["clients"], []),
            "writers" => Self::new(rule, apology.device?, [text(&row["id"])]),
            _ if row["amount"].is_null() => Self::new(rule, "settings", []),
            _ => Self::new(rule, apology.operation?, []),
        })
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Client {
    mail: Option<u64>,
    boss: Option<String>,
    age: Option<i64>,
}

/// `None` for a device that is out, whose last role the model does not know.
fn is_barred(roster: &Roster, members: &[DeviceId], device: DeviceId) -> Option<bool> {
    let is_named = members.iter().any(|member| roster.principal(*member) == roster.principal(device));
    if is_named { Some(false) } else { roster.role(device).map(|role| role != Role::Admin) }
}

/// The work that a device's ledger of the loose pool has, in order, with each entry's kind.
fn loose_entries<'a>(space: &Space, history: &'a History) -> Vec<(String, &'a Work)> {
    let sql = format!("select kind, operation from triplicate_ledger where pool = '{LOOSE}' order by position");
    let work = |id| history.works.iter().find(|work| work.operation == Some(id)).unwrap();
    view::rows::<(String, OperationId)>(space, &sql).into_iter().map(|(kind, id)| (kind, work(id))).collect()
}

/// The entries of the loose pool that rules judge, each with what its breach would be about.
fn judged_entries<'a>(space: &Space, history: &'a History) -> Vec<(String, &'a Work)> {
    let entries = loose_entries(space, history);
    let settings = entries.iter().rfind(|(kind, _)| kind == "settings").cloned();
    let gives = entries.into_iter().filter(|(kind, _)| kind == "give");
    gives.map(|(_, work)| (work.operation.unwrap().to_string(), work)).chain(settings).collect()
}

/// The work that surely lives in the prices: writes that show or are in conflict, and additions.
fn live_prices<'a>(space: &Space, history: &'a History) -> Vec<(&'static str, &'a Work)> {
    let sql = "select data ->> 'net' from prices union select data ->> 'gross' from prices
               union select cast(other as integer) from triplicate_conflicts where collection = 'prices'";
    let (alive, done) = (view::rows::<Option<Key>>(space, sql), view::counted_once(space, "done"));
    let counting = view::rows::<OperationId>(space, "select id from triplicate_log where not duplicate");
    let counts = |work: &Work| !work.has_uniquifier || work.operation.is_some_and(|id| counting.contains(&id));
    let lives = |work: &'a Work| match work.deed {
        Deed::File(Filing::Price(id, _)) if alive.contains(&Some(work.key)) && counts(work) => Some((id, work)),
        Deed::File(Filing::Raise(id)) if done.contains(&work.key) => Some((id, work)),
        _ => None,
    };
    history.works.iter().filter_map(lives).collect()
}

/// What is surely broken on a device, by the rules and roles that it knows.
pub fn breaches(space: &Space, history: &History) -> BTreeSet<Breach> {
    let (roster, mut all) = (simulation::roster(space).unwrap(), BTreeSet::new());
    let ids = view::rows::<String>(space, "select id from clients");
    let clients = BTreeMap::from_iter(ids.iter().map(|id| (id, space.get::<Client>("clients", id).unwrap().unwrap())));
    let grouped = |by: &dyn Fn(&Client) -> Option<String>| {
        let mut groups = BTreeMap::<String, Vec<String>>::new();
        for (id, client) in &clients {
            by(client).into_iter().for_each(|value| groups.entry(value).or_default().push((*id).clone()));
        }
        groups.into_iter()
    };
    for info in space.rules_in_force().unwrap() {
        assert_eq!(info.problem, None, "the rule {} is not applied", info.name);
        let mut add = |about: &dyn ToString, ids: Vec<String>| {
            all.insert(Breach::new(&info.name, about.to_string(), ids));
        };
        match (info.name.as_str(), info.rule.as_ref().unwrap()) {
            ("unique", _) => grouped(&|it| Some(it.mail?.to_string()))
                .filter(|(_, ids)| ids.len() > 1)
                .for_each(|(mail, ids)| add(&mail, ids)),
            ("references", _) => grouped(&|it| it.boss.clone())
                .filter(|(boss, _)| !ids.contains(boss))
                .for_each(|(boss, ids)| add(&boss, ids)),
            ("check", _) => grouped(&|it| Some(it.age.filter(|age| *age < 0)?.to_string()))
                .for_each(|(age, ids)| ids.into_iter().for_each(|id| add(&age, vec![id]))),
            ("sql", _) if ids.len() > MOST_CLIENTS => add(&ids.len(), Vec::new()),
            ("writers", Rule::Writers { members, .. }) => live_prices(space, history)
                .into_iter()
                .filter(|(_, work)| is_barred(&roster, members, work.author) == Some(true))
                .for_each(|(id, work)| add(&work.author, vec![id.to_owned()])),
            ("pool check", _) => judged_entries(space, history)
                .into_iter()
                .filter(|(_, work)| match work.deed {
                    Deed::Give(_, amount) => amount > LARGEST_GIVE,
                    Deed::Declare(..) => space.pool(LOOSE).unwrap().floor < LOWEST_FLOOR_ALLOWED,
                    _ => false,
                })
                .for_each(|(about, _)| add(&about, Vec::new())),
            ("pool writers", Rule::PoolWriters { members, .. }) => judged_entries(space, history)
                .into_iter()
                .filter(|(_, work)| is_barred(&roster, members, work.author) == Some(true))
                .for_each(|(about, _)| add(&about, Vec::new())),
            _ => {}
        }
    }
    all
}

/// It holds on any device at any moment.
pub fn check_apologies(space: &Space, history: &History) {
    let (breaches, roster) = (breaches(space, history), simulation::roster(space).unwrap());
    let (rules, mut apologies) = (space.rules_in_force().unwrap(), space.all_apologies().unwrap());
    apologies.retain(|it| it.kind == ApologyKind::BrokenRule && it.status != ApologyStatus::Withdrawn);
    let key_of = |id| history.works.iter().find(|work| work.operation == id).map(|work| work.key);
    for breach in &breaches {
        // A settled one names the duplicate that its settler saw.
        let is_for_twin = |it: &Apology| {
            breach.about.parse().is_ok_and(|id| it.verdict.is_some() && key_of(Some(id)) == key_of(it.operation))
        };
        let is_for_it = |it: &Apology| Breach::of(it).is_none_or(|told| told == *breach) || is_for_twin(it);
        let is_told = apologies.iter().any(|it| it.subject == breach.rule && is_for_it(it));
        assert!(is_told, "no apology for {breach:?} among {apologies:#?}");
    }
    for apology in apologies.iter().filter(|it| it.status == ApologyStatus::Open) {
        let rule = rules.iter().find(|it| it.name == apology.subject).and_then(|it| it.rule.as_ref());
        let is_sound = match rule.unwrap_or_else(|| panic!("{apology:?} outlived its rule")) {
            Rule::Writers { members, .. } | Rule::PoolWriters { members, .. } => {
                let is_entry = apology.subject == "pool writers" && apology.row.as_ref().unwrap()["settled"].is_null();
                match is_barred(&roster, members, apology.device.unwrap()) {
                    Some(true) if is_entry => breaches.contains(&Breach::of(apology).unwrap()),
                    is_barred => is_barred != Some(false),
                }
            }
            _ => apology.subject == "scraps" || breaches.contains(&Breach::of(apology).unwrap()),
        };
        assert!(is_sound, "{apology:#?} is for none of {breaches:?}");
        let work = apology.operation.and_then(|id| history.works.iter().find(|work| work.operation == Some(id)));
        assert!(work.is_none_or(|work| Some(work.author) == apology.device), "{apology:?} names another device");
    }
}

type Standing = (ApologyId, ApologyStatus, Option<OperationId>, Option<DeviceId>, Option<Value>, Vec<i64>);

/// All that must be the same on every device, and after a rebuild, though the digest leaves some of it out.
pub fn standing_apologies(space: &Space) -> Vec<Standing> {
    let all = space.all_apologies().unwrap().into_iter().filter(|it| it.status != ApologyStatus::Withdrawn);
    all.map(|it| (it.id, it.status, it.operation, it.device, it.row, it.numbers)).collect()
}
