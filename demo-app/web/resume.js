// What a page is told as it starts, and finding the program again after that has been restarted. `server/resume.rs` is the other side.

import { Refused, call } from './socket.js';

const NONCE_BYTES = 12;

export const started = call('start', {});

/** Loads the page again, at the address of whichever launch is running now. */
export async function resume() {
  const [{ secret }, challenge] = [await started, crypto.randomUUID()];
  if (!secret) return location.reload();
  try {
    const sealed = await (await fetch(`/resume/${challenge}`)).arrayBuffer();
    const key = await crypto.subtle.importKey('raw', new Uint8Array(secret), 'AES-GCM', false, ['decrypt']);
    const cipher = { name: 'AES-GCM', iv: sealed.slice(0, NONCE_BYTES), additionalData: new TextEncoder().encode(challenge) };
    const token = new TextDecoder().decode(await crypto.subtle.decrypt(cipher, key, sealed.slice(NONCE_BYTES)));
    history.replaceState(null, '', `/${token}/${location.hash}`);
  } catch {
    throw new Refused('The notes program does not answer here. Start it and try again, or open the address that it prints.');
  }
  location.reload();
}
