// The page's one connection to the program, for requests and live queries.

/** @import { Calls, Watches } from './types.js' */

const socket = new WebSocket(new URL('socket', location.href).href.replace('http', 'ws'));
const opened = new Promise((resolve) => socket.addEventListener('open', resolve));

/** The notes have been locked or unlocked. */
const RELOAD = 4000;

/** Resolves if the program stops, or the connection to it breaks. */
export const closed = new Promise((resolve) => {
  socket.addEventListener('close', ({ code }) => {
    if (code === RELOAD) location.reload();
    // Reloading waits for a change of lock, and the user may decline it for the sake of unsaved text.
    setTimeout(resolve, code === RELOAD ? 30_000 : 0);
  });
});

export const isClosed = () => socket.readyState >= WebSocket.CLOSING;

/** @typedef {{ id: number, value?: any, error?: string }} Reply */
/** @type {Map<number, (reply: Reply) => void>} */
const listeners = new Map();
let lastId = 0;

socket.addEventListener('message', (event) => {
  /** @type {Reply} */
  const reply = JSON.parse(event.data);
  listeners.get(reply.id)?.(reply);
});

/** Thrown by a request that the program turned down. */
export class Refused extends Error {
  name = 'Refused';
}

/** Thrown by a request that was cut off. The page says so once, and not for each of them. */
export class Disconnected extends Refused {}

/** @type {Set<(error: Error) => void>} */
const waiting = new Set();
closed.then(() => waiting.forEach((reject) => reject(new Disconnected('The program has stopped.'))));

/** @param {object} message */
function send(message) {
  // Half an emoji is not Unicode. Its replacement has the same length, so positions still agree.
  const json = JSON.stringify(message, (_, value) => (typeof value === 'string' ? value.toWellFormed() : value));
  opened.then(() => isClosed() || socket.send(json));
}

/**
 * Requests are carried out in the order in which they are made.
 * @template {keyof Calls} Name
 * @param {Name} name
 * @param {Calls[Name][0]} args
 * @returns {Promise<Calls[Name][1]>}
 */
export function call(name, args) {
  return new Promise((resolve, reject) => {
    if (isClosed()) throw new Disconnected('The program has stopped.');
    const id = ++lastId;
    waiting.add(reject);
    listeners.set(id, ({ value, error }) => {
      listeners.delete(id);
      waiting.delete(reject);
      if (error === undefined) resolve(value);
      else reject(new Refused(error));
    });
    send({ id, request: { ...args, do: name } });
  });
}

/**
 * Calls `show` with the value now and after each change, until `until` is aborted.
 * @template {keyof Watches} Name
 * @param {Name} name
 * @param {Watches[Name][0]} args
 * @param {(value: Watches[Name][1]) => void} show
 * @param {AbortSignal} [until]
 */
export function watch(name, args, show, until) {
  const id = ++lastId;
  listeners.set(id, ({ value, error }) => (error === undefined ? show(value) : reportError(new Refused(error))));
  send({ id, request: { ...args, do: name } });
  until?.addEventListener('abort', () => {
    listeners.delete(id);
    send({ id });
  });
}

/**
 * Sends bytes to the program. They go apart from the socket, since there can be any number of them.
 * @param {string} path Under the notebook.
 * @param {Blob} body
 */
export async function upload(path, body) {
  const response = await fetch(`bytes/${path}`, { method: 'POST', body }).catch(() => {
    throw new Refused('A file could not be read, or the program has stopped. Check both, and try again.');
  });
  if (!response.ok) throw new Refused(await response.text());
  return response;
}

/** Makes a function that gives a new signal each time, and aborts the one before. */
export function succession() {
  let current = new AbortController();
  return () => {
    current.abort();
    current = new AbortController();
    return current.signal;
  };
}
