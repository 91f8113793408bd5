// Keeping a place in a text area on the screen. A browser does not say where a position is drawn, so an unseen copy measures it.

import { element } from './dom.js';
import { moveSelection } from './splices.js';

/** @import { Splice } from './types.js' */

/**
 * How far the bottom of a position's line is from the top of the text.
 * @param {HTMLTextAreaElement} field
 * @param {number} position
 */
function depthOf(field, position) {
  const { font, padding, direction } = getComputedStyle(field);
  // The rest of the word decides which line it is on.
  const value = field.value.slice(0, position) + /^\S{0,80}/.exec(field.value.slice(position))?.[0];
  const copy = element('textarea', { className: 'unseen', value });
  Object.assign(copy.style, { font, padding, direction, paddingBottom: '0', border: '0', width: `${field.clientWidth}px`, whiteSpace: 'pre-wrap' });
  document.body.append(copy);
  const depth = copy.scrollHeight;
  copy.remove();
  return depth;
}

/**
 * Selects some text, and scrolls to it if it is out of sight.
 * @param {HTMLTextAreaElement} field
 * @param {number} start
 * @param {number} end
 */
export function reveal(field, start, end = start) {
  field.setSelectionRange(start, end);
  if (field.scrollHeight <= field.clientHeight) return;
  const [depth, line] = [depthOf(field, end), parseFloat(getComputedStyle(field).lineHeight)];
  const below = depth - field.scrollTop - field.clientHeight;
  if (below > 2 * line || depth - line < field.scrollTop) field.scrollTop = depth - field.clientHeight / 2;
  else if (below > 0) field.scrollTop += below + line;
}

/**
 * Changes a field's text. Its selection stays on the same words, and if that was in sight, at the same height.
 * @param {HTMLTextAreaElement} field
 * @param {string} text
 * @param {Splice[]} splices
 */
export function replaceText(field, text, splices) {
  const { selectionStart, selectionEnd, selectionDirection, scrollTop, clientHeight } = field;
  const height = clientHeight > 0 && splices.some(({ at }) => at < selectionEnd) ? depthOf(field, selectionEnd) - scrollTop : -1;
  field.value = text;
  field.setSelectionRange(...moveSelection(selectionStart, selectionEnd, splices), selectionDirection);
  field.scrollTop = height >= 0 && height <= clientHeight ? depthOf(field, field.selectionEnd) - height : scrollTop;
}
