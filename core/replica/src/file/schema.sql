-- Every name starts with `triplicate_`, which no collection may, so an app's views never meet ours.
-- `space` is always a row of triplicate__spaces.

-- What must never be lost --------------------------------------------------------------------------------------------

create table triplicate__device (
  secret blob not null,
  is_wrapped integer not null,  -- whether `secret` is encrypted with the app's key
  effect_kinds integer not null -- how many kinds of effect the release that last opened the store knew
);

create table triplicate__spaces (
  space integer primary key autoincrement,
  id text not null unique,
  clock blob not null,                 -- the highest stamp seen
  revision integer not null default 0, -- rises with each change of route or membership, so caches can tell
  rebuilds integer not null default 0,
  history integer not null default 0,  -- rises whenever the cursors start over
  received blob,                       -- cursor: everything up to here is in this file
  acknowledged blob,                   -- cursor: the relay's history when it last took a push
  synced_at integer,
  slack integer not null default 0,    -- about how many bytes packing would save
  relay_clock_ahead integer not null default 0
);

-- The relay link, ticket, invites and pending membership changes, encrypted with the device's secret.
create table triplicate__routes (space integer primary key, sealed blob not null);

create table triplicate__entries (entry integer primary key, space integer not null, bytes blob not null);
create index triplicate__entries_by_space on triplicate__entries (space);

-- The operation log is the outbox and the batches together: an operation moves from one to the other when sealed.
create table triplicate__outbox (
  space integer not null,
  seq integer not null, -- in triplicate__log
  is_packable integer not null,
  is_text_only integer not null,
  body blob not null
);
create unique index triplicate__outbox_in_order on triplicate__outbox (space, seq);

create table triplicate__batches (
  batch integer primary key autoincrement,
  space integer not null,
  id blob not null,
  author blob not null,
  run blob,       -- of a packable batch
  number integer, -- likewise
  pack blob,      -- the encoded kind of a pack
  slack integer,  -- about how many bytes packing it would save, if it is this device's and worth packing
  bytes blob not null
);
create unique index triplicate__batches_by_id on triplicate__batches (space, id);
create index triplicate__batches_by_run on triplicate__batches (space, author, run, number) where run is not null;
create index triplicate__packs on triplicate__batches (space, author) where pack is not null;
create index triplicate__loose on triplicate__batches (space) where slack is not null;

-- Batches that the relay is not known to have, or that do not count there. A refused pack whose sources all count
-- is in the state `spare`, and troubles no one.
create table triplicate__uploads (
  batch integer primary key,
  space integer not null,
  state text not null,                   -- queued, unsure (while reconciling) or refused
  operations integer not null default 0, -- of this device's, never acknowledged; 0 for a refill
  is_packable integer,
  first_seq integer not null default 0,
  last_seq integer not null default 0,
  reason text,
  detail text,
  sources blob                           -- of a pack of acknowledged work: the encoded ids that the relay has it under
);
create index triplicate__uploads_by_state on triplicate__uploads (space, state);

-- Batches that are kept, but not wholly part of the state.
create table triplicate__set_aside (
  batch integer primary key,
  space integer not null,
  reason text not null, -- no_key, not_allowed, needs_upgrade or invalid
  detail text not null
);

create table triplicate__confirmations (
  space integer not null,
  id text not null,
  state text not null, -- in_doubt, done or refused
  name text,
  uniquifier text,
  detail text,
  refusal blob,
  after_seq integer not null, -- the attempt relied on the log up to here, which must be sent first
  attempt blob,               -- the sealed batch, while in doubt
  draws blob not null,        -- what it moves out of this device's shares: each pool and amount
  primary key (space, id)
);
create index triplicate__doubts on triplicate__confirmations (space) where attempt is not null;

-- What the app declared on this device -------------------------------------------------------------------------------

create table triplicate__declarations (collection text primary key, declaration text not null) without rowid;
create table triplicate__rules (space integer, name text, sql text not null, primary key (space, name)) without rowid;
create table triplicate__share_targets (space integer, pool text, target integer not null, primary key (space, pool)) without rowid;
create table triplicate__feeds (
  space integer,
  name text,
  operation_seq integer not null,
  apology_seq integer not null,
  primary key (space, name)
) without rowid;

-- The projection, which a rebuild makes again from the log -----------------------------------------------------------

-- One row for each operation, in order of arrival. Feeds rely on `seq`, so the highest row is never deleted.
create table triplicate__log (
  seq integer primary key,
  space integer not null,
  key blob not null,
  fingerprint integer not null, -- of two operations with one key, the lower counts
  status integer not null,      -- 0 not merged, 1 counts, 2 lost to a duplicate
  id text not null,
  stamp blob not null,
  device blob not null,
  is_packable integer not null,
  confirmed integer not null,
  name text,
  args text,
  uniquifier text
);
create unique index triplicate__log_by_key on triplicate__log (space, key);

-- Every operation with a uniquifier. The lowest rank of each dot counts.
create table triplicate__claims (
  space integer not null,
  dot blob not null,
  rank blob not null,
  seq integer not null,
  device blob not null,
  body blob not null
);
create unique index triplicate__claims_by_rank on triplicate__claims (space, dot, rank);

create table triplicate__records (
  record integer primary key,
  collection text not null,
  id text not null,
  space integer not null,
  generation integer not null,
  status integer not null, -- 0 live, 1 deleted, 2 replaced by a later generation
  has_conflicts integer not null,
  edited_at integer not null,
  edited_by blob not null,
  data text not null,      -- what shows, as JSON
  state blob not null,     -- what merging needs besides
  base blob                -- the state without the overlay, if there is one
);
create unique index triplicate__records_by_id on triplicate__records (collection, id, space, generation);

-- The edits of operations with a uniquifier, which a duplicate may yet withdraw.
create table triplicate__overlay (
  record blob not null,
  origin blob not null,
  space integer not null,
  edits blob not null
);
create unique index triplicate__overlay_by_record on triplicate__overlay (record, origin);

create table triplicate__conflicts (
  record integer not null,
  number integer not null,
  space integer not null,
  id text not null,
  field text not null,
  kind text not null,
  shown text,
  other text,
  operation text,
  device blob,
  primary key (record, number)
);

create table triplicate__text_chunks (
  seq integer primary key autoincrement,
  space integer not null,
  text blob not null,
  chunks blob not null
);
create index triplicate__chunks_by_text on triplicate__text_chunks (text);

create table triplicate__pools (
  space integer,
  pool text,
  floor integer not null,
  guess_up_to integer,
  balance integer not null,
  available integer not null,
  allotted integer not null,
  owed integer not null,
  totals blob not null,
  primary key (space, pool)
) without rowid;

create table triplicate__shares (
  space integer,
  pool text,
  device blob,
  amount integer not null,
  exact blob not null,
  primary key (space, pool, device)
) without rowid;

create table triplicate__ledger (
  space integer,
  pool text,
  position blob, -- the operation's origin, then the entry's place in it
  cause blob not null,
  operation text not null,
  kind text not null,
  basis text,
  amount integer,
  holder blob, -- the device whose share a move adds to, or else takes from
  entry blob not null,
  verdict text,
  is_withdrawn integer not null default 0, -- the next replay removes it
  -- What the last replay found.
  totals blob,
  moved integer not null default 0,
  firmness integer,
  blame blob,
  displaced_by blob,
  primary key (space, pool, position)
) without rowid;
create index triplicate__ledger_by_cause on triplicate__ledger (space, cause);
create index triplicate__promises on triplicate__ledger (space, pool, firmness, position)
  where firmness is not null and displaced_by is null;
create index triplicate__displaced on triplicate__ledger (space, pool, displaced_by) where displaced_by is not null;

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

create table triplicate__seat_events (
  space integer,
  seat text,
  position blob,
  cause blob not null,
  happening blob not null,
  primary key (space, seat, position)
) without rowid;
create index triplicate__seat_events_by_cause on triplicate__seat_events (space, cause);

create table triplicate__seats (
  space integer,
  seat text,
  holder text,   -- null if nothing claims it
  until integer, -- null unless held
  operation text,
  primary key (space, seat)
) without rowid;

create table triplicate__raised (
  space integer,
  apology blob,
  position blob,
  grounds blob not null,
  primary key (space, apology, position)
) without rowid;

-- An apology gets a new `seq` each time it opens, which is what feeds follow.
create table triplicate__apologies (
  seq integer primary key autoincrement,
  space integer not null,
  id text not null,
  family text not null,
  subject text not null,
  cause blob not null,
  is_derived integer not null,
  status text not null,
  kind text not null,
  operations text not null,
  amount integer,
  message text not null,
  verdict text,
  settled_by text,
  state blob not null
);
create unique index triplicate__apologies_by_id on triplicate__apologies (space, id);
create index triplicate__apologies_by_cause on triplicate__apologies (space, cause);
create index triplicate__apologies_by_subject on triplicate__apologies (space, family, subject, cause) where is_derived;
