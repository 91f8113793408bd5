// Choosing, making or joining a notebook.

import { onSubmit, typedIn } from './dialogs.js';
import { byId, element, fill, icon } from './dom.js';
import { call } from './socket.js';
import { isInTour, nameOf, onChange, openNotebook, state } from './state.js';
import { isInTrouble } from './status.js';
import { refreshProfile } from './you.js';

onChange(['notebooks', 'notebook', 'statuses'], () => {
  const items = state.notebooks.map((it, at) => {
    // Everyone's first notebook has the same name, so joining one often makes two.
    const namesakes = state.notebooks.slice(0, at).filter((other) => nameOf(other) === nameOf(it)).length;
    const label = nameOf(it) + (namesakes > 0 ? ` (${namesakes + 1})` : '');
    return { name: it.id, label, symbol: 'book', isCurrent: it.id === state.notebook, hasTrouble: isInTrouble(state.statuses[it.id]) };
  });
  const mark = () => element('i', { className: 'trouble', role: 'img', ariaLabel: 'Needs attention', title: 'Needs attention' });
  fill(byId('notebooks'), items, (item) => drawLink(item, item.hasTrouble && mark(), () => openNotebook(item.name)));
});

/**
 * @param {{ name: string, label: string, symbol: string, isCurrent: boolean }} item
 * @param {HTMLElement | false} atEnd
 * @param {() => void} onclick
 */
export function drawLink({ name, label, symbol, isCurrent }, atEnd, onclick) {
  const text = element('span', { className: 'grow clip' }, label);
  return element('li', {}, element('button', { className: 'quiet', name, ariaCurrent: String(isCurrent), onclick }, icon(symbol), text, atEnd));
}

// In a narrow window the sidebar is a drawer, which any choice closes.
byId('sidebar').addEventListener('click', (event) => event.composedPath().some((it) => it instanceof HTMLButtonElement) && closeDrawer());
addEventListener('resize', closeDrawer);

function closeDrawer() {
  if (byId('sidebar').matches(':popover-open')) byId('sidebar').hidePopover();
}

const [createDialog, joinDialog] = ['create-dialog', 'join-dialog'].map((id) => byId(id, HTMLDialogElement));
for (const id of ['new-notebook', 'join-notebook', 'open-you', 'open-lock']) byId(id).hidden = isInTour;
byId('new-notebook').onclick = () => createDialog.showModal();
byId('join-notebook').onclick = () => {
  byId('join-naming').hidden = Boolean(state.profile?.name);
  byId('join-name', HTMLInputElement).required = !state.profile?.name;
  joinDialog.showModal();
};

onSubmit('create-form', async () => {
  openNotebook(await call('create_notebook', { name: typedIn('create-name') }));
  createDialog.close();
});

onSubmit('join-form', async () => {
  const notebook = await call('join', { invite: typedIn('join-invite'), my_name: typedIn('join-name') });
  await refreshProfile();
  openNotebook(notebook);
  joinDialog.close();
});
