-- One row.
create table triplicate__versions (
  projection integer not null,
  upheavals integer not null -- rises with each commit that may have changed anything, as a declaration does
);
insert into triplicate__versions values (0, 0);

-- Rises with each commit that changes the space, so that another process can tell which did.
alter table triplicate__spaces add column commits integer not null default 0;
-- How many membership entries there were when the batches were last compared with the cut-offs.
alter table triplicate__spaces add column squared_at integer not null default 0;

-- A short name for each device that has written in a space.
create table triplicate__authors (author integer primary key, space integer not null, device blob not null, unique (space, device));

drop index triplicate__log_by_key;
alter table triplicate__log rename to triplicate__old_log;

-- One row for each operation, in order of arrival. Feeds rely on `seq`, so the highest row is never deleted.
create table triplicate__log (
  seq integer primary key,
  space integer not null,
  key blob not null,            -- it starts with the id's time
  fingerprint integer not null, -- of two operations with one key, the lower counts
  status integer not null,      -- 0 not merged, 1 counts, 2 lost to a duplicate
  random blob not null,         -- the rest of the id
  lead integer not null,        -- the stamp's time, less the id's
  logical integer not null,
  author integer not null,
  is_packable integer not null,
  confirmed integer not null,
  name text,
  args text,
  uniquifier text
);
-- The rebuild that follows writes each row again. Here they get their numbers, and about the room that they will need.
insert into triplicate__log
select seq, space, key, fingerprint, 0, zeroblob(10), 0, 127, 127, is_packable, confirmed, name, args, uniquifier
from triplicate__old_log order by seq;
drop table triplicate__old_log;
create unique index triplicate__log_by_key on triplicate__log (space, key);

-- Where each run of one space's rows starts in the log, so that its feeds can pass over the others'.
create table triplicate__stretches (space integer, seq integer, primary key (space, seq)) without rowid;
insert into triplicate__stretches
select space, seq from (select space, seq, lag(space) over (order by seq) as before from triplicate__log) where space is not before;

create index triplicate__open_apologies on triplicate__apologies (space) where status = 'open';

-- What this device's latest operations did, for undoing them. See `draft::undo::history`.
create table triplicate__undo (total integer primary key, space integer not null, entries blob not null);

-- The latest change of each record, in the spaces whose changes someone has asked for. It outlasts a rebuild.
create table triplicate__changes (
  space integer,
  collection text,
  id text,
  number integer not null, -- rises within the space; no row is deleted, so none is used twice
  hash blob,               -- of its data, or null if it is gone
  primary key (space, collection, id)
) without rowid;
create unique index triplicate__changes_in_order on triplicate__changes (space, number);

-- Which opening of the store gave out which numbers, so that a cursor can tell this history from another.
create table triplicate__change_runs (
  space integer,
  run integer,
  mark blob not null,     -- random
  after integer not null, -- the highest number when it began
  primary key (space, run)
) without rowid;

-- Trims. A `trim` is a place among the space's trims, in the order that their entries came.

-- The size of the operations that no snapshot covers.
alter table triplicate__spaces add column untrimmed integer not null default 0;
-- The last of this device's batches that it has met again in the relay's history.
alter table triplicate__spaces add column echoed integer not null default 0;
-- Of a snapshot's chunk: whether an entry names it yet.
alter table triplicate__batches add column is_named integer;
create index triplicate__chunks on triplicate__batches (space) where is_named is not null;
alter table triplicate__feeds add column has_missed integer not null default 0;

-- The snapshots that stand in for history here, and those that are to be checked against it first.
create table triplicate__snapshots (space integer, trim integer, is_adopted integer not null, primary key (space, trim)) without rowid;

create table triplicate__swaps (
  space integer primary key,
  stage integer not null default 4,       -- see `snapshots::Stage`
  needs_scrub integer not null default 0,
  needs_collecting integer not null default 0,
  progress blob,                          -- what the relay last said
  reconciled blob                         -- the dropped trim after which its history was last listed
);

-- The erasures that are under way.
create table triplicate__erasures (
  space integer,
  collection text,
  id text,
  trim integer, -- null until one covers every operation that touches the record
  late_edit integer not null default 0,
  primary key (space, collection, id)
) without rowid;
create index triplicate__untrimmed_erasures on triplicate__erasures (space) where trim is null;

-- Of `body`. Opening fills it in.
alter table triplicate__outbox add column checksum integer;

-- Attachments. Sizes count bytes of content.

create table triplicate__attachments (
  attachment integer primary key,
  space integer not null,
  id blob not null,
  size integer not null,
  standing text not null,                -- see `attachments::Standing`
  dead_in integer,                       -- the trim after which nothing named it
  is_own integer not null default 0,
  held integer not null default 0,
  owed_after integer,                    -- it is offered to the relay once the log is sent up to here
  sent integer not null default 0,
  used_at integer not null,
  is_missing integer not null default 0, -- the relay lacked it when last asked
  problem text,
  unique (id, space)
);
create index triplicate__owed_attachments on triplicate__attachments (space, owed_after) where owed_after is not null;
create index triplicate__unnamed_attachments on triplicate__attachments (space) where standing <> 'named';
create index triplicate__cached_attachments on triplicate__attachments (is_own, held) where held > 0 and owed_after is null;
create index triplicate__attachments_by_use on triplicate__attachments (used_at);

-- Their bytes, in a backup or a store in memory.
create table triplicate__pieces (space integer, id blob, piece integer, bytes blob not null, primary key (space, id, piece));

-- At most one row.
create table triplicate__attachment_policy (policy blob not null);

-- People. The route says so too, and salvage goes by that.
alter table triplicate__spaces add column is_home integer not null default 0;
create index triplicate__home on triplicate__spaces (id) where is_home;

-- When each device was last heard from, or 0. It outlasts the operations that a trim drops.
create table triplicate__heard (
  device blob,
  space integer,
  wrote_at integer not null default 0, -- by its own clock
  seen_at integer not null default 0,  -- by the relay's
  primary key (device, space)
) without rowid;

-- Reports. See `journal::reports`.

create table triplicate__own_reports (space integer primary key, made_at integer not null, number integer not null);

-- Each other writer's latest.
create table triplicate__reports (
  space integer not null,
  device blob not null,
  number integer not null,
  unmet blob, -- the part of it that has not been found here
  primary key (space, device)
);
create index triplicate__unmet_reports on triplicate__reports (space) where unmet is not null;

create table triplicate__shortfalls (
  space integer,
  device blob,
  authors blob not null,
  lacks_membership integer not null,
  primary key (space, device)
) without rowid;

-- What an apology costs, in lost sales, in the pools that match.
create table triplicate__risks (space integer, pattern text, apology_cost real not null, primary key (space, pattern)) without rowid;

-- How many numbers of each sequence this device keeps in hand.
create table triplicate__sequences (space integer, sequence text, block integer not null, primary key (space, sequence)) without rowid;

-- The blocks that this very store has asked for. One that only its device has is another copy's, or from before a restore.
create table triplicate__hands (space integer, sequence text, last integer, position blob, primary key (space, sequence, last, position)) without rowid;

-- What relays post to wake this device. It has no row until the app first says, and is null once the app has cleared it.
create table triplicate__wake_token (only integer primary key check (only = 0), token text);
