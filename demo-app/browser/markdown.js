// Lists that continue, boxes that tick, and links that open.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { continueList, toggleBox } from '../web/lines.js';
import { applySplices } from '../web/splices.js';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

/** Makes an edit where the text has a `^`. */
function edited(edit, marked) {
  const text = marked.replace('^', '');
  const splice = edit(text, marked.indexOf('^'));
  return splice && applySplices(text, [splice]);
}

test('lines: Enter continues each kind of list, and ends an empty item', () => {
  const cases = [
    ['- a^', '- a\n- '], ['  * a^b', '  * a\n  * b'], ['9) a^', '9) a\n10) '], ['> - [x] a^', '> - [x] a\n> - [ ] '],
    ['- a\n- [ ] ^', '- a\n'], ['^- a', null], ['-a^', null], ['```\n- a^', null], ['^\n- a', null], ['**a** b^', null],
  ];
  for (const [before, after] of cases) assert.equal(edited(continueList, before), after, before);
});

test('lines: a box toggles, even one that two devices ticked', () => {
  const cases = [['- [ ] a^', '- [x] a'], ['1. [X] ^a', '1. [ ] a'], ['- [xx] a^', '- [ ] a'], ['- - [ ]^ a', '- - [x] a'], ['- a [ ] b^', null], ['- [x](y)^', null]];
  for (const [before, after] of cases) assert.equal(edited(toggleBox, before), after, before);
});

scenario('markdown: a checklist continues, and ticks in the text and in the preview', async (scene) => {
  const app = await scene.device('a');
  await app.write('Shopping', '');
  await app.body.focus();
  await app.page.keyboard.type('- [ ] Crème 🍦\nMilk\nEggs\n\nDone');
  await app.shows('- [ ] Crème 🍦\n- [ ] Milk\n- [ ] Eggs\nDone');
  await app.select('Crème', { collapse: true });
  await app.press('Control+Enter');
  await app.button('Preview').click();
  await app.root.getByRole('checkbox', { name: 'Milk' }).press('Space');
  await app.root.getByRole('checkbox', { name: 'Eggs' }).click();
  await becomes(() => scene.stored(app)[0].body, '- [x] Crème 🍦\n- [x] Milk\n- [x] Eggs\nDone');
});

scenario('markdown: a wiki link opens its note at the heading, or starts it, and Back returns', async (scene) => {
  const app = await scene.device('a');
  await app.write('Plan', '# One\n\n## Day 2\n');
  await app.write('Index', 'See [[plan#Day 2|the plan]] and [[Ideas]].');
  await app.select('[[pl', { collapse: true });
  await app.press('Control+Enter');
  await becomes(() => app.selection(), 'Day 2');
  await app.page.evaluate(() => history.back());
  await becomes(() => app.title.inputValue(), 'Index');

  await app.button('Preview').click();
  await app.root.getByRole('link', { name: 'the plan' }).click();
  await becomes(() => app.texts('#preview h2'), ['Day 2']);
  await app.open('Index');
  await app.root.getByRole('link', { name: 'Ideas' }).click();
  await app.page.keyboard.type('New');
  await becomes(() => scene.stored(app)[0], { title: 'Ideas', body: 'New' });
});
