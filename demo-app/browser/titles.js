import assert from 'node:assert/strict';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const isTitled = (app, title) => becomes(() => app.title.inputValue(), title);

async function typeAt(app, end, text) {
  await app.title.press(`Control+${end}`);
  await app.page.keyboard.type(text);
}

scenario('titles: two devices type at both ends, and no letter is lost', async (scene) => {
  const [a, b] = await scene.twoEditors('Text');
  const [front, back] = ['Our quick 🦊 plan for the ', ', with 日本語 and friends'];
  await Promise.all([typeAt(a, 'Home', front), typeAt(b, 'End', back)]);
  for (const app of [a, b]) {
    await isTitled(app, `${front}Weekend at the lake${back}`);
    await app.reaches('Up to date');
    assert.deepEqual(await app.texts('#conflicts button'), []);
  }
});

scenario('titles: edits made offline merge', async (scene) => {
  const { laptop, phone, connect } = await scene.tour();
  await connect(false);
  await typeAt(laptop, 'Home', 'Long ');
  await typeAt(phone, 'End', 'side');
  await connect(true);
  for (const app of [laptop, phone]) await isTitled(app, 'Long Weekend at the lakeside');
});

scenario('titles: two new titles, typed key by key, are a choice and are not run together', async (scene) => {
  const { page, laptop, phone, connect } = await scene.tour();
  await connect(false);
  for (const [app, title] of [[laptop, 'Camping'], [phone, 'Lakes']]) {
    await app.title.press('Control+a');
    await page.keyboard.type(title);
  }
  await connect(true);
  for (const app of [laptop, phone]) {
    await becomes(async () => (await app.texts('#conflicts button')).sort(), ['“Camping”', '“Lakes”']);
  }
});

scenario('titles: editing one side of a conflict leaves the other to choose', async (scene) => {
  const { laptop, phone, connect } = await scene.tour();
  await connect(false);
  await laptop.title.fill('Camping');
  await laptop.sees(/waiting/);
  await phone.title.fill('Lakes');
  await phone.sees(/waiting/);
  await connect(true);
  const offers = async (shown) => {
    for (const app of [laptop, phone]) {
      await isTitled(app, shown);
      await becomes(() => app.texts('#conflicts button'), [`“${shown}”`, '“Camping”']);
    }
  };
  await offers('Lakes');
  await typeAt(laptop, 'End', '!');
  await offers('Lakes!');
  await phone.title.fill('Rivers');
  await offers('Rivers');
  await laptop.button('“Camping”').click();
  for (const app of [laptop, phone]) {
    await isTitled(app, 'Camping');
    await becomes(() => app.texts('#conflicts button'), []);
  }
});

scenario('titles: a program that puts whole titles, as earlier versions do, reads and edits them too', async (scene) => {
  const app = await scene.device('a');
  const stores = (title) => becomes(() => scene.stored(app).map((note) => note.title), [title]);
  scene.put(app, 'n', { title: 7, body: '' });
  await app.open('7');
  await isTitled(app, '7');
  await typeAt(app, 'End', ' days');
  await stores('7 days');
  for (const title of ['Eight\ndays', 'Nine days']) {
    scene.put(app, 'n', { title });
    await isTitled(app, title.replace('\n', ' '));
    await typeAt(app, 'End', ' off');
    await stores(`${title} off`);
  }
  assert.deepEqual(await app.texts('#conflicts button'), []);
});
