// Undo and redo belong to one note, and to this device's edits of it.

import assert from 'node:assert/strict';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const [UNDO, REDO] = ['Control+z', 'Control+Shift+z'];

scenario('undo: each note has its own, which outlasts a restart and brings nothing from another', async (scene) => {
  const first = await scene.device('a');
  scene.put(first, 'a', { title: 'Private', body: 'Secret' });
  scene.put(first, 'b', { title: 'Public', body: 'Agenda' });
  await first.open('Private');
  await first.shows('Secret');
  await first.body.press('Control+a');
  await first.press('Control+x');
  await first.open('Public');
  await first.shows('Agenda');
  await first.body.press(UNDO);
  await first.sees('There is nothing to undo in this note.');
  await first.root.getByLabel('Add a tag').press(UNDO);
  await first.typeAfter('Agenda', '!');
  await becomes(() => scene.stored(first), [{ title: 'Private', body: '' }, { title: 'Public', body: 'Agenda!' }]);
  await first.stop();

  const app = await scene.device('a');
  await app.open('Private');
  await becomes(() => app.body.isEditable(), true);
  await app.button('Undo').click();
  await app.shows('Secret');
  await app.open('Public');
  await app.shows('Agenda!');
  await app.press(UNDO);
  await app.shows('Agenda');
  await app.press(REDO);
  await becomes(() => scene.stored(app), [{ title: 'Private', body: 'Secret' }, { title: 'Public', body: 'Agenda!' }]);
});

scenario('undo: it goes on working while another device types, and leaves that typing', async (scene) => {
  const [a, b] = await scene.twoEditors('One:\nTwo:');
  await b.select('Two:', { collapse: true });
  await b.page.keyboard.insertText(' mine');
  await a.shows('One:\nTwo: mine');
  const theirs = ' the quick brown fox';
  const typing = a.typeAfter('One:', theirs);
  await b.press(UNDO, REDO, UNDO);
  await typing;
  for (const app of [a, b]) await app.shows(`One:${theirs}\nTwo:`);
  await b.press('Control+y');
  for (const app of [a, b]) await app.shows(`One:${theirs}\nTwo: mine`);
  await b.page.keyboard.type('!');
  await a.shows(`One:${theirs}\nTwo: mine!`);
});

scenario('undo: keys that follow it are kept, however slow the program', async (scene) => {
  const app = await scene.device('a');
  scene.put(app, 'a', { title: 'Note', body: 'Start' });
  await app.open('Note');
  await app.shows('Start');
  app.child.kill('SIGSTOP');
  await app.select('Start', { collapse: true });
  await app.page.keyboard.insertText(' wrong');
  await app.press(UNDO);
  await app.page.keyboard.type(' right');
  app.child.kill('SIGCONT');
  await app.shows('Start right');
});

scenario('undo: it brings nothing from another notebook’s name', async (scene) => {
  const app = await scene.device('a');
  const name = app.root.getByLabel('Notebook name');
  await app.button('Share').click();
  await name.press('Control+a');
  await app.press('Control+x');
  await app.button('Close').click();
  await app.button('New notebook').click();
  await app.page.keyboard.type('Work\n');
  await becomes(() => app.texts('#list-title'), ['Work']);
  await app.button('Share').click();
  for (const key of [UNDO, UNDO, UNDO, REDO, REDO, REDO]) {
    await name.press(key);
    assert.equal(await name.inputValue(), 'Work');
  }
});
