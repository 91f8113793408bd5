import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { downloadsPath, isFirefox } from './browsers.js';
import { becomes, eventually } from './waiting.js';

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

  async press(...keys) {
    for (const key of keys) await this.page.keyboard.press(key);
  }

  selection() {
    return this.body.evaluate((it) => it.value.slice(it.selectionStart, it.selectionEnd));
  }

  /** Gives the open notebook its first relay, and leaves the dialog open. Gives the recovery phrase, if one is wanted. */
  async share(relay, name, withPhrase) {
    await this.button('Share').click();
    await this.root.locator('#share-name').fill(name);
    await this.root.getByLabel('Make me a recovery phrase').setChecked(withPhrase);
    await this.giveLink(relay);
    return withPhrase ? this.takePhrase() : null;
  }

  async giveLink({ link }) {
    await this.root.getByLabel('Relay link', { exact: true }).fill(link);
    await this.button('Connect').click();
  }

  async takePhrase() {
    await this.root.getByLabel('I have written them down').check();
    const words = await this.texts('#phrase li');
    await this.button('Done').click();
    await this.button('Done').waitFor({ state: 'hidden' });
    return words.join(' ');
  }

  /** Gives an invite that works already. */
  async invite() {
    const field = this.root.locator('#invite-text');
    const before = await field.count() > 0 && await field.inputValue();
    await this.button('Create an invite').click();
    await becomes(async () => await field.inputValue() !== before, true);
    await this.sees(/Keep it secret\.$/);
    return field.inputValue();
  }

  async join(invite, name) {
    await this.button('Join a notebook').click();
    await this.root.locator('#join-invite').fill(invite);
    if (name) await this.root.locator('#join-name').fill(name);
    await this.button('Join').click();
  }

  /** Chooses files in the picker that a button opens. Firefox's cannot be closed by a test, so there it is not opened. */
  async pick(button, paths) {
    if (isFirefox) return this.root.locator(button.startsWith('Import') ? '#pick-files' : '#pick-attachments').setInputFiles(paths);
    const [chooser] = await Promise.all([this.page.waitForEvent('filechooser'), this.button(button).click()]);
    await chooser.setFiles(paths);
  }

  /** Firefox lets no test pick a folder, so there it is zipped. */
  importFolder(folder) {
    if (!isFirefox) return this.pick('Import a folder', folder);
    execFileSync('zip', ['-qr', `${folder}.all.zip`, '.'], { cwd: folder });
    return this.pick('Import files or a ZIP', `${folder}.all.zip`);
  }

  /** Firefox says that a field has changed only if it was typed in, in the window that has the focus. */
  async retype(field, text) {
    await this.page.bringToFront();
    await field.selectText();
    await this.page.keyboard.type(text);
  }

  /** Firefox counts each of a test's clicks as the first. */
  async doubleClick(button) {
    if (!isFirefox) return this.button(button).dblclick();
    await this.button(button).evaluate((it) => [1, 2].forEach((detail) => it.dispatchEvent(new MouseEvent('click', { detail, bubbles: true }))));
  }

  /** The text of a file that the page makes itself. */
  async savedText(button) {
    if (!isFirefox) return readFileSync(await (await this.download(button)).path(), 'utf8');
    const before = readdirSync(downloadsPath);
    await this.button(button).click();
    return eventually(() => {
      const name = readdirSync(downloadsPath).find((it) => !before.includes(it) && !it.endsWith('.part'));
      const text = readFileSync(join(downloadsPath, name), 'utf8');
      assert(text);
      return text;
    });
  }

  async download(button) {
    const [download] = await Promise.all([this.page.waitForEvent('download'), this.button(button).click()]);
    return download;
  }
}
