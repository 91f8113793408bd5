// The keyboard, and what a key or a click means in Markdown.

import { byId } from './dom.js';
import { body, edit, focusNote, reverse, title } from './editor.js';
import { continueList, toggleBox, wikiLinkAt } from './lines.js';
import { followWikiLink } from './preview.js';
import { isClosed } from './socket.js';
import { state, update } from './state.js';

/** @param {KeyboardEvent} event With AltGr, or with Option on a Mac, a key types a character, and `key` is then that character. */
function nameOf({ ctrlKey, metaKey, altKey, shiftKey, key, code }) {
  const isCommand = ctrlKey || metaKey;
  // On a Cyrillic or Greek layout, a shortcut goes by where the key is.
  const letter = isCommand && !altKey && /^[^ -~]$/.test(key) ? code.replace('Key', '') : key;
  return `${isCommand ? 'Ctrl+' : ''}${altKey ? 'Alt+' : ''}${shiftKey ? 'Shift+' : ''}${letter.length === 1 ? letter.toLowerCase() : letter}`;
}

/**
 * Each of these says whether the keys meant anything to it.
 * @param {string} keys
 */
function anywhere(keys) {
  if (isClosed()) return false;
  if (keys === 'Alt+n') byId('new-note').click();
  else if (keys === 'Alt+p' && state.note) byId('show-preview').click();
  else if (keys === 'Escape' && byId('editor').contains(document.activeElement)) byId('back').click();
  else if (keys === 'Ctrl+k') {
    if (!byId('search').checkVisibility()) update({ note: null });
    byId('search').focus();
  } else return false;
  return true;
}

/**
 * @param {string} keys
 * @param {EventTarget | null} target
 */
function inNote(keys, target) {
  const isInText = target === title || target === body || (target instanceof Node && byId('preview').contains(target));
  const { value, selectionStart, selectionEnd: caret } = body;
  const nextItem = target === body && keys === 'Enter' && selectionStart === caret && continueList(value, caret);
  if (isInText && keys === 'Ctrl+z') reverse('undo');
  else if (isInText && (keys === 'Ctrl+Shift+z' || keys === 'Ctrl+y')) reverse('redo');
  else if (target === title && /Enter$/.test(keys)) focusNote();
  else if (nextItem) edit(nextItem, true);
  else if (target === body && keys === 'Ctrl+Enter') followLinkAtCaret() || tickAtCaret();
  else return false;
  return true;
}

addEventListener('keydown', (event) => {
  if (event.isComposing || document.querySelector('dialog[open], #sidebar:popover-open')) return;
  if (inNote(nameOf(event), event.target) || anywhere(nameOf(event))) event.preventDefault();
});

// The browser's own history knows nothing of other devices or other notes. Its menus and gestures lead to the store's instead.
byId('note').addEventListener('beforeinput', (event) => {
  if ((event.target !== title && event.target !== body) || !event.inputType.startsWith('history')) return;
  event.preventDefault();
  if (event.target === document.activeElement) reverse(event.inputType === 'historyUndo' ? 'undo' : 'redo');
});

function followLinkAtCaret() {
  const link = wikiLinkAt(body.value, body.selectionEnd);
  if (link) followWikiLink(link.path, link.heading);
  return link !== null;
}

/** @param {boolean} [onlyInside] */
function tickAtCaret(onlyInside) {
  const [caret, tick] = [body.selectionEnd, toggleBox(body.value, body.selectionEnd)];
  if (tick && (!onlyInside || (body.selectionStart >= tick.at && caret <= tick.at + tick.delete))) edit(tick, false);
}

body.onclick = ({ ctrlKey, metaKey }) => (ctrlKey || metaKey ? followLinkAtCaret() : tickAtCaret(true));
