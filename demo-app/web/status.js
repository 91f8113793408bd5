// Sync status in words: what has happened, and what to do next.

import { count, sentence, size, when } from './dom.js';

/** @import { SyncStatus } from './types.js' */

/** A headline and a remedy for each kind of problem that waiting will not mend. @type {Record<string, [string, string]>} */
const PROBLEMS = {
  invite_spent: ['Invite no longer works', 'It was used, has expired or was revoked. Join again with a new one, or delete this notebook under Share.'],
  destroyed: ['No longer shared', 'An admin has taken this notebook off its relay. This device keeps the notes it has, and can export them.'],
  not_admitted: ['Relay link refused', 'The link is wrong or has expired. Ask whoever runs the relay for a new one, and give it under Share.'],
  not_allowed: ['Changes refused', 'Your role no longer allows them. Ask an admin to change it back, or export the notebook.'],
  over_quota: ['Relay is full', 'Your work is safe on this device. Ask whoever runs the relay for more room, or delete large files for good.'],
  too_large: ['Too large for the relay', 'Your work is safe on this device. Ask whoever runs the relay to raise its limit on size.'],
  bad_relay: ['Relay not recognised', 'It is not the one that the link names, so nothing was sent. Ask whoever runs it for a new link, and give it under Share.'],
  needs_upgrade: ['Update needed', 'This notebook uses something that the relay, or this app, is too old for. Update them both.'],
  missing_attachment: ['A file is damaged', 'It could not be sent. Add it to its note again.'],
  disk_full: ['Disk is full', 'Nothing can be saved or received. Free some room on this device.'],
};

/**
 * @param {SyncStatus | null} status
 * @param {boolean} hasStopped
 * @returns {{ tone: 'idle' | 'good' | 'busy' | 'offline' | 'bad', headline: string, detail: string, progress?: number }}
 */
export function describe(status, hasStopped, isLockedOut = false) {
  if (hasStopped) return { tone: 'bad', headline: 'Stopped', detail: 'Nothing is being saved or synced.' };
  if (!status) return { tone: 'idle', headline: 'Opening', detail: '' };
  const { connection, received, total, role, problem, problem_kind: kind } = status;
  const changes = status.pending + status.pending_membership;
  const waiting = changes > 0 ? `${count(changes, 'change')} waiting. ` : '';

  if (kind === 'removed' || (!role && kind !== 'invite_spent' && status.last_sync)) {
    const unsent = status.pending > 0 ? ` ${count(status.pending, 'change')} made here never reached the others.` : '';
    const [headline, cause] = isLockedOut ? ['Locked out', 'This device was locked out with your recovery phrase.'] : ['No longer shared', 'You were removed from this notebook.'];
    return { tone: 'bad', headline, detail: `${cause}${unsent} This device keeps the notes it has, and can export them.` };
  }
  if (kind && kind in PROBLEMS) return { tone: 'bad', headline: PROBLEMS[kind][0], detail: waiting + PROBLEMS[kind][1] };
  if (kind === 'invite_unknown') return { tone: 'busy', headline: 'Waiting to be let in', detail: 'The device that made the invite must sync first. This one keeps trying.' };
  if (connection === 'no_relay') return { tone: 'idle', headline: 'On this device only', detail: 'Share it to sync.' };
  if (connection === 'connecting') return { tone: 'busy', headline: 'Connecting', detail: waiting };
  if (connection !== 'connected') {
    const since = status.last_sync && !waiting ? `Last synced ${when(status.last_sync)}. ` : '';
    return { tone: 'offline', headline: 'Offline', detail: `${waiting}${since}Cannot reach the relay. Keep writing: it syncs once it can.` };
  }
  if (problem) return { tone: 'bad', headline: 'Not syncing', detail: `${waiting}${sentence(problem.replace(/ \(os error \d+\)/, ''))} It keeps trying.` };
  if (status.is_alone) {
    const detail = `${waiting}The other members may be on another relay, and not see your changes. Under Share, give the link that they use.`;
    return { tone: 'bad', headline: 'Alone on this relay', detail };
  }
  if (status.needs_upgrade) return { tone: 'bad', headline: 'Update needed', detail: 'Some changes need a newer version of this app.' };
  if (status.set_aside > 0) {
    return { tone: 'bad', headline: 'Changes set aside', detail: 'Some that another device sent could not be read. Everything else syncs as usual.' };
  }
  if (status.shortfalls.length > 0) {
    return { tone: 'bad', headline: 'Changes may be missing', detail: 'Another member has more than the relay gave this device. Ask them to open the app. If this stays, move to another relay.' };
  }
  if (received < total) {
    return { tone: 'busy', headline: 'Syncing', detail: `Received ${received} of ${total}. ${waiting}`, progress: received / total };
  }
  if (!status.up_to_date) {
    const files = status.pending_attachments > 0 ? `Sending ${count(status.pending_attachments, 'file')}, ${size(status.pending_attachment_bytes)} to go.` : '';
    return { tone: 'busy', headline: 'Syncing', detail: waiting + files };
  }
  return { tone: 'good', headline: 'Up to date', detail: role === 'reader' ? 'You can read this notebook, but not edit it.' : '' };
}

/** @param {SyncStatus} [status] Being offline is trouble only for work that waits. */
export function isInTrouble(status) {
  const { tone } = describe(status ?? null, false);
  return tone === 'bad' || (tone === 'offline' && Boolean(status?.pending));
}
