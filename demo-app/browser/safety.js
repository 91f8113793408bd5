import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { dirname, join } from 'node:path';
import { scenario } from './scenario.js';
import { becomes, eventually } from './waiting.js';

/** Always connects to the app's own port, whatever the headers say. */
async function respond(url, headers = {}) {
  const sent = request(url, { headers, agent: false }).end();
  const [response] = await Promise.race([once(sent, 'response'), once(sent, 'upgrade')]);
  response.socket.destroy();
  return response;
}

scenario('safety: a request needs the token, the right host and the right origin', async (scene) => {
  const start = (name) => scene.start(['--db', join(scene.folder, name), '--no-open']);
  const [{ url }, other] = [await start('a.db'), await start('b.db')];
  const { origin, hostname, port } = new URL(url);
  assert.equal(hostname, '127.0.0.1');
  const upgrade = { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-version': 13, 'sec-websocket-key': btoa('sixteen bytes...') };
  for (const [path, headers, admitted] of [['', {}, 200], ['notes.js', {}, 200], ['socket', upgrade, 101], ['bytes/0/export', {}, 422]]) {
    const status = async (base, more) => (await respond(base + path, { ...headers, ...more })).statusCode;
    assert.equal(await status(url, { origin }), admitted);
    assert.equal(await status(`${origin}/`), 403);
    assert.equal(await status(origin + new URL(other.url).pathname), 403);
    assert.equal(await status(url, { host: `notes.invalid:${port}` }), 403);
    for (const foreign of ['null', 'http://notes.invalid', new URL(other.url).origin]) assert.equal(await status(url, { origin: foreign }), 403);
  }
  assert.equal((await respond(`${origin}/resume/1`, { origin: 'http://notes.invalid' })).statusCode, 403);
  assert(!(await (await fetch(`${origin}/resume/1`)).text()).includes(url.split('/')[3]));
  const { headers } = await respond(url);
  assert.match(headers['content-security-policy'], /^default-src 'none'; script-src 'self';/);
  assert.equal(headers['referrer-policy'], 'no-referrer');
});

scenario('safety: the token is not on the browser’s command line, and no browser is needed', async (scene) => {
  const record = join(scene.folder, 'opened');
  writeFileSync(join(scene.folder, 'xdg-open'), `#!/bin/sh\nprintf %s "$1" > '${record}'\n`, { mode: 0o700 });
  const { url } = await scene.start(['--db', join(scene.folder, 'a.db')], { PATH: scene.folder });
  await eventually(() => assert.match(readFileSync(record, 'utf8'), /open\.html$/));
  const launcher = readFileSync(record, 'utf8');
  assert.equal(statSync(dirname(launcher)).mode & 0o077, 0);
  await (await scene.visit(`file://${launcher}`)).waitForURL((it) => it.href.startsWith(url));

  const unopened = await scene.start(['--db', join(scene.folder, 'b.db')], { PATH: join(scene.folder, 'nothing') });
  assert.equal((await respond(unopened.url)).statusCode, 200);
});

scenario('safety: with a key file, the notes are encrypted and open only with it', async (scene) => {
  const keyFile = (name, content) => (writeFileSync(join(scene.folder, name), content), ['--key-file', join(scene.folder, name)]);
  const isLegible = () => scene.isLegible('a.db', 'Okonkwo');
  const quit = (app) => app.page.close().then(() => app.stop());
  const plain = await scene.device('a');
  await plain.write('Mrs Okonkwo', 'Ring twice');
  await quit(plain);
  assert(isLegible());

  const encrypted = await scene.device('a', {}, keyFile('raw', Buffer.alloc(32, 0xab)));
  await encrypted.write('Mr Okonkwo', 'Ring once');
  await quit(encrypted);
  assert(!isLegible());
  await assert.rejects(scene.device('a'));
  await assert.rejects(scene.device('a', {}, keyFile('other', Buffer.alloc(32, 1))));
  await assert.rejects(scene.device('a', {}, keyFile('short', 'abab')));
  const again = await scene.device('a', {}, keyFile('hex', `${'AB'.repeat(32)}\n`));
  await becomes(async () => (await again.texts('#notes strong')).sort(), ['Mr Okonkwo', 'Mrs Okonkwo']);
});

scenario('safety: markup in a note, a tag, a name or a search stays text', async (scene) => {
  const app = await scene.device('a');
  const { origin } = new URL(app.url);
  const requested = [];
  app.page.on('request', (it) => requested.push(it.url()));
  const markup = '<img src=x onerror="window.ran=1"><script>window.ran=1</script>';
  const body = `${markup}\n\nA [trap](javascript:window.ran=1), a [link](${origin}/page) and ![cat](${origin}/cat.png)`;
  await app.write(markup, body, markup);
  await app.button('Preview').click();
  await becomes(() => app.texts('#preview a'), ['link', 'Image: cat']);
  assert.equal(await app.root.locator('#preview').innerText(), `${markup}\n\nA trap, a link and Image: cat`);
  assert.deepEqual(await app.texts('#note-tags span, #notes strong'), [markup, markup]);

  await app.search.fill(`${markup} absent`);
  await app.sees(`“${markup} absent”`);
  await app.button('Share').click();
  await app.retype(app.root.getByLabel('Notebook name'), markup);
  await app.button('Close').click();
  await app.button('You and your devices').click();
  await app.retype(app.root.locator('#my-name'), '<b>Me</b>');
  await app.button('Close').click();
  await becomes(() => app.texts('#notebooks span'), [markup]);

  assert.equal(await app.root.locator('body script, img:not([src="logo.svg"]), b').count(), 0);
  assert.equal(await app.page.evaluate(() => window.ran), undefined);
  assert.deepEqual(requested.filter((it) => !it.endsWith('/logo.svg')), []);
});

scenario('safety: whatever another program puts in a note or a file, the rest list, open and export', async (scene) => {
  const app = await scene.device('a');
  await app.write('Honest', '![[a.png]] [[7]]');
  const odd = [7, 1e300, -1, null, '', '/../.x//', { toString: 1 }, [['x']], true];
  const every = (names, value) => Object.fromEntries(names.split(' ').map((name) => [name, value]));
  const effects = odd.flatMap((value, at) => [
    { do: 'put', collection: 'notes', id: `n${at}`, fields: every('title body tags pinned folder file_name header front_matter created updated updated_as_of', value) },
    { do: 'put', collection: 'files', id: `f${at}`, fields: { ...every('folder updated content', value), file_name: 'a.png' } },
  ]);
  scene.command(app, ['apply'], JSON.stringify({ effects }));
  const rows = app.root.locator('#notes button');
  await becomes(() => rows.count(), odd.length + 1);
  await app.button('Preview').click();
  await app.sees('“a.png” is not in this notebook');
  for (const row of await rows.all()) await row.click();
  await app.sees('Another program has put something in this note');
  await app.search.fill('x');
  await becomes(() => rows.count(), 2);
  const archive = await (await app.download('Export notebook')).path();
  await app.sees(`Exported ${odd.length + 1} notes`);
  const paths = String(execFileSync('unzip', ['-Z1', archive])).trim().split('\n');
  assert.deepEqual([paths.length, paths.filter((path) => /(^|\/)(\.|\/)/.test(path))], [odd.length + 1, []]);
});
