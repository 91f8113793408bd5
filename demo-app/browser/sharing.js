import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import jsQR from 'jsqr';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

async function scan(image) {
  const pixels = await image.evaluate(async (it) => {
    await it.decode();
    const canvas = new OffscreenCanvas(it.width, it.height).getContext('2d');
    canvas.drawImage(it, 0, 0, it.width, it.height);
    return { data: canvas.getImageData(0, 0, it.width, it.height).data, size: it.width };
  });
  return jsQR(pixels.data, pixels.size, pixels.size)?.data;
}

scenario('sharing: a local notebook gets a relay, outlives a restart, and gains and loses a member', async (scene) => {
  const relay = await scene.relay();
  const before = await scene.device('owner');
  await before.write('Recipes', 'Bread');
  await before.share({ link: 'not a link' }, 'Owner', false);
  await before.root.locator('#settings [role="alert"]', { hasText: /link/ }).waitFor();
  await before.giveLink(relay);
  await before.sees(/changes waiting\. Cannot reach the relay/);
  await before.stop();

  relay.serve();
  const owner = await scene.device('owner');
  await owner.reaches('Up to date');
  await owner.button('Share').click();
  await owner.sees('If it is lost, no one can manage the notebook again.');
  await owner.button('Create an invite').click();
  const invite = await scan(owner.root.getByRole('img', { name: 'QR code' }));
  assert.equal(invite, await owner.root.locator('#invite-text').inputValue());

  const [guest, name] = [await scene.device('guest'), '<b>Guest</b>'];
  await guest.join(` ${invite}\n`, name);
  await guest.open('Recipes');
  await becomes(() => guest.texts('#notebooks span'), ['My notes', 'My notes (2)']);
  await becomes(() => guest.body.isEditable(), true);
  await guest.typeAfter('Bread', ' and jam');
  await becomes(() => owner.texts('.excerpt'), ['Bread and jam']);

  await owner.root.getByLabel(`Role of ${name}`).selectOption('Can read');
  await guest.sees('You can read this notebook, but not edit it.');
  assert.equal(await guest.body.isEditable(), false);
  await owner.button(`Remove ${name}`).click();
  await owner.button('Remove').click();
  await guest.reaches('No longer shared');
  await becomes(() => owner.root.locator('#members li').count(), 1);
  await guest.shows('Bread and jam');

  await guest.button('Share').click();
  await guest.button('Delete from this device').click();
  await guest.button('Delete').click();
  await becomes(() => guest.texts('#notebooks span'), ['My notes']);
  await guest.lists([]);
});

scenario('sharing: open invites are listed, a revoked one says so, and a member can leave', async (scene) => {
  const { laptop } = await scene.tour();
  const guest = await scene.device('guest');
  await laptop.button('Back to the list').click();
  await laptop.button('Share').click();
  await laptop.root.getByLabel('Role of the new member').selectOption('Admin');
  const revoked = await laptop.invite();
  await laptop.sees(/^Admin\. It admits one person/);
  await laptop.button('Close').click();
  await laptop.button('Share').click();
  await laptop.root.locator('#invites li', { hasText: /^Admin until/ }).getByRole('button', { name: 'Revoke' }).click();
  await becomes(() => laptop.texts('#invites li'), []);
  await laptop.root.getByLabel('Role of the new member').selectOption('Can edit');
  const good = await laptop.invite();

  await guest.join(revoked, 'Guest');
  await guest.reaches('Invite no longer works');
  assert(await guest.button('New note').isDisabled());
  await guest.join(good);
  await guest.lists(['Weekend at the lake']);
  await laptop.button('Remove Guest').waitFor();
  await becomes(() => laptop.texts('#invites li'), []);
  await guest.button('Share').click();
  await guest.button('Leave notebook').click();
  await guest.button('Leave').click();
  await becomes(() => guest.texts('#notebooks span'), ['My notes']);
  await becomes(() => laptop.root.locator('#members li').count(), 2);
});

scenario('sharing: offline, changes of members show as waiting, and leaving says at once that it cannot', async (scene) => {
  const { owner, guest, relay, server } = await scene.sharedNotebook();
  await owner.invite();
  await server.stop();
  await owner.root.getByLabel('Role of Guest').selectOption('Can read');
  await owner.sees('“Can read” takes effect as soon as this device syncs.');
  await owner.button('Revoke').click();
  await owner.sees('Revoked as soon as this device syncs.');

  // An idle device would take a while to notice that the relay has gone.
  await guest.page.evaluate(() => dispatchEvent(new Event('online')));
  await guest.button('Share').click();
  await guest.reaches('Offline');
  await guest.button('Leave notebook').click();
  await guest.button('Leave').click();
  await guest.sees('You are still in “My notes”, and nothing was deleted');
  relay.serve();
  await guest.sees('You can read this notebook, but not edit it.');
  await becomes(() => owner.texts('#members p, #invites li'), []);
});

scenario('sharing: a removed device marks its unsent work, says so from other notebooks, and can export it all', async (scene) => {
  const { owner, guest, relay, server } = await scene.sharedNotebook();
  await owner.button('Close').click();
  await owner.button('Move to the trash').click();
  await guest.sees('This note is in the trash.');
  await guest.write('Sent', 'Safe');
  await becomes(() => owner.texts('.excerpt'), ['Safe']);
  await guest.reaches('Up to date');
  await server.stop();
  await guest.write('Stuck', 'Only here');
  await becomes(() => guest.texts('.excerpt'), ['Only here', 'Safe']);
  await guest.stop();
  relay.serve();
  await owner.button('Share').click();
  await owner.button('Remove Guest').click();
  await owner.button('Remove').click();
  await becomes(() => owner.root.locator('#members li').count(), 1);
  await owner.reaches('Up to date');

  const removed = await scene.device('guest');
  await removed.sees(/changes? made here never reached the others/);
  await becomes(() => removed.texts('#notes li:has(.badge) strong'), ['Stuck']);
  await removed.button('My notes').click();
  await removed.button('Check “My notes”').click();
  const archive = await (await removed.download('Export notebook')).path();
  assert.deepEqual(String(execFileSync('unzip', ['-Z1', archive])).split('\n').sort(), ['', 'Sent.md', 'Stuck.md', 'Trash/Recipes.md']);
});

scenario('sharing: the only admin cannot delete its copy until there is another', async (scene) => {
  const { owner, relay, server } = await scene.sharedNotebook();
  const isRefused = async () => {
    await owner.button('Delete from this device').click();
    await owner.sees('This device is the notebook’s only admin');
  };
  await isRefused();

  // A promotion that has not been sent does not count.
  await server.stop();
  await owner.root.getByLabel('Role of Guest').selectOption('Admin');
  await owner.sees(/changes? waiting/);
  await isRefused();

  relay.serve();
  await owner.reaches('Up to date');
  await owner.button('Delete from this device').click();
  await owner.sees('will still count on this device as an admin');
  await owner.button('Delete').click();
  await owner.sees('No notes yet');
});

scenario('sharing: deleting a copy says how much unsent work goes with it', async (scene) => {
  const { guest, server } = await scene.sharedNotebook();
  await guest.reaches('Up to date');
  await server.stop();
  await guest.button('Pin').click();
  await guest.sees(/1 change waiting/);
  await guest.button('Share').click();
  await guest.button('Delete from this device').click();
  await guest.sees('1 unsent change will be lost.');
  await guest.button('Delete').click();
  await becomes(() => guest.texts('#notebooks span'), ['My notes']);
});

scenario('sharing: a writer is warned before moving alone, and told until it is back with the others', async (scene) => {
  const { owner, guest, relay } = await scene.sharedNotebook();
  const other = await scene.relay('other');
  other.serve();
  await guest.button('Share').click();
  const help = await guest.root.getByText('Only an admin can move it').textContent();
  await guest.giveLink(other);
  await guest.sees('Move only this device?');
  await guest.button('Cancel').click();
  await guest.button('Close').click();
  await guest.typeAfter('Bread', ',');
  await becomes(() => owner.texts('.excerpt'), ['Bread,']);

  await guest.button('Share').click();
  await guest.giveLink(other);
  await guest.button('Move').click();
  await guest.reaches('Alone on this relay');
  await guest.button('Close').click();
  await guest.typeAfter('Bread,', ' jam');
  await becomes(() => guest.texts('.excerpt'), ['Bread, jam']);
  await guest.sees(/^The other members may be on another relay/);

  await guest.button('Share').click();
  await guest.giveLink(relay);
  await guest.button('Move').click();
  await guest.reaches('Up to date');
  await guest.sees(help);
  await becomes(() => owner.texts('.excerpt'), ['Bread, jam']);
});

scenario('sharing: an admin’s move takes the others along', async (scene) => {
  const { owner, guest } = await scene.sharedNotebook();
  const other = await scene.relay('other');
  other.serve();
  await guest.button('Share').click();
  await owner.giveLink(other);
  for (const app of [owner, guest]) {
    await app.sees(other.address);
    await app.reaches('Up to date');
  }
});
