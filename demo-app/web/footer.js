// The line at the bottom: where the open notebook's sync stands, and whether another is in trouble.

import { byId, setText } from './dom.js';
import { call, closed, isClosed, watch } from './socket.js';
import { isInTour, isLockedOut, nameOf, onChange, openNotebook, state, update } from './state.js';
import { describe, isInTrouble } from './status.js';

/** @import { SyncStatus } from './types.js' */

/** The notebooks whose status is followed. @type {Map<string, AbortController>} */
const followed = new Map();

onChange(['notebooks'], () => {
  const ids = state.notebooks.map(({ id }) => id);
  for (const [id, following] of followed) {
    if (ids.includes(id)) continue;
    following.abort();
    followed.delete(id);
  }
  for (const notebook of ids.filter((id) => !followed.has(id))) {
    const following = new AbortController();
    followed.set(notebook, following);
    const show = (/** @type {SyncStatus} */ status) =>
      update({ statuses: { ...state.statuses, [notebook]: status }, ...(notebook === state.notebook && { status }) });
    watch('status', { notebook }, show, following.signal);
  }
});

onChange(['status', 'statuses', 'personStatus', 'notebooks'], draw);
closed.then(draw);

function draw() {
  const { tone, headline, detail, progress } = describe(state.status, isClosed(), isLockedOut());
  byId('sync-state').dataset.tone = tone;
  setText('sync-state', headline);
  setText('sync-detail', detail);
  byId('retry').hidden = tone !== 'offline' || isInTour;
  Object.assign(byId('sync-progress'), { hidden: progress === undefined, value: progress ?? 0 });

  const other = state.notebooks.find(({ id }) => id !== state.notebook && isInTrouble(state.statuses[id]));
  Object.assign(byId('show-trouble'), { hidden: !other, onclick: () => other && openNotebook(other.id) });
  setText('show-trouble', other ? `Check “${nameOf(other)}”` : '');
}

// Work that is merely offline goes by itself. Work that is stuck is marked, so that the user can save it another way.
let isAsking = false;
onChange(['status'], async function markUnsent() {
  const { notebook, status } = state;
  const isStuck = status !== null && status.pending > 0 && describe(status, false).tone === 'bad';
  if (!isStuck) return void (state.unsent.length > 0 && update({ unsent: [] }));
  if (isAsking) return;
  isAsking = true;
  const unsent = await call('unsent', { notebook }).finally(() => (isAsking = false));
  if (notebook === state.notebook) update({ unsent });
  if (status !== state.status) await markUnsent();
});

const reconnect = () => call('reconnect', {});
byId('retry').onclick = reconnect;
addEventListener('online', reconnect);
