// What is typed goes where it was meant to, and nothing else does.

import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

scenario('typing: keys straight after Alt+N go into the new note, however slow the program', async (scene) => {
  const app = await scene.device('a');
  await app.write('Earlier', 'Keep this');
  await app.select('Keep this');
  app.child.kill('SIGSTOP');
  for (const text of ['First\nOne', 'Second\nTwo']) {
    await app.press('Alt+n');
    await app.page.keyboard.type(text);
  }
  app.child.kill('SIGCONT');
  await app.page.keyboard.type(' more');
  const notes = [['Earlier', 'Keep this'], ['First', 'One'], ['Second', 'Two more']];
  await becomes(() => scene.stored(app), notes.map(([title, body]) => ({ title, body })));
  await app.shows('Two more');
});

scenario('typing: a tag is added without Enter, however its field is left', async (scene) => {
  const app = await scene.device('a');
  await app.write('Soup', 'Salt');
  const ways = {
    click: () => app.body.click(),
    escape: () => app.press('Escape'),
    fresh: () => app.press('Alt+n'),
    reload: () => app.page.reload(),
  };
  const added = [];
  for (const [tag, leave] of Object.entries(ways)) {
    await app.root.getByLabel('Add a tag').fill(tag);
    await leave();
    added.push(tag);
    await app.open('Soup');
    await becomes(() => app.texts('#note-tags span'), added);
  }
  await app.open('Untitled');
  await becomes(() => app.texts('#note-tags span'), []);
});

scenario('typing: a tag that can no longer be added is reported', async (scene) => {
  const [a, b] = await scene.twoEditors('Text');
  await b.root.getByLabel('Add a tag').fill('late');
  await a.button('Move to the trash').click();
  await b.sees('The tag “late” was not added');
});

scenario('typing: a notebook’s name is kept when Escape closes its dialog', async (scene) => {
  const app = await scene.device('a');
  await app.button('Share').click();
  await app.root.getByLabel('Notebook name').press('End');
  await app.page.keyboard.type(' too');
  await app.press('Escape');
  await becomes(() => app.texts('#list-title'), ['My notes too']);
});
