// Shows a note's Markdown, with links that lead somewhere and boxes that tick.
// This is the only place where the page takes in HTML, which `markdown/mod.rs` has made safe.

import { stepAway } from './address.js';
import { byId, element, toast } from './dom.js';
import { body, edit, focusNote, folderOfNote, goTo, openNote, preview, startWriting } from './editor.js';
import { saveFile, showFiles } from './embeds.js';
import { findHeading, toggleBox } from './lines.js';
import { call, succession, watch } from './socket.js';
import { canEdit, onChange, state, update } from './state.js';

const rules = { createHTML: (/** @type {string} */ html) => html };
/** The content security policy allows this one policy, so that no other code can set `innerHTML`. @type {typeof rules} */
const policy = Reflect.get(window, 'trustedTypes')?.createPolicy('preview', rules) ?? rules;

const article = byId('preview');
const [nextShowing, nextFiles] = [succession(), succession()];
/** The text that the preview was made from. */
let shown = '';
/** @type {Promise<unknown>} */
let showing = Promise.resolve();

onChange(['notebook', 'note', 'isPreviewing'], () => {
  const until = nextShowing();
  nextFiles();
  article.replaceChildren();
  // Its first answer draws the preview.
  if (state.isPreviewing && state.note) watch('link_targets', { notebook: state.notebook }, preview.show, until);
});

preview.show = () => state.isPreviewing && (showing = show());

async function show() {
  const [note, markdown] = [openNote(), body.value];
  const html = note && await call('preview', { ...note, markdown });
  if (html === null || note !== openNote() || markdown !== body.value) return;
  const focused = article.contains(document.activeElement) && document.activeElement?.getAttribute('name');
  [shown, article.innerHTML] = [markdown, policy.createHTML(html)];

  const files = [];
  for (const link of article.querySelectorAll('a')) {
    const { kind, name } = addressOf(link);
    if (!kind) Object.assign(link, { target: '_blank', rel: 'noopener noreferrer' });
    else if (kind === 'embed' || kind === 'file') files.push({ link, id: name, isEmbedded: kind === 'embed' });
    else if (kind === 'missing') link.replaceWith(element('span', { className: 'badge canary' }, `“${name}” is not in this notebook, or has yet to arrive`));
  }
  showFiles(files, nextFiles());
  for (const box of article.querySelectorAll('input')) {
    box.ariaLabel = box.parentElement?.innerText.trim().split('\n')[0] || 'Empty item';
    if (box.name === focused) box.focus({ preventScroll: true });
  }
}

/** @param {Element} link */
function addressOf(link) {
  const [, kind = '', name = '', heading = ''] = /^#(\w+)\/(.*)\/(.*)$/.exec(link.getAttribute('href') ?? '') ?? [];
  return { kind, name: decodeURIComponent(name), heading: decodeURIComponent(heading) };
}

/** The preview has the same words as the text, near enough, so it selects as many occurrences along. */
preview.reveal = async (start, end) => {
  if (!state.isPreviewing) return;
  const words = body.value.slice(start, end);
  let earlier = body.value.slice(0, start).split(words).length - 1;
  await showing;
  const texts = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  /** @type {{ node: Node, at: number } | null} */
  let found = null;
  for (let node = texts.nextNode(); node && earlier >= 0 && words; node = texts.nextNode()) {
    for (let at = node.nodeValue?.indexOf(words) ?? -1; at >= 0 && earlier >= 0; at = node.nodeValue?.indexOf(words, at + 1) ?? -1) {
      found = { node, at };
      earlier--;
    }
  }
  if (!found) return;
  getSelection()?.setBaseAndExtent(found.node, found.at, found.node, found.at + words.length);
  const [match, frame] = [getSelection()?.getRangeAt(0).getBoundingClientRect(), article.getBoundingClientRect()];
  if (match) article.scrollTop += match.top - frame.top - frame.height / 2;
};

article.onclick = (event) => {
  const control = event.target instanceof Element && event.target.closest('a, input');
  if (control instanceof HTMLInputElement) {
    const tick = !body.readOnly && shown === body.value && toggleBox(shown, Number(control.name));
    if (!tick) return event.preventDefault();
    edit(tick, false);
    // A second box can then be ticked before the preview has been made again.
    if (tick.delete === tick.text.length) shown = body.value;
  } else if (control && addressOf(control).kind) {
    event.preventDefault();
    follow(addressOf(control));
  }
};

/**
 * @param {string} path
 * @param {string} heading
 */
export async function followWikiLink(path, heading) {
  const note = openNote();
  const target = path && note ? await call('find_link', { ...note, path }) : { note: '' };
  const [kind, name] = Object.entries(target ?? { new: path })[0];
  if (note === openNote()) await follow({ kind, name, heading });
}

/** @param {ReturnType<typeof addressOf>} address */
async function follow({ kind, name, heading }) {
  if (kind === 'embed' || kind === 'file') return saveFile(name);
  if (kind === 'new' && !canEdit()) return toast(`No note here is called “${name}”.`);
  if (name && name !== state.note) stepAway();
  if (kind === 'new') {
    const [, folder = folderOfNote(), title = name] = /^(?:(.*)\/)?(.*)$/.exec(name) ?? [];
    return startWriting({ title, tags: [], folder });
  }
  if (name) update({ note: name });
  focusNote();
  if (heading) goTo((text) => findHeading(text, heading));
}
