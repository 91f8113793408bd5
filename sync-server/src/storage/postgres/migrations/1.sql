-- The embedded store's tables; its migrations explain them. Every primary key starts with the space.
CREATE TABLE spaces (
    space bytea PRIMARY KEY,
    position bigint NOT NULL,
    hash bytea NOT NULL,
    digest bytea NOT NULL,
    batches bigint NOT NULL,
    bytes bigint NOT NULL,
    roster bytea NOT NULL,
    owner bytea NOT NULL,
    holds bytea NOT NULL,
    contenders bytea NOT NULL,
    ended bigint NOT NULL
) WITH (fillfactor = 50); -- Each append updates a row; room on its page spares the indexes.
CREATE INDEX spaces_by_owner ON spaces (owner);

CREATE TABLE entries (
    space bytea,
    number bigint,
    id bytea NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (space, number)
);

CREATE TABLE batches (
    space bytea,
    position bigint,
    prior bytea NOT NULL,
    id bytea NOT NULL,
    size bigint NOT NULL,
    author bytea NOT NULL,
    run bytea NOT NULL,
    number bigint NOT NULL,
    kind bytea NOT NULL,
    body bytea NOT NULL,
    PRIMARY KEY (space, position)
);
-- Ciphertext does not compress.
ALTER TABLE batches ALTER body SET STORAGE EXTERNAL;
CREATE UNIQUE INDEX batches_by_id ON batches (space, id);
CREATE INDEX packable_batches ON batches (space, author, run, number) WHERE number >= 0;

CREATE TABLE pack_runs (
    space bytea,
    author bytea,
    run bytea,
    position bigint,
    highest bigint NOT NULL,
    PRIMARY KEY (space, author, run, position)
);

CREATE TABLE tags (
    space bytea,
    tag bytea,
    position bigint NOT NULL,
    PRIMARY KEY (space, tag)
);
