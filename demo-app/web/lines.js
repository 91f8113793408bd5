// What Markdown's lists, boxes and links mean for an edit. These only read a text, and say what to do to it.

/** @import { Splice } from './types.js' */

/** The indent and any quotes, the bullet or number, and any box. Two devices that tick one box at once leave two ticks. */
const ITEM = /^([ \t>]*)(?:([-*+])|(\d{1,9})([.)])) +(\[[ xX]+\] )?/;

/**
 * @param {string} text
 * @param {number} position
 */
function lineAt(text, position) {
  const [start, end] = [position === 0 ? 0 : text.lastIndexOf('\n', position - 1) + 1, text.indexOf('\n', position)];
  return { start, line: text.slice(start, end < 0 ? undefined : end) };
}

/**
 * What Enter does in a list: it starts the next item, or on an empty one ends the list. `null` anywhere else.
 * @param {string} text
 * @param {number} caret
 * @returns {Splice | null}
 */
export function continueList(text, caret) {
  const { start, line } = lineAt(text, caret);
  const item = ITEM.exec(line);
  const isInCode = (text.slice(0, start).match(/^ *(```|~~~)/gm)?.length ?? 0) % 2 === 1;
  if (!item || caret < start + item[0].length || isInCode) return null;
  if (line.trimEnd() === item[0].trimEnd()) return { at: start, delete: line.length, text: '' };
  const [, indent, bullet, number, stop, box] = item;
  return { at: caret, delete: 0, text: `\n${indent}${bullet ?? Number(number) + 1 + stop} ${box ? '[ ] ' : ''}` };
}

/**
 * Ticks or unticks the box of the item on a position's line. `null` if it has none.
 * @param {string} text
 * @param {number} position
 * @returns {Splice | null}
 */
export function toggleBox(text, position) {
  const { start, line } = lineAt(text, position);
  const [, before, ticks] = /^([^[]*(?:[-*+]|\d[.)])[ \t]+\[)([ xX]+)\](?: |$)/.exec(line) ?? [];
  return before && ITEM.test(line) ? { at: start + before.length, delete: ticks.length, text: ticks.trim() ? ' ' : 'x' } : null;
}

/**
 * The wiki link around a position.
 * @param {string} text
 * @param {number} position
 */
export function wikiLinkAt(text, position) {
  const { start, line } = lineAt(text, position);
  const links = [...line.matchAll(/\[\[([^[\]|]*?)(?:(?<! )#([^[\]| ][^[\]|]*))?(?:\|[^[\]]*)?\]\]/g)];
  const link = links.find(({ index, 0: whole }) => start + index <= position && position <= start + index + whole.length);
  return link ? { path: link[1].trim(), heading: link[2]?.trim() ?? '' } : null;
}

/**
 * Where the first match of a search's excerpt is.
 * @param {string} text
 * @param {string} excerpt Part of the text, with matches between U+0001 and U+0002.
 * @returns {[number, number] | null}
 */
export function findMatch(text, excerpt) {
  const [before, rest] = excerpt.replace(/^…|…$/g, '').split('\u0001');
  if (rest === undefined) return null;
  const [match, after = ''] = rest.split('\u0002');
  const inContext = text.indexOf(before + match + after);
  const start = inContext >= 0 ? inContext + before.length : text.indexOf(match);
  return start >= 0 ? [start, start + match.length] : null;
}

/**
 * Where a heading is.
 * @param {string} text
 * @param {string} heading As it is written, or as a web address spells it.
 * @returns {[number, number] | null}
 */
export function findHeading(text, heading) {
  const letters = (/** @type {string} */ words) => words.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
  const found = [...text.matchAll(/^(#{1,6} +)(.*)/gm)].find(([, , words]) => letters(words) === letters(heading));
  return found ? [found.index + found[1].length, found.index + found[0].length] : null;
}
