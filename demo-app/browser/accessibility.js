// Every screen, checked by axe-core: wide and light, then at a phone's width and dark. SCREENSHOTS=folder also saves each.

import assert from 'node:assert/strict';
import { join } from 'node:path';
import axe from 'axe-core';
import { PNG, widths } from './pictures.js';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const LOOKS = { wide: [{ width: 1280, height: 800 }, 'light'], phone: [{ width: 340, height: 640 }, 'dark'] };

async function check(page, screen) {
  await page.evaluate(`window.axe ? null : (() => { ${axe.source} })()`);
  for (const look of ['phone', 'wide']) {
    const [viewport, colours] = LOOKS[look];
    await page.setViewportSize(viewport);
    await page.evaluate((scheme) => void (document.documentElement.style.colorScheme = scheme), colours);
    const { violations } = await page.evaluate(() => window.axe.run({ iframes: false, preload: false }));
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${screen} ${look}.png`) });
    const overflows = await page.evaluate(() => [document.documentElement, ...document.querySelectorAll('dialog[open]')].some((it) => it.scrollWidth > it.clientWidth));
    const found = violations.map(({ id, nodes }) => `${id}: ${nodes.map((node) => node.target).join(', ')}`);
    assert.deepEqual([...found, ...(overflows ? ['it scrolls sideways'] : [])], [], `${screen}, ${look}`);
  }
}

scenario('accessibility: the notes, and each dialog', async (scene) => {
  const relay = await scene.relay();
  relay.serve();
  const app = await scene.device('a');
  const inDialog = async (button, screen, prepare) => {
    await app.button(button).click();
    await prepare?.();
    await check(app.page, screen);
    await app.press('Escape');
  };
  await app.sees('No notes yet');
  await check(app.page, 'empty');

  const trip = '---\ntags: [trips]\npinned: true\n---\n## Packing\n\n- [x] Tent\n- [ ] Stove\n\nSee [[Ferry]], [[Food]] and [the map](map.pdf).\n\n![[lake.png|200]]\n\n![](gone.png)';
  await app.importFolder(scene.write('in', { 'Travel/Weekend at the lake.md': trip, 'Ferry.md': 'At six\r\n', 'lake.png': PNG, 'map.pdf': '%PDF', 'spare.pdf': '%PDF', '.git/a': '' }));
  await app.sees('Imported 2 notes');
  await check(app.page, 'report');
  await app.press('Escape');
  await check(app.page, 'list');
  await app.open('Weekend');
  await becomes(() => app.body.isEditable(), true);
  await check(app.page, 'editor');
  await app.button('Preview').click();
  await becomes(() => widths(app), [3]);
  await check(app.page, 'preview');
  await app.button('Move to the trash').click();
  await app.button('Trash').click();
  await app.open('Weekend');
  await app.sees('This note is in the trash.');
  await check(app.page, 'trash');

  await inDialog('Empty trash', 'question', () => app.sees('for good?'));
  await inDialog('Unused files', 'unused', () => app.sees('spare.pdf'));
  await inDialog('Join a notebook', 'join');
  await inDialog('You and your devices', 'alone', () => app.root.getByText('I have a recovery phrase').click());
  await app.button('Share').click();
  await check(app.page, 'share');
  await app.root.locator('#share-name').fill('Ada');
  await app.giveLink(relay);
  await app.button('Done').waitFor();
  await check(app.page, 'phrase');
  await app.takePhrase();
  await app.invite();
  await check(app.page, 'members');
  await app.press('Escape');
  await inDialog('You and your devices', 'devices', () => app.button('Add a device').click().then(() => app.button('Copy').waitFor()));

  await app.button('Lock').click();
  await app.root.getByText('Use a passphrase').click();
  await check(app.page, 'lock');
  for (const label of ['New passphrase', 'The same again']) await app.root.getByLabel(label).fill('a few words');
  await app.press('Enter');
  await app.sees('encrypted under the new lock');
  await app.button('Lock').click();
  await app.button('Lock now').click();
  await app.sees('Your notes are locked');
  await check(app.page, 'unlock');
});

scenario('accessibility: the tour', async (scene) => {
  const { page } = await scene.tour();
  await check(page, 'tour');
  await page.getByRole('tab', { name: 'Ticket tills' }).click();
  await check(page, 'tills');
});
