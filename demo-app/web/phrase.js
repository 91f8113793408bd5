// Shows a new recovery phrase. No device keeps it, so this is the only time.

import { onSubmit } from './dialogs.js';
import { byId, download, element } from './dom.js';
import { call, isClosed } from './socket.js';

const dialog = byId('phrase-dialog', HTMLDialogElement);
let isSaved = false;

/**
 * @param {string} phrase
 * @param {string} link
 */
export function showPhrase(phrase, link) {
  isSaved = false;
  byId('phrase').replaceChildren(...phrase.split(' ').map((word) => element('li', {}, word)));
  const text = `Triplicate Notes: recovery phrase\n\n${phrase}\n\nRelay link, which recovering needs too:\n\n${link}\n\nAnyone who has both can read and change all your notes.\n`;
  byId('save-phrase').onclick = () => download('Triplicate recovery phrase.txt', new Blob([text], { type: 'text/plain' }));
  if (!dialog.open) dialog.showModal();
}

// Escape would lose it for good.
dialog.addEventListener('close', () => isSaved || dialog.showModal());

onSubmit('phrase-form', async () => {
  if (!isClosed()) await call('forget_phrase', {});
  isSaved = true;
  byId('phrase').replaceChildren();
  dialog.close();
});
