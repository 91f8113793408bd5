-- Compare and swap, for many spaces. Every write changes the space's row, so if the row is as the node last saw it, this
-- snapshot holds all the space's batches; a write that commits meanwhile makes the locking check the row again.
WITH fit AS MATERIALIZED (
    SELECT o.*
    FROM unnest($1::bigint[], $2::bigint[], $3::bigint[], $4::bytea[], $5::bytea[], $6::bytea[], $7::bytea[], $8::bytea[],
                $9::bytea[], $10::bytea[], $11::bytea[], $12::bytea[], $13::bytea[], $14::bytea[])
         AS o(lock, position, number, space, prior, roster, holds, old_digest, hash, digest, id, author, run, body),
    LATERAL (
        SELECT FROM spaces s
        WHERE s.space = o.space AND s.hash = o.prior AND s.roster = o.roster AND s.holds = o.holds AND s.ended = 0
          AND s.digest = o.old_digest -- A trim deletes batches without moving the head.
          AND (SELECT 1 FROM batches b WHERE b.space = o.space AND b.id = o.id) IS NULL
          AND (SELECT 1 FROM pack_runs p
               WHERE p.space = o.space AND p.author = o.author AND p.run = o.run AND p.highest >= o.number LIMIT 1) IS NULL
          AND pg_try_advisory_xact_lock(o.lock)
        FOR NO KEY UPDATE SKIP LOCKED
    ) unchanged
), moved AS (
    UPDATE spaces s
    SET position = f.position, hash = f.hash, digest = f.digest, batches = batches + 1, bytes = bytes + length(f.body)
    FROM fit f WHERE s.space = f.space
)
INSERT INTO batches (space, position, prior, id, size, author, run, number, kind, body)
SELECT space, position, prior, id, length(body), author, run, number, '', body FROM fit
RETURNING space
