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

ALTER TABLE spaces ADD COLUMN attachments bigint NOT NULL DEFAULT 0, ADD COLUMN attachment_bytes bigint NOT NULL DEFAULT 0,
    ADD COLUMN lacks bigint NOT NULL DEFAULT 0;

CREATE TABLE attachments (
    space bytea,
    id bytea,
    offered bigint NOT NULL,
    lack bigint NOT NULL,
    asker bytea NOT NULL,
    confirmed bigint NOT NULL,
    PRIMARY KEY (space, id)
);
CREATE INDEX lacked_attachments ON attachments (space, lack, asker) WHERE lack > 0;

CREATE TABLE deletions (
    space bytea,
    id bytea,
    pass bigint NOT NULL,
    due_ms bigint NOT NULL,
    PRIMARY KEY (space, id)
);
CREATE INDEX due_deletions ON deletions (due_ms);

CREATE TABLE visits (
    space bytea,
    device bytea,
    at_ms bigint NOT NULL,
    PRIMARY KEY (space, device)
);

CREATE TABLE wake_marks (
    space bytea,
    device bytea,
    position bigint NOT NULL,
    waits bigint NOT NULL,
    PRIMARY KEY (space, device)
);
CREATE INDEX wake_marks_by_device ON wake_marks (device);

-- The one table that belongs to no space. Its writers lock the device as others do a space.
CREATE TABLE wake_tokens (
    device bytea PRIMARY KEY,
    due_ms bigint NOT NULL,
    posts bytea NOT NULL,
    token bytea NOT NULL
);
CREATE INDEX due_wake_tokens ON wake_tokens (due_ms) WHERE due_ms >= 0;
