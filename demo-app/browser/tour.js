import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { scenario } from './scenario.js';
import { App } from './user.js';
import { becomes } from './waiting.js';

scenario('tour: offline edits merge, and two titles are a conflict', async (scene) => {
  const { page, laptop, phone, connect } = await scene.tour();
  const start = await laptop.body.inputValue();
  await connect(false);
  await laptop.typeAfter('Tent', ' and pegs');
  await laptop.title.fill('Camping');
  await phone.typeAfter('ferry', ' 🚢');
  await phone.title.fill('Lakes');
  await phone.sees(/changes waiting\. Cannot reach the relay/);

  await connect(true, ['Laptop']);
  assert.equal(await phone.body.inputValue(), start.replace('ferry', 'ferry 🚢'));
  assert.equal(await laptop.body.inputValue(), start.replace('Tent', 'Tent and pegs'));
  await connect(true, ['Phone']);
  for (const app of [laptop, phone]) await app.shows(start.replace('Tent', 'Tent and pegs').replace('ferry', 'ferry 🚢'));
  await becomes(() => page.locator('#notes-steps .done').count(), 3);
  await page.reload();
  await becomes(() => page.locator('#notes-steps .done').count(), 3);

  await laptop.sees('1 conflict');
  await phone.doubleClick('“Camping”');
  for (const app of [laptop, phone]) {
    await becomes(() => app.title.inputValue(), 'Camping');
    await becomes(() => app.texts('#conflicts button'), []);
  }
});

scenario('tour: an edit that meets a deletion can be restored or left', async (scene) => {
  const { laptop, phone, connect } = await scene.tour();
  const clash = async (text) => {
    await connect(false, ['Phone']);
    await laptop.button('Move to the trash').click();
    await phone.typeAfter('Tent', text);
    await phone.sees(/waiting/);
    await connect(true, ['Phone']);
    // Until the page has the deletion, being editable does not show that it has been restored.
    await becomes(() => phone.body.isEditable(), false);
    await laptop.button('1 conflict').click();
  };
  const start = await laptop.body.inputValue();
  await clash('s');
  await laptop.button('Restore it with the edits').click();
  for (const app of [laptop, phone]) await app.shows(start.replace('Tent', 'Tents'));
  await becomes(() => phone.body.isEditable(), true);

  await clash('!');
  await phone.button('Leave it in the trash').click();
  await laptop.sees('This note is in the trash.');
  await laptop.lists([]);
});

scenario('tour: two tills oversell by a guess, and settle the apology', async (scene) => {
  const { page, connect } = await scene.tour();
  const tills = ['laptop', 'phone'].map((name) => new App(page, page.locator(`#${name}-till`)));
  await connect(false);
  await page.getByRole('tab', { name: 'Ticket tills' }).click();
  for (const till of tills) {
    for (const [sold, label] of ['Sell a ticket', 'Sell a ticket', 'Sell by guess'].entries()) {
      await till.button(label).click();
      await becomes(() => till.root.locator('.sales li').count(), sold + 1);
    }
    assert.deepEqual(await till.texts('.sales .badge'), ['By guess', 'By share', 'By share']);
    await till.sees('None to sell here');
  }
  await page.getByRole('tab', { name: 'Shared notes' }).click();
  assert.equal(await page.locator('#notes-steps .done').count(), 1);
  await page.getByRole('tab', { name: 'Ticket tills' }).click();
  await connect(true);
  for (const till of tills) await till.sees('Pia is owed an apology.');

  await connect(false);
  await tills[0].button('Refund the ticket').click();
  await tills[0].sees('Refunded');
  await tills[1].button('Find an extra seat').click();
  await tills[1].sees('Given an extra seat');
  await connect(true);
  for (const till of tills) await till.sees('Pia is owed another apology. One till gave a refund while the other found an extra seat. The refund stands.');
  assert.equal(await page.locator('#tills-steps .done').count(), 2);
  await tills[1].button('Tell Pia').click();
  for (const till of tills) {
    await till.sees('Refunded');
    await becomes(() => till.texts('.apologies .card'), []);
  }
  await becomes(() => page.locator('#tills-steps .done').count(), 3);

  await page.getByRole('button', { name: 'Put a new show on sale' }).click();
  await becomes(() => tills[1].texts('h3, .stock strong'), ['Show 2', '2 ', '1 ', '2 ']);
});

scenario('tour: one device refills a wiped relay, and stopping leaves no files', async (scene) => {
  const { page, laptop, phone, connect, stop } = await scene.tour();
  const start = await laptop.body.inputValue();
  await connect(false, ['Phone']);
  await laptop.typeAfter('Tent', 's');
  await connect(false, ['Laptop']);
  await page.getByRole('button', { name: 'Wipe the relay' }).click();
  await page.getByText(/Wiped from [1-9]\d* to 0\. Switch a device on/).waitFor();

  await connect(true, ['Laptop']);
  await page.getByText('The devices have refilled it.').waitFor();
  await connect(false, ['Laptop']);
  await connect(true, ['Phone']);
  await phone.shows(start.replace('Tent', 'Tents'));

  assert.deepEqual(await stop('SIGINT'), [0, null]);
  await page.getByText('The tour has stopped.').waitFor();
  assert.deepEqual(readdirSync(scene.folder), []);
});

scenario('tour: stopping in the middle of a request is not an error', async (scene) => {
  const { page, stop } = await scene.tour();
  // The next request is never sent, so it is still waiting.
  await page.evaluate(() => new Promise((resolve) => (WebSocket.prototype.send = () => resolve())));
  await stop();
  await page.getByText('The tour has stopped.').waitFor();
});
