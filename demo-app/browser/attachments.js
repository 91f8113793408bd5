import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PNG, widths } from './pictures.js';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const ADD = 'Add an image or a file';
const withoutRandomParts = async (app) => (await app.body.inputValue()).replace(/-[\da-f]{8}\./g, '.');

scenario('attachments: a pasted image goes in after the selection, and text is preferred to a picture of it', async (scene) => {
  const app = await scene.device('a', { permissions: ['clipboard-read', 'clipboard-write'] });
  await app.write('Photos', 'Keep this');
  const copyImage = (text) => app.page.evaluate(async (caption) => {
    const { canvas } = new OffscreenCanvas(2, 2).getContext('2d');
    const parts = { 'image/png': await canvas.convertToBlob(), ...(caption && { 'text/plain': caption }) };
    await navigator.clipboard.write([new ClipboardItem(parts)]);
  }, text);
  await copyImage();
  await app.select('Keep this');
  await app.press('Control+v');
  await becomes(() => withoutRandomParts(app), 'Keep this\n![image.png](attachments/image.png)\n');

  await copyImage('that');
  await app.select('this');
  await app.press('Control+v');
  await app.button('Add it too').click();
  await app.button('Preview').click();
  await becomes(() => widths(app), [2, 2]);
  await app.sees('Keep that');
}, { onlyChromium: 'the clipboard' });

scenario('attachments: picked and dropped files reach another device, which says how far they have come', async (scene) => {
  const { owner, guest, relay, server } = await scene.sharedNotebook();
  const film = randomBytes(3_000_000);
  const folder = scene.write('in', { 'My cat (1).png': PNG, 'film.bin': film });
  await owner.button('Close').click();
  await server.stop();
  // An idle device would take a while to notice that.
  for (const app of [owner, guest]) await app.page.evaluate(() => dispatchEvent(new Event('online')));
  await owner.select('Bread', { collapse: true });
  await owner.pick(ADD, [join(folder, 'My cat (1).png'), join(folder, 'film.bin')]);
  await owner.body.evaluate((body, bytes) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], 'dropped.png', { type: 'image/png' }));
    body.dispatchEvent(new DragEvent('drop', { dataTransfer, bubbles: true, cancelable: true }));
  }, [...PNG]);
  const links = '![My cat (1).png](attachments/My-cat-1.png)\n[film.bin](attachments/film.bin)\n![dropped.png](attachments/dropped.png)\n';
  await becomes(() => withoutRandomParts(owner), `Bread\n${links}`);
  for (const app of [owner, guest]) await app.button('Preview').click();
  await becomes(() => widths(owner), [3, 3]);
  await owner.sees('3 MB · Not sent yet');

  // Records that come without their bytes, as they do when the device that added them goes offline in between.
  const records = scene.command(owner, ['query', 'select id, data from files']).trim().split('\n').map((line) => JSON.parse(line));
  const effects = records.map(({ id, data }) => ({ do: 'put', collection: 'files', id, fields: typeof data === 'string' ? JSON.parse(data) : data }));
  effects.push({ do: 'put', collection: 'notes', id: 'early', fields: { title: 'Early', body: scene.stored(owner)[0].body } });
  await owner.stop();
  scene.command(guest, ['--space', new URL(guest.page.url()).hash.slice(1).split('/')[0], 'apply'], JSON.stringify({ effects }));
  await guest.open('Early');
  await guest.sees('3 MB · Comes when this device is online');
  relay.serve();
  await guest.sees(/Waiting for the device that added it|Receiving/);
  assert.equal(await guest.root.getByRole('progressbar', { name: /film/ }).getAttribute('max'), '3000000');

  await scene.start(['--db', owner.db, '--no-open']);
  await becomes(() => widths(guest), [3, 3]);
  const [download] = await Promise.all([guest.page.waitForEvent('download'), guest.root.getByRole('link', { name: 'film.bin' }).click()]);
  assert(readFileSync(await download.path()).equals(film));
});

scenario('attachments: none is ever run as a page or a script', async (scene) => {
  const app = await scene.device('a');
  const script = '<script>localStorage.ran = 1</script>';
  const files = { 'a.svg': `<svg xmlns="http://www.w3.org/2000/svg" width="5" height="5">${script}</svg>`, 'b.html': script, 'c.js': 'localStorage.ran = 1', 'd.png': script };
  const folder = scene.write('in', files);
  await app.write('Traps', '');
  await app.pick(ADD, Object.keys(files).map((name) => join(folder, name)));
  await app.button('Preview').click();
  await app.sees('cannot be shown. Click to save it.');
  await becomes(() => widths(app), [5]);

  const notebook = new URL(app.page.url()).hash.slice(1).split('/')[0];
  const ids = scene.command(app, ['query', "select id from files order by data ->> 'file_name'"]).trim().split('\n').map((line) => JSON.parse(line).id);
  const types = [];
  for (const id of ids) {
    const { headers } = await fetch(`${app.url}bytes/${notebook}/files/${id}`);
    assert.deepEqual([headers.get('content-disposition'), headers.get('x-content-type-options')], ['attachment', 'nosniff']);
    assert.match(headers.get('content-security-policy'), /^sandbox; default-src 'none'/);
    types.push(headers.get('content-type'));
  }
  assert.deepEqual(types, ['image/svg+xml', 'application/octet-stream', 'application/octet-stream', 'image/png']);
  assert.equal(await app.page.evaluate(() => localStorage.ran), undefined);
});
