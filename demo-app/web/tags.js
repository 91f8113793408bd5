// Where the open note is filed: its tags, and its folder.

import { byId, element, fill, icon, renew, toast } from './dom.js';
import { call, isClosed } from './socket.js';

/** @import { InNote } from './types.js' */

const form = byId('tag-form');
let field = byId('new-tag', HTMLInputElement);
let folderField = byId('folder', HTMLInputElement);
/** The note that the fields belong to. @type {InNote | null} */
let shown = null;

/**
 * @param {InNote | null} note
 * @param {{ tags: string[], folder: string }} filing
 * @param {boolean} isEditable
 */
export function showFiling(note, { tags, folder }, isEditable) {
  if (note !== shown) {
    addTyped();
    moveToTyped();
    [shown, field, folderField] = [note, renew(field), renew(folderField)];
  } else if (!isEditable && field.value.trim()) {
    toast(`The tag “${field.value.trim()}” was not added, since this note can no longer be edited.`);
    field.value = '';
  }
  form.hidden = !isEditable;
  // The default is the folder as the store has it, so any other value is being typed.
  if (folderField.value === folderField.defaultValue || document.activeElement !== folderField) folderField.value = folder;
  Object.assign(folderField, { defaultValue: folder, readOnly: !isEditable });
  byId('folder-form').hidden = !isEditable && !folder;
  fill(byId('note-tags'), tags.map((tag) => ({ tag, isEditable })), drawTag);
}

/** @param {{ tag: string, isEditable: boolean }} item */
function drawTag({ tag, isEditable }) {
  const onclick = () => {
    field.focus();
    return shown && call('remove_tag', { ...shown, tag });
  };
  const remove = element('button', { className: 'icon', name: tag, ariaLabel: `Remove the tag ${tag}`, onclick }, icon('close'));
  return element('li', { className: 'badge' }, element('span', { className: 'clip' }, tag), isEditable && remove);
}

function addTyped() {
  if (!shown || isClosed()) return;
  const tags = field.value.split(',').map((tag) => tag.trim().replace(/^#/, '').normalize());
  field.value = '';
  for (const tag of tags) if (tag) call('add_tag', { ...shown, tag });
}

function moveToTyped() {
  if (!shown || isClosed() || folderField.value === folderField.defaultValue) return;
  const folder = folderField.value.split('/').map((name) => name.trim().normalize()).filter((name) => name).join('/');
  folderField.value = folderField.defaultValue = folder;
  call('set_folder', { ...shown, folder });
}

for (const [id, save] of /** @type {const} */ ([['tag-form', addTyped], ['folder-form', moveToTyped]])) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    save();
  };
  // Switching to another window leaves the field active, and its word may be unfinished.
  byId(id).addEventListener('focusout', () => byId(id).contains(document.activeElement) || save());
  addEventListener('beforeunload', save);
}
