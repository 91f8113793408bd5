// Small helpers for building the page. Strings always become text, never markup.

import { Disconnected, Refused } from './socket.js';

/**
 * @template {HTMLElement} [Kind=HTMLElement]
 * @param {string} id
 * @param {new () => Kind} [kind]
 * @returns {Kind}
 */
export function byId(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof (kind ?? HTMLElement))) throw new Error(`The page has no #${id} of that kind.`);
  return /** @type {Kind} */ (found);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {(Node | string | false)[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter((child) => child !== false));
  return made;
}

/** @param {string} name One of the page's symbols. */
export function icon(name) {
  const [svg, use] = ['svg', 'use'].map((tag) => document.createElementNS('http://www.w3.org/2000/svg', tag));
  use.setAttribute('href', `#i-${name}`);
  svg.append(use);
  return svg;
}

/** @type {WeakMap<Element, string>} */
const drawnFrom = new WeakMap();

/**
 * Shows one child for each item. The children of unchanged items stay, and the focus follows a control's `name`, so a
 * change from another device does not disturb a click or the keyboard.
 * @template Item
 * @param {HTMLElement} parent
 * @param {Item[]} items Plain data that holds all that `draw` depends on.
 * @param {(item: Item) => HTMLElement} draw
 */
export function fill(parent, items, draw) {
  const focused = parent.contains(document.activeElement) ? document.activeElement?.getAttribute('name') : null;
  const old = new Map([...parent.children].map((child) => [drawnFrom.get(child), child]));
  const children = items.map((item) => {
    const source = JSON.stringify(item);
    const child = old.get(source) ?? draw(item);
    old.delete(source);
    drawnFrom.set(child, source);
    return child;
  });
  const kept = new Set(children);
  [...parent.children].filter((child) => !kept.has(child)).forEach((child) => child.remove());
  children.forEach((child, at) => parent.children[at] === child || parent.insertBefore(child, parent.children[at]));
  const control = focused && parent.querySelector(`[name="${CSS.escape(focused)}"]`);
  if (control instanceof HTMLElement) control.focus({ preventScroll: true });
}

/**
 * Writing the same text again would make a screen reader repeat it.
 * @param {string} id
 * @param {string} text
 */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/**
 * @param {number} number
 * @param {string} noun
 */
export const count = (number, noun, plural = `${noun}s`) => `${number.toLocaleString()} ${number === 1 ? noun : plural}`;

/** @param {string} text */
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1) + (text.endsWith('.') ? '' : '.');

const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' });
const day = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' });

/** @param {number} milliseconds By some device's clock, which may be far out. */
export function when(milliseconds) {
  const date = new Date(Math.max(Math.min(milliseconds, 8.64e15), -8.64e15));
  return (date.toDateString() === new Date().toDateString() ? timeOfDay : day).format(date);
}

/** @param {number} bytes */
export function size(bytes) {
  const step = Math.min(Math.floor(Math.log10(bytes || 1) / 3), 3);
  const number = (bytes / 1000 ** step).toLocaleString(undefined, { maximumSignificantDigits: 3 });
  return `${number} ${['bytes', 'kB', 'MB', 'GB'][step]}`;
}

/**
 * @param {string} name
 * @param {Blob | string} content Or its address.
 */
export function download(name, content) {
  element('a', { href: content instanceof Blob ? URL.createObjectURL(content) : content, download: name }).click();
}

/**
 * Puts an empty copy in a field's place. A browser keeps its undo history when a script changes the text, and undoing would
 * then bring in words that were meant for something else.
 * @param {HTMLInputElement} field Its listeners are not copied, so they belong on an ancestor.
 */
export function renew(field) {
  const fresh = Object.assign(/** @type {HTMLInputElement} */ (field.cloneNode()), { value: '' });
  field.replaceWith(fresh);
  return fresh;
}

let toastTimer = 0;

/**
 * @param {string} text
 * @param {() => unknown} [act] What its button does, if it has one.
 */
export function toast(text, act, label = 'Undo') {
  const box = byId('toast');
  const onclick = () => {
    box.hidePopover();
    act?.();
  };
  box.togglePopover(true);
  box.replaceChildren(text, act ? element('button', { className: 'quiet', onclick }, label) : '');
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => box.togglePopover(false), 8000);
}

/** @param {unknown} error */
export const explain = (error) => sentence(error instanceof Error ? error.message : String(error)).replace(/`(.*?)`/g, '“$1”');

/**
 * Whatever fails, the user is told: in the open dialog if there is one.
 * @param {unknown} error
 */
export function report(error) {
  if (error instanceof Disconnected) return;
  // A dialog that opens over another comes after it in the page.
  const alert = [...document.querySelectorAll('dialog[open] [role="alert"]')].at(-1);
  if (alert) alert.textContent = explain(error);
  else toast(explain(error));
}

for (const name of /** @type {const} */ (['error', 'unhandledrejection'])) {
  addEventListener(name, (event) => {
    const error = 'reason' in event ? event.reason : event.error;
    report(error);
    // Anything else is a bug, and goes to the console too.
    if (error instanceof Refused) event.preventDefault();
  });
}
