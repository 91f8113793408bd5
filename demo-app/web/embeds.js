// Images and other files where they are shown: the picture, or the name and how far the file has come.

import { download, element, size } from './dom.js';
import { call, watch } from './socket.js';
import { onChange, state } from './state.js';

/** @import { Transfer } from './types.js' */

const addressOf = (/** @type {string} */ id) => `bytes/${state.notebook}/files/${encodeURIComponent(id)}`;

/** How each file stood when last seen, so that drawing a note again does not make its pictures flicker. @type {Map<string, Transfer>} */
const known = new Map();
/** @type {Set<string>} */
const fetching = new Set();
/** @type {Set<() => void>} */
const redraws = new Set();

let connection = '';
onChange(['status'], () => {
  if (connection !== state.status?.connection) redraws.forEach((redraw) => redraw());
  connection = state.status?.connection ?? '';
});

/**
 * @param {{ link: HTMLAnchorElement, id: string, isEmbedded: boolean }[]} files Each link's text is its label.
 * @param {AbortSignal} until
 */
export function showFiles(files, until) {
  const places = files.map((file) => ({ ...file, label: file.link.textContent, note: element('small', {}) }));
  for (const { link, note } of places) {
    const holder = element('span', { className: 'file' });
    link.replaceWith(holder);
    holder.append(link, note);
  }
  const show = (/** @type {Transfer[]} */ transfers) => {
    for (const transfer of transfers) known.set(transfer.id, transfer);
    for (const place of places) {
      const transfer = known.get(place.id);
      if (transfer) draw(place, transfer);
    }
  };
  const redraw = () => show([]);
  redraws.add(redraw);
  until.addEventListener('abort', () => redraws.delete(redraw));
  redraw();
  if (files.length > 0) watch('transfers', { notebook: state.notebook, files: files.map(({ id }) => id) }, show, until);
}

/**
 * @param {{ link: HTMLAnchorElement, note: HTMLElement, label: string, isEmbedded: boolean }} place
 * @param {Transfer} file
 */
function draw({ link, note, label, isEmbedded }, file) {
  const [isPicture, isHere] = [isEmbedded && file.is_image, file.local_bytes >= file.size];
  if (isPicture && isHere) {
    if (!link.dataset.hasPicture) link.replaceChildren(picture(file, label));
    link.dataset.hasPicture = 'true';
  } else {
    link.textContent = label || file.name;
    if (isPicture) fetchOnce(file.id);
  }
  const [words, bytes] = stage(file, isHere);
  const progress = bytes !== undefined && element('progress', { max: file.size, value: bytes, ariaLabel: `${words} ${file.name}` });
  note.replaceChildren([!(isPicture && isHere) && size(file.size), words].filter((it) => it).join(' · '), progress || '');
}

/**
 * @param {Transfer} file
 * @param {boolean} isHere
 * @returns {[string, number?]} Words, and how many bytes are through if it is on its way.
 */
function stage({ state: where, local_bytes: here, uploaded_bytes: sent, problem }, isHere) {
  const isConnected = state.status?.connection === 'connected';
  if (where === 'uploading' && state.status?.relay) return isConnected && !problem ? ['Sending', sent ?? 0] : ['Not sent yet'];
  if (isHere) return [''];
  if (!isConnected) return ['Comes when this device is online', here];
  return [where === 'missing' ? 'Waiting for the device that added it' : 'Receiving', here];
}

/**
 * @param {Transfer} file
 * @param {string} label Obsidian writes a width there, as in `![[cat.png|300]]`.
 */
function picture({ id, name }, label) {
  const [, words = '', width] = /^(.*?)(?:(?:^|\|)(\d{1,4})(?:x\d+)?)?$/s.exec(label) ?? [];
  const image = element('img', { src: addressOf(id), alt: words || name, ...(width && { width: Number(width) }) });
  image.onerror = () => image.replaceWith(`${name} cannot be shown. Click to save it.`);
  return image;
}

/** @param {string} id If this fails, the file's own row says why, and sync goes on trying. */
function fetchOnce(id) {
  if (fetching.has(id)) return;
  fetching.add(id);
  call('fetch_file', { notebook: state.notebook, file: id }).catch(() => {}).finally(() => fetching.delete(id));
}

/** @param {string} id */
export async function saveFile(id) {
  const address = addressOf(id);
  download(await call('fetch_file', { notebook: state.notebook, file: id }), address);
}
