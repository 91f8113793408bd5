// Waiting on conditions.

import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';

export const PATIENCE_MS = Number(process.env.PATIENCE_MS ?? 60_000);

/** Repeats a check until it passes. */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await delay(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export const becomes = (read, expected) => eventually(async () => assert.deepEqual(await read(), expected));
