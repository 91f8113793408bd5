// How the app feels with 10,000 notes, measured inside the page. It runs the release build, or the one in the folder
// TRIPLICATE_BINARIES. See docs/notes.md.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { availableParallelism, loadavg } from 'node:os';
import { launchBrowser } from './browsers.js';
import { Scene } from './support.js';

const NOTES = 10_000;
const TARGET_MS = 100;
/** Every note has a word that starts with each. */
const LETTERS = 'nrslkmdpvb';
const KEYS_PER_SECOND = 12;

/** Seeded text in which, as in a language, a few words are in every note and most are rare. */
function writer() {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 0x7fffffff) / 0x7fffffff;
  const spell = (rank) => [...rank.toString(20)].map((digit) => 'ta ne ri so lu ka mi do pe va bo gu sha fi ze ho ja wi cu ye'.split(' ')[parseInt(digit, 20)]).join('');
  const words = (count) => Array.from({ length: count }, () => spell(Math.floor(20_000 ** random()))).join(' ');
  return { words, paragraphs: (count) => Array.from({ length: count }, () => words(50)).join('\n\n') };
}

/** Runs in the page: the time from a click or a keystroke until the list has its new rows and has been painted. */
async function timeList({ link, typed }) {
  const [list, search] = ['notes', 'search'].map((id) => document.getElementById(id));
  const filled = new Promise((resolve) => {
    const observer = new MutationObserver(() => list.ariaBusy === 'false' && resolve(observer.disconnect()));
    observer.observe(list, { attributes: true });
  });
  const started = performance.now();
  if (link) [...document.querySelectorAll('#filters button')].find((it) => it.textContent.startsWith(link)).click();
  else Object.assign(search, { value: typed }).dispatchEvent(new Event('input'));
  await filled;
  await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
  return { ms: performance.now() - started, rows: list.children.length };
}

/** Runs in the page: for each key, the time until it has been painted, and until the program has it on disk. */
function recordTyping() {
  const times = (window.times = { painted: [], saved: [] });
  const [unsent, send] = [[], WebSocket.prototype.send];
  addEventListener('keydown', ({ timeStamp }) => {
    unsent.push(timeStamp);
    requestAnimationFrame(() => setTimeout(() => times.painted.push(performance.now() - timeStamp)));
  });
  WebSocket.prototype.send = function (message) {
    const { id, request } = JSON.parse(message);
    const keys = request?.do === 'edit_body' ? unsent.splice(0, request.splices.length) : [];
    const onReply = ({ data }) => {
      if (!data.startsWith(`{"id":${id},"value"`)) return;
      times.saved.push(...keys.map((pressed) => performance.now() - pressed));
      this.removeEventListener('message', onReply);
    };
    if (keys.length > 0) this.addEventListener('message', onReply);
    send.call(this, message);
  };
}

async function type(page, text) {
  await page.evaluate(recordTyping);
  const started = performance.now();
  const due = (at) => new Promise((resolve) => setTimeout(resolve, started + (at * 1000) / KEYS_PER_SECOND - performance.now()));
  // Keys come on time, whether or not the page has kept up.
  await Promise.all([...text].map((key, at) => due(at).then(() => page.keyboard.press(key))));
  await page.waitForFunction((count) => window.times.painted.length === count, text.length);
}

function report(what, samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const [median, slow] = [0.5, 0.95].map((share) => Math.round(sorted[Math.floor(share * (sorted.length - 1))]));
  console.log(`${what.padEnd(48)} median ${String(median).padStart(4)} ms, 95% within ${String(slow).padStart(4)} ms`);
  return slow;
}

const browser = await launchBrowser();
const scene = new Scene(browser, 'release');
try {
  const { words, paragraphs } = writer();
  const loadBefore = loadavg()[0];
  const loader = await scene.device('bench');
  const note = (_, at) => [`folder${at % 10}/${words(3)} ${at}.md`, `---\ntags: tag${at % 20}\npinned: ${at % 1000 === 0}\n---\n${paragraphs(4)}`];
  const long = paragraphs(500).slice(0, 100_000);
  const vault = scene.write('vault', Object.fromEntries([...Array.from({ length: NOTES - 1 }, note), ['Long note.md', long]]));
  execFileSync('zip', ['-qr', 'vault.zip', 'vault'], { cwd: scene.folder });
  const importStarted = performance.now();
  await loader.pick('Import files or a ZIP', `${vault}.zip`);
  await loader.sees(`Imported ${NOTES.toLocaleString()} notes`);
  console.log(`Importing them took ${((performance.now() - importStarted) / 1000).toFixed(1)} s`);
  await loader.stop('SIGTERM');
  await loader.page.close();

  const app = await scene.device('bench');
  const series = { all: [], tag: [], folder: [], search: [], common: [], within: [], hashed: [] };
  const time = async (name, action) => {
    const { ms, rows } = await app.page.evaluate(timeList, action);
    assert(rows > 0, `nothing was listed for ${JSON.stringify(action)}`);
    series[name].push(ms);
  };
  await app.button(/^tag19/).waitFor();
  for (let round = 0; round < 20; round++) {
    await time('tag', { link: `tag${round}` });
    await time('folder', { link: `folder${round % 10}` });
    await time('within', { typed: LETTERS[round % 10] });
    await time('all', { link: 'All notes' });
    await time('common', { typed: LETTERS[round % 10] });
    await time('hashed', { typed: `#tag${round}` });
    await time('search', { typed: long.split(/\s+/).filter((word) => word.length >= 6)[round] });
  }
  const slowest = [
    report('All notes', series.all),
    report('A tag with 500 notes', series.tag),
    report('A folder with 1,000 notes', series.folder),
    report('Search for a word', series.search),
    report('Search for a #tag', series.hashed),
    report('Search a folder for one letter', series.within),
    report('Search for one letter, which every note matches', series.common),
  ];

  await app.search.fill('long note');
  await app.open('Long note');
  await app.search.fill('');
  await app.shows(long);
  await app.select(long.slice(50_000, 50_040), { collapse: true });
  const sentence = 'the quick brown fox jumps over the lazy dog '.repeat(4);
  await type(app.page, sentence);
  await app.page.waitForFunction((count) => window.times.saved.length === count, sentence.length);
  const { painted, saved } = await app.page.evaluate(() => window.times);
  slowest.push(report('A key in a 100 KB note, until painted', painted), report('A key in a 100 KB note, until on disk', saved));

  // The floor: the same text and keys, with no app.
  const bare = await scene.visit('about:blank');
  await bare.setContent(`<textarea style="width: 42rem; height: 40rem; font: 1rem/1.6 Inter, system-ui">${long}</textarea>`);
  await bare.locator('textarea').evaluate((it) => (it.focus(), it.setSelectionRange(50_040, 50_040)));
  await type(bare, sentence);
  report('A key in a bare text area, until painted', await bare.evaluate(() => window.times.painted));

  console.log(`${availableParallelism()} cores, load average ${loadBefore.toFixed(1)} before and ${loadavg()[0].toFixed(1)} after`);
  if (slowest.some((ms) => ms > TARGET_MS)) {
    console.error(`A 95th percentile is over the target of ${TARGET_MS} ms.`);
    process.exitCode = 1;
  }
} finally {
  await scene.close();
  await browser.close();
}
