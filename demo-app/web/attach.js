// A note holds only text. Given anything else, a browser would delete the selection, or leave the page to show the file.

import { byId, toast } from './dom.js';

const ONLY_TEXT = 'A note holds only text, so images and other files cannot be added to it.';

byId('note').addEventListener('paste', (event) => {
  const pasted = event.clipboardData;
  if (!pasted) return;
  const hasText = pasted.getData('text/plain') !== '';
  if (!hasText) event.preventDefault();
  if (hasText ? pasted.files.length > 0 : pasted.types.length > 0) toast(hasText ? `Only the text was pasted. ${ONLY_TEXT}` : ONLY_TEXT);
});

for (const name of /** @type {const} */ (['dragover', 'drop'])) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer?.types.includes('Files')) return;
    event.preventDefault();
    if (name === 'drop') toast(`${ONLY_TEXT} For Markdown and text files, choose “Import files”.`);
  });
}
