// Asks for the passphrase. Once the notes are open, the program has this page load again as the app.

import { onSubmit } from './dialogs.js';
import { byId, explain, setText } from './dom.js';
import { resume, started } from './resume.js';
import { call, closed } from './socket.js';

const passphrase = byId('passphrase', HTMLInputElement);

byId('unlock', HTMLDialogElement).show();
started.then(({ notice }) => notice && setText('problem', explain(notice)));
onSubmit('unlock-form', () => call('unlock', { passphrase: passphrase.value }).finally(() => passphrase.select()));

closed.then(() => {
  setText('problem', 'The notes program has stopped. Start it again, and choose “Try again”.');
  byId('unlock-form').hidden = true;
  byId('stopped').hidden = false;
});
byId('retry').onclick = resume;
