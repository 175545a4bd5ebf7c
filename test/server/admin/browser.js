// Headless Chromium, and the console in it as an operator uses it.
import assert from 'node:assert/strict';
import { after, before } from 'node:test';
import { chromium } from 'playwright-core';
import { findProgram } from '#bench/rig/programs.js';

/** On a busy machine the console rests for up to 30 s between two questions. */
export const WAIT_MS_MAX = 90_000;

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
  '--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** `problems` gathers script errors, breaches of the CSP and requests to anywhere else. */
async function openConsole(page, url) {
  page.setDefaultTimeout(WAIT_MS_MAX);
  const problems = [];
  const isOwn = (other) => new URL(other).origin === new URL(url).origin;
  page.on('pageerror', (error) => problems.push(error.message));
  page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
  page.on('request', (request) => isOwn(request.url()) || problems.push(request.url()));
  await page.goto(url);
  const see = (text) => page.getByText(text).first().waitFor();
  async function type(...texts) {
    for (const [index, text] of texts.entries()) {
      await page.keyboard.insertText(text);
      await page.keyboard.press(index === texts.length - 1 ? 'Enter' : 'Tab');
    }
  }
  /** Reaches a control with Tab alone, and presses it. */
  async function press(role, name, scope = page) {
    const control = scope.getByRole(role, { name, exact: true }).first();
    await control.waitFor();
    for (let tabs = 0; !(await control.evaluate((element) => element.matches(':focus'))); tabs++) {
      assert.ok(tabs < 40, `Tab does not reach ${name}`);
      await page.keyboard.press('Tab');
    }
    await page.keyboard.press(role === 'checkbox' ? 'Space' : 'Enter');
  }
  await page.locator('input:focus').waitFor();
  return { page, problems, see, type, press, dialog: page.getByRole('dialog') };
}

/** One browser for the tests of a suite. Each page has its own storage. */
export function sharedBrowser() {
  let browser;
  before(async () => {
    browser = await chromium.launch({ executablePath: findProgram('chromium'), args: FLAGS });
  });
  after(() => browser.close());
  return {
    newPage: () => browser.newPage(),
    async openConsole(t, url, { locale = 'en-US', ...options } = {}) {
      const page = await browser.newPage({ locale, ...options });
      t.after(() => page.close());
      return openConsole(page, url);
    },
  };
}
