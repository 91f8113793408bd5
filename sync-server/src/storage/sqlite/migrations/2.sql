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

-- The batches that are chunks. An index would have to read every batch to be made.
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
