// A test with a browser, which also fails if any page throws or breaks its content security policy.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { isFirefox, launchBrowser } from './browsers.js';
import { Scene } from './support.js';

const browser = await launchBrowser();
after(() => browser.close());

/** `onlyChromium` says what the test needs that Playwright cannot do in Firefox. It is then not a test of that run. */
export function scenario(name, play, { onlyChromium } = {}) {
  if (isFirefox && onlyChromium) return;
  test(name, async () => {
    const scene = new Scene(browser);
    try {
      await play(scene);
      assert.deepEqual(scene.faults, []);
    } catch (error) {
      console.error(name, scene.faults, await scene.messages());
      throw error;
    } finally {
      await scene.close();
    }
  });
}
