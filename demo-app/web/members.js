// A notebook's people, and the invites to it.

import { showCode } from './code.js';
import { ask } from './dialogs.js';
import { byId, count, element, fill, when } from './dom.js';
import { call, watch } from './socket.js';
import { onChange, standsAlone, state } from './state.js';

/** @import { Invite, Person, Role } from './types.js' */

const ROLES = { reader: 'Can read', writer: 'Can edit', admin: 'Admin' };

const here = () => ({ notebook: state.notebook });
const inviteHelp = element('p', { className: 'faint' });
/** @type {Person[]} */
export let people = [];
/** @type {Invite[]} */
let invites = [];
/** What the invite on show grants. @type {Role} */
let shownRole = 'writer';

/** @param {AbortSignal} until */
export function followMembers(until) {
  [people, invites] = [[], []];
  byId('invite').replaceChildren();
  watch('people', here(), (found) => ((people = found), draw()), until);
  watch('invites', here(), (found) => ((invites = found), draw()), until);
  draw();
}
onChange(['status', 'profile', 'personStatus'], () => byId('settings', HTMLDialogElement).open && draw());

function draw() {
  const { relay, role, up_to_date: isUpToDate } = state.status ?? {};
  const isAdmin = role === 'admin';
  byId('members-section').hidden = !relay;
  byId('invite-form').hidden = !isAdmin;
  const admins = people.filter((it) => it.role === 'admin');
  byId('only-admin').hidden = !(isAdmin && admins.length === 1 && standsAlone());
  inviteHelp.textContent = `${ROLES[shownRole]}. It admits one person, within a week. Keep it secret.${isUpToDate ? '' : ' It works once this device has synced.'}`;

  const sorted = people.toSorted((a, b) => Number(b.is_me) - Number(a.is_me) || label(a).localeCompare(label(b)));
  fill(byId('members'), sorted.map((person) => ({ ...summaryOf(person), canManage: isAdmin && !person.is_me })), drawMember);
  const open = invites.filter(({ status }) => isAdmin && status === 'open').toSorted((a, b) => (a.expires_at ?? 0) - (b.expires_at ?? 0));
  byId('invites-section').hidden = open.length === 0;
  fill(byId('invites'), open, drawInvite);
}

/** @param {Person} person */
const label = ({ name, devices }) => name ?? `Device ${devices[0].device.slice(0, 6)}`;

/** @param {Person} person */
function summaryOf(person) {
  const { role, devices, is_me: isMe } = person;
  const { device, pending_role: pendingRole, is_being_removed: isBeingRemoved } = devices[0];
  const remarks = [
    devices.length > 1 && count(devices.length, 'device'),
    isBeingRemoved ? 'Removed as soon as this device syncs.' : pendingRole && `“${ROLES[pendingRole]}” takes effect as soon as this device syncs.`,
    devices.some((it) => it.invited_by_locked_out) && 'Invited by a device that was later locked out. Remove them if you do not know them.',
    ...new Set(devices.map(({ conflict }) => conflict && `Check this member: ${conflict}.`)),
  ];
  return { member: person.person ?? device, name: label(person), role: pendingRole ?? role, isMe, isBeingRemoved, remarks: remarks.filter((it) => typeof it === 'string') };
}

/** @param {ReturnType<typeof summaryOf> & { canManage: boolean }} item */
function drawMember({ member, name, role, isMe, isBeingRemoved, remarks, canManage }) {
  const who = element('div', { className: 'grow' }, element('bdi', {}, name), isMe && element('span', { className: 'faint' }, ' (you)'),
    ...remarks.map((remark) => element('p', { className: 'faint' }, remark)));
  if (!canManage || isBeingRemoved) return element('li', { className: 'row' }, who, element('span', { className: 'faint' }, ROLES[role]));

  const options = Object.entries(ROLES).map(([value, text]) => new Option(text, value, value === role, value === role));
  const choice = element('select', { name: `role ${member}`, ariaLabel: `Role of ${name}` }, ...options);
  choice.onchange = () => call('set_role', { ...here(), member, role: choice.value }).catch((error) => {
    choice.value = role;
    throw error;
  });
  const remove = element('button', { className: 'danger', name: `remove ${member}`, ariaLabel: `Remove ${name}` }, 'Remove');
  remove.onclick = async () => {
    const warning = 'Their devices keep the notes they have, but get nothing new. This takes effect with the next sync.';
    if (await ask(`Remove ${name}?`, warning, 'Remove')) await call('remove', { ...here(), member });
  };
  return element('li', { className: 'row' }, who, choice, remove);
}

/** @param {Invite} invite */
function drawInvite({ id, role, invited_by: maker, expires_at: expiry, is_being_revoked: isBeingRevoked }) {
  const by = people.find(({ devices }) => devices.some(({ device }) => device === maker));
  const about = [by && !by.is_me && `from ${label(by)}`, expiry && `until ${when(expiry)}`].filter((it) => it).join(', ');
  const what = element('span', { className: 'grow' }, ROLES[role], element('span', { className: 'faint' }, ` ${about}`));
  if (isBeingRevoked) return element('li', { className: 'row' }, what, element('span', { className: 'faint' }, 'Revoked as soon as this device syncs.'));
  return element('li', { className: 'row' }, what, element('button', { className: 'danger', name: id, onclick: () => revoke(id) }, 'Revoke'));
}

/** @param {string} invite */
async function revoke(invite) {
  await call('revoke', { ...here(), invite });
  // It may be the one on show.
  byId('invite').replaceChildren();
  byId('invite-role').focus();
}

byId('invite-form').onsubmit = async (event) => {
  event.preventDefault();
  const role = /** @type {Role} */ (byId('invite-role', HTMLSelectElement).value);
  showCode(byId('invite'), await call('invite', { ...here(), role }), 'The invite', inviteHelp);
  shownRole = role;
  draw();
};
