import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { scenario } from './scenario.js';
import { eventually } from './waiting.js';

/** No test may reach the keychain of whoever runs it. */
const noKeychain = (scene) => ({ DBUS_SESSION_BUS_ADDRESS: `unix:path=${join(scene.folder, 'no-bus')}` });

/** Starts GNOME Keyring on a bus of its own, and gives the variables that lead there. */
async function startKeychain(scene) {
  const home = scene.write('home', { 'bus.conf': `<busconfig><listen>unix:path=${join(scene.folder, 'bus')}</listen><policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>` });
  const bus = scene.spawn('dbus-daemon', [`--config-file=${join(home, 'bus.conf')}`, '--print-address']);
  const [address] = await once(createInterface(bus.child.stdout), 'line');
  const env = { PATH: process.env.PATH, HOME: home, XDG_RUNTIME_DIR: home, DBUS_SESSION_BUS_ADDRESS: address };
  scene.spawn('gnome-keyring-daemon', ['--foreground', '--unlock', '--components=secrets'], { env }).child.stdin.end('login');
  const ask = ['--session', '--print-reply', '--dest=org.freedesktop.secrets', '/org/freedesktop/secrets/aliases/default', 'org.freedesktop.DBus.Properties.Get', 'string:org.freedesktop.Secret.Collection', 'string:Locked'];
  await eventually(async () => assert.deepEqual(await scene.spawn('dbus-send', ask, { env }).exited, [0, null]));
  return { DBUS_SESSION_BUS_ADDRESS: address };
}

async function choose(app, choice) {
  await app.button('Lock').click();
  await app.root.locator('#lock summary', { hasText: choice }).click();
}

async function setPassphrase(app, passphrase, again = passphrase) {
  await app.root.getByLabel('New passphrase').fill(passphrase);
  await app.root.getByLabel('The same again').fill(again);
  await app.button('Lock with this passphrase').click();
}

async function unlock(app, passphrase) {
  await app.root.getByLabel('Passphrase', { exact: true }).fill(passphrase);
  await app.press('Enter');
}

scenario('lock: a passphrase encrypts the notes, and is asked for at each launch', async (scene) => {
  const first = await scene.device('a', {}, [], noKeychain(scene));
  await first.write('Mrs Okonkwo', 'Ring twice');
  await choose(first, 'keychain');
  await first.button('Lock with the keychain').click();
  await first.sees('The system’s keychain cannot be used');
  await first.root.getByText('Use a passphrase').click();
  await setPassphrase(first, 'crème brûlée', 'creme brulee');
  await first.sees('The two passphrases differ.');
  await setPassphrase(first, 'short');
  await first.sees('at least 8 characters');
  await setPassphrase(first, 'crème brûlée');
  await first.sees('encrypted under the new lock');
  await first.shows('Ring twice');
  await first.stop();
  assert(!scene.isLegible('a.db', 'Okonkwo'));

  const app = await scene.device('a', {}, [], noKeychain(scene));
  await unlock(app, 'not the one');
  await app.sees('That is not the passphrase.');
  await unlock(app, 'crème brûlée'.normalize('NFD'));
  await app.lists(['Mrs Okonkwo']);
  const otherTab = await scene.visit(app.url);
  await otherTab.getByText('Mrs Okonkwo').waitFor();
  await app.button('Lock').click();
  await app.button('Lock now').click();
  for (const page of [app.page, otherTab]) await page.getByText('Your notes are locked').waitFor();
});

scenario('lock: a key in the keychain opens the notes by itself, and can give way to a passphrase', async (scene) => {
  const keychain = await startKeychain(scene);
  const first = await scene.device('a', {}, [], keychain);
  await first.write('Mrs Okonkwo', 'Ring twice');
  await choose(first, 'keychain');
  await first.button('Lock with the keychain').click();
  await first.sees('encrypted under the new lock');
  await first.stop();
  assert(!scene.isLegible('a.db', 'Okonkwo'));

  const without = await scene.device('a', {}, [], noKeychain(scene));
  await without.sees('The system’s keychain cannot be used');
  await without.stop();

  const app = await scene.device('a', {}, [], keychain);
  await app.lists(['Mrs Okonkwo']);
  await choose(app, 'passphrase');
  await setPassphrase(app, 'a few words');
  await app.sees('encrypted under the new lock');
  await app.stop();
  const last = await scene.device('a', {}, [], keychain);
  await unlock(last, 'a few words');
  await last.lists(['Mrs Okonkwo']);
});
