// Real programs and a real browser, for the tests and the benchmark.

import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { chromium } from 'playwright-core';

const PATIENCE_MS = Number(process.env.PATIENCE_MS ?? 60_000);
const target = process.env.CARGO_TARGET_DIR ?? fileURLToPath(new URL('../../target', import.meta.url));

export function launchBrowser() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, 'chromium')).find(existsSync);
  const executablePath = process.env.CHROMIUM ?? onPath;
  assert(executablePath, 'install Chromium, or name it in CHROMIUM');
  return chromium.launch({ executablePath, args: ['--disable-gpu', '--disable-quic'] });
}

/** Repeats a check until it passes. */
export async function eventually(check) {
  for (const deadline = Date.now() + PATIENCE_MS; ; await delay(50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export const becomes = (read, expected) => eventually(async () => assert.deepEqual(await read(), expected));

/** The processes, pages and files of one test. */
export class Scene {
  folder = mkdtempSync(join(tmpdir(), 'notes-test-'));
  /** Uncaught errors and policy violations, on any page. */
  faults = [];
  #processes = [];
  #contexts = [];

  constructor(browser, profile = 'debug') {
    this.browser = browser;
    this.binary = (name) => resolve(process.env.TRIPLICATE_BINARIES || join(target, profile), name);
  }

  #spawn(name, args, options) {
    const child = spawn(this.binary(name), args, options);
    const exited = once(child, 'exit');
    const stop = (signal = 'SIGKILL') => (child.kill(signal), exited);
    this.#processes.push(stop);
    return { child, stop, exited };
  }

  /** Starts triplicate-notes, and gives its address. */
  async start(args, env = {}) {
    const options = { env: { ...process.env, TMPDIR: this.folder, ...env } };
    const { child, stop, exited } = this.#spawn('triplicate-notes', args, options);
    let log = '';
    child.stderr.on('data', (text) => (log += text));
    const [url] = await Promise.race([once(createInterface(child.stdout), 'line'), exited.then(() => [])]);
    assert(url, `triplicate-notes did not start: ${log}`);
    return { url, stop, child };
  }

  async visit(url, options = {}) {
    const context = await this.browser.newContext({ viewport: { width: 1280, height: 800 }, ...options });
    this.#contexts.push(context);
    context.setDefaultTimeout(PATIENCE_MS);
    const page = await context.newPage();
    page.on('pageerror', (error) => this.faults.push(error.message));
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && this.faults.push(message.text()));
    await page.goto(url);
    return page;
  }

  /** Starts the app on the store of this name, and opens it. */
  async device(name, options, args = []) {
    const db = join(this.folder, `${name}.db`);
    const running = await this.start(['--db', db, '--no-open', ...args]);
    const app = new App(await this.visit(running.url, options));
    await app.page.locator('#notes[aria-busy="false"]').waitFor({ state: 'attached' });
    return Object.assign(app, running, { db });
  }

  async tour(options) {
    const running = await this.start(['--tour', '--no-open']);
    const page = await this.visit(running.url, options);
    const [laptop, phone] = ['laptop', 'phone'].map((name) => new App(page, page.frameLocator(`#${name} iframe`)));
    for (const app of [laptop, phone]) await becomes(() => app.body.isEditable(), true);
    const connect = async (isOn, names = ['Laptop', 'Phone']) => {
      for (const name of names) await page.getByRole('switch', { name }).setChecked(isOn);
      for (const name of names) await { Laptop: laptop, Phone: phone }[name].reaches(isOn ? 'Up to date' : 'Offline');
    };
    return { ...running, page, laptop, phone, connect };
  }

  /** The tour's two devices, each in a page of its own, so that each has a keyboard and a focus. */
  async twoEditors(text) {
    const { url } = await this.start(['--tour', '--no-open']);
    const apps = [new App(await this.visit(`${url}laptop/`)), new App(await this.visit(`${url}phone/`))];
    for (const app of apps) await app.open('Weekend');
    await apps[0].body.fill(text);
    await apps[1].shows(text);
    return apps;
  }

  #command(app, args, input) {
    return String(execFileSync(this.binary('triplicate'), ['--db', app.db, ...args], { input }));
  }

  /** Writes a note's fields from another program. */
  put(app, id, fields) {
    this.#command(app, ['apply'], JSON.stringify({ effects: [{ do: 'put', collection: 'notes', id, fields }] }));
  }

  /** The notes on a device's disk, by title. */
  stored(app) {
    const sql = "select data ->> 'title' as title, data ->> 'body' as body from notes order by title";
    return this.#command(app, ['query', sql]).split('\n').filter((line) => line).map((line) => JSON.parse(line));
  }

  /** Gives the link of a relay on a free port, and the means to start it. */
  async relay(name = 'relay') {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const [data, address] = [join(this.folder, name), `127.0.0.1:${probe.address().port}`];
    await once(probe.close(), 'close');
    const link = execFileSync(this.binary('triplicate-relay'), ['link', '--data', data, '--address', address], { stdio: 'pipe' });
    const serve = () => this.#spawn('triplicate-relay', ['serve', '--data', data, '--listen', address], { stdio: 'ignore' });
    return { link: String(link).trim(), address, serve };
  }

  async close() {
    await Promise.all(this.#contexts.map((context) => context.close()));
    await Promise.all(this.#processes.map((stop) => stop()));
    rmSync(this.folder, { recursive: true });
  }
}

/** The app as a user sees it, in a page or a frame. */
export class App {
  constructor(page, root = page) {
    this.page = page;
    this.root = root;
    this.title = root.getByRole('textbox', { name: 'Title' });
    this.body = root.getByRole('textbox', { name: 'Note text' });
    this.search = root.getByRole('searchbox');
  }

  button(name) {
    return this.root.getByRole('button', { name, exact: typeof name === 'string' });
  }

  texts(selector) {
    return this.root.locator(selector).allTextContents();
  }

  sees(text) {
    return this.root.getByText(text).filter({ visible: true }).first().waitFor();
  }

  reaches(headline) {
    return becomes(() => this.texts('#sync-state'), [headline]);
  }

  lists(titles) {
    return becomes(() => this.texts('#notes[aria-busy="false"] strong'), titles);
  }

  shows(body) {
    return becomes(() => this.body.inputValue(), body);
  }

  open(title) {
    return this.root.locator('#notes button', { hasText: title }).click();
  }

  async write(title, body, tags = '') {
    const before = this.page.url();
    await this.button('New note').click();
    await this.page.waitForURL((url) => url.href !== before);
    await this.title.fill(title);
    await this.body.fill(body);
    if (tags) await this.root.getByLabel('Add a tag').fill(tags);
    if (tags) await this.page.keyboard.press('Enter');
    await this.root.locator('#notes strong', { hasText: title }).waitFor({ state: 'attached' });
  }

  /** Selects the first `text` in the body, or puts the caret just after it. */
  select(text, { collapse = false } = {}) {
    const select = (body, [wanted, collapses]) => {
      const start = body.value.indexOf(wanted);
      body.focus();
      body.setSelectionRange(collapses ? start + wanted.length : start, start + wanted.length);
    };
    return this.body.evaluate(select, [text, collapse]);
  }

  async typeAfter(place, text) {
    await this.select(place, { collapse: true });
    await this.page.keyboard.type(text);
  }

  async download(button) {
    const [download] = await Promise.all([this.page.waitForEvent('download'), this.button(button).click()]);
    return download;
  }
}
