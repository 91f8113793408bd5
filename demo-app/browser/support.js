// Real programs and a real browser, for the tests and the benchmark.

import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, readdirSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { isFirefox } from './browsers.js';
import { App } from './user.js';
import { PATIENCE_MS, becomes } from './waiting.js';

const target = process.env.CARGO_TARGET_DIR ?? fileURLToPath(new URL('../../target', import.meta.url));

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

  /** Starts a program, which ends with the test. */
  spawn(program, args, options) {
    const child = spawn(program, args, options);
    const exited = once(child, 'exit');
    const stop = (signal = 'SIGKILL') => (child.kill(signal), exited);
    this.#processes.push(stop);
    return { child, stop, exited };
  }

  /** Starts triplicate-notes, and gives its address. */
  async start(args, env = {}) {
    const options = { env: { ...process.env, TMPDIR: this.folder, ...env } };
    const { child, stop, exited } = this.spawn(this.binary('triplicate-notes'), args, options);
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
    // Firefox also lists a refusal that the page has shown to its user, and a connection that was broken on purpose.
    const isExpected = ({ name, message }) => isFirefox && (name === 'Refused' || message.startsWith('The connection to ws:'));
    page.on('pageerror', (error) => isExpected(error) || this.faults.push(error.message));
    page.on('console', (message) => /Content Security Policy/.test(message.text()) && this.faults.push(message.text()));
    await page.goto(url);
    return page;
  }

  /** Starts the app on the store of this name, and opens it. */
  async device(name, options, args = [], env = {}) {
    const db = join(this.folder, `${name}.db`);
    const running = await this.start(['--db', db, '--no-open', ...args], env);
    const app = new App(await this.visit(running.url, options));
    await app.page.locator('#notes[aria-busy="false"], #unlock[open]').waitFor({ state: 'attached' });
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

  /** An admin and a writer who share a notebook through a relay. */
  async sharedNotebook({ withPhrase = false } = {}) {
    const relay = await this.relay();
    const server = relay.serve();
    const [owner, guest] = await Promise.all([this.device('owner'), this.device('guest')]);
    await owner.write('Recipes', 'Bread');
    const phrase = await owner.share(relay, 'Owner', withPhrase);
    await guest.join(await owner.invite(), 'Guest');
    await guest.open('Recipes');
    await owner.button('Remove Guest').waitFor();
    return { owner, guest, relay, server, phrase };
  }

  /** Writes files under a new folder of this name, and gives that folder. */
  write(name, files, modified) {
    for (const [path, content] of Object.entries(files)) {
      const file = join(this.folder, name, path);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, content);
      if (modified) utimesSync(file, modified, modified);
    }
    return join(this.folder, name);
  }

  /** Whether any file whose path starts so has this text in it. */
  isLegible(start, text) {
    const files = readdirSync(this.folder, { recursive: true, withFileTypes: true }).filter((it) => it.isFile());
    const paths = files.map((it) => join(it.parentPath, it.name)).filter((path) => path.startsWith(join(this.folder, start)));
    return paths.some((path) => readFileSync(path).includes(text));
  }

  command(app, args, input) {
    return String(execFileSync(this.binary('triplicate'), ['--db', app.db, ...args], { input }));
  }

  /** Writes a note's fields from another program. */
  put(app, id, fields) {
    this.command(app, ['apply'], JSON.stringify({ effects: [{ do: 'put', collection: 'notes', id, fields }] }));
  }

  /** The notes on a device's disk, by title. */
  stored(app) {
    const sql = "select data ->> 'title' as title, data ->> 'body' as body from notes order by title";
    return this.command(app, ['query', sql]).split('\n').filter((line) => line).map((line) => JSON.parse(line));
  }

  /** Gives the link of a relay on a free port, and the means to start it. */
  async relay(name = 'relay') {
    const probe = createServer().listen(0, '127.0.0.1');
    await once(probe, 'listening');
    const [data, address] = [join(this.folder, name), `127.0.0.1:${probe.address().port}`];
    await once(probe.close(), 'close');
    const link = execFileSync(this.binary('triplicate-relay'), ['link', '--data', data, '--address', address], { stdio: 'pipe' });
    const serve = () => this.spawn(this.binary('triplicate-relay'), ['serve', '--data', data, '--listen', address], { stdio: 'ignore' });
    return { link: String(link).trim(), address, serve };
  }

  /** What each page is telling its user, which is often why a test has failed. */
  messages() {
    const read = (page) => page.locator('#toast, [role="alert"], footer, #you-state').allInnerTexts().then((all) => all.filter((it) => it), () => []);
    return Promise.all(this.#contexts.flatMap((context) => context.pages()).map(read));
  }

  async close() {
    await Promise.all(this.#contexts.map((context) => context.close()));
    await Promise.all(this.#processes.map((stop) => stop()));
    rmSync(this.folder, { recursive: true });
  }
}
