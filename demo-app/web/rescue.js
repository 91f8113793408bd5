// Says so when text cannot be saved, and keeps that text within reach.

import { byId, download, explain, setText } from './dom.js';
import { resume } from './resume.js';
import { closed, isClosed } from './socket.js';

/** @import { Draft } from './draft.js' */

/** The drafts that were unsaved when last seen. A note that has been closed stays here until it is saved. @type {Set<Draft>} */
const drafts = new Set();
/** The unsaved text as it was last downloaded. */
let downloaded = '';

const unsavedText = () => [...drafts].map(({ title, body }) => `# ${title}\n\n${body}`).join('\n\n');
const wouldLoseText = () => drafts.size > 0 && unsavedText() !== downloaded;

/** @param {Draft} draft Call this whenever it has been typed in, and whenever it has settled. */
export function guard(draft) {
  if (draft.isSaved) drafts.delete(draft);
  else drafts.add(draft);
  draw();
}

function draw() {
  const failure = [...drafts].find((draft) => draft.failure)?.failure;
  byId('rescue').hidden = !isClosed() && !failure;
  byId('rescue-save').hidden = drafts.size === 0;
  if (isClosed()) {
    const fate = drafts.size > 0 ? 'Your latest text is not saved, but it is still here.' : 'All that you wrote is saved.';
    setText('rescue-text', `The notes program has stopped. ${fate} ${wouldLoseText() ? 'Download it, start' : 'Start'} the program again, and choose “Try again”.`);
  } else {
    setText('rescue-text', failure ? `Your latest text is not saved, but it is still here. ${explain(failure)}` : '');
  }
  // The program may be alive after all, if only the connection broke. Reloading would lose unsaved text, though.
  byId('rescue-retry').hidden = isClosed() && wouldLoseText();
}

byId('rescue-retry').onclick = () => (isClosed() ? resume() : drafts.forEach((draft) => draft.run()));

byId('rescue-save').onclick = () => {
  downloaded = unsavedText();
  download('Unsaved notes.md', new Blob([downloaded], { type: 'text/markdown' }));
  draw();
};

addEventListener('beforeunload', (event) => wouldLoseText() && event.preventDefault());
closed.then(() => {
  // A new phrase is now nowhere but on this page.
  for (const dialog of document.querySelectorAll('dialog')) if (dialog.id !== 'phrase-dialog') dialog.close();
  draw();
});
