// The trash, and deleting notes and files for good.

import { ask } from './dialogs.js';
import { byId, count, element, setText, toast } from './dom.js';
import { dateOfNote, focusNote, openNote, title } from './editor.js';
import { saveFile, showFiles } from './embeds.js';
import { call, succession, watch } from './socket.js';
import { canEdit, onChange, state, update } from './state.js';

/** @import { Erasure } from './types.js' */

const forGood = () => `This cannot be undone${state.status?.relay ? ', and it holds for every member and device' : ''}.`;

byId('trash').onclick = async () => {
  const [note, date] = [openNote(), dateOfNote()];
  if (!note) return;
  await call('trash', note);
  // Another note may have been opened meanwhile.
  if (openNote() === note) {
    update({ note: null });
    byId('new-note').focus();
  }
  toast('The note is in the trash.', () => call('restore', { ...note, date }));
};

byId('restore').onclick = () => {
  const note = openNote();
  return note && call('restore', note).then(focusNote);
};

byId('erase').onclick = () => state.note && erase([state.note], `Delete “${title.value || 'Untitled'}” for good?`);

byId('empty-trash').onclick = async () => {
  // Only the notes that the question counted may go.
  const notes = await call('trashed', { notebook: state.notebook });
  await erase(notes, `Delete ${count(notes.length, 'note')} for good?`);
};

/**
 * @param {string[]} notes
 * @param {string} question
 */
async function erase(notes, question) {
  const { notebook } = state;
  if (!await ask(question, `Images and files that no other note uses go too. ${forGood()}`, 'Delete for good')) return;
  await call('erase_notes', { notebook, notes });
  byId('search').focus();
  toast(`${count(notes.length, 'note was', 'notes were')} deleted for good.`);
}

const nextPlace = succession();
onChange(['notebook', 'filter'], () => {
  const [until, isInTrash] = [nextPlace(), state.filter.place.kind === 'trash'];
  byId('trash-tools').hidden = !isInTrash;
  showErasures([]);
  if (isInTrash) watch('erasures', { notebook: state.notebook }, showErasures, until);
});

/** The notebooks that have caught up since they were last offline. Only on coming back can an edit turn out to be late. @type {Set<string>} */
const caughtUp = new Set();
onChange(['status'], () => {
  const { notebook, status } = state;
  if (status?.connection !== 'connected') caughtUp.delete(notebook);
  if (!status?.up_to_date || caughtUp.has(notebook)) return;
  caughtUp.add(notebook);
  const once = new AbortController();
  watch('erasures', { notebook }, (erasures) => {
    once.abort();
    if (erasures.some((it) => it.late_edit)) toast('A note that you edited offline had been deleted for good on another device, so that edit is gone.');
  }, once.signal);
});

/** @param {Erasure[]} erasures */
function showErasures(erasures) {
  const devices = new Set(erasures.flatMap((it) => it.devices)).size;
  const steps = erasures.some((it) => it.awaits_trim) ? ['Copies stay in its history until an admin’s device has synced.'] : [
    erasures.some((it) => it.awaits_relay) && 'The relay drops its encrypted copy within a week.',
    devices > 0 && `${count(devices, 'other device has', 'other devices have')} yet to sync and drop it.`,
  ];
  const text = ['What was deleted for good is gone from this notebook.', ...steps].filter((it) => it).join(' ');
  byId('erasures').hidden = erasures.length === 0 || !state.status?.relay;
  setText('erasures', text);
}

/** More would be slow to draw. The rest show once these are gone. */
const MOST_LISTED = 200;
const dialog = byId('unused-dialog', HTMLDialogElement);
const nextListing = succession();
dialog.addEventListener('close', nextListing);

byId('open-unused').onclick = async function listUnused() {
  const { notebook } = state;
  const unused = await call('unused_files', { notebook });
  const eraseFiles = async (/** @type {string[]} */ files, /** @type {string} */ what) => {
    if (await ask(`Delete ${what} for good?`, forGood(), 'Delete for good')) await call('erase_files', { notebook, files }).then(listUnused);
  };
  const files = unused.slice(0, MOST_LISTED).map((id) => ({ id, isEmbedded: false, link: element('a', { href: '#', onclick: () => (saveFile(id), false) }) }));
  byId('unused').replaceChildren(...files.map(({ id, link }) => element('li', { className: 'row' },
    element('span', { className: 'grow' }, link),
    canEdit() && element('button', { className: 'danger', onclick: () => eraseFiles([id], `“${link.textContent}”`) }, 'Delete'))));
  showFiles(files, nextListing());
  setText('unused-summary', unused.length > 0 ? `No note mentions ${count(unused.length, 'file')}, in the trash or out of it.` : 'Every file is used by a note.');
  Object.assign(byId('erase-unused'), { hidden: unused.length < 2 || !canEdit(), onclick: () => eraseFiles(unused, count(unused.length, 'file')) });
  if (!dialog.open) dialog.showModal();
};
