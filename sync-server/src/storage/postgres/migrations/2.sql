CREATE TABLE replaced_cursors (
    space bytea,
    position bigint,
    lowest bigint NOT NULL,
    marks bytea NOT NULL,
    PRIMARY KEY (space, position)
);

ALTER TABLE spaces ADD COLUMN trims bytea NOT NULL DEFAULT '', ADD COLUMN due_ms bigint NOT NULL DEFAULT -1;
CREATE INDEX due_spaces ON spaces (due_ms) WHERE due_ms >= 0;

CREATE TABLE chunks (
    space bytea,
    position bigint,
    PRIMARY KEY (space, position)
);

CREATE TABLE swaps (
    space bytea,
    device bytea,
    entry bytea NOT NULL,
    PRIMARY KEY (space, device)
);
