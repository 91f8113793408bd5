// Moving in and out.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { copyFileSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { PNG, widths } from './pictures.js';
import { scenario } from './scenario.js';
import { becomes } from './waiting.js';

const IMPORT = 'Import files or a ZIP';
const env = { ...process.env, LC_ALL: 'C.UTF-8' };
const MODIFIED = new Date('2019-03-04T05:06:07Z');

/** Exports, and gives the archive and what `unzip` makes of it. */
async function exported(scene, app, name) {
  const [archive, folder] = [join(scene.folder, `${name}.zip`), join(scene.folder, name)];
  copyFileSync(await (await app.download('Export notebook')).path(), archive);
  await app.button('Close').click();
  execFileSync('unzip', ['-q', archive, '-d', folder], { env });
  const paths = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((it) => it.isFile()).map((it) => join(it.parentPath, it.name));
  return { archive, folder, files: Object.fromEntries(paths.map((path) => [relative(folder, path), readFileSync(path)])) };
}

const asBytes = (files) => Object.fromEntries(Object.entries(files).map(([path, content]) => [path, Buffer.from(content)]));

/** Waits for the report, and gives each remark with its files. */
async function report(app, title) {
  await becomes(() => app.texts('#report-title'), [title]);
  const groups = await app.root.locator('#report-remarks details').evaluateAll((all) =>
    all.map((it) => [it.querySelector('summary').lastChild.data, [...it.querySelectorAll('li')].map((file) => file.textContent).sort()]));
  await app.button('Close').click();
  return Object.fromEntries(groups);
}

scenario('files: an Obsidian vault comes in whole, goes out as it came, and is not imported twice', async (scene) => {
  const vault = {
    '202401011200.md': '---\ntitle: Issue #42 retro\ntags:\n  - #red\naliases: [x]\ncreated: 2018-01-02\n---\nBody',
    'Home.md': '[[202401011200]] [[Beta/index|beta]] [[Unwritten]]\n\n![[my cat.png|30]]',
    'Projects/Alpha/index.md': 'Alpha',
    'Projects/Beta/index.md': 'Beta: [back](../Alpha/index.md) ![](../../Pictures/my%20cat.png)',
    'Pictures/my cat.png': PNG,
    'Pictures/large.jpg': randomBytes(9 << 20),
    'Empty.md': '',
  };
  const folder = scene.write('Vault', { ...vault, '.obsidian/app.json': '{}', '.obsidian/themes/a.css': '' }, MODIFIED);
  const app = await scene.device('a');
  await app.importFolder(folder);
  assert.deepEqual(await report(app, 'Imported 5 notes and 2 files'), {
    'It is hidden, as a program’s own files are.': ['.obsidian'],
    'It links to something that is not here.': ['Home.md: Unwritten'],
    'No imported note links to it. See “Unused files”.': ['Pictures/large.jpg'],
  });

  await app.open('Home');
  await app.button('Preview').click();
  await becomes(() => widths(app), [3]);
  await app.root.getByRole('link', { name: 'beta' }).click();
  await app.root.getByRole('link', { name: 'back' }).click();
  await becomes(() => app.texts('#preview p'), ['Alpha']);
  await app.open('Home');
  await app.root.getByRole('link', { name: '202401011200' }).click();
  await becomes(() => app.texts('#note-tags span'), ['red']);
  assert.equal(await app.title.inputValue(), 'Issue #42 retro');
  await app.sees(/^Edited .*2019 · Created .*2018$/);

  await app.button('Move to the trash').click();
  await app.root.locator('#toast').getByRole('button', { name: 'Undo' }).click();
  await app.open('Issue #42');

  const out = await exported(scene, app, 'out');
  assert.deepEqual(out.files, asBytes(vault));
  for (const path of Object.keys(vault)) assert.deepEqual(statSync(join(out.folder, path)).mtime, MODIFIED);

  await app.write('New: one', 'Written here');
  execFileSync('zip', ['-qr', 'Backup.zip', 'Vault'], { cwd: scene.folder, env });
  for (const archive of [join(scene.folder, 'Backup.zip'), (await exported(scene, app, 'again')).archive]) {
    await app.pick(IMPORT, archive);
    assert((await report(app, 'Imported 0 notes'))['It is in this notebook already.'].length >= 7);
  }

  const other = await scene.device('b');
  await other.pick(IMPORT, out.archive);
  await report(other, 'Imported 5 notes and 2 files');
  assert.deepEqual((await exported(scene, other, 'other')).files, asBytes(vault));
});

scenario('files: a Joplin export keeps its dates and resources, and whatever is changed is named', async (scene) => {
  const trip = '---\ntitle: "Trip: day 1"\nupdated: 2021-05-01 16:40:00Z\ncreated: 2020-05-01 16:40:00Z\ntags:\n  - travel\n---\n\n<img src="../_resources/a1.png" width="30">\n';
  const folder = scene.write('Joplin', {
    'Travel/Trip_ day 1.md': trip,
    '_resources/a1.png': PNG,
    'Windows.txt': Buffer.from('caf\xe9 \x80\r\n', 'latin1'),
    'заметка.md': Buffer.from('\ufeffПривет 👋\r\n', 'utf16le'),
    'What?.md': '[[broken.md]]',
    'broken.md': Buffer.from([0, 1, 2, 3, 0]),
  });
  execFileSync('zip', ['-qr', '../Export.zip', '.'], { cwd: folder, env });
  const app = await scene.device('a');
  await app.pick(IMPORT, join(scene.folder, 'Export.zip'));
  assert.deepEqual(await report(app, 'Imported 4 notes and 2 files'), {
    'It is not UTF-8, and was read as Windows-1252. Check its accents and symbols.': ['Windows.txt'],
    'It reads the same, but is now plain UTF-8 with Unix line endings.': ['заметка.md'],
    'It holds binary data, not text, so it is kept as a file.': ['broken.md'],
  });
  await app.button('Travel 1').click();
  await app.open('Trip: day 1');
  await app.button('Preview').click();
  await becomes(() => widths(app), [3]);
  await app.sees(/^Edited .*2021 · Created .*2020$/);

  await app.button('Export notebook').click();
  assert.deepEqual(await report(app, 'Exported 4 notes and 2 files'), { 'Its name is taken, or not allowed on every system.': ['What?.md: Now What.md'] });
  const { files } = await exported(scene, app, 'out');
  const texts = ['Travel/Trip_ day 1.md', 'Windows.txt', 'What.md'].map((path) => String(files[path]));
  assert.deepEqual(texts, [trip, 'café €\n', '---\ntitle: "What?"\n---\n\n[[broken.md]]']);
});

scenario('files: an archive that climbs out, is too deep or too large is refused whole, and a damaged entry is named', async (scene) => {
  const app = await scene.device('a');
  const zip = (name, files, spoil) => {
    execFileSync('zip', ['-qrD', '-0', `../${name}.zip`, '.'], { cwd: scene.write(name, { 'good.md': 'Good', ...files }) });
    const archive = join(scene.folder, `${name}.zip`);
    writeFileSync(archive, Buffer.from(spoil(readFileSync(archive, 'latin1')), 'latin1'));
    return archive;
  };
  const claimSize = (size) => (bytes) => bytes.replace(/(PK\x01\x02.{20}).{4}(.{18}big)/gs, `$1${size}$2`); // eslint-disable-line no-control-regex
  const refusals = [
    [zip('up', { 'xx/a.md': '' }, (it) => it.replaceAll('xx/a.md', '../a.md')), 'leads out of its archive'],
    [zip('back', { 'xx/a.md': '' }, (it) => it.replaceAll('xx/a.md', '..\\a.md')), '..\\a.md'],
    [zip('root', { 'xx/a.md': '' }, (it) => it.replaceAll('xx/a.md', '/x/a.md')), '/x/a.md'],
    [zip('deep', { [`${'d/'.repeat(33)}a.md`]: '' }, (it) => it), 'more than 32 folders deep'],
    [zip('huge', { big1: 'x', big2: 'x' }, claimSize('\0\0\0\xf0')), 'more than 4 GiB'],
    [zip('twice', { 'xx.md': '', 'yy.md': '' }, (it) => it.replaceAll('yy.md', 'xx.md')), 'two of its files have one name'],
    [zip('cut', {}, (it) => it.slice(0, 40)), 'cannot be read as a ZIP archive'],
  ];
  for (const [archive, why] of refusals) {
    await app.pick(IMPORT, archive);
    await app.sees(why);
    await app.button('Close').click();
  }
  assert.deepEqual(scene.stored(app), []);

  await app.pick(IMPORT, zip('rot', { 'a.md': 'Sound', 'big.md': 'Longer' }, (it) => claimSize('\x02\0\0\0')(it.replace('Sound', 'Pound'))));
  const { 'It could not be read.': unread } = await report(app, 'Imported 1 note');
  assert.deepEqual(unread.map((it) => it.split(':')[0]), ['a.md', 'big.md']);
});

scenario('files: a note of the first release opens and exports whole', async (scene) => {
  const app = await scene.device('a');
  scene.put(app, 'old', { title: 'Old', body: 'Text', tags: ['work'], pinned: true, front_matter: 'date: 2026-01-02\n' });
  await app.open('Old');
  await app.shows('Text');
  const { files } = await exported(scene, app, 'out');
  assert.deepEqual(files, asBytes({ 'Old.md': '---\ntags: ["work"]\npinned: true\ndate: 2026-01-02\n---\n\nText' }));
});
