// An invite or a pairing code, as text to copy and as a QR code.

import { element } from './dom.js';

/** @import { Code } from './types.js' */

/**
 * @param {HTMLElement} place
 * @param {Code} code
 * @param {string} name What it is.
 * @param {HTMLElement} help
 * @param {HTMLElement[]} buttons
 */
export function showCode(place, { text, qr_svg: qrSvg }, name, help, ...buttons) {
  const src = URL.createObjectURL(new Blob([qrSvg], { type: 'image/svg+xml' }));
  const copy = element('button', {}, 'Copy');
  copy.onclick = () => navigator.clipboard.writeText(text).then(() => (copy.textContent = 'Copied'));
  const field = element('textarea', { id: `${place.id}-text`, ariaLabel: name, rows: 4, readOnly: true, value: text });
  const picture = element('img', { src, alt: `${name} as a QR code`, width: 208, height: 208 });
  place.replaceChildren(picture, element('section', {}, field, help, element('div', { className: 'row' }, copy, ...buttons)));
  copy.focus();
}
