// Which notebook and note are open. The address holds that, for a reload and for Back, and the program for the next launch.

import { started } from './resume.js';
import { call, watch } from './socket.js';
import { isInTour, onChange, openNotebook, state, update } from './state.js';

const exists = (/** @type {string | null} */ notebook) => state.notebooks.some(({ id }) => id === notebook);

function inAddress() {
  const [notebook, note] = location.hash.slice(1).split('/');
  return { notebook, note: decodeURIComponent(note ?? '') || null };
}

started.then(({ notebook: last }) => watch('notebooks', {}, (notebooks) => {
  update({ notebooks });
  if (notebooks.length === 0 || exists(state.notebook)) return;
  const { notebook, note } = inAddress();
  if (exists(notebook)) openNotebook(notebook, note);
  else openNotebook(last !== null && exists(last) ? last : notebooks[0].id);
  if (isInTour && !state.note) openFirstNote();
}));

function openFirstNote() {
  const first = new AbortController();
  const open = (/** @type {{ id: string }[]} */ [note]) => {
    first.abort();
    update({ note: note?.id ?? null });
  };
  watch('list', { notebook: state.notebook, filter: state.filter, limit: 1 }, open, first.signal);
}

onChange(['notebook'], () => call('remember', { notebook: state.notebook }));

// Opening a note is one step away from the list, so on a phone Back returns there. Frames would share the tour's history.
onChange(['notebook', 'note'], () => {
  const address = `#${state.notebook}/${encodeURIComponent(state.note ?? '')}`;
  const isFromList = location.hash === `#${state.notebook}/` && !history.state?.isStep;
  if (state.note && isFromList && !isInTour) history.pushState({ isStep: true }, '', address);
  else history.replaceState(history.state, '', address);
});

/** Makes the next note that is opened a step of its own, as following a link is. */
export function stepAway() {
  if (!isInTour) history.pushState({ isStep: true }, '');
}

addEventListener('popstate', () => {
  const { notebook, note } = inAddress();
  if (notebook === state.notebook) update({ note });
  else if (exists(notebook)) openNotebook(notebook, note);
});
