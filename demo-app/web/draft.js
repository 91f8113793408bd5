// Keeps what an editor shows in step with a note that others are editing too.
//
// Typing is sent as splices against the version that the editor shows, so it lands in the right place however late it
// arrives. Others' edits are taken in only at a moment when nothing is unsent, so the page never has to merge anything.

import { toast } from './dom.js';
import { call } from './socket.js';
import { applySplices, spliceBetween } from './splices.js';

/** @import { InNote, Splice } from './types.js' */
/** @typedef {'undo' | 'redo'} Towards */
/** @typedef {{ title: Splice[], body: Splice[], isOwn: boolean }} Pulled */

/** The title or the body, as the editor shows it. */
class Field {
  text = '';
  /** The text as the store last saw it here, and its version. */
  saved = { text: '', version: /** @type {string | null} */ (null) };
  /** What leads from there to `text`. @type {Splice[]} */
  unsaved = [];
  /** How many splices have been saved. */
  sent = 0;

  /**
   * @param {string} text
   * @param {number} caret
   */
  type(text, caret) {
    if (text !== this.text) this.unsaved.push(spliceBetween(this.text, text, caret));
    this.text = text;
  }

  /**
   * @param {number} splices How many to send.
   * @param {boolean} asOne A refused edit, such as too long a paste, must not be sent again once it has been taken back.
   * @param {(shown: string | null, splices: Splice[], text: string) => Promise<string | null>} send Gives the version that results.
   */
  async save(splices, asOne, send) {
    const [before, due] = [this.saved.text, this.unsaved.slice(0, splices)];
    const text = splices === this.unsaved.length ? this.text : applySplices(before, due);
    this.saved = { text, version: await send(this.saved.version, asOne ? [spliceBetween(before, text, 0)] : due, text) };
    this.unsaved.splice(0, splices);
    this.sent += splices;
  }

  /** Drops the latest unsaved splice, and gives what that does to `text`. */
  takeBack() {
    const before = this.text;
    this.unsaved.pop();
    this.text = applySplices(this.saved.text, this.unsaved);
    return [spliceBetween(before, this.text, 0)];
  }

  /**
   * Takes in the store's splices, and gives them as they apply to `text`.
   * @param {Splice[]} splices
   * @param {string | null} version
   */
  take(splices, version) {
    // Only a new note can have been typed in by now. That stays in front, where its splices fit whatever has come.
    const typed = this.text.length - this.saved.text.length;
    const moved = splices.filter((it) => it.delete > 0 || it.text).map((it) => ({ ...it, at: it.at + typed }));
    this.saved = { text: applySplices(this.saved.text, splices), version };
    this.text = applySplices(this.text, moved);
    return moved;
  }
}

/**
 * A text area would drop a carriage return, and every later position would be out by one.
 * @param {Splice} splice
 */
const showable = (splice) => ({ ...splice, text: splice.text.replaceAll('\r', '␍') });

/** @param {string} text A title wraps, but has no line breaks of its own. */
export const oneLine = (text) => text.replace(/[\r\n]/g, ' ');

export class Draft {
  /** Why the last request failed. @type {unknown} */
  failure = null;
  isLoaded = false;

  #note;
  #onPulled;
  #onSettled;
  #fields = { title: new Field(), body: new Field() };
  /** Each waits for what was typed before it, and goes ahead of the rest. @type {{ towards: Towards, title: number, body: number }[]} */
  #reversals = [];
  #hasReversed = false;
  #isBehind = true;
  #isComposing = false;
  #isRunning = false;

  /**
   * @param {InNote} note
   * @param {(splices: Pulled) => void} onPulled Called when others' edits, or an undo, have been taken in.
   * @param {() => void} onSettled Called when all is saved, or saving has failed.
   */
  constructor(note, onPulled, onSettled) {
    this.#note = note;
    this.#onPulled = onPulled;
    this.#onSettled = onSettled;
  }

  get title() {
    return this.#fields.title.text;
  }

  get body() {
    return this.#fields.body.text;
  }

  get isSaved() {
    return Object.values(this.#fields).every((field) => field.unsaved.length === 0);
  }

  /**
   * @param {'title' | 'body'} name
   * @param {string} text
   * @param {number} caret
   */
  type(name, text, caret) {
    this.#fields[name].type(text, caret);
    this.run();
  }

  /**
   * The store undoes this device's edits, and leaves everyone else's. It cannot undo one that it has refused.
   * @param {Towards} towards
   */
  reverse(towards) {
    const { title, body } = this.#fields;
    if (!this.failure || this.isSaved) {
      this.#reversals.push({ towards, title: title.sent + title.unsaved.length, body: body.sent + body.unsaved.length });
    } else if (towards === 'undo' && !this.#isRunning) {
      const name = body.unsaved.length > 0 ? 'body' : 'title';
      this.#onPulled({ title: [], body: [], [name]: this.#fields[name].takeBack(), isOwn: true });
    }
    this.run();
  }

  /**
   * Changing the text under an input method would break off its word, so others' edits wait until it has finished.
   * @param {boolean} isComposing
   */
  setComposing(isComposing) {
    this.#isComposing = isComposing;
    this.run();
  }

  noteChanged() {
    this.#isBehind = true;
    this.run();
  }

  /** Makes one request at a time, until there is nothing left to send or to fetch. */
  async run() {
    if (this.#isRunning) return;
    this.#isRunning = true;
    const { title, body } = this.#fields;
    try {
      for (;;) {
        const [reversal, asOne] = [this.#reversals.at(0), this.failure !== null];
        const due = (/** @type {'title' | 'body'} */ name, field = this.#fields[name]) => (reversal ? reversal[name] - field.sent : field.unsaved.length);
        if (!this.isLoaded) await this.#pull();
        else if (due('title') > 0) await title.save(due('title'), asOne, (...edit) => this.#sendTitle(...edit));
        else if (due('body') > 0) await body.save(due('body'), asOne, (shown, splices) => call('edit_body', { ...this.#note, shown, splices }));
        else if (reversal) await this.#reverseNext(reversal.towards);
        else if (this.#isBehind && !this.#isComposing) await this.#pull();
        else break;
      }
      this.failure = null;
    } catch (error) {
      // Or only what came before the undo would ever be sent again.
      [this.failure, this.#reversals] = [error, []];
    }
    this.#isRunning = false;
    this.#onSettled();
  }

  /**
   * @param {string | null} shown A title that is not a string has no version, and can only be replaced.
   * @param {Splice[]} splices
   * @param {string} title
   */
  #sendTitle(shown, splices, title) {
    return shown ? call('edit_title', { ...this.#note, shown, splices }) : call('set_title', { ...this.#note, title });
  }

  /** @param {Towards} towards */
  async #reverseNext(towards) {
    this.#reversals.shift();
    const receipt = await call(towards, this.#note);
    if (!receipt) return toast(`There is nothing to ${towards} in this note.`);
    if (receipt.left?.length) toast('Some of that has been changed on another device since, and was left as it is.');
    this.#isBehind = this.#hasReversed = true;
  }

  async #pull() {
    this.#isBehind = false;
    const { title, body } = this.#fields;
    const update = await call('pull', { ...this.#note, shown: body.saved.version, shown_title: title.saved.version });
    if (this.isLoaded && (!this.isSaved || this.#isComposing)) {
      // These splices no longer fit what the editor shows. The next ones will.
      this.#isBehind = true;
      return;
    }
    const changes = update.title_changes;
    const whole = changes?.splices[0]?.text ?? update.title;
    const titleSplices = changes && title.saved.version ? changes.splices : [spliceBetween(title.saved.text, whole, 0)];
    this.isLoaded = true;
    this.#onPulled({
      title: title.take(titleSplices.map((it) => ({ ...it, text: oneLine(it.text) })), changes?.version ?? null),
      body: body.take(update.splices.map(showable), update.version),
      isOwn: this.#hasReversed,
    });
    this.#hasReversed = false;
  }
}
