// The app's entry point. Each part sets itself up, and they meet in `state.js`.

import './address.js';
import './attach.js';
import './conflicts.js';
import './files.js';
import './footer.js';
import './list.js';
import './lock.js';
import './places.js';
import './settings.js';
import './shortcuts.js';
import './sidebar.js';
import './trash.js';
import './you.js';
import { byId } from './dom.js';
import { closed, succession, watch } from './socket.js';
import { nameOf, onChange, state, update } from './state.js';

const nextNotebook = succession();
onChange(['notebook'], () => watch('conflicts', { notebook: state.notebook }, (conflicts) => update({ conflicts }), nextNotebook()));
onChange(['notebook', 'notebooks'], () => (document.title = `${nameOf()} · Triplicate Notes`));

closed.then(() => {
  // Opening another note now would only hide this one.
  for (const id of ['sidebar', 'list', 'note-bar']) byId(id).inert = true;
});
