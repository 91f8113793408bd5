// The shapes of what the page and the program say to each other. Only the type checker reads this file.

/**
 * @typedef {'reader' | 'writer' | 'admin'} Role
 * @typedef {{ id: string, name: string | null }} Notebook
 * @typedef {{ kind: 'all' | 'trash', text?: undefined } | { kind: 'tag' | 'folder', text: string }} Place
 * @typedef {{ place: Place, search: string }} Filter
 * @typedef {{ id: string, title: string, excerpt: string, tags: string[], pinned: boolean, updated: number }} Summary
 * @typedef {{ title: string, tags: string[], pinned: boolean, folder: string, deleted: boolean, created: number | null, updated: number }} Details
 * @typedef {{ at: number, delete: number, text: string }} Splice
 * @typedef {{ splices: Splice[], version: string }} Changes
 * @typedef {{ id: string, collection: string, record: string, field: string, kind: string, shown: unknown, other: unknown }} Conflict
 * @typedef {{ left?: unknown[] }} Receipt
 * @typedef {{ id: string, name: string, is_image: boolean, size: number, state: string, local_bytes: number, uploaded_bytes: number | null, problem: string | null }} Transfer
 * @typedef {{ awaits_trim: boolean, awaits_relay: boolean, devices: string[], late_edit: boolean }} Erasure
 * @typedef {{ path: string, fate: 'left_out' | 'changed' | 'unchanged', text: string, detail: string }} Remark
 * @typedef {{ notes: number, files: number, remarks: Remark[] }} Report
 *
 * @typedef {{ device: string, conflict: string | null, invited_by_locked_out: string | null, pending_role: Role | null, is_being_removed: boolean }} Member
 * @typedef {{ person: string | null, name: string | null, role: Role, is_me: boolean, devices: Member[] }} Person
 * @typedef {{ id: string, role: Role, invited_by: string, status: string, expires_at: number | null, is_being_revoked: boolean }} Invite
 * @typedef {{ text: string, qr_svg: string }} Code
 * @typedef {{ name: string | null, device_name: string, relay_link: string | null, has_person: boolean, unsaved_phrase: string | null, is_phrase_in_doubt: boolean }} Profile
 * @typedef {{ device: string, is_me: boolean, paired_by: string | null, is_locked_out: boolean, last_heard: number | null }} Device
 * @typedef {{ notebook: string | null, secret: number[] | null, lock: 'keychain' | 'passphrase' | 'key_file' | null, notice: string | null }} Start
 *
 * @typedef {{ show: string, share: number, spare: number, allotted: number }} Stock
 * @typedef {{ is_synced: boolean, has_unsent_notes: boolean, has_guessed: boolean, has_settled: boolean }} Deeds
 * @typedef {{ customer: string, here: number, basis: string, state: string }} Sale
 * @typedef {{ id: string, kind: string, involved: { args: { customer?: string, verdict?: string } | null }[] }} Apology
 *
 * @typedef {{ notebook: string }} InNotebook
 * @typedef {{ notebook: string, note: string }} InNote
 * @typedef {{ device: 'laptop' | 'phone' }} OnDevice
 */

/**
 * @typedef {object} SyncStatus
 * @property {'no_relay' | 'paused' | 'connecting' | 'connected' | 'offline'} connection
 * @property {string | null} problem
 * @property {string | null} problem_kind
 * @property {string | null} relay
 * @property {string | null} person
 * @property {Role | null} role
 * @property {number} pending
 * @property {number} pending_membership
 * @property {number} pending_attachments
 * @property {number} pending_attachment_bytes
 * @property {unknown[]} shortfalls
 * @property {number} received
 * @property {number} total
 * @property {number} set_aside
 * @property {boolean} needs_upgrade
 * @property {boolean} up_to_date
 * @property {boolean} is_alone
 * @property {number | null} last_sync
 */

/**
 * Each request that is answered once: what it takes, and what it gives.
 * @typedef {{
 *   start: [{}, Start],
 *   remember: [InNotebook, null],
 *   unlock: [{ passphrase: string }, null],
 *   lock_now: [{}, null],
 *   set_lock: [{ passphrase: string | null }, null],
 *   create_notebook: [{ name: string }, string],
 *   join: [{ invite: string, my_name: string }, string],
 *   reconnect: [{}, null],
 *   profile: [{}, Profile],
 *   set_my_name: [{ name: string }, null],
 *   set_device_name: [{ name: string }, null],
 *   make_phrase: [{ link: string }, null],
 *   forget_phrase: [{}, null],
 *   set_my_relay: [{ link: string }, null],
 *   pairing_code: [{}, Code],
 *   pair: [{ code: string }, null],
 *   recover: [{ phrase: string, link: string, lock_out_others: boolean }, null],
 *   lock_out: [{ phrase: string, device: string, keep: string[] }, null],
 *   unsent: [InNotebook, string[]],
 *   resolve: [InNotebook & { conflict: string, side: 'shown' | 'other' }, null],
 *   rename: [InNotebook & { name: string }, null],
 *   prepare_export: [InNotebook, Report],
 *   fetch_file: [InNotebook & { file: string }, string],
 *   unused_files: [InNotebook, string[]],
 *   trashed: [InNotebook, string[]],
 *   erase_notes: [InNotebook & { notes: string[] }, null],
 *   erase_files: [InNotebook & { files: string[] }, null],
 *   set_relay: [InNotebook & { link: string }, null],
 *   invite: [InNotebook & { role: string }, Code],
 *   revoke: [InNotebook & { invite: string }, null],
 *   set_role: [InNotebook & { member: string, role: string }, null],
 *   remove: [InNotebook & { member: string }, null],
 *   leave: [InNotebook, null],
 *   check_forget: [InNotebook, null],
 *   forget: [InNotebook & { discard_unsent: boolean }, null],
 *   forget_if_unused: [InNotebook, boolean],
 *   create_note: [InNote & { title: string, tags: string[], folder: string }, null],
 *   preview: [InNote & { markdown: string }, string],
 *   find_link: [InNote & { path: string }, { note: string } | { file: string } | null],
 *   undo: [InNote, Receipt | null],
 *   redo: [InNote, Receipt | null],
 *   set_folder: [InNote & { folder: string }, null],
 *   pull: [InNote & { shown: string | null, shown_title: string | null }, Changes & { title: string, title_changes: Changes | null }],
 *   edit_body: [InNote & { shown: string | null, splices: Splice[] }, string],
 *   edit_title: [InNote & { shown: string | null, splices: Splice[] }, string],
 *   set_title: [InNote & { title: string }, null],
 *   set_pinned: [InNote & { pinned: boolean }, null],
 *   add_tag: [InNote & { tag: string }, null],
 *   remove_tag: [InNote & { tag: string }, null],
 *   trash: [InNote, null],
 *   restore: [InNote & { date?: number }, null],
 *   network: [{}, { laptop: boolean, phone: boolean, batches: number }],
 *   set_online: [OnDevice & { online: boolean }, null],
 *   wipe_relay: [{}, [number, number]],
 *   open_show: [{}, unknown],
 *   sell: [OnDevice & { customer: string }, unknown],
 *   settle: [OnDevice & { apology: string, customer: string, verdict: 'void' | 'keep' }, unknown],
 * }} Calls
 */

/**
 * Each request that is answered again at every change.
 * @typedef {{
 *   notebooks: [{}, Notebook[]],
 *   list: [InNotebook & { filter: Filter, limit: number }, Summary[]],
 *   tags: [InNotebook, [string, number][]],
 *   status: [InNotebook, SyncStatus],
 *   conflicts: [InNotebook, Conflict[]],
 *   folders: [InNotebook, [string, number][]],
 *   link_targets: [InNotebook, unknown],
 *   transfers: [InNotebook & { files: string[] }, Transfer[]],
 *   erasures: [InNotebook, Erasure[]],
 *   people: [InNotebook, Person[]],
 *   invites: [InNotebook, Invite[]],
 *   person_status: [{}, SyncStatus],
 *   devices: [{}, Device[]],
 *   device_names: [{}, [string, string][]],
 *   deeds: [OnDevice, Deeds],
 *   details: [InNote, Details | null],
 *   version: [InNote, string],
 *   device_status: [OnDevice, SyncStatus],
 *   stock: [OnDevice, Stock | null],
 *   sales: [OnDevice, Sale[]],
 *   apologies: [OnDevice, Apology[]],
 * }} Watches
 */

export {};
