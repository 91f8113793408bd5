// The browser that the tests drive: Chromium, or with TEST_BROWSER=firefox that.

import assert from 'node:assert/strict';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { chromium, firefox } from 'playwright-core';

/** Playwright drives the system's Firefox over WebDriver BiDi. From 1.65 on it sends a command that Firefox ESR 153 lacks. */
export const isFirefox = process.env.TEST_BROWSER === 'firefox';

/** Where Firefox saves files. It does not tell Playwright of those that a page has made itself. */
export const downloadsPath = mkdtempSync(join(tmpdir(), 'notes-downloads-'));
process.on('exit', () => rmSync(downloadsPath, { recursive: true }));

function find(variable, ...names) {
  const onPath = names.flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name))).find(existsSync);
  assert(process.env[variable] ?? onPath, `install ${names[0]}, or name it in ${variable}`);
  return process.env[variable] ?? onPath;
}

export function launchBrowser() {
  if (isFirefox) return firefox.launch({ channel: 'moz-firefox', downloadsPath, executablePath: find('FIREFOX', 'firefox-esr', 'firefox') });
  return chromium.launch({ executablePath: find('CHROMIUM', 'chromium'), args: ['--disable-gpu', '--disable-quic'] });
}
