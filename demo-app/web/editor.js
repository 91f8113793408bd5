// The open note.

import { replaceText, reveal } from './caret.js';
import { byId, report, setText, toast, when } from './dom.js';
import { Draft, oneLine } from './draft.js';
import { findMatch } from './lines.js';
import { guard } from './rescue.js';
import { call, succession, watch } from './socket.js';
import { canEdit, onChange, state, update } from './state.js';
import { showFiling } from './tags.js';

/** @import { Pulled, Towards } from './draft.js' */
/** @import { Details, InNote, Splice } from './types.js' */
/** @typedef {(text: string) => [number, number] | null} Finder */

export const title = byId('title', HTMLTextAreaElement);
export const body = byId('body', HTMLTextAreaElement);
const nextNote = succession();

/** @type {{ note: InNote, draft: Draft, details: Details | null, isNew: boolean, goal: Finder | null } | null} */
let open = null;

export const openNote = () => open?.note ?? null;
export const dateOfNote = () => open?.details?.updated;
export const folderOfNote = () => open?.details?.folder ?? '';

/** The preview shows the note's text, and can ask for edits of it. @type {{ show: () => unknown, reveal: (start: number, end: number) => unknown }} */
export const preview = { show() {}, reveal() {} };

onChange(['notebook', 'note'], () => {
  const until = nextNote();
  open?.draft.setComposing(false);
  title.value = body.value = '';
  open = state.note ? follow({ notebook: state.notebook, note: state.note }, until) : null;
  draw();
  fitTitle();
});
onChange(['status', 'notebooks', 'conflicts', 'isPreviewing'], draw);

/**
 * @param {InNote} note
 * @param {AbortSignal} until
 */
function follow(note, until) {
  const onSettled = () => {
    guard(draft);
    if (draft.failure && draft.isSaved && !until.aborted) report(draft.failure);
  };
  /** @type {Draft} */
  const draft = new Draft(note, (pulled) => until.aborted || showDraft(draft, pulled), onSettled);
  const followed = { note, draft, details: /** @type {Details | null} */ (null), isNew: false, goal: null };
  const showDetails = (/** @type {Details | null} */ details) => {
    if (!details && followed.details?.deleted === false) toast('That note was deleted for good on another device.');
    if (!details) return update({ note: null });
    followed.details = details;
    // Even a title that reads the same may have a new version.
    draft.noteChanged();
    draw();
  };
  watch('details', note, showDetails, until);
  watch('version', note, () => draft.noteChanged(), until);
  return followed;
}

/**
 * @param {Draft} draft
 * @param {Pulled} pulled
 */
function showDraft(draft, pulled) {
  for (const [name, field] of /** @type {const} */ ([['title', title], ['body', body]])) {
    const last = pulled[name].at(-1);
    if (!last) continue;
    replaceText(field, draft[name], pulled[name]);
    if (pulled.isOwn) reveal(field, last.at + last.text.length);
  }
  if (pulled.title.length > 0) fitTitle();
  if (pulled.body.length > 0) preview.show();
  draw();
  reachGoal();
}

function draw() {
  byId('columns').classList.toggle('has-note', open !== null);
  byId('note').hidden = byId('note-bar').hidden = !open;
  byId('no-note').hidden = open !== null;
  const { tags = [], folder = '', pinned = false, deleted = false, created = null, updated = 0 } = open?.details ?? {};
  const isEditable = canEdit() && !deleted;
  // An edit that met the deletion has a notice of its own.
  byId('in-trash').hidden = !deleted || state.conflicts.some((it) => it.record === state.note && it.kind === 'deleted');
  byId('restore').hidden = byId('erase').hidden = !canEdit();
  for (const id of ['undo', 'redo', 'attach', 'pin', 'trash']) byId(id).hidden = !isEditable;
  byId('pin').ariaPressed = String(pinned);
  byId('show-preview').ariaPressed = String(state.isPreviewing);
  body.hidden = state.isPreviewing;
  byId('preview').hidden = !state.isPreviewing;
  title.readOnly = body.readOnly = !isEditable || !(open?.draft.isLoaded || open?.isNew);
  const dates = [updated !== 0 && `${deleted ? 'Deleted' : 'Edited'} ${when(updated)}`, created !== null && `Created ${when(created)}`];
  setText('edited', dates.filter((date) => date).join(' · '));
  showFiling(openNote(), { tags, folder }, isEditable);
}

/** Not every browser can size a text area to its content. */
function fitTitle() {
  title.style.height = 'auto';
  if (title.scrollHeight > 0) title.style.height = `${title.scrollHeight + 1}px`;
}
addEventListener('resize', fitTitle);

/**
 * Opens a new note without waiting for the program, so that the very next key goes into it.
 * @param {{ title: string, tags: string[], folder: string }} start
 */
export function startWriting(start) {
  const note = crypto.randomUUID();
  const created = call('create_note', { notebook: state.notebook, note, ...start });
  update({ note, isPreviewing: false });
  if (open) open.isNew = true;
  draw();
  (start.title ? body : title).focus();
  return created;
}

export const focusNote = () => (state.isPreviewing ? byId('preview') : body).focus();

/** @param {Finder} find Gives the place in the open note's text to show, once that has loaded. */
export function goTo(find) {
  if (open) open.goal = find;
  reachGoal();
}

/** @param {string} excerpt */
export const showMatch = (excerpt) => goTo((text) => findMatch(text, excerpt));

function reachGoal() {
  if (!open?.goal || !open.draft.isLoaded) return;
  const place = open.goal(body.value);
  open.goal = null;
  if (!place) return;
  reveal(body, ...place);
  preview.reveal(...place);
}

/**
 * Edits the text as typing would.
 * @param {Splice} splice
 * @param {boolean} movesCaret
 */
export function edit({ at, delete: removed, text }, movesCaret) {
  if (!open || body.readOnly) return;
  body.setRangeText(text, at, at + removed, 'preserve');
  if (movesCaret) reveal(body, at + text.length);
  typed('body', body, at + text.length);
}

/** @param {Towards} towards */
export const reverse = (towards) => body.readOnly || open?.draft.reverse(towards);

/**
 * @param {'title' | 'body'} name
 * @param {HTMLTextAreaElement} field
 */
function typed(name, field, caret = field.selectionEnd) {
  if (!open) return;
  open.draft.type(name, field.value, caret);
  guard(open.draft);
  if (name === 'body') preview.show();
}

byId('note').addEventListener('compositionstart', () => open?.draft.setComposing(true));
byId('note').addEventListener('compositionend', () => open?.draft.setComposing(false));

body.oninput = () => typed('body', body);
title.oninput = () => {
  // Replacing line breaks moves no word.
  if (title.value !== oneLine(title.value)) replaceText(title, oneLine(title.value), []);
  typed('title', title);
  fitTitle();
};

byId('undo').onclick = () => reverse('undo');
byId('redo').onclick = () => reverse('redo');
byId('show-preview').onclick = () => {
  update({ isPreviewing: !state.isPreviewing });
  focusNote();
};
byId('pin').onclick = () => open && call('set_pinned', { ...open.note, pinned: !open.details?.pinned });
