// Locking the notes on this device. Each change closes the store, and the program then has every page load again.

import { onSubmit } from './dialogs.js';
import { byId, explain, setText, toast } from './dom.js';
import { started } from './resume.js';
import { Refused, call } from './socket.js';

const STATES = {
  none: 'The notes on this device are not encrypted, so anyone who can read its disk can read them. Once they are locked, the lock can be changed but not taken off.',
  keychain: 'The notes on this device are encrypted, with a key in the system’s keychain. They open when you are logged in.',
  passphrase: 'The notes on this device are encrypted, and open with your passphrase.',
  key_file: 'The notes on this device are encrypted, with the key file that the app was started with. “triplicate rekey” changes it.',
};

started.then(({ lock, notice }) => {
  if (notice) toast(explain(notice));
  setText('lock-state', STATES[lock ?? 'none']);
  byId('lock-now').hidden = lock !== 'passphrase';
  byId('keychain-choice').hidden = lock === 'keychain' || lock === 'key_file';
  byId('passphrase-choice').hidden = lock === 'key_file';
  if (lock === 'passphrase') setText('passphrase-summary', 'Change the passphrase');
});

byId('open-lock').onclick = () => byId('lock', HTMLDialogElement).showModal();
byId('lock-now').onclick = () => call('lock_now', {});
onSubmit('keychain-form', () => call('set_lock', { passphrase: null }));

onSubmit('passphrase-form', async () => {
  const [passphrase, again] = ['passphrase', 'passphrase-again'].map((id) => byId(id, HTMLInputElement).value);
  if (passphrase !== again) throw new Refused('The two passphrases differ. Type them both again.');
  await call('set_lock', { passphrase });
});
