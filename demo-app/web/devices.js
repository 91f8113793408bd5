// The user's devices: adding one, and locking one out.

import { showCode } from './code.js';
import { onSubmit, typedIn } from './dialogs.js';
import { byId, element, fill, setText, toast, when } from './dom.js';
import { call, watch } from './socket.js';
import { onChange, state } from './state.js';

/** @import { Device } from './types.js' */

const lockOutDialog = byId('lock-out', HTMLDialogElement);
/** @type {Device[]} */
let devices = [];
/** @type {Map<string, string>} */
let names = new Map();
/** The device that the dialog asks about. */
let lost = '';

/** @param {AbortSignal} until */
export function followDevices(until) {
  watch('devices', {}, (found) => {
    // The code on show has done its work.
    if (found.length > devices.length) byId('pairing').replaceChildren();
    devices = found;
    draw();
  }, until);
  watch('device_names', {}, (found) => ((names = new Map(found)), draw()), until);
}

/** @param {Device} device */
const label = ({ device, is_me: isMe }) => (isMe ? state.profile?.device_name : names.get(device)) ?? `Device ${device.slice(0, 6)}`;

onChange(['profile'], draw);

function draw() {
  const sorted = devices.toSorted((a, b) => Number(b.is_me) - Number(a.is_me) || Number(a.is_locked_out) - Number(b.is_locked_out));
  fill(byId('devices'), sorted.map((device) => ({ ...device, name: label(device) })), drawDevice);
}

/** @param {Device & { name: string }} item */
function drawDevice({ device, name, is_me: isMe, is_locked_out: isLockedOut, last_heard: lastHeard }) {
  const about = isMe ? 'This device' : isLockedOut ? 'Locked out' : lastHeard ? `Last seen ${when(lastHeard)}` : 'Not seen yet';
  const what = element('div', { className: 'grow' }, element('bdi', {}, name), element('p', { className: 'faint' }, about));
  const lockOut = element('button', { className: 'danger', name: device, ariaLabel: `Lock out ${name}`, onclick: () => askToLockOut(device, name) }, 'Lock out');
  return element('li', { className: 'row' }, what, !isMe && !isLockedOut && lockOut);
}

byId('add-device').onclick = async () => {
  const help = 'On the new device, open “You and your devices” and paste this. It works once, for an hour, and gives all your notebooks: keep it secret.';
  showCode(byId('pairing'), await call('pairing_code', {}), 'The pairing code', element('p', { className: 'faint' }, help));
};

/**
 * @param {string} device
 * @param {string} name
 */
function askToLockOut(device, name) {
  lost = device;
  setText('lock-out-title', `Lock out ${name}?`);
  const paired = devices.filter((it) => it.paired_by === device && !it.is_me && !it.is_locked_out);
  const choice = (/** @type {Device} */ it) => element('label', { className: 'row' }, element('input', { type: 'checkbox', value: it.device }), `Keep ${label(it)}, which I know is mine`);
  const why = element('p', { className: 'faint' }, 'The devices that it added are locked out too, since a thief may have added them.');
  byId('lock-out-keep').replaceChildren(...(paired.length > 0 ? [why, ...paired.map(choice)] : []));
  lockOutDialog.showModal();
}

// A phrase that was typed does not stay in the page.
lockOutDialog.addEventListener('close', () => byId('lock-out-form', HTMLFormElement).reset());

onSubmit('lock-out-form', async () => {
  const keep = [...byId('lock-out-keep').querySelectorAll('input')].filter(({ checked }) => checked).map(({ value }) => value);
  await call('lock_out', { phrase: typedIn('lock-out-phrase'), device: lost, keep });
  lockOutDialog.close();
  toast('It is locked out, and cannot read anything that is written from now on.');
});
