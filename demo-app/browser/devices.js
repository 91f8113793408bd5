// You and your devices: a phrase, pairing, locking out and recovering.

import assert from 'node:assert/strict';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

async function openYou(app, deviceName, choice) {
  await app.button('You and your devices').click();
  await becomes(() => app.root.getByLabel('This device’s name').inputValue(), 'Computer');
  await app.retype(app.root.getByLabel('This device’s name'), deviceName);
  await app.press('Tab');
  if (choice) await app.root.getByText(choice).click();
}

async function pair(app, code) {
  await app.root.getByLabel('Pairing code', { exact: true }).fill(code);
  await app.button('Add this device').click();
}

scenario('devices: one code pairs a device, members see one person, and the phrase locks a device out', async (scene) => {
  const { owner, guest, phrase } = await scene.sharedNotebook({ withPhrase: true });
  await owner.button('Close').click();
  await openYou(owner, 'Desk');
  await owner.button('Add a device').click();
  const code = await owner.root.locator('#pairing-text').inputValue();

  const laptop = await scene.device('laptop');
  await openYou(laptop, 'Laptop', 'I use the app on another device');
  await pair(laptop, code);
  await laptop.open('Recipes');
  await becomes(() => laptop.texts('#notebooks span'), ['My notes']);
  await becomes(() => laptop.body.isEditable(), true);
  await laptop.typeAfter('Bread', ' and jam');
  await guest.shows('Bread and jam');
  await becomes(() => owner.texts('#devices bdi'), ['Desk', 'Laptop']);
  await guest.button('Share').click();
  await becomes(() => guest.texts('#members :is(bdi, p)'), ['Guest', 'Owner', '2 devices']);

  await guest.button('Close').click();
  await openYou(guest, 'Stranger', 'I use the app on another device');
  await pair(guest, code);
  await guest.sees('That code was used or has expired.');
  await guest.sees('This is my first device');

  await owner.button('Lock out Laptop').click();
  const typed = owner.root.getByRole('textbox', { name: 'Your recovery phrase' });
  await typed.fill(phrase.replace(/^\w+/, 'zzz'));
  await owner.button('Lock it out').click();
  await owner.sees(/zzz.* not/);
  await typed.fill(phrase);
  await owner.button('Lock it out').click();
  await becomes(() => owner.texts('#devices p'), ['This device', 'Locked out']);
  await laptop.reaches('Locked out');
  assert.equal(await laptop.body.isEditable(), false);
});

scenario('devices: the phrase waits until it is saved, and brings the notes back on a new device', async (scene) => {
  const relay = await scene.relay();
  relay.serve();
  const lost = await scene.device('lost');
  await lost.write('Diary', 'Dear');
  await lost.button('Share').click();
  await lost.root.locator('#share-name').fill('Ada');
  await lost.giveLink(relay);
  await lost.button('Done').waitFor();
  await lost.press('Escape', 'Escape');
  await lost.button('Done').waitFor();
  await lost.page.reload();
  const saved = await lost.savedText('Save with the link');
  const phrase = await lost.takePhrase();
  assert(saved.includes(phrase) && saved.includes(relay.link));
  const other = await scene.relay('other');
  other.serve();
  await lost.button('You and your devices').click();
  await lost.root.getByText('Keep this list on another relay').click();
  await lost.root.getByLabel('That relay’s link').fill(other.link);
  await lost.button('Move the list').click();
  await lost.sees('Give the same link on your other devices');
  scene.command(lost, ['sync']);
  await lost.stop();
  assert(!scene.isLegible('lost.db', phrase));

  const found = await scene.device('found');
  await openYou(found, 'New', 'I have a recovery phrase');
  await found.root.getByLabel('The link that you saved').fill(other.link);
  await found.root.getByLabel('The twelve words').fill(`${'abandon '.repeat(11)}about`);
  await found.button('Get my notes back').click();
  await found.sees('That relay does not know this phrase.');
  await found.root.getByLabel('The twelve words').fill(phrase);
  await found.root.getByLabel('Lock out all my other devices').check();
  await found.button('Get my notes back').click();
  await found.lists(['Diary']);
  await found.button('You and your devices').click();
  await becomes(() => found.root.locator('#my-name').inputValue(), 'Ada');
  await becomes(() => found.texts('#devices p'), ['This device', 'Locked out']);
});

scenario('devices: a phrase stays on show if the program stops, and the next launch warns of it', async (scene) => {
  const first = await scene.device('a');
  await openYou(first, 'Desk', 'This is my first device');
  await first.retype(first.root.locator('#my-name'), 'Ada');
  await first.root.getByLabel('Link of the relay').fill((await scene.relay()).link);
  await first.button('Make my phrase').click();
  await first.button('Done').waitFor();
  await first.stop();
  await first.reaches('Stopped');
  assert.equal((await first.takePhrase()).split(' ').length, 12);
  await (await scene.device('a')).sees('The app stopped before you said that you had saved your recovery phrase');
});
