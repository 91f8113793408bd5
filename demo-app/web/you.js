// "You and your devices": the user's names, and how this device becomes theirs. `devices.js` has what comes after that.

import { followDevices } from './devices.js';
import { onSubmit, typedIn } from './dialogs.js';
import { byId, setText, toast } from './dom.js';
import { showPhrase } from './phrase.js';
import { Refused, call, succession, watch } from './socket.js';
import { isLockedOut, onChange, openNotebook, standsAlone, state, update } from './state.js';
import { describe } from './status.js';

const dialog = byId('you', HTMLDialogElement);
const [myName, deviceName] = ['my-name', 'device-name'].map((id) => byId(id, HTMLInputElement));
const [nextPerson, nextVisit] = [succession(), succession()];

export async function refreshProfile() {
  const [profile, until] = [await call('profile', {}), nextPerson()];
  update({ profile, ...(!profile.has_person && { personStatus: null }) });
  if (profile.has_person) watch('person_status', {}, (personStatus) => update({ personStatus }), until);
  if (profile.has_person && dialog.open) followDevices(nextVisit());
  if (profile.unsaved_phrase) showPhrase(profile.unsaved_phrase, profile.relay_link ?? '');
}
refreshProfile().then(async () => {
  if (state.profile?.is_phrase_in_doubt && !state.profile.unsaved_phrase) await openYou();
});

export async function openYou() {
  for (const choice of dialog.querySelectorAll('details')) choice.open = false;
  byId('pairing').replaceChildren();
  draw();
  dialog.showModal();
  await refreshProfile();
}
byId('open-you').onclick = openYou;
dialog.addEventListener('close', () => dialog.open || nextVisit());
onChange(['profile', 'personStatus', 'statuses'], () => dialog.open && draw());

function draw() {
  const { profile, personStatus: status } = state;
  if (document.activeElement !== myName) myName.value = profile?.name ?? '';
  if (document.activeElement !== deviceName) deviceName.value = profile?.device_name ?? '';
  for (const id of ['phrase-link', 'recover-link']) byId(id, HTMLInputElement).defaultValue = profile?.relay_link ?? '';

  const isTheirs = Boolean(status?.person);
  byId('devices-section').hidden = !isTheirs;
  byId('start-choice').hidden = !standsAlone();
  byId('my-relay-choice').hidden = !isTheirs;
  byId('phrase-doubt').hidden = !profile?.is_phrase_in_doubt || profile.unsaved_phrase !== null;
  byId('pair-choice').hidden = byId('recover-choice').hidden = isTheirs || isLockedOut();
  setText('you-state', stateInWords());
}

function stateInWords() {
  const status = state.personStatus;
  if (!status) return 'This device stands alone. With a recovery phrase you can add other devices, and get everything back if you lose them all.';
  if (isLockedOut()) return 'This device was locked out, and cannot be added again. Export any notes that you need. To use it afresh, start the app with a new file (--db).';
  if (status.problem_kind === 'invite_spent') return 'That code was used or has expired. Make a new one on your other device, and paste it here.';
  const { tone, headline } = describe(status, false);
  const remedy = status.person ? ' If that relay is gone or its link has changed, give a new link below.' : '';
  if (tone === 'bad' || tone === 'offline') return `${headline}. Adding, recovering and locking out need the relay at ${status.relay}.${remedy}`;
  if (!status.person) return 'Waiting for your other device. Keep the app open there.';
  const unshared = state.notebooks.filter(({ id }) => state.statuses[id]?.connection === 'no_relay').map(({ name }) => `“${name}”`);
  return `Each of your devices gets every notebook that has a relay.${unshared.length > 0 ? ` Still only here: ${unshared.join(', ')}. Give it one under Share.` : ''}`;
}

dialog.addEventListener('change', async ({ target }) => {
  const name = target instanceof HTMLInputElement && target.value.trim();
  if (!name || (target !== myName && target !== deviceName)) return;
  await call(target === myName ? 'set_my_name' : 'set_device_name', { name });
  update({ profile: await call('profile', {}) });
});

onSubmit('start-form', async () => {
  if (!typedIn('my-name')) throw new Refused('Give your name first, so that others know who you are.');
  await call('make_phrase', { link: typedIn('phrase-link') });
  await refreshProfile();
});

byId('phrase-kept').onclick = () => call('forget_phrase', {}).then(refreshProfile);

onSubmit('my-relay-form', async () => {
  await call('set_my_relay', { link: typedIn('my-relay-link') });
  await refreshProfile();
  toast('Give the same link on your other devices, and save it with your phrase.');
});

onSubmit('pair-form', () => becomeTheirs(() => call('pair', { code: typedIn('pair-code') })));

onSubmit('recover-form', () => {
  const [phrase, link] = [typedIn('recover-phrase'), typedIn('recover-link')];
  return becomeTheirs(() => call('recover', { phrase, link, lock_out_others: byId('recover-alone', HTMLInputElement).checked }));
});

/** The notebooks that this device had before it became the user's, while it waits for theirs. @type {string[] | null} */
let before = null;

/** @param {() => Promise<unknown>} ask */
async function becomeTheirs(ask) {
  const had = state.notebooks.map(({ id }) => id);
  await ask();
  before = had;
  await Promise.all([refreshProfile(), openFirstToArrive()]);
}

onChange(['notebooks'], openFirstToArrive);

/** A new device has an empty notebook only so as to have one. That goes once the user's own have come. */
async function openFirstToArrive() {
  const [had, arrived] = [before, state.notebooks.find(({ id, name }) => name && before?.includes(id) === false)];
  if (!had || !arrived) return;
  before = null;
  dialog.close();
  openNotebook(arrived.id);
  toast('This device is yours now, and your notebooks are arriving.');
  if (had.length === 1) await call('forget_if_unused', { notebook: had[0] });
  await refreshProfile();
}
