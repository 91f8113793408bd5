import assert from 'node:assert/strict';
import { test } from 'node:test';
import { applySplices, moveSelection, spliceBetween } from '../web/splices.js';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const selection = (app) => app.body.evaluate((it) => [it.value.slice(it.selectionStart, it.selectionEnd), it.selectionStart]);

test('splices: every edit of a short text is reproduced, and never splits an emoji', () => {
  const letters = ['', 'a', '😀', '😁', '🈀'];
  const texts = letters.flatMap((a) => letters.flatMap((b) => letters.map((c) => a + b + c)));
  for (const [before, after] of texts.flatMap((a) => texts.map((b) => [a, b]))) {
    for (let caret = 0; caret <= after.length; caret++) {
      const splice = spliceBetween(before, after, caret);
      assert.equal(applySplices(before, [splice]), after);
      assert([before.slice(0, splice.at), before.slice(splice.at + splice.delete), splice.text].every((it) => it.isWellFormed()));
    }
  }
  assert.deepEqual(spliceBetween('aa', 'aaa', 1), { at: 0, delete: 0, text: 'a' });
});

test('splices: a selection neither grows nor turns inside out', () => {
  const moved = (start, end, at, removed, text) => moveSelection(start, end, [{ at, delete: removed, text }]);
  assert.deepEqual(moved(2, 4, 2, 0, 'xx'), [4, 6]);
  assert.deepEqual(moved(2, 4, 4, 0, 'xx'), [2, 4]);
  assert.deepEqual(moved(2, 2, 2, 0, 'xx'), [2, 2]);
  assert.deepEqual(moved(2, 4, 1, 5, ''), [1, 1]);
});

scenario('editing: both sides type at once, and a selection stays put', async (scene) => {
  const [a, b] = await scene.twoEditors('One:\nTwo:\n');
  const [first, second] = [' the quick 🦊 jumps over', ' 日本語 and 👩‍👩‍👧 too, all at once'];
  await Promise.all([a.typeAfter('One:', first), b.typeAfter('Two:', second)]);
  const merged = `One:${first}\nTwo:${second}\n`;
  for (const app of [a, b]) await app.shows(merged);

  await b.select('日本語');
  await a.typeAfter('One:', ' 🎉');
  await b.shows(merged.replace('One:', 'One: 🎉'));
  assert.deepEqual(await selection(b), ['日本語', merged.indexOf('日本語') + 3]);
});

scenario('editing: an input method is not interrupted', async (scene) => {
  const [a, b] = await scene.twoEditors('One:\nTwo:');
  const input = await b.page.context().newCDPSession(b.page);
  await b.select('Two:', { collapse: true });
  await input.send('Input.imeSetComposition', { text: 'にほ', selectionStart: 2, selectionEnd: 2 });
  await a.shows('One:\nTwo:にほ');
  await a.typeAfter('One:', ' hello');
  await b.sees('One: hello');
  assert.equal(await b.body.inputValue(), 'One:\nTwo:にほ');
  await input.send('Input.imeSetComposition', { text: 'にほん', selectionStart: 3, selectionEnd: 3 });
  await input.send('Input.insertText', { text: '日本' });
  for (const app of [a, b]) await app.shows('One: hello\nTwo:日本');
}, { onlyChromium: 'an input method' });

scenario('editing: typing during a slow round trip loses nothing', async (scene) => {
  const [a, b] = await scene.twoEditors('One:\nTwo:\nThree:');
  // Holds back every reply from the first one to the given request.
  let [trigger, held, release] = [null, null, null];
  await b.page.routeWebSocket(/socket/, (page) => {
    const program = page.connectToServer();
    page.onMessage((message) => {
      if (trigger && message.includes(trigger)) [trigger, held] = [null, []];
      program.send(message);
    });
    program.onMessage((message) => (held ? held.push(message) : page.send(message)));
    release = () => (held.forEach((message) => page.send(message)), (held = null));
  });
  await b.page.reload();
  await becomes(() => b.body.isEditable(), true);

  trigger = '"edit_body"';
  await b.typeAfter('Three:', ' c');
  await b.typeAfter('One:', ' a');
  await a.typeAfter('Two:', ' b');
  release();
  for (const app of [a, b]) await app.shows('One: a\nTwo: b\nThree: c');

  trigger = '"pull"';
  await a.typeAfter('One:', ' x');
  await becomes(() => held?.some((message) => message.includes('splices')), true);
  await b.typeAfter('Three:', ' y');
  release();
  for (const app of [a, b]) await app.shows('One: x a\nTwo: b\nThree: y c');
});

scenario('editing: a note that another program wrote is shown, and edited in the right place', async (scene) => {
  const app = await scene.device('a');
  const fields = { title: 7, body: 'one\r\ntwo\r\nend', tags: { not: ['a list'] }, pinned: 'perhaps' };
  scene.put(app, 'a/b #1', fields);
  await app.open('7');
  await app.shows('one␍\ntwo␍\nend');
  await app.typeAfter('two', '!');
  await becomes(() => scene.stored(app).map((note) => note.body), ['one\r\ntwo!\r\nend']);
});

const LONG = Array.from({ length: 200 }, (_, at) => `Line ${at}, which is long enough to wrap${' again'.repeat(at % 30)}`).join('\n');

/** Whether the selection is on the screen, by the browser's own account: it scrolls to a caret that types out of sight. */
async function isCaretInSight(app) {
  const scrolled = () => app.body.evaluate((it) => new Promise((resolve) => requestAnimationFrame(() => resolve(it.scrollTop))));
  const before = await scrolled();
  await app.page.keyboard.type('!');
  return before > 0 && await scrolled() === before;
}

scenario('editing: another device’s lines do not push the caret off the screen', async (scene) => {
  const [a, b] = await scene.twoEditors(LONG);
  await b.typeAfter('Line 100', '.');
  await b.press('ArrowUp', 'ArrowUp', 'ArrowUp', 'ArrowUp');
  await a.shows(LONG.replace('Line 100', 'Line 100.'));
  await a.select('Line 0', { collapse: true });
  await a.page.keyboard.insertText('\nmore'.repeat(80));
  await b.shows(await a.body.inputValue());
  assert(await isCaretInSight(b));
});

scenario('editing: a search opens at its match', async (scene) => {
  const app = await scene.device('a');
  scene.put(app, 'long', { title: 'Long', body: LONG.replace('Line 150', 'Crème') });
  await app.lists(['Long']);
  await app.search.fill('creme');
  await app.search.press('Enter');
  await becomes(() => app.selection(), 'Crème');
  assert(await isCaretInSight(app));

  await app.button('Preview').click();
  await app.search.fill('line 120');
  await app.search.press('Enter');
  await becomes(() => app.page.evaluate(() => getSelection().toString()), 'Line');
  const { top } = await app.page.evaluate(() => getSelection().getRangeAt(0).getBoundingClientRect().toJSON());
  assert(top > 100 && top < 800, `the match is at ${top}`);
});
