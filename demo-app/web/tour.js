// The tour's page: its tabs, its switches, the relay, and the steps that tick themselves off.

import { byId, count, setText, toast } from './dom.js';
import { call, closed, isClosed, watch } from './socket.js';
import { Till } from './till.js';

/** @import { Deeds, SyncStatus } from './types.js' */

const TABS = ['notes', 'tills'];

const devices = /** @type {const} */ (['laptop', 'phone']).map((device) => ({
  device,
  toggle: byId(`${device}-switch`, HTMLInputElement),
  till: new Till(device),
  status: /** @type {SyncStatus | null} */ (null),
  deeds: /** @type {Deeds | null} */ (null),
}));

/** @typedef {(typeof devices)[number]} Device */
const isOff = (/** @type {Device} */ it) => !it.toggle.checked;
const isSynced = (/** @type {Device} */ it) => it.toggle.checked && it.deeds?.is_synced;
/** What each step waits for, on both devices. @type {Record<string, ((it: Device) => unknown)[]>} */
const GOALS = {
  notes: [isOff, (it) => isOff(it) && it.deeds?.has_unsent_notes, isSynced],
  tills: [isOff, (it) => isOff(it) && it.deeds?.has_guessed, (it) => isSynced(it) && it.deeds?.has_settled],
};
/** The open tab, and how many steps of each are done. It outlives a reload, as the devices do. @type {{ tab: string, done: Record<string, number> }} */
const progress = JSON.parse(sessionStorage.getItem(location.pathname) ?? 'null') ?? { tab: TABS[0], done: { notes: 0, tills: 0 } };
/** How many batches the relay had before and after its last wipe. @type {[number, number] | null} */
let wipe = null;
let isRefilled = false;

function advance() {
  const { tab, done } = progress;
  while (done[tab] < GOALS[tab].length && devices.every(GOALS[tab][done[tab]])) done[tab]++;
  sessionStorage.setItem(location.pathname, JSON.stringify(progress));
  [...byId(`${tab}-steps`).children].forEach((step, at) => {
    step.classList.toggle('done', at < done[tab]);
    step.ariaCurrent = at === done[tab] ? 'step' : null;
  });
}

/** @param {string} tab */
function showTab(tab) {
  progress.tab = tab;
  for (const name of TABS) Object.assign(byId(`tab-${name}`), { ariaSelected: String(name === tab), tabIndex: name === tab ? 0 : -1 });
  for (const part of document.querySelectorAll('[data-tab]')) part.toggleAttribute('hidden', part.getAttribute('data-tab') !== tab);
  byId('stage').setAttribute('aria-labelledby', `tab-${tab}`);
  advance();
}

for (const [at, name] of TABS.entries()) {
  const other = byId(`tab-${TABS[1 - at]}`);
  byId(`tab-${name}`).onfocus = byId(`tab-${name}`).onclick = () => showTab(name);
  byId(`tab-${name}`).onkeydown = (event) => void (/^Arrow(Left|Right)$/.test(event.key) && other.focus());
}
showTab(progress.tab);

for (const it of devices) {
  const { device, toggle, till } = it;
  toggle.onchange = () => call('set_online', { device, online: toggle.checked }).then(advance);
  watch('device_status', { device }, (status) => {
    it.status = status;
    till.showStatus(status);
  });
  watch('deeds', { device }, (deeds) => {
    it.deeds = deeds;
    advance();
  });
}

byId('new-show').onclick = async () => {
  if (!devices[0].toggle.checked) return toast('Setting shares aside needs the relay. Switch the laptop on first.');
  await call('open_show', {});
  progress.done.tills = 0;
  advance();
};

byId('wipe').onclick = async () => {
  wipe = await call('wipe_relay', {});
  isRefilled = false;
  showRelay(wipe[1]);
};

/** @param {number} batches */
function showRelay(batches) {
  setText('batches', `It holds ${count(batches, 'encrypted batch', 'encrypted batches')}, and can read none.`);
  if (!wipe) return;
  const online = devices.filter(({ toggle }) => toggle.checked);
  isRefilled ||= batches > wipe[1] && online.every(({ status }) => status?.up_to_date);
  const refill = isRefilled ? 'The devices have refilled it.' : online.length > 0 ? 'Refilling…' : 'Switch a device on to refill it.';
  setText('refill', `Wiped from ${wipe[0]} to ${wipe[1]}. ${refill}`);
}

closed.then(() => (byId('stopped').hidden = false));

/** The switches outlive a reload. The relay has no live queries, so its count is polled. */
async function followNetwork() {
  const network = await call('network', {});
  for (const { device, toggle } of devices) Object.assign(toggle, { checked: network[device], disabled: false });
  while (!isClosed()) {
    if (!document.hidden) showRelay((await call('network', {})).batches);
    await new Promise((resolve) => setTimeout(resolve, 500));
  }
}

// Not awaited: a module that is cut off throws past the page's handler for failed requests.
followNetwork();
