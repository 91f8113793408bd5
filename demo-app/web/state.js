// What more than one part of the page needs to know.

/** @import { Conflict, Filter, Notebook, Profile, SyncStatus } from './types.js' */

/** @type {Filter} */
export const EVERYTHING = { place: { kind: 'all' }, search: '' };

export const state = {
  notebooks: /** @type {Notebook[]} */ ([]),
  /** The open notebook's id. It is empty until the notebooks have loaded. */
  notebook: '',
  filter: EVERYTHING,
  note: /** @type {string | null} */ (null),
  isPreviewing: false,
  status: /** @type {SyncStatus | null} */ (null),
  /** Of every notebook, by its id. */
  statuses: /** @type {Record<string, SyncStatus>} */ ({}),
  conflicts: /** @type {Conflict[]} */ ([]),
  /** The notes with changes that are stuck on this device. */
  unsent: /** @type {string[]} */ ([]),
  profile: /** @type {Profile | null} */ (null),
  /** Of the list of the user's devices, once they have one. */
  personStatus: /** @type {SyncStatus | null} */ (null),
};

/** @typedef {keyof typeof state} Key */
/** @type {[Key[], () => void][]} */
const listeners = [];

/**
 * @param {Key[]} keys
 * @param {() => void} listener
 */
export function onChange(keys, listener) {
  listeners.push([keys, listener]);
}

/** @param {Partial<typeof state>} changes */
export function update(changes) {
  const before = { ...state };
  Object.assign(state, changes);
  const due = listeners.filter(([keys]) => keys.some((key) => state[key] !== before[key]));
  for (const [, listener] of due) listener();
}

/**
 * @param {string} notebook
 * @param {string | null} [note]
 */
export function openNotebook(notebook, note = null) {
  const status = state.statuses[notebook] ?? null;
  update({ filter: EVERYTHING, ...(notebook !== state.notebook && { notebook, note, status, conflicts: [], unsent: [] }) });
}

/** It was joined, and nothing of it has come. Its invite may yet turn out not to work. */
export const isArriving = () => Boolean(state.status?.relay) && !state.status?.last_sync && !openEntry()?.name;

export const canEdit = () => (state.status?.role === 'writer' || state.status?.role === 'admin') && !isArriving();

export const isLockedOut = () => state.personStatus?.problem_kind === 'removed';

/** This device is not yet any person's, and is not about to be. */
export const standsAlone = () => state.profile?.has_person === false || state.personStatus?.problem_kind === 'invite_spent';

const openEntry = () => state.notebooks.find(({ id }) => id === state.notebook);

/** @param {Notebook} [notebook] The open one, by default. */
export const nameOf = (notebook = openEntry()) => notebook?.name ?? 'Shared notebook';

/** The tour frames the app. Its devices have one notebook, and a relay that must stay as it is. */
export const isInTour = window.parent !== window;
