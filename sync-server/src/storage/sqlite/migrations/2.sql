-- The cursors of the batches that the pack at `position` replaced. `lowest` is the first of their positions.
CREATE TABLE replaced_cursors (
    space BLOB NOT NULL,
    position INTEGER NOT NULL,
    lowest INTEGER NOT NULL,
    marks BLOB NOT NULL,
    PRIMARY KEY (space, position)
) STRICT;
