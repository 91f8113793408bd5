-- The projection. A change here, or in what these tables hold, raises `state::VERSION`, and the next opening rebuilds it.
-- `seq` is always a row of triplicate__log, and `author` one of triplicate__authors.

-- Every operation with a uniquifier. One in each group counts.
create table triplicate__claims (
  space integer,
  prefix integer, -- the first bytes of the uniquifier's dot
  seq integer,
  batch integer,  -- where the operation is kept, unless that is the outbox
  body blob,      -- a copy of it, if a pack could replace that batch
  primary key (space, prefix, seq)
) without rowid;

create table triplicate__records (
  record integer primary key,
  collection text not null,
  id text not null,
  space integer not null,
  generation integer not null,
  status integer not null, -- 0 live, 1 deleted, 2 replaced by a later generation
  has_conflicts integer not null,
  edited_at integer not null,
  author integer not null,
  oversize integer,        -- its size, if merging has taken it past the limit
  state blob not null,     -- what merging needs besides
  data text not null       -- what shows, as JSON
);
-- The status leads, so that listing the live ones passes over no others.
create unique index triplicate__records_by_id on triplicate__records (status, collection, id, space, generation);
create index triplicate__oversized on triplicate__records (space) where oversize is not null;

-- The rest of a large record's state: a row for each field, element of a set, and so on.
create table triplicate__cells (
  record integer,
  key blob,
  space integer not null,
  value blob,
  long integer, -- in place of a value that would slow every search that passed it
  primary key (record, key)
) without rowid;
create table triplicate__long_values (long integer primary key, space integer not null, value blob not null);

-- Long records that have changed since their search last read them.
create table triplicate__unsearched (record integer primary key);

create table triplicate__conflicts (
  record integer not null,
  field text not null,
  number integer not null,
  space integer not null,
  id text not null,
  kind text not null,
  operation text,
  device blob,
  shown text,
  other text,
  path text, -- these two are null unless it is inside the field
  spot blob,
  primary key (record, field, number)
);

create table triplicate__text_chunks (
  seq integer primary key autoincrement,
  space integer not null,
  text blob not null,
  form integer not null, -- see `texts::stored`
  body blob not null
);
create index triplicate__chunks_by_text on triplicate__text_chunks (text);

create table triplicate__pools (
  number integer primary key,
  space integer not null,
  pool text not null,
  floor integer,
  guess_up_to integer,
  balance integer,
  available integer,
  allotted integer,
  owed integer,
  totals blob,                            -- null until its first entry is replayed
  replayed_to blob not null default x'',  -- the stamp of its last entry then
  unmarked integer not null default 0,    -- how many entries have come since the last that holds totals
  unique (space, pool)
);

create table triplicate__shares (
  space integer,
  pool text,
  device blob,
  amount integer not null,
  exact blob not null,
  primary key (space, pool, device)
) without rowid;

create table triplicate__ledger (
  pool integer,
  stamp blob,
  tie blob,       -- the operation's id and device, if another in this pool has its stamp
  number integer, -- the entry's place in its operation
  space integer not null,
  seq integer not null,
  kind integer not null, -- see `ledger::KINDS`
  amount integer,
  entry blob,     -- unless those two say it all
  verdict text,
  voided integer, -- the units that settlements have taken off it, unless that is all
  is_withdrawn integer,  -- the next replay removes it
  -- What the last replay found.
  moved integer,
  firmness integer,
  kept blob,         -- of a promise: how much had been kept by then, if any
  blame blob,
  displaced_at blob, -- the stamp of the entry that displaced it
  totals blob,       -- now and then, so that a replay can start here
  primary key (pool, stamp, tie, number)
) without rowid;
create index triplicate__ledger_by_operation on triplicate__ledger (seq);
create index triplicate__promises on triplicate__ledger (pool, firmness) where firmness is not null and displaced_at is null;
create index triplicate__displaced on triplicate__ledger (pool, displaced_at) where displaced_at is not null;

-- What each settlement takes off its cause's entries in a pool.
create table triplicate__voided_parts (
  space integer,
  cause blob,
  pool text,
  position blob,
  amount integer not null,
  primary key (space, cause, pool, position)
) without rowid;

create table triplicate__statements (
  space integer not null,
  pool text not null,
  position blob not null,
  operation text not null,
  period text not null,
  opening integer not null,
  closing integer not null,
  entries text not null,
  lines blob not null,
  primary key (space, pool, position)
);

-- Each hold or booking that has arrived, or that an event has ended.
create table triplicate__seat_claims (
  space integer,
  seat text,
  cause blob,
  number integer,
  ends integer not null default 0, -- how many events end it
  position blob,                   -- these two are null until it arrives
  claim blob,
  primary key (space, seat, cause, number)
) without rowid;
create index triplicate__standing on triplicate__seat_claims (space, seat, position) where ends = 0 and claim is not null;
create index triplicate__standing_by_cause on triplicate__seat_claims (space, cause) where ends = 0 and claim is not null;

create table triplicate__seats (
  space integer,
  seat text,
  holder text,   -- null if nothing claims it
  until integer, -- null unless held
  operation text,
  events integer not null,
  primary key (space, seat)
) without rowid;

create table triplicate__raised (
  space integer,
  apology blob,
  position blob,
  grounds blob not null,
  primary key (space, apology, position)
) without rowid;

-- Each block of numbers that a device has reserved, or that was skipped.
create table triplicate__blocks (
  space integer,
  sequence text,
  last integer,
  position blob,
  first integer not null,
  holds_from integer, -- null if it was skipped
  seq integer not null,
  primary key (space, sequence, last, position)
) without rowid;
create index triplicate__skips on triplicate__blocks (space, sequence, last) where holds_from is null;
-- The largest says how far to look for one that overlaps another.
create index triplicate__block_sizes on triplicate__blocks (space, sequence, last - first) where holds_from is not null;

-- Each time that a number was issued.
create table triplicate__numbers (
  space integer,
  sequence text,
  number integer,
  position blob,
  seq integer not null,
  collection text, -- these four are null once the record is erased
  id text,
  generation integer,
  field text,
  owed blob,       -- its cause, if it was not the first time
  primary key (space, sequence, number, position)
) without rowid;
create index triplicate__numbers_by_record on triplicate__numbers (space, collection, id);
create index triplicate__owed_numbers on triplicate__numbers (space, sequence, owed) where owed is not null;

-- The shared rules, and those of this device that no shared one hides.
create table triplicate__rules_in_force (
  rule integer primary key,
  space integer not null,
  name text not null,
  is_shared integer not null,
  has_room integer not null, -- false if it is beyond the most that a space can share
  definition text not null,  -- as JSON
  writers blob not null,     -- the devices that it lets write, end to end
  problem text,              -- why it is not being applied
  retry_at integer,
  unique (space, name)
);

-- The values that live records have under a unique or references constraint.
create table triplicate__rule_keys (rule integer, key text, id text, space integer not null, primary key (rule, key, id)) without rowid;

-- What is left of erased records. See `triplicate_merge::erasure`.
create table triplicate__tombstones (space integer, record blob, lives integer not null, primary key (space, record)) without rowid;

-- The attachments that live records show.
create table triplicate__shown_attachments (record integer, id blob, space integer not null, primary key (record, id)) without rowid;
create index triplicate__shown_by_attachment on triplicate__shown_attachments (id, space);

-- Every device that is or was a member. `trust::listed` makes it from the entries.
create table triplicate__members (
  space integer,
  device blob,
  person blob,
  role text, -- null once it is out
  name text,
  is_locked_out integer not null,
  primary key (space, device)
) without rowid;
