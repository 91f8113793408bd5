-- Compare and swap. Every write changes the space's row, so if the row is as the node last saw it, this snapshot
-- holds all the space's batches; a write that commits meanwhile makes the update check the row again.
WITH moved AS (
    UPDATE spaces SET position = $6, hash = $7, digest = $8, batches = batches + 1, bytes = bytes + $10
    WHERE space = $1 AND hash = $2 AND roster = $3 AND holds = $4 AND ended = 0
      AND digest = $15 -- A trim deletes batches without moving the head.
      AND NOT EXISTS (SELECT FROM batches WHERE space = $1 AND id = $9)
      AND NOT EXISTS (SELECT FROM pack_runs WHERE space = $1 AND author = $11 AND run = $12 AND highest >= $13)
      AND pg_try_advisory_xact_lock($5)
    RETURNING 1
)
INSERT INTO batches (space, position, prior, id, size, author, run, number, kind, body)
SELECT $1, $6, $2, $9, $10, $11, $12, $13, '', $14::bytea FROM moved
RETURNING 1
