// Conflicts, each with a choice of one click.

import { byId, count, element, fill, setText } from './dom.js';
import { focusNote } from './editor.js';
import { call } from './socket.js';
import { canEdit, onChange, state, update } from './state.js';

/** @import { Conflict } from './types.js' */

/** A deletion conflicts with each field that was edited, but one choice settles them all. */
function distinctConflicts() {
  const key = (/** @type {Conflict} */ it) => (it.kind === 'deleted' ? `deleted ${it.record}` : it.id);
  return [...new Map(state.conflicts.map((conflict) => [key(conflict), conflict])).values()];
}

onChange(['conflicts', 'note', 'status'], () => {
  const conflicts = distinctConflicts();
  byId('show-conflict').hidden = conflicts.length === 0;
  setText('show-conflict', count(conflicts.length, 'conflict'));
  const here = conflicts.filter(({ collection, record }) => collection !== 'notes' || record === state.note);
  fill(byId('conflicts'), here.map((conflict) => ({ id: conflict.id, ...wording(conflict), canChoose: canEdit() })), drawCard);
});

/** @param {Conflict} conflict */
function wording({ kind, field, shown, other }) {
  if (kind === 'deleted') {
    const text = 'This note was deleted on one device while it was edited on another.';
    return { text, shown: 'Leave it in the trash', other: 'Restore it with the edits' };
  }
  if (field === 'pinned') {
    const label = (/** @type {unknown} */ value) => (value ? 'Pin it' : 'Unpin it');
    return { text: 'One device pinned this note while another unpinned it.', shown: label(shown), other: label(other) };
  }
  if (kind === 'damaged_text') {
    return { text: `Another program made an edit of the ${field} that cannot be read.`, shown: 'Keep what shows', other: `Clear the ${field}` };
  }
  const [ours, theirs] = [shown, other].map((value) => (typeof value === 'string' ? value : value === null ? '' : JSON.stringify(value) ?? ''));
  // Two long texts may start alike.
  let same = 0;
  while (same < ours.length && ours[same] === theirs[same]) same++;
  const from = Math.max(ours.length, theirs.length) > 200 ? Math.max(same - 40, 0) : 0;
  const label = (/** @type {string} */ text) => (text ? `“${from > 0 ? '…' : ''}${text.slice(from, from + 200)}”` : `No ${field}`);
  const what = { name: 'notebook’s name', body: 'text' }[field] ?? field;
  return { text: `Two devices changed the ${what} at once. Which should stay?`, shown: label(ours), other: label(theirs) };
}

/** @param {{ id: string, text: string, shown: string, other: string, canChoose: boolean }} card */
function drawCard(card) {
  const choice = (/** @type {'shown' | 'other'} */ side) => {
    const onclick = () => call('resolve', { notebook: state.notebook, conflict: card.id, side }).then(focusNote);
    return element('button', { disabled: !card.canChoose, onclick }, card[side]);
  };
  const choices = element('div', { className: 'row' }, choice('shown'), choice('other'));
  return element('div', { className: 'card canary', role: 'group', ariaLabel: 'Conflict' }, element('p', {}, card.text), choices);
}

byId('show-conflict').onclick = () => {
  // A conflict over the notebook's name shows above any note.
  const note = state.conflicts.find(({ collection }) => collection === 'notes')?.record;
  update({ note: note ?? state.note ?? byId('notes').querySelector('button')?.name ?? null });
  byId('conflicts').querySelector('button')?.focus();
};
