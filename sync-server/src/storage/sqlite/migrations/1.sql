-- One row a space: where its history ends, and what its batches add up to.
CREATE TABLE spaces (
    space BLOB NOT NULL PRIMARY KEY,
    position INTEGER NOT NULL,
    hash BLOB NOT NULL,
    digest BLOB NOT NULL,
    batches INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    roster BLOB NOT NULL,
    owner BLOB NOT NULL,
    holds BLOB NOT NULL,
    contenders BLOB NOT NULL,
    ended INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX spaces_by_owner ON spaces (owner);

-- Membership entries, numbered so that parents come first.
CREATE TABLE entries (
    space BLOB NOT NULL,
    number INTEGER NOT NULL,
    id BLOB NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (space, number)
) STRICT;

-- `prior` is the running hash that the batch was appended to, so a cursor can be checked next to a gap left by a pack.
-- `number` is -1 unless the batch is packable; `kind` is empty unless it is a pack. The body is last, so that reading
-- the other columns does not load it.
CREATE TABLE batches (
    space BLOB NOT NULL,
    position INTEGER NOT NULL,
    prior BLOB NOT NULL,
    id BLOB NOT NULL,
    size INTEGER NOT NULL,
    author BLOB NOT NULL,
    run BLOB NOT NULL,
    number INTEGER NOT NULL,
    kind BLOB NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (space, position)
) STRICT;
CREATE UNIQUE INDEX batches_by_id ON batches (space, id);
CREATE INDEX packable_batches ON batches (space, author, run, number) WHERE number >= 0;

-- The runs that each pack covers some of, and the highest number that it covers in each.
CREATE TABLE pack_runs (
    space BLOB NOT NULL,
    author BLOB NOT NULL,
    run BLOB NOT NULL,
    position INTEGER NOT NULL,
    highest INTEGER NOT NULL,
    PRIMARY KEY (space, author, run, position)
) STRICT, WITHOUT ROWID;

-- The last batch to carry each tag.
CREATE TABLE tags (
    space BLOB NOT NULL,
    tag BLOB NOT NULL,
    position INTEGER NOT NULL,
    PRIMARY KEY (space, tag)
) STRICT, WITHOUT ROWID;
