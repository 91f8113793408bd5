import assert from 'node:assert/strict';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

scenario('app: tags, pins, search and the trash', async (scene) => {
  const app = await scene.device('a');
  await app.sees('No notes yet');
  await app.reaches('On this device only');
  await app.write('Crème brûlée', 'Sugar and cream', 'food, #sweet');
  await app.write('Soup', 'Salt AND "pepper"', 'food');
  await app.write('Taxes', 'Due in May');
  await app.open('Crème');
  await app.button('Pin').click();
  await app.open('Soup');
  await app.button('Remove the tag food').click();
  await app.lists(['Crème brûlée', 'Soup', 'Taxes']);
  await app.button('food 1').click();
  await app.lists(['Crème brûlée']);
  await app.search.fill('salt');
  await app.button('Search all notes').click();

  for (const typed of ['"pep', 'salt AND', 'sal* (pep -', "pepper'", '^soup:']) {
    await app.search.fill(typed);
    await app.lists(['Soup']);
  }
  await app.search.fill('creme sug');
  await app.lists(['Crème brûlée']);
  assert.deepEqual(await app.texts('#notes mark'), ['Sugar']);
  await app.search.fill('"*');
  await app.sees('Nothing found');
  await app.search.fill('');

  await app.button('Move to the trash').click();
  await app.lists(['Crème brûlée', 'Taxes']);
  await app.button('Trash').click();
  await app.lists(['Soup']);
  await app.search.fill('sugar');
  await app.sees('Nothing found');
  await app.search.fill('PEPP');
  await app.open('Soup');
  await app.search.fill('');
  await app.shows('Salt AND "pepper"');
  assert.equal(await app.body.isEditable(), false);
  await app.button('Restore').click();
  await app.sees('The trash is empty');
  await app.button('All notes').click();
  await app.lists(['Crème brûlée', 'Soup', 'Taxes']);
});

scenario('app: a phone-sized window and a keyboard are enough', async (scene) => {
  const app = await scene.device('a', { viewport: { width: 340, height: 640 } });
  const { keyboard } = app.page;
  await app.sees('No notes yet');
  await keyboard.press('Alt+n');
  await becomes(() => app.title.isEditable(), true);
  await keyboard.type('Plan\n**Bold** move');
  await keyboard.press('Alt+p');
  await becomes(() => app.texts('#preview strong'), ['Bold']);
  await keyboard.press('Control+k');
  await keyboard.type('mov');
  await becomes(() => app.texts('#notes mark'), ['move']);
  await keyboard.press('ArrowDown');
  await keyboard.press('Enter');
  await app.page.getByRole('article').getByText('Bold move').waitFor();
  await keyboard.press('Escape');
  assert.equal(await app.page.locator(':focus strong').textContent(), 'Plan');

  await app.button('Notebooks and tags').press('Enter');
  await app.button('New notebook').press('Enter');
  await keyboard.type('Work\n');
  await becomes(() => app.texts('#list-title'), ['Work']);
  await app.lists([]);
  assert.equal(await app.page.evaluate(() => document.documentElement.scrollWidth), 340);
  assert.doesNotMatch(await app.page.locator('body').ariaSnapshot(), /- (button|textbox|searchbox|combobox)( \[.*)?:?$/m);
});

scenario('app: search finds and marks words in every script', async (scene) => {
  const app = await scene.device('a');
  await app.write('Lessons', '我在学习Python编程');
  await app.write('Heart', 'मेरा दिल');
  await app.write('Lentils', 'दाल');
  await app.write('Trip', '🥳Łódź');
  const cases = [['学习', 'Lessons', '学习'], ['दिल', 'Heart', 'दिल'], ['lodz', 'Trip', 'Łódź'], ['pyth', 'Lessons', 'Python'], ['🥳', 'Trip', '🥳']];
  for (const [typed, title, marked] of cases) {
    await app.search.fill(typed);
    await app.lists([title]);
    await becomes(() => app.texts('#notes mark'), [marked]);
  }
});

scenario('app: Enter opens the result of what was typed, however slow the search', async (scene) => {
  const app = await scene.device('a');
  await app.write('Wanted', 'needle');
  await app.write('Newer', 'hay');
  await app.lists(['Newer', 'Wanted']);
  app.child.kill('SIGSTOP');
  await app.search.fill('needle');
  await app.search.press('Enter');
  app.child.kill('SIGCONT');
  await app.shows('needle');
});

scenario('app: a long title wraps, and a pasted one loses its line breaks', async (scene) => {
  const app = await scene.device('a', { viewport: { width: 340, height: 640 } });
  await app.write('Plans', '');
  await app.title.press('Home');
  await app.page.keyboard.insertText('Quarterly\nand yearly\n');
  await app.page.keyboard.type('Work ');
  await app.lists(['Quarterly and yearly Work Plans']);
  assert(await app.title.evaluate((it) => it.scrollWidth <= it.clientWidth && it.scrollHeight <= it.clientHeight));
});

scenario('app: when the program dies the page keeps unsaved text, and a restart has the rest', async (scene) => {
  const app = await scene.device('a');
  await app.write('Diary', 'Saved.');
  await app.root.locator('.excerpt', { hasText: 'Saved.' }).waitFor();
  app.child.kill('SIGSTOP');
  await app.typeAfter('Saved.', ' Not saved.');
  await app.stop();
  await app.sees('The notes program has stopped. Your latest text is not saved');
  await app.reaches('Stopped');
  await app.page.keyboard.type(' Nor this.');
  assert.equal(await app.savedText('Download the unsaved text'), '# Diary\n\nSaved. Not saved. Nor this.');

  await app.button('Try again').click();
  await app.sees('does not answer here');
  const { url } = await scene.start(['--db', app.db, '--no-open']);
  assert.notEqual(url, app.url);
  await app.button('Try again').click();
  await app.page.waitForURL((it) => it.href.startsWith(url));
  await app.shows('Saved.');
});

scenario('app: a refused edit is reported, and saving goes on once it is taken back', async (scene) => {
  const app = await scene.device('a');
  await app.write('Big', 'Start');
  // Hidden, the text need not be laid out, which would take the browser many seconds.
  await app.body.evaluate((it) => (it.style.display = 'none'));
  const paste = (times) => app.root.locator('#body').evaluate((body, count) => {
    body.value = `Start${' more'.repeat(count)}`;
    body.dispatchEvent(new Event('input'));
  }, times);
  await paste(1 << 20);
  await app.sees(/not saved.*over the limit/);
  await app.button('Undo').click();
  await app.root.locator('#rescue').waitFor({ state: 'hidden' });
  await paste(1 << 20);
  await app.sees(/not saved.*over the limit/);
  await paste(1);
  await becomes(() => app.texts('.excerpt'), ['Start more']);
  await app.root.locator('#rescue').waitFor({ state: 'hidden' });
});

scenario('app: pinning and filing leave a note’s place, and #tag prefers the tag', async (scene) => {
  const app = await scene.device('a');
  await app.write('Oldest', 'Plans', 'work');
  await app.write('Work', 'work work work');
  await app.write('Newest', 'Nothing');
  await app.open('Oldest');
  await app.button('Pin').click();
  await app.lists(['Oldest', 'Newest', 'Work']);
  await app.button('Pin').click();
  await app.root.getByLabel('Folder', { exact: true }).fill(' Projects / Alpha/');
  await app.button('Projects 1').waitFor({ state: 'detached' });
  await app.press('Enter');
  await app.button('Projects 1').waitFor();
  await app.lists(['Newest', 'Work', 'Oldest']);
  await app.search.fill('work');
  await app.lists(['Work', 'Oldest']);
  await app.search.fill('#work');
  await app.lists(['Oldest', 'Work']);

  await app.button('Projects 1').click();
  await app.button('Alpha 1').click();
  await app.write('Filed', '');
  await app.open('Oldest');
  await app.shows('Plans');
  await app.typeAfter('Plans', '!');
  await app.lists(['Oldest', 'Filed']);
});

scenario('app: a double click makes one note, Back returns to the list, and a restart to the notebook', async (scene) => {
  const app = await scene.device('a', { viewport: { width: 340, height: 640 } });
  await app.button('Notebooks and tags').click();
  await app.button('New notebook').click();
  await app.page.keyboard.type('Work\n');
  await becomes(() => app.texts('#list-title'), ['Work']);
  await app.page.setViewportSize({ width: 1280, height: 800 });
  await app.doubleClick('New note');
  await app.title.fill('Only');
  await app.page.setViewportSize({ width: 340, height: 640 });
  await app.page.evaluate(() => history.back());
  await app.search.waitFor();
  await app.lists(['Only']);
  await app.stop();
  await (await scene.device('a')).lists(['Only']);
});
