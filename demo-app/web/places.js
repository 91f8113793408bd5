// The places in a notebook that the sidebar offers: all notes, the trash, folders and tags.

import { byId, element, fill } from './dom.js';
import { drawLink } from './sidebar.js';
import { succession, watch } from './socket.js';
import { onChange, state, update } from './state.js';

/** @import { Place } from './types.js' */

const nextNotebook = succession();
/** How many notes each has. @type {Record<'tags' | 'folders', [string, number][]>} */
const counts = { tags: [], folders: [] };

onChange(['notebook'], () => {
  const until = nextNotebook();
  for (const kind of /** @type {const} */ (['tags', 'folders'])) {
    const show = (/** @type {[string, number][]} */ found) => {
      counts[kind] = found;
      if (kind === 'folders') fill(byId('folder-names'), found.map(([folder]) => folder), (value) => element('option', { value }));
      draw();
    };
    show([]);
    watch(kind, { notebook: state.notebook }, show, until);
  }
});
onChange(['filter'], draw);

/** The top folders, and what is directly inside each on the way to the open one. A count includes the folders within. */
function shownFolders() {
  const { place } = state.filter;
  const open = place.kind === 'folder' ? place.text.split('/') : [];
  /** @type {Map<string, number>} */
  const totals = new Map();
  for (const [folder, notes] of counts.folders) {
    const names = folder.split('/');
    for (let depth = 0; depth < names.length && (depth === 0 || names[depth - 1] === open[depth - 1]); depth++) {
      const path = names.slice(0, depth + 1).join('/');
      totals.set(path, (totals.get(path) ?? 0) + notes);
    }
  }
  const inOrder = (/** @type {string[]} */ a, /** @type {string[]} */ b) => {
    const at = a.findIndex((name, depth) => name !== b[depth]);
    return at < 0 || at >= b.length ? a.length - b.length : a[at].localeCompare(b[at], undefined, { numeric: true });
  };
  return [...totals].map(([text, notes]) => ({ text, notes, names: text.split('/') })).sort((a, b) => inOrder(a.names, b.names));
}

function draw() {
  const named = (/** @type {'tag' | 'folder'} */ kind, /** @type {string} */ text) => ({ place: { kind, text }, symbol: kind });
  /** @type {{ place: Place, label: string, symbol: string, notes?: number, depth?: number }[]} */
  const links = [
    { place: { kind: 'all' }, label: 'All notes', symbol: 'notes' },
    { place: { kind: 'trash' }, label: 'Trash', symbol: 'trash' },
    ...shownFolders().map(({ text, notes, names }) => ({ ...named('folder', text), label: names[names.length - 1], notes, depth: names.length - 1 })),
    ...counts.tags.map(([text, notes]) => ({ ...named('tag', text), label: text, notes })),
  ];
  const key = (/** @type {Place} */ { kind, text }) => `${kind} ${text}`;
  const items = links.map((link) => ({ ...link, name: key(link.place), isCurrent: key(link.place) === key(state.filter.place) }));
  fill(byId('filters'), items, ({ place, notes, depth = 0, ...item }) => {
    const link = drawLink(item, notes !== undefined && element('small', {}, notes.toLocaleString()), () => update({ filter: { place, search: '' } }));
    link.style.setProperty('--depth', String(Math.min(depth, 6)));
    return link;
  });
}
