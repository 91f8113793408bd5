//! The views that an app's SQL can name.

use super::{Collection, Purpose, quote_name, quote_text};
use crate::trust::heard::last_heard;

/// Something that a query reads and a commit changes.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Topic {
    /// In lower case.
    Collection(String),
    /// The search of a collection, which shows every space.
    Search(String),
    Records,
    Conflicts,
    Log,
    Pools,
    Statements,
    Seats,
    Numbers,
    Rules,
    Apologies,
    Confirmations,
    Batches,
    Members,
    /// The rows of the members, and when each was last heard from.
    Devices,
    Attachments,
}

impl Topic {
    pub fn collection(name: &str) -> Self {
        Self::Collection(name.to_ascii_lowercase())
    }

    /// What a view, named in lower case, depends on.
    pub(super) fn of_view(name: &str) -> Self {
        built_in(name).map_or_else(|| Self::collection(name), |view| view.topic.clone())
    }
}

pub(super) struct BuiltIn {
    name: &'static str,
    topic: Topic,
    /// Whether it is the same on all devices that have the same operations, so that a rule may read it.
    pub is_shared: bool,
    columns: &'static str,
    /// Joined to `s`, the space.
    source: &'static str,
}

const IN_SCOPE: &str = "between triplicate_scope(0) and triplicate_scope(1)";

static BUILT_IN: [BuiltIn; 18] = [
    BuiltIn {
        name: "triplicate_spaces",
        topic: Topic::Members,
        is_shared: false,
        columns: "t.space as position",
        source: "triplicate__spaces t on t.space = s.space and not t.is_home",
    },
    BuiltIn {
        name: "triplicate_members",
        topic: Topic::Devices,
        is_shared: false,
        columns: concat!(
            "lower(hex(t.device)) as device, nullif(lower(hex(t.person)), '') as person, t.role, t.name,
             lower(hex(t.device)) = triplicate_device() as is_me, t.is_locked_out, ",
            last_heard!(),
            " as last_heard"
        ),
        source: "triplicate__members t on t.space = s.space and not s.is_home
                 left join triplicate__heard h on h.device = t.device and h.space = t.space",
    },
    BuiltIn {
        name: "triplicate_records",
        topic: Topic::Records,
        is_shared: true,
        columns: "t.collection, t.id, t.data, t.status as deleted, t.edited_at,
                  (select lower(hex(device)) from triplicate__authors a where a.author = t.author) as edited_by",
        source: "triplicate__records t on t.space = s.space and t.status in (0, 1) and t.collection <> 'triplicate_pools'",
    },
    BuiltIn {
        name: "triplicate_deleted",
        topic: Topic::Records,
        is_shared: true,
        columns: "t.collection, t.id, t.data, t.edited_at,
                  (select lower(hex(device)) from triplicate__authors a where a.author = t.author) as edited_by",
        source: "triplicate__records t on t.space = s.space and t.status = 1",
    },
    BuiltIn {
        name: "triplicate_oversized",
        topic: Topic::Records,
        is_shared: true,
        columns: "t.collection, t.id, t.oversize as bytes, octet_length(t.data) > 2 as shown",
        source: "triplicate__records t indexed by triplicate__oversized on t.space = s.space and t.oversize is not null and t.status = 0",
    },
    BuiltIn {
        name: "triplicate_conflicts",
        topic: Topic::Conflicts,
        is_shared: true,
        columns: "t.id, r.collection, r.id as record, t.field, t.kind, t.shown, t.other, t.operation,
                  nullif(lower(hex(t.device)), '') as device, t.path",
        source: "triplicate__conflicts t on t.space = s.space cross join triplicate__records r on r.record = t.record",
    },
    BuiltIn {
        name: "triplicate_log",
        topic: Topic::Log,
        is_shared: false,
        columns: "t.seq, triplicate__id(t.key, t.random, t.lead, t.logical, a.device) as id,
                  triplicate_time(triplicate__id(t.key, t.random, t.lead, t.logical, a.device)) as time,
                  substr(triplicate__origin(t.key, t.random, t.lead, t.logical, a.device), 1, 32) as stamp,
                  lower(hex(a.device)) as device, t.name, t.args, t.uniquifier, t.confirmed, t.status = 2 as duplicate",
        source: "triplicate__log t on t.space = s.space and t.status > 0 cross join triplicate__authors a on a.author = t.author",
    },
    BuiltIn {
        name: "triplicate_pools",
        topic: Topic::Pools,
        is_shared: true,
        columns: "t.pool, t.floor, t.guess_up_to, t.balance, t.available, t.allotted, t.owed",
        source: "triplicate__pools t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_shares",
        topic: Topic::Pools,
        is_shared: true,
        columns: "t.pool, lower(hex(t.device)) as device, t.amount",
        source: "triplicate__shares t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_ledger",
        topic: Topic::Pools,
        is_shared: true,
        columns: "p.pool, triplicate__origin(l.key, l.random, l.lead, l.logical, a.device) || format('%08x', t.number) as position,
                  triplicate__id(l.key, l.random, l.lead, l.logical, a.device) as operation, lower(hex(a.device)) as device,
                  triplicate__kind(t.kind) as kind, triplicate__basis(t.kind) as basis,
                  t.amount - coalesce(t.voided, 0) as amount, triplicate__holder(t.entry) as holder,
                  case when t.verdict = 'void' and triplicate__kind(t.kind) <> 'settings' then 'void'
                       when t.verdict = 'keep' and triplicate__kind(t.kind) in ('take', 'write_off') then 'kept'
                       when t.blame is not null then 'owed' else 'posted' end as state",
        source: "triplicate__pools p on p.space = s.space cross join triplicate__ledger t on t.pool = p.number
                 cross join triplicate__log l on l.seq = t.seq cross join triplicate__authors a on a.author = l.author",
    },
    BuiltIn {
        name: "triplicate_statements",
        topic: Topic::Statements,
        is_shared: true,
        columns: "t.pool, lower(hex(t.position)) as position, t.period, t.opening, t.closing, t.entries, t.operation",
        source: "triplicate__statements t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_seats",
        topic: Topic::Seats,
        is_shared: false,
        columns: "t.seat,
                  case when t.holder is null or t.until <= triplicate_now() + s.relay_clock_ahead then 'available'
                       when t.until is null then 'booked' else 'held' end as state,
                  iif(t.until <= triplicate_now() + s.relay_clock_ahead, null, t.holder) as holder,
                  iif(t.until <= triplicate_now() + s.relay_clock_ahead, null, t.until) as until,
                  iif(t.until <= triplicate_now() + s.relay_clock_ahead, null, t.operation) as operation",
        source: "triplicate__seats t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_numbers",
        topic: Topic::Numbers,
        is_shared: true,
        columns: "t.sequence, t.number, t.collection, t.id as record, t.field,
                  triplicate__id(l.key, l.random, l.lead, l.logical, a.device) as operation, lower(hex(a.device)) as device,
                  l.status = 2 as duplicate",
        source: "triplicate__numbers t on t.space = s.space
                 cross join triplicate__log l on l.seq = t.seq cross join triplicate__authors a on a.author = l.author",
    },
    BuiltIn {
        name: "triplicate_rules",
        topic: Topic::Rules,
        is_shared: false,
        columns: "t.name, t.definition as rule, t.is_shared as shared, t.problem",
        source: "triplicate__rules_in_force t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_apologies",
        topic: Topic::Apologies,
        is_shared: false,
        columns: "t.seq, t.id, t.kind, t.status, t.subject, t.operations ->> 0 as operation, t.operations, t.amount, t.message,
                  t.verdict, t.settled_by",
        source: "triplicate__apologies t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_confirmations",
        topic: Topic::Confirmations,
        is_shared: false,
        columns: "t.id, t.state, t.name, t.uniquifier, t.detail",
        source: "triplicate__confirmations t on t.space = s.space",
    },
    BuiltIn {
        name: "triplicate_held_batches",
        topic: Topic::Batches,
        is_shared: false,
        columns: "lower(hex(b.id)) as id, lower(hex(b.author)) as author, t.state, t.reason, t.detail, t.operations",
        source: "(select batch, space, 'refused' as state, reason, detail, operations from triplicate__uploads where state = 'refused'
                  union all select batch, space, 'set_aside', reason, detail, null from triplicate__set_aside) t on t.space = s.space
                 cross join triplicate__batches b on b.batch = t.batch",
    },
    BuiltIn {
        name: "triplicate_attachments",
        topic: Topic::Attachments,
        is_shared: false,
        columns: "lower(hex(t.id)) as id, t.size,
                  case when t.standing <> 'named' and t.is_own then 'uncommitted'
                       when t.owed_after is not null and t.held = t.size then 'uploading'
                       when t.held = t.size then 'local' when t.is_missing then 'missing'
                       when t.held > 0 then 'partial' else 'remote' end as state,
                  t.held as local_bytes, iif(t.owed_after is null, null, t.sent) as uploaded_bytes, t.is_own as own, t.problem,
                  r.collection, r.id as record",
        source: "triplicate__attachments t on t.space = s.space and t.standing <> 'dead' left join triplicate__records r
                 on r.record = (select min(record) from triplicate__shown_attachments where id = t.id and space = t.space)",
    },
];

pub(super) fn built_in(name: &str) -> Option<&'static BuiltIn> {
    BUILT_IN.iter().find(|view| view.name == name)
}

impl BuiltIn {
    pub fn select(&self, purpose: Purpose) -> String {
        // Membership decides whose a device is, so devices with the same operations may differ on it. A rule goes without.
        let device = match (purpose, &self.topic) {
            (Purpose::Query, Topic::Conflicts) => Some("t.device"),
            (Purpose::Query, Topic::Log) => Some("a.device"),
            _ => None,
        };
        let person = device.map_or_else(String::new, |device| {
            format!(
                ", (select nullif(lower(hex(m.person)), '') from triplicate__members m
                    where m.space = s.space and m.device = {device}) as person"
            )
        });
        format!(
            "select s.id as space, {}{person} from triplicate__spaces s join {} where s.space {IN_SCOPE}",
            self.columns, self.source
        )
    }
}

/// The condition that picks a collection's live records. Declared indexes repeat it, so that they apply.
pub(super) fn live_in(collection: &str, row: &str) -> String {
    format!("{row}collection = {} and {row}status = 0", quote_text(collection))
}

pub(super) fn collection_select(collection: &Collection) -> String {
    let columns = collection.columns().map(|(name, value)| format!(", {value} as {}", quote_name(name)));
    format!(
        "select (select s.id from triplicate__spaces s where s.space = r.space) as space, id, data{}
         from triplicate__records r where {} and +r.space {IN_SCOPE}",
        columns.collect::<String>(),
        live_in(collection.name(), ""),
    )
}
