import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { CONSOLE_FOLDER } from '#server/admin/console-files.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { SLOW_RETRIES } from './api-cases.js';
import { sharedBrowser } from './browser.js';
import { ACCOUNT, logIn, namingserverFor, operatedNode, siteFor } from './operator.js';
import { stuck } from './stuck.js';

test('English and Chinese have the same texts, with the same blanks', () => {
  const blanksOf = (name) =>
    Object.entries(JSON.parse(readFileSync(new URL(name, CONSOLE_FOLDER)))).map(([key, text]) => [
      key,
      text.match(/\{\w+\}/g)?.sort(),
    ]);
  assert.deepEqual(blanksOf('zh.json'), blanksOf('en.json'));
});

describe('in Chromium', { skip: missing('chromium') }, () => {
  const browser = sharedBrowser();
  const openConsole = (t, { port }, locale) => browser.openConsole(t, `http://127.0.0.1:${port}/`, { locale });

  test('by keyboard, a new user logs in, finds what blocks a row, reads why, retries, and sees it freed', async (t) => {
    const node = await verdictFor(t);
    const [, username, password] = await node.program.waitFor(/username=(\w+) password=(\w+)/);
    const work = await stuck([node], 'RollbackFailed', { pk: '42' });
    const { page, problems, see, type, press, dialog } = await openConsole(t, node);

    await type(username, 'seata');
    await see('Wrong user name or password.');
    await type(password);
    await page.getByRole('link', { name: '1 Failed' }).waitFor();
    await page.keyboard.press('/');
    await type('account:42');
    await see('Who holds it');
    await press('link', work.xid);
    await see('a row was probably changed outside this transaction');
    await see('Has dirty records when undo.');

    await press('button', 'Retry');
    await see('An RM may hear the decision twice');
    await press('button', 'Retry', dialog);
    await see(/Retry did not succeed: .*dirty records/);
    work.heal();
    await press('button', 'Retry');
    await press('button', 'Retry', dialog);
    await see('It has finished: Rollbacked');
    await page.goBack();
    await see('In the history');
    assert.equal(await page.getByText('Who holds it').count(), 0);
    assert.deepEqual([await work.isFree(), problems], [true, []]);

    await page.keyboard.press('/');
    await type(`LockConflictException: row account:42 is locked by ${work.xid}, which is rolling back`);
    await press('link', work.xid);
    await see('It has finished: Rollbacked');
    await node.restart();
    await see('Your login has expired');
  });

  test('stop, resume and the deletions each wait for their confirmation', async (t) => {
    const node = await operatedNode(t, SLOW_RETRIES);
    const work = await stuck([node], 'RollbackRetrying');
    const { page, problems, see, type, press, dialog } = await openConsole(t, node);
    await type(ACCOUNT.username, ACCOUNT.password);
    await press('link', work.xid);

    await press('button', 'Stop retries');
    await see('stay locked');
    await page.keyboard.press('Enter');
    await dialog.waitFor({ state: 'detached' });
    assert.equal(await work.status(), 'RollbackRetrying');
    await press('button', 'Stop retries');
    await press('button', 'Stop retries', dialog);
    await see('An operator stopped its retries');
    await press('button', 'Resume');
    await press('button', 'Resume', dialog);
    await see('so it is being retried');

    await press('button', 'Delete branch');
    await see('can never be rolled back');
    await page.keyboard.press('Escape');
    await press('button', 'Force-delete');
    await see('Its unfinished branches are never rolled back');
    await press('button', 'Force-delete', dialog);
    assert.deepEqual([await dialog.isVisible(), await work.isFree()], [true, false]);
    await press('checkbox', 'I understand that this cannot be undone');
    await press('button', 'Force-delete', dialog);
    await see('It was removed before it finished');
    assert.deepEqual([await work.isFree(), problems], [true, []]);
    assert.deepEqual(node.program.output.match(/(?<=action=)\S+/g), ['stop', 'resume', 'force-delete']);
  });

  test("in Chinese, every page shows clients' markup as text, and a live update spares what is typed", async (t) => {
    const node = await operatedNode(t);
    const text = '<img src=x onerror=alert(1)>"\u202e';
    const options = {
      name: text,
      failure: text,
      pk: text,
      resourceId: text,
      applicationId: text,
      applicationData: text,
    };
    const { xid, rm, tm } = await stuck([node], 'RollbackFailed', options);
    const loser = await tm.begin(60_000, text);
    await rm.register(loser, { lockKey: `account:${text}` });
    await tm.rollback(loser);
    await node.api('PUT', 'console/globalSession/changeGlobalStatus', { xid });
    const { page, problems, see, type } = await openConsole(t, node, 'zh-CN');
    await see('用户名');
    await type(ACCOUNT.username, ACCOUNT.password);

    const pages = { 总览: 'overview', 事务: 'transactions', 客户端: 'clients', 历史: 'history' };
    const more = [
      ['历史', 'outcomes'],
      ['审计', 'audit'],
      ['搜索', `search?q=${encodeURIComponent(text)}`],
      [xid, `transaction?xid=${xid}`],
      ['行锁', 'rows'],
    ];
    for (const [title, place] of [...Object.entries(pages), ...more]) {
      await page.goto(`${page.url().split('#')[0]}#/${place}`);
      await page.getByRole('heading', { level: 1, name: title, exact: true }).waitFor();
      await see(String.raw`<img src=x onerror=alert(1)>"\u202e`);
      assert.equal(await page.locator('main img').count(), 0, place);
    }
    await page.getByLabel('表名:主键').fill('half typed');
    await rm.register(await tm.begin(), { lockKey: 'later:1' });
    await see('later:1');
    assert.equal(await page.locator('input:focus').inputValue(), 'half typed');

    await page.getByRole('link', { name: '总览' }).click();
    await page.locator('.plot path[d*="L"]').first().waitFor({ state: 'attached' });
    await page.getByRole('button', { name: 'English' }).click();
    await see('Hottest rows');
    await page.reload();
    await see('Hottest rows');
    assert.deepEqual(problems, []);
    await assert.rejects(
      page.locator('main').evaluate((main) => main.insertAdjacentHTML('beforeend', '<b>')),
      /Trusted/,
    );
    await page.getByRole('button', { name: 'Log out' }).click();
    await page.reload();
    await see('User name');
  });

  test('a repair is refused if the application decides while its risk is being read', async (t) => {
    const node = await operatedNode(t, SLOW_RETRIES);
    const work = await stuck([node], 'Begin', { type: 'TCC' });
    const { page, see, type, press, dialog } = await openConsole(t, node);
    await type(ACCOUNT.username, ACCOUNT.password);
    await see('No transaction needs attention.');
    await page.keyboard.press('/');
    await type(work.xid);
    await press('button', 'Force-delete');
    await see('Its application may still be working on it');
    work.tm.commit(work.xid);
    await until('the RM is told to commit', () => work.calls.length > 0);
    await press('checkbox', 'I understand that this cannot be undone');
    await press('button', 'Force-delete', dialog);
    await see('Force-delete did not succeed');
    assert.equal(await work.status(), 'Committing');
  });

  test('an outcome that the store has forgotten is read from the history', async (t) => {
    const node = await operatedNode(t, { 'verdict.outcome.retentionMs': 1000 });
    const { xid, heal } = await stuck([node], 'Begin');
    heal();
    await node.api('PUT', 'verdict/rollback', { xid });
    const { see, type, page } = await openConsole(t, node);
    await type(ACCOUNT.username, ACCOUNT.password);
    await until(
      'it is forgotten',
      async () => (await node.api('GET', 'verdict/transaction', { xid })).data.outcome === null,
    );
    await page.goto(`${page.url()}#/transaction?xid=${xid}`);
    await see('It has finished: Rollbacked');
  });

  test('without the history, the pages say so, and repairs still work', async (t) => {
    const node = await operatedNode(t, { 'verdict.history.enabled': false });
    const work = await stuck([node], 'Begin');
    work.heal();
    const { page, problems, see, type, press, dialog } = await openConsole(t, node);
    await type(ACCOUNT.username, ACCOUNT.password);
    await press('link', 'Audit');
    await see('This node keeps no history');
    await page.keyboard.press('/');
    await type(work.xid);
    await page.getByRole('region', { name: 'Timeline' }).getByText('This node keeps no history').waitFor();
    await press('button', 'Roll back now');
    await press('button', 'Roll back now', dialog);
    await see('It has finished: Rollbacked');
    assert.deepEqual([await work.isFree(), problems], [true, []]);
  });

  test("another site cannot use a browser on the namingserver's host, or spend its login attempts", async (t) => {
    const node = await operatedNode(t, await namingserverFor(t));
    const { xid, isFree } = await stuck([node], 'RollbackFailed');
    const sitePort = await siteFor(t, (_request, response) => response.end('another site'));
    const page = await browser.newPage();
    t.after(() => page.close());
    const paths = {
      map: '/vgroup/v1/addVGroup?vGroup=g',
      remove: `/api/v1/console/globalSession/forceDeleteGlobalSession?xid=${xid}`,
    };
    async function attempt({ origin, map, remove }) {
      const headers = { 'x-seata-namespace': 'public' };
      const guess = { method: 'POST', mode: 'no-cors', body: '{"username":"ada","password":"guess"}' };
      await Promise.allSettled([
        fetch(origin + map, { mode: 'no-cors', headers }),
        fetch(origin + map, { headers }),
        fetch(origin + remove, { method: 'DELETE', headers }),
        ...Array.from({ length: 6 }, () => fetch(`${origin}/api/v1/auth/login`, guess)),
      ]);
    }
    await page.goto(`http://127.0.0.1:${sitePort}/`);
    await page.evaluate(attempt, { ...paths, origin: `http://127.0.0.1:${node.port}` });
    assert.equal((await page.goto(`http://127.0.0.1:${node.port}${paths.map}`)).status(), 401);

    // A site whose name has been pointed at the node shares its origin.
    await page.goto(`http://rebound.test:${node.port}/`);
    const remove = async (path) =>
      (await fetch(path, { method: 'DELETE', headers: { 'x-seata-namespace': 'a' } })).status;
    assert.equal(await page.evaluate(remove, paths.remove), 401);

    assert.equal((await logIn(node.port)).body.code, '200');
    await until('both logins are in the log', () => node.program.output.match(/logged in/g).length === 2);
    assert.doesNotMatch(node.program.output, /Mapped|acted|Refused a login/);
    assert.equal(await isFree(), false);
  });
});
