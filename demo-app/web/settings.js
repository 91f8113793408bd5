// A notebook's dialog: its name, its relay, and going from it. `members.js` has the people in it.

import { ask, onSubmit, typedIn } from './dialogs.js';
import { byId, count, renew, setText, toast } from './dom.js';
import { followMembers, people } from './members.js';
import { Refused, call, succession } from './socket.js';
import { canEdit, isInTour, nameOf, onChange, standsAlone, state } from './state.js';
import { openYou, refreshProfile } from './you.js';

/** @import { SyncStatus } from './types.js' */

const dialog = byId('settings', HTMLDialogElement);
let notebookName = byId('notebook-name', HTMLInputElement);
const nextVisit = succession();
const here = () => ({ notebook: state.notebook });

byId('open-settings').onclick = () => {
  notebookName = renew(notebookName);
  notebookName.value = nameOf();
  if (!state.status?.relay) byId('relay-link', HTMLInputElement).value = state.profile?.relay_link ?? '';
  followMembers(nextVisit());
  draw();
  dialog.showModal();
};
dialog.addEventListener('close', () => dialog.open || nextVisit());
onChange(['notebook'], () => dialog.close());
onChange(['status', 'profile', 'personStatus'], () => dialog.open && draw());
onChange(['notebooks'], () => document.activeElement === notebookName || (notebookName.value = nameOf()));

function draw() {
  const { relay, role, is_alone: isAlone, last_sync: lastSync } = state.status ?? {};
  notebookName.disabled = !canEdit();
  byId('leave').hidden = !relay || !role || !lastSync;
  byId('relay-section').hidden = byId('leave-section').hidden = isInTour;
  const [needsName, offersPhrase] = [!relay && !state.profile?.name, !relay && standsAlone()];
  byId('share-naming').hidden = !needsName;
  byId('share-name', HTMLInputElement).required = needsName;
  byId('share-phrase-offer').hidden = !offersPhrase;
  const moving = role === 'admin' ? 'Give another link to move it.' : 'Only an admin can move it for everyone.';
  const alone = 'Nothing from the other members has come through it: either give their link here, or give them this one.';
  setText('relay-help', relay
    ? `This notebook syncs through ${relay}, which cannot read it. ${isAlone ? alone : moving}`
    : 'Sharing and syncing go through a relay: a small server of your own, which cannot read the notes. Paste the link that “triplicate-relay link” prints.');
}

dialog.onchange = ({ target }) => {
  if (target === notebookName && notebookName.value.trim()) call('rename', { ...here(), name: notebookName.value.trim() });
};

byId('only-admin-phrase').onclick = openYou;

onSubmit('relay-form', async () => {
  const [notebook, link] = [here(), typedIn('relay-link')];
  const [name, wantsPhrase] = [typedIn('share-name'), !byId('share-phrase-offer').hidden && byId('share-phrase', HTMLInputElement).checked];
  const warning = 'Only an admin can bring the other members along. Unless they use this link too, you will not get each other’s changes.';
  const movesAlone = state.status?.relay && state.status.role !== 'admin';
  if (movesAlone && !await ask('Move only this device?', warning, 'Move')) return;
  if (name) await call('set_my_name', { name });
  await call('set_relay', { ...notebook, link });
  if (wantsPhrase) await call('make_phrase', { link });
  await refreshProfile();
});

byId('leave').onclick = async () => {
  const [notebook, name] = [here(), nameOf()];
  const where = state.status?.person ? 'all your devices lose it' : 'its notes are deleted from this device';
  if (!await ask(`Leave “${name}”?`, `Your changes are sent first. Then ${where}, and you need a new invite to return.`, 'Leave')) return;
  toast(`Leaving “${name}”…`);
  await call('leave', notebook).then(() => toast(`You have left “${name}”.`), (error) => {
    byId('toast').togglePopover(false);
    throw new Refused(`You are still in “${name}”, and nothing was deleted: ${error.message}`);
  });
};

byId('forget').onclick = async () => {
  const notebook = here();
  await call('check_forget', notebook);
  if (!state.status) return;
  const unsent = state.status.pending + state.status.pending_membership + state.status.pending_attachments;
  if (await ask(`Delete “${nameOf()}” from this device?`, costOfForgetting(state.status, unsent), 'Delete')) {
    // Only work that the question mentioned may be discarded.
    await call('forget', { ...notebook, discard_unsent: unsent > 0 || !state.status.last_sync });
  }
};

/**
 * @param {SyncStatus} status
 * @param {number} unsent
 */
function costOfForgetting({ last_sync: lastSync, role, person }, unsent) {
  if (!lastSync) return 'It has never synced, so what was written here is lost for good. Export it first if in doubt.';
  const lost = unsent > 0 ? ` ${count(unsent, 'unsent change')} will be lost.` : '';
  if (role && people.flatMap(({ devices }) => devices).length === 1) {
    const key = person ? 'your recovery phrase' : 'an unused admin invite';
    return `This device is its only member. Without ${key}, no one can get it back from the relay or manage it. Export it first if in doubt.${lost}`;
  }
  const stillAdmin = role === 'admin' ? ' They are not told, and will still count on this device as an admin: to tell them, leave instead.' : '';
  return `The other members keep their copies.${stillAdmin}${lost}`;
}
