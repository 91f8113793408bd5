// The list of notes, and the search that narrows it.

import { byId, count, element, fill, icon, setText, when } from './dom.js';
import { focusNote, showMatch, startWriting } from './editor.js';
import { succession, watch } from './socket.js';
import { canEdit, isArriving, nameOf, onChange, state, update } from './state.js';

/** @import { Summary } from './types.js' */

const PAGE = 50;
const list = byId('notes');
const search = byId('search', HTMLInputElement);
const nextQuery = succession();

/** `null` until the first answer. @type {Summary[] | null} */
let notes = null;
let limit = PAGE;
/** Enter was pressed in the search box before its results had come. */
let opensFirst = false;

onChange(['notebook'], () => (notes = null));
onChange(['notebook', 'filter'], () => {
  if (search.value.trim() !== state.filter.search) search.value = state.filter.search;
  byId('list-body').scrollTop = 0;
  follow(PAGE);
});
onChange(['notebooks', 'notebook', 'note', 'conflicts', 'unsent'], draw);
onChange(['status'], drawFrame);

/** @param {number} rows */
function follow(rows) {
  [limit, opensFirst] = [rows, false];
  list.ariaBusy = 'true';
  const show = (/** @type {Summary[]} */ found) => {
    notes = found;
    list.ariaBusy = 'false';
    draw();
    if (opensFirst) openFirst();
  };
  watch('list', { notebook: state.notebook, filter: state.filter, limit }, show, nextQuery());
}

function draw() {
  const inConflict = new Set(state.conflicts.map(({ record }) => record));
  const unsent = new Set(state.unsent);
  const marks = (/** @type {string} */ id) => ({ isOpen: id === state.note, hasConflict: inConflict.has(id), isUnsent: unsent.has(id) });
  fill(list, (notes ?? []).map((note) => ({ ...note, ...marks(note.id) })), drawRow);
  // The list is one stop for the Tab key, and the arrow keys move within it.
  const stop = Math.max(0, notes?.findIndex(({ id }) => id === state.note) ?? 0);
  rows().forEach((row, at) => (row.tabIndex = at === stop ? 0 : -1));
  byId('more').hidden = !notes || notes.length < limit;
  const isFound = notes && state.filter.search;
  setText('list-count', isFound ? `${notes?.length === limit ? 'At least ' : ''}${count(notes?.length ?? 0, 'note')} found` : '');
  drawFrame();
}

const rows = () => [...list.querySelectorAll('button')];

function openFirst() {
  opensFirst = list.ariaBusy === 'true';
  if (!opensFirst) rows()[0]?.click();
}

function drawFrame() {
  const { filter: { place, search: typed }, status } = state;
  setText('list-title', { all: nameOf(), trash: 'Trash', tag: `#${place.text}`, folder: `${place.text}` }[place.kind]);
  byId('new-note', HTMLButtonElement).disabled = !canEdit();
  byId('empty-trash').hidden = place.kind !== 'trash' || !canEdit() || !notes?.length || typed !== '';
  byId('no-notes').hidden = notes?.length !== 0 || !status;
  const [title, text] = typed ? ['Nothing found', `No note here has words that start like “${typed}”.`] : {
    all: isArriving()
      ? ['Waiting for the notes', 'They will appear once this device has been let in. The line at the bottom says how that stands.']
      : ['No notes yet', canEdit() ? 'Write the first, or bring in your notes from Obsidian, Joplin or any Markdown files.' : 'They will appear as others write them.'],
    tag: ['No notes have this tag', 'Add it to a note, just under the title.'],
    folder: ['This folder is empty', 'Write a note here, or give a note this folder just under its title.'],
    trash: ['The trash is empty', 'Deleted notes wait here until you restore them, or delete them for good.'],
  }[place.kind];
  setText('no-notes-title', title);
  setText('no-notes-text', text);
  byId('first-steps').hidden = place.kind !== 'all' || typed !== '' || !canEdit();
  byId('search-everywhere').hidden = place.kind === 'all' || typed === '';
}

/** @param {Summary & { isOpen: boolean, hasConflict: boolean, isUnsent: boolean }} note */
function drawRow({ id, title, excerpt, tags, pinned, updated, isOpen, hasConflict, isUnsent }) {
  const heading = element('span', { className: 'row' },
    element('strong', { className: 'grow clip', dir: 'auto' }, title || 'Untitled'),
    hasConflict && element('span', { className: 'badge canary' }, 'Conflict'),
    isUnsent && element('span', { className: 'badge pink' }, 'Not sent'),
    pinned && element('span', { className: 'row', role: 'img', ariaLabel: 'Pinned' }, icon('pin')));
  const footing = element('small', { className: 'faint clip' }, [when(updated), ...tags.map((tag) => `#${tag}`)].join(' · '));
  const onclick = () => {
    update({ note: id });
    focusNote();
    showMatch(excerpt);
  };
  const properties = { className: 'quiet', name: id, ariaCurrent: String(isOpen), onclick };
  return element('li', {}, element('button', properties, heading, drawExcerpt(excerpt), footing));
}

/** @param {string} excerpt Markdown, with a search's matches between U+0001 and U+0002. */
function drawExcerpt(excerpt) {
  const lines = excerpt.replace(/^…\p{L}{1,20} /u, '…').replace(/^ *(#+|>|[-*+]( \[.\])?) |\*\*|`|~~|!\[\[.*?\]\]|!\[.*?\]\(\S*\)|\[\[|\]\]|\[(?=.*\]\()|\]\(\S*\)/gm, '').split('\n');
  const words = lines.map((line) => line.replace(/^[-:| ]+$|\|/g, ' ').trim()).filter((line) => line);
  const plain = words.map((line, at) => (at === 0 || /[.:!?…]$/.test(words[at - 1]) ? line : `· ${line}`)).join(' ');
  const [start, ...rest] = plain.split('\u0001').map((part) => part.split('\u0002'));
  const marked = rest.flatMap(([match, ...after]) => [element('mark', {}, match), ...after]);
  return element('span', { className: 'excerpt faint', dir: 'auto' }, ...start, ...marked);
}

search.oninput = () => update({ filter: { ...state.filter, search: search.value.trim() } });
byId('search-everywhere').onclick = () => update({ filter: { ...state.filter, place: { kind: 'all' } } });

byId('list').onkeydown = (event) => {
  if (event.isComposing) return;
  const stops = [search, ...rows()];
  const at = stops.findIndex((stop) => stop === event.target);
  if (at >= 0 && event.key === 'ArrowDown') stops[at + 1]?.focus();
  else if (at > 0 && event.key === 'ArrowUp') stops[at - 1].focus();
  else if (at === 0 && event.key === 'Enter') openFirst();
  else return;
  event.preventDefault();
};

const showMore = () => list.ariaBusy === 'false' && follow(limit * 2);
byId('more').onclick = showMore;
new IntersectionObserver((entries) => entries.at(-1)?.isIntersecting && showMore()).observe(byId('more'));

byId('back').onclick = () => {
  const { note } = state;
  update({ note: null });
  (rows().find((row) => row.name === note) ?? search).focus();
};

byId('new-note').onclick = byId('first-note').onclick = () => {
  const { place } = state.filter;
  update({ filter: { place: place.kind === 'trash' ? { kind: 'all' } : place, search: '' } });
  return startWriting({ title: '', tags: place.kind === 'tag' ? [place.text] : [], folder: place.kind === 'folder' ? place.text : '' });
};
