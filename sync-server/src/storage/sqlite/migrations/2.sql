-- The cursors of the batches that the pack at `position` replaced. `lowest` is the first of their positions.
CREATE TABLE replaced_cursors (
    space BLOB NOT NULL,
    position INTEGER NOT NULL,
    lowest INTEGER NOT NULL,
    marks BLOB NOT NULL,
    PRIMARY KEY (space, position)
) STRICT;

-- `trims` is empty until the space has one. `due_ms` is when history is next to be dropped, or -1.
ALTER TABLE spaces ADD COLUMN trims BLOB NOT NULL DEFAULT x'';
ALTER TABLE spaces ADD COLUMN due_ms INTEGER NOT NULL DEFAULT -1;
CREATE INDEX due_spaces ON spaces (due_ms) WHERE due_ms >= 0;

-- The batches that are chunks.
CREATE TABLE chunks (
    space BLOB NOT NULL,
    position INTEGER NOT NULL,
    PRIMARY KEY (space, position)
) STRICT, WITHOUT ROWID;

-- The trim that each member last said it had swapped to.
CREATE TABLE swaps (
    space BLOB NOT NULL,
    device BLOB NOT NULL,
    entry BLOB NOT NULL,
    PRIMARY KEY (space, device)
) STRICT, WITHOUT ROWID;

-- The attachments that a space holds, what they count for against its quota, and how many lacks it has ever numbered.
ALTER TABLE spaces ADD COLUMN attachments INTEGER NOT NULL DEFAULT 0;
ALTER TABLE spaces ADD COLUMN attachment_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE spaces ADD COLUMN lacks INTEGER NOT NULL DEFAULT 0;

-- `offered` is the head's position at the last offer. `lack` is 0 unless a member has asked in vain. `asker` is empty
-- unless that is the row's only reason. `confirmed` is 1 once a second member has asked, or, with no asker,
-- once a member was told that it is whole.
CREATE TABLE attachments (
    space BLOB NOT NULL,
    id BLOB NOT NULL,
    offered INTEGER NOT NULL,
    lack INTEGER NOT NULL,
    asker BLOB NOT NULL,
    confirmed INTEGER NOT NULL,
    PRIMARY KEY (space, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX lacked_attachments ON attachments (space, lack, asker) WHERE lack > 0;

-- Attachments whose bytes are to go. An empty `id` stands for all of the space's.
CREATE TABLE deletions (
    space BLOB NOT NULL,
    id BLOB NOT NULL,
    pass INTEGER NOT NULL,
    due_ms INTEGER NOT NULL,
    PRIMARY KEY (space, id)
) STRICT, WITHOUT ROWID;
CREATE INDEX due_deletions ON deletions (due_ms);

-- When each member last had the space open, if it has people.
CREATE TABLE visits (
    space BLOB NOT NULL,
    device BLOB NOT NULL,
    at_ms INTEGER NOT NULL,
    PRIMARY KEY (space, device)
) STRICT, WITHOUT ROWID;

-- The members that want waking. Each has fetched the history up to `position`, or it has been judged for them that far.
-- `waits` is the head at which others' work was last found waiting, and 0 once they have fetched that.
CREATE TABLE wake_marks (
    space BLOB NOT NULL,
    device BLOB NOT NULL,
    position INTEGER NOT NULL,
    waits INTEGER NOT NULL,
    PRIMARY KEY (space, device)
) STRICT, WITHOUT ROWID;
CREATE INDEX wake_marks_by_device ON wake_marks (device);

-- One row a device, for all its spaces. `due_ms` is when the token is next to be posted, or -1. `posts` is a `Posts`.
CREATE TABLE wake_tokens (
    device BLOB NOT NULL PRIMARY KEY,
    due_ms INTEGER NOT NULL,
    posts BLOB NOT NULL,
    token BLOB NOT NULL
) STRICT;
CREATE INDEX due_wake_tokens ON wake_tokens (due_ms) WHERE due_ms >= 0;

-- A batch's header fixes its author, run and number, so one index finds it both by id and by its place in a run. An index by
-- id alone cost every append a page at random.
DROP INDEX batches_by_id;
DROP INDEX packable_batches;
CREATE UNIQUE INDEX batches_by_author ON batches (space, author, run, number, id);
