// Adding images and other files to the open note, by pasting, dropping or picking them.

import { byId, explain, toast } from './dom.js';
import { body, edit, folderOfNote, openNote } from './editor.js';
import { upload } from './socket.js';

const picker = byId('pick-attachments', HTMLInputElement);
let uploads = 0;

/** @param {File} file A random part keeps two offline devices' `photo.jpg` apart, and the rest is safe in a link on any system. */
function pathFor({ name }) {
  const [, stem = '', extension = ''] = /^(.*?)(\.\w{1,16})?$/s.exec(name.normalize()) ?? [];
  const words = stem.match(/[\p{L}\p{M}\p{N}_]+/gu) ?? ['file'];
  return `attachments/${[...words.join('-')].slice(0, 40).join('')}-${crypto.randomUUID().slice(0, 8)}${extension}`;
}

/**
 * The links go in at once, after the selection, so that typing can go on while the files are stored.
 * @param {File[]} files
 */
async function attach(files) {
  const note = openNote();
  if (!note || body.readOnly) return toast('Open a note that you can edit, and add the file there. To bring in notes, choose “Import files or a ZIP”.');
  const up = folderOfNote().split('/').map((name) => name && '../').join('');
  const added = files.map((file) => {
    const [path, label] = [pathFor(file), file.name.replace(/[[\]\\<>*_`|]/g, '\\$&')];
    return { file, path, link: `${file.type.startsWith('image/') ? '!' : ''}[${label}](${up}${path})\n` };
  });
  const at = body.selectionEnd;
  edit({ at, delete: 0, text: (at > 0 && body.value[at - 1] !== '\n' ? '\n' : '') + added.map(({ link }) => link).join('') }, true);

  uploads++;
  for (const { file, path, link } of added) {
    await upload(`${note.notebook}/files/${encodeURIComponent(path)}`, file).catch((error) => {
      toast(`“${file.name}” was not added. ${explain(error)}`);
      if (note === openNote() && body.value.includes(link)) edit({ at: body.value.indexOf(link), delete: link.length, text: '' }, false);
    });
  }
  uploads--;
}

addEventListener('beforeunload', (event) => uploads > 0 && event.preventDefault());

byId('attach').onclick = () => picker.click();
picker.onchange = () => attach([...(picker.files ?? [])]).finally(() => (picker.value = ''));

byId('note').addEventListener('paste', (event) => {
  const [files, text] = [[...(event.clipboardData?.files ?? [])], event.clipboardData?.getData('text/plain') ?? ''];
  // A spreadsheet copies its cells along with a picture of them. A file manager copies files along with their names.
  if (text && !(files.length > 0 && files.every(({ name }) => text.includes(name)))) {
    if (files.length > 0) toast('The text was pasted, and the picture that came with it was not.', () => attach(files), 'Add it too');
    return;
  }
  // With no text to paste, a browser would just delete the selection.
  event.preventDefault();
  if (files.length > 0) attach(files);
  else if (event.clipboardData?.types.length) toast('What was copied is neither text nor a file, so nothing was pasted.');
});

// Left to itself, a browser would leave the page to show the file.
for (const name of /** @type {const} */ (['dragover', 'drop'])) {
  addEventListener(name, (event) => {
    if (!event.dataTransfer?.types.includes('Files')) return;
    event.preventDefault();
    if (name === 'drop') attach([...event.dataTransfer.files]);
  });
}
