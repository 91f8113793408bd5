CREATE TABLE replaced_cursors (
    space bytea,
    position bigint,
    lowest bigint NOT NULL,
    marks bytea NOT NULL,
    PRIMARY KEY (space, position)
);
