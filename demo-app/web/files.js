// Importing and exporting. The page only moves bytes and shows the report; `src/files` reads and writes them.

import { byId, count, download, element, setText } from './dom.js';
import { Refused, call, upload } from './socket.js';
import { canEdit, nameOf, onChange, state } from './state.js';

/** @import { Remark, Report } from './types.js' */

const FATES = { left_out: ['Left out', 'pink'], changed: ['Changed', 'canary'], unchanged: ['Unchanged', ''] };
/** A group of no more files than this shows them at once. */
const FEW = 8;

const dialog = byId('report', HTMLDialogElement);

for (const kind of ['files', 'folder']) {
  const picker = byId(`pick-${kind}`, HTMLInputElement);
  byId(`import-${kind}`).onclick = () => picker.click();
  picker.onchange = () => importFiles([...(picker.files ?? [])]).finally(() => (picker.value = ''));
  onChange(['status', 'notebooks'], () => (byId(`import-${kind}`, HTMLButtonElement).disabled = !canEdit()));
}
byId('first-import').onclick = () => byId('pick-files').click();
byId('first-import-folder').onclick = () => byId('pick-folder').click();

/** @param {File[]} files */
async function importFiles(files) {
  show('Importing', 'Reading the files.');
  const picked = files.map((file) => {
    const path = file.webkitRelativePath.replace(/^[^/]*\//, '') || file.name;
    // The program leaves hidden files out, so a vault's .git need not be read.
    const content = /(^|\/)\./.test(path) ? new Blob() : file;
    return { content, about: { path, size: content.size, modified: file.lastModified, is_archive: !file.webkitRelativePath && /\.zip$/i.test(path) } };
  });
  const manifest = `${JSON.stringify(picked.map(({ about }) => ({ ...about, path: about.path.toWellFormed() })))}\n`;
  const response = await upload(`${state.notebook}/import`, new Blob([manifest, ...picked.map(({ content }) => content)])).catch((error) => {
    show('Not imported', '');
    throw error;
  });
  for await (const { progress, report } of linesOf(response)) {
    if (report) return showReport('Imported', report, 'Everything came in as it was.');
    setText('report-summary', `${progress[0].toLocaleString()} of ${count(progress[1], 'file')}`);
  }
  throw new Refused('The import was cut off. Importing again adds the rest.');
}

/**
 * @param {Response} response
 * @returns {AsyncGenerator<{ progress: [number, number], report?: Report }>} The latest whole line of each part that arrives.
 */
async function* linesOf(response) {
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  let rest = '';
  for (let part = await reader?.read(); part?.value !== undefined; part = await reader?.read()) {
    const lines = (rest + part.value).split('\n');
    rest = lines.pop() ?? '';
    if (lines.length > 0) yield JSON.parse(lines[lines.length - 1]);
  }
}

byId('export').onclick = async () => {
  const [{ notebook }, name] = [state, nameOf()];
  show('Exporting', 'Gathering the notes and their files.');
  const report = await call('prepare_export', { notebook });
  download(`${name}.zip`, `bytes/${notebook}/export`);
  showReport('Exported', report, 'Everything is in the archive, among your browser’s downloads.');
};

/**
 * @param {string} title
 * @param {string} summary
 * @param {HTMLElement[]} groups
 */
function show(title, summary, groups = []) {
  setText('report-title', title);
  setText('report-summary', summary);
  byId('report-remarks').replaceChildren(...groups);
  if (!dialog.open) dialog.showModal();
}

/**
 * @param {string} verb
 * @param {Report} report
 * @param {string} ifAllIsWell
 */
function showReport(verb, { notes, files, remarks }, ifAllIsWell) {
  const tally = (/** @type {Remark['fate']} */ fate) => new Set(remarks.filter((it) => it.fate === fate).map(({ path }) => path)).size;
  const tallies = [tally('left_out') && `${tally('left_out').toLocaleString()} left out`, tally('changed') && `${tally('changed').toLocaleString()} changed`];
  const summary = remarks.length === 0 ? ifAllIsWell : `${tallies.filter((it) => it).join(', ') || 'Nothing was changed or left out'}.`;
  const gravestFirst = Object.keys(FATES).flatMap((fate) => remarks.filter((it) => it.fate === fate));
  const title = `${verb} ${count(notes, 'note')}${files > 0 ? ` and ${count(files, 'file')}` : ''}`;
  show(title, summary, [...Map.groupBy(gravestFirst, ({ text }) => text).values()].map(drawGroup));
}

/** @param {Remark[]} remarks They all say the same. */
function drawGroup(remarks) {
  const [{ fate, text }] = remarks;
  const badge = element('span', { className: `badge ${FATES[fate][1]}` }, `${FATES[fate][0]}: ${remarks.length.toLocaleString()}`);
  const list = element('ul', { className: 'faint' });
  for (const { path, detail } of remarks) list.append(element('li', {}, element('bdi', {}, path), detail && `: ${detail}`));
  return element('li', {}, element('details', { open: remarks.length <= FEW }, element('summary', {}, badge, text), list));
}
