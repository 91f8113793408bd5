// What the dialogs have in common.

import { byId, setText } from './dom.js';

for (const dialog of document.querySelectorAll('dialog')) {
  const clearAlert = () => dialog.querySelector('[role="alert"]')?.replaceChildren();
  dialog.querySelector('[data-close]')?.addEventListener('click', () => dialog.close());
  for (const event of ['close', 'input', 'submit']) dialog.addEventListener(event, clearAlert);
}

// The second half of a double click would act again, or on whatever the first has put under the pointer.
addEventListener('click', (event) => {
  const button = event.target instanceof Element && event.target.closest('button:not([data-repeats])');
  if (!button || event.detail < 2) return;
  event.preventDefault();
  event.stopPropagation();
}, { capture: true });

/** @param {string} id Of a field. */
export const typedIn = (id) => /** @type {HTMLInputElement} */ (byId(id)).value.trim();

/**
 * @param {string} id
 * @param {() => Promise<unknown>} submit If it succeeds, the form is cleared.
 */
export function onSubmit(id, submit) {
  const form = byId(id, HTMLFormElement);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = 'true';
    await submit().finally(() => (form.ariaBusy = null));
    form.reset();
  };
}

/**
 * Asks before something that cannot be undone.
 * @param {string} title
 * @param {string} text
 * @param {string} verb
 * @returns {Promise<boolean>}
 */
export function ask(title, text, verb) {
  const dialog = byId('question', HTMLDialogElement);
  setText('question-title', title);
  setText('question-text', text);
  setText('question-yes', verb);
  byId('question-yes').onclick = () => dialog.close('yes');
  dialog.returnValue = '';
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === 'yes')));
}
