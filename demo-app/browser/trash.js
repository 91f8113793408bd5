import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { PNG } from './pictures.js';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const confirm = (app) => app.root.locator('#question').getByRole('button', { name: 'Delete for good' }).click();

scenario('trash: emptying it leaves nothing on the disk, and takes only the files that no other note uses', async (scene) => {
  const app = await scene.device('a');
  const notes = { 'Secret.md': 'Okonkwo ![[own.png]] ![[both.png]] ![[a b.png]]', 'Other.md': 'Nwoye', 'Kept.md': '---\ncover: both.png\n---\n<p><img src="A%20b.png"></p>' };
  await app.importFolder(scene.write('in', { ...notes, 'own.png': PNG, 'both.png': PNG, 'a b.png': PNG, 'spare.png': PNG }));
  await app.sees('Imported 3 notes and 4 files');
  await app.button('Close').click();
  for (const title of ['Secret', 'Other']) {
    await app.open(title);
    await app.button('Move to the trash').click();
    await app.sees('No note is open');
  }
  assert(scene.isLegible('a.db', 'Okonkwo'));
  await app.button('Trash').click();
  await app.button('Empty trash').click();
  await app.sees('Delete 2 notes for good?');
  await confirm(app);
  await app.sees('2 notes were deleted for good.');
  await app.lists([]);
  await becomes(() => ['Okonkwo', 'Nwoye', 'own.png'].filter((text) => scene.isLegible('a.db', text)), []);

  await app.button('Unused files').click();
  await becomes(() => app.texts('#unused a'), ['spare.png']);
  await app.button('Delete').click();
  await confirm(app);
  await app.sees('Every file is used by a note.');
  await becomes(() => readdirSync(join(scene.folder, 'a.db-attachments'), { recursive: true, withFileTypes: true }).filter((it) => it.isFile()).length, 2);
});

scenario('trash: a note that a writer deletes for good goes from every device’s disk, with history trimmed by default', async (scene) => {
  const { owner, guest } = await scene.sharedNotebook();
  await guest.write('Secret', 'Okonkwo');
  await becomes(() => owner.texts('.excerpt'), ['Okonkwo', 'Bread']);
  await guest.button('Move to the trash').click();
  await guest.button('Trash').click();
  await guest.open('Secret');
  await guest.button('Delete for good').click();
  await guest.sees('it holds for every member and device');
  await confirm(guest);
  await guest.sees('No note is open');
  await guest.sees('The relay drops its encrypted copy within a week.');
  await becomes(() => ['owner.db', 'guest.db'].filter((name) => scene.isLegible(name, 'Okonkwo')), []);
  assert.deepEqual(JSON.parse(scene.command(owner, ['retain'])), { retention: 30 });
});
