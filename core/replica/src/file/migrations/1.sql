-- The first release's tables, less those of its projection. Salvage relies on their order.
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

-- What feeds have their places in ------------------------------------------------------------------------------------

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
