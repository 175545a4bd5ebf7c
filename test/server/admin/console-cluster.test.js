// An operator's night shift: two nodes on one Redis, behind one proxy that asks for a password of its own.
// With SCREENSHOTS=FOLDER, each step leaves a picture at desktop and at phone width.
import assert from 'node:assert/strict';
import { request } from 'node:http';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { Redis } from 'ioredis';
import { redisProperties, startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { missing } from '../../support/needs.js';
import { sharedBrowser, WAIT_MS_MAX } from './browser.js';
import { ACCOUNT, operatedNode, siteFor } from './operator.js';
import { DIRTY } from './stuck.js';

const PROXY_LOGIN = 'gate:keeper';
const PREFIX = '/verdict/';
const VIEWER = { username: 'viewer', password: 'only looking' };
const SIZES = { desktop: { width: 1280, height: 800 }, phone: { width: 375, height: 667 } };
const SHOP = 'jdbc:mysql://db/shop';
const JAVA_XID = '10.0.4.7:8091:2612341234567007001';
const WAITING = 300;
const HOUR_MS = 3_600_000;

/** Takes the nodes in turn, so that no two requests in a row see the same one. It passes every header on, as nginx does. */
function proxyFor(t, nodes) {
  let turn = 0;
  return siteFor(t, (incoming, response) => {
    const { method, url, headers } = incoming;
    if (headers.authorization !== `Basic ${btoa(PROXY_LOGIN)}`) {
      return response.writeHead(401, { 'www-authenticate': 'Basic realm="ops"' }).end('Authorization Required');
    }
    if (!url.startsWith(PREFIX)) return response.writeHead(404).end();
    const { port } = nodes[turn++ % nodes.length];
    const options = { host: '127.0.0.1', port, method, headers, path: url.slice(PREFIX.length - 1), agent: false };
    const outgoing = request(options, (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers)));
    incoming.pipe(outgoing.on('error', () => (response.headersSent ? response : response.writeHead(502)).end()));
  });
}

/** What a Java TC leaves in Redis when it gives up a rollback. */
async function leaveLockBehind({ port }, pk) {
  const client = new Redis({ host: '127.0.0.1', port });
  const rowKey = `${SHOP}^^^account^^^${pk}`;
  const [key, branchId] = [`SEATA_ROW_LOCK_${rowKey}`, '2612341234567007002'];
  const transactionId = JAVA_XID.split(':')[2];
  await client.hset(key, {
    xid: JAVA_XID,
    transactionId,
    branchId,
    resourceId: SHOP,
    tableName: 'account',
    pk,
    rowKey,
    status: 1,
  });
  await client.hset(`SEATA_GLOBAL_LOCK${JAVA_XID}`, branchId, key);
  client.disconnect();
}

/** All situations at once. Each RM is connected to one node only, so half of the requests reach the other. */
async function causeTrouble([first, second]) {
  const [tm, batchTm] = await Promise.all(
    ['orders', 'billing'].map((applicationId) => first.tm({ applicationId, version: '2.6.0' })),
  );
  const dirty = new Set();
  const accounts = await first.rm({
    applicationId: 'accounts',
    resources: [SHOP],
    answer({ decision, branchId, reply }) {
      if (decision === 'commit' || !dirty.has(branchId)) return undefined;
      reply('PhaseTwo_RollbackFailed_Unretryable', DIRTY);
      return 'silent';
    },
  });

  const coupons = await second.rm({ applicationId: 'coupons', resources: ['reserveCoupon'] });
  const gone = await tm.begin(HOUR_MS, 'checkout');
  await accounts.register(gone, { lockKey: 'account:1' });
  await coupons.register(gone, { type: 'TCC', applicationData: '{"actionContext":{"coupon":"SPRING-7"}}' });
  coupons.wire.socket.destroy();
  await tm.rollback(gone);

  const failed = await tm.begin(HOUR_MS, 'transfer');
  await accounts.register(failed, { lockKey: 'ledger:9' });
  dirty.add(await accounts.register(failed, { lockKey: 'account:2' }));
  await tm.rollback(failed);

  const open = await batchTm.begin(HOUR_MS, 'monthEnd');
  await accounts.register(open, { lockKey: 'account:42' });
  const loser = await tm.begin(HOUR_MS, 'checkout');
  assert.equal(await accounts.register(loser, { lockKey: 'account:42' }), 'LockKeyConflict');
  await tm.rollback(loser);

  const stock = await first.rm({
    applicationId: 'stock',
    resources: ['reserveStock'],
    answer: () => 'PhaseTwo_CommitFailed_Retryable',
  });
  const waiting = await Promise.all(
    Array.from({ length: WAITING }, async () => {
      const xid = await tm.begin(HOUR_MS, 'restock');
      await stock.register(xid, { type: 'TCC' });
      await tm.commit(xid);
      return xid;
    }),
  );
  return { tm, accounts, stock, gone, failed, open, loser, waiting };
}

describe('through two nodes behind a proxy', { skip: missing('chromium', 'redis') }, () => {
  const browser = sharedBrowser();

  test('each dead end is found, understood and repaired, and its timeline outlives both nodes', async (t) => {
    const redis = await startRedis(['--appendfsync', 'always']);
    t.after(() => redis.program.stop());
    await leaveLockBehind(redis, '7');
    const properties = {
      ...redisProperties(redis),
      'verdict.console.viewer.password': VIEWER.password,
      // So that only an operator's retry can end the waiting commits.
      'server.recovery.committingRetryPeriod': 600_000,
    };
    const nodes = await Promise.all([operatedNode(t, properties), operatedNode(t, properties)]);
    const { tm, accounts, stock, gone, failed, open, loser, waiting } = await causeTrouble(nodes);
    const url = `http://${PROXY_LOGIN}@127.0.0.1:${await proxyFor(t, nodes)}${PREFIX}`;
    const { page, problems, see, type, dialog } = await browser.openConsole(t, url, { viewport: SIZES.desktop });
    await type(ACCOUNT.username, ACCOUNT.password);

    const region = (name) => page.getByRole('region', { name, exact: true });
    const button = (name, scope = page) => scope.getByRole('button', { name, exact: true });
    const lineOf = (text) => region('Need attention').getByRole('listitem').filter({ hasText: text });
    async function goTo(name) {
      await page.getByRole('navigation', { name: 'Sections' }).getByRole('link', { name }).click();
      await page.getByRole('heading', { level: 1, name }).waitFor();
    }
    const rowsWith = (text, count) =>
      until(
        `${count} rows with ${text}`,
        async () => (await page.locator('tbody tr', { hasText: text }).count()) === count,
      );
    async function search(text) {
      await page.getByRole('search').getByRole('textbox').focus();
      await type(text);
    }
    async function repair(name, scope) {
      await button(name, scope).click();
      await dialog.waitFor();
      await look(`confirm-${name}`);
      for (const tick of await dialog.getByRole('checkbox').all()) await tick.check();
      await button(name, dialog).click();
    }
    /** On a phone nothing sticks out sideways, and the `safe` repair needs no scrolling and is above the others. */
    async function look(name, safe, shown = page) {
      for (const size of ['phone', 'desktop']) {
        await shown.setViewportSize(SIZES[size]);
        await shown.evaluate('scrollTo(0, 0)');
        assert.equal(
          await shown.evaluate('document.documentElement.scrollWidth'),
          SIZES[size].width,
          `${name} ${size}`,
        );
        if (process.env.SCREENSHOTS)
          await shown.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${size}.png`), fullPage: true });
        if (safe === undefined) continue;
        const { y, height } = await button(safe).boundingBox();
        assert.ok(y + height <= SIZES[size].height, `${safe} is in view on a ${size}`);
        for (const other of await page.locator('button.danger').all()) assert.ok((await other.boundingBox()).y > y);
      }
    }
    const rollbacksOf = (xid) => accounts.callsFor(xid).filter(({ decision }) => decision === 'rollback');

    await t.test('any node shows the whole cluster', async () => {
      await see('2 of 2 nodes ready');
      await lineOf('keeps other transactions from its rows').waitFor();
      await until('five causes', async () => (await lineOf('').count()) === 5, WAIT_MS_MAX);
      await look('overview');
      await goTo('Nodes');
      await rowsWith('Ready', 2);
      await rowsWith('in step', 2);
      await look('nodes');
      await nodes[1].rm({ applicationId: 'audit-trail', resources: ['app:secret@tcp(db:3306)/trail'] });
      await goTo('Clients');
      await rowsWith('audit-trail', 1);
      await rowsWith(`127.0.0.1:${nodes[0].port}`, 4);
      assert.doesNotMatch(await page.locator('main').innerText(), /secret/);
      await look('clients');
    });

    await t.test('search takes what people paste, and lists filter', async () => {
      const line = `get global lock fail, xid:${loser}, lockKeys:account:42`;
      for (const text of ['42', 'account：42', '`ACCOUNT`:41,42', `${SHOP}^^^account^^^42`, line]) {
        await search(text);
        await page.locator('.sought', { hasText: text }).waitFor();
        await region('Who holds it').getByRole('link', { name: open }).waitFor();
      }
      await look('search');
      await search('billing');
      await region('Unfinished transactions').getByRole('link', { name: open }).waitFor();
      await search(open.split(':')[2]);
      await page.getByRole('heading', { level: 1, name: open }).waitFor();
      await search('no such thing');
      await see('Nothing was found.');

      await goTo('Transactions');
      await region('By cause').getByRole('listitem').first().waitFor();
      await look('transactions');
      await page.getByLabel('Application', { exact: true }).fill('billing');
      await button('Filter').click();
      await rowsWith('', 1);
      await page.getByLabel('To', { exact: true }).fill('2020-01-01T00:00');
      await button('Filter').click();
      await see('Nothing matches.');
      await page.getByLabel('To', { exact: true }).fill('');
      await page.getByLabel('From', { exact: true }).fill('2020-01-01T00:00');
      await button('Filter').click();
      await rowsWith(open, 1);
    });

    await t.test('the read-only account sees it all, in Chinese, and is offered no repair', async (t) => {
      const viewer = await browser.openConsole(t, url, { locale: 'zh-CN' });
      await viewer.type(VIEWER.username, VIEWER.password);
      await viewer.see('只读');
      await viewer.page.getByRole('link', { name: failed }).waitFor();
      assert.equal(await viewer.page.locator('main button').count(), 0);
      await look('viewer-overview', undefined, viewer.page);
      await viewer.page.getByRole('link', { name: failed }).click();
      await viewer.see('当前账号只能查看');
      await viewer.page.getByRole('heading', { name: '失败', exact: true }).waitFor();
      assert.equal(await viewer.page.locator('main button').count(), 0);
      await look('viewer-transaction', undefined, viewer.page);
    });

    await t.test('a service is gone for good: its branch is given up, and the rest roll back', async () => {
      await goTo('Overview');
      await lineOf('coupons').getByRole('link', { name: 'Inspect' }).click();
      await see('If that service is gone for good, force-delete its branch');
      await see('Attempt fell short');
      await look('service-gone', 'Retry');
      assert.equal(rollbacksOf(gone).length, 0);
      await repair('Force-delete branch');
      await see('It has finished: Rollbacked');
      await see('must be checked by hand');
      assert.deepEqual([rollbacksOf(gone).length, await accounts.lockable('account:1')], [1, true]);
    });

    await t.test('a lock without a transaction is freed', async () => {
      await goTo('Overview');
      await lineOf('no longer exists').getByRole('link').click();
      await rowsWith('account:7', 1);
      await look('orphans');
      await page.getByRole('link', { name: JAVA_XID }).click();
      await see('A Java TC leaves such locks');
      await look('orphan');
      assert.equal(await accounts.lockable('account:7'), false);
      await repair('Unlock');
      await see('The rows are free.');
      assert.equal(await accounts.lockable('account:7'), true);
    });

    await t.test('once the failed branch is deleted, the advice is to retry', async () => {
      await goTo('Overview');
      await lineOf(DIRTY).getByRole('link', { name: 'Inspect' }).click();
      await see('a row was probably changed outside this transaction');
      await button('Delete branch').waitFor();
      await look('data-changed', 'Retry');
      await repair('Delete branch');
      await see('Retry, so that the remaining branches hear the decision');
      await look('branch-deleted', 'Retry');
      await repair('Retry');
      await see('It has finished: Rollbacked');
      assert.equal(await accounts.lockable('ledger:9;account:2'), true);
    });

    await t.test('an open transaction that blocks others is rolled back now', async () => {
      await goTo('Overview');
      await lineOf('monthEnd').getByRole('link', { name: 'Inspect' }).click();
      await see('Branches turned away from its rows: 1');
      await look('blocking', 'Roll back now');
      await repair('Roll back now');
      await see('It has finished: Rollbacked');
      assert.deepEqual([rollbacksOf(open).length, await accounts.lockable('account:42')], [1, true]);
    });

    await t.test('all that wait for one RM are retried at once', async () => {
      await goTo('Overview');
      await lineOf('reserveStock').getByRole('link', { name: 'Show them' }).click();
      await see(`${WAITING} in all`);
      assert.doesNotMatch(await page.locator('main').innerText(), /not connected|no suitable RM/);
      await button('Retry all').waitFor();
      await look('group', 'Retry all');
      stock.answer = () => {};
      await repair('Retry all');
      await see(`${WAITING} of ${WAITING} have finished.`);
      assert.deepEqual(new Set(await Promise.all(waiting.map((xid) => tm.status(xid)))), new Set(['Committed']));
      await goTo('Overview');
      await see('No transaction needs attention.');
      // The browser logs the proxy's first request for its password.
      assert.deepEqual(
        problems.filter((problem) => !problem.includes('401')),
        [],
      );
    });

    await t.test('a store that is down is said plainly, until it is back', async () => {
      await redis.program.stop();
      await see('The store is down');
      await see('no transaction can begin, commit or roll back');
      await look('store-down');
      await redis.start();
      await until('the banner to go', async () => (await page.locator('.notice.failed').count()) === 0, WAIT_MS_MAX);
    });

    await t.test('after both nodes restart, the timelines and the audit are there', async () => {
      await Promise.all(nodes.map((node) => node.program.stop('SIGTERM')));
      await see('the proxy answers with HTTP 502');
      await Promise.all(nodes.map((node) => node.restart()));
      const timelines = [
        [
          'service-gone',
          gone,
          ['Began', 'Attempt fell short', 'Force-delete branch', 'Kept for mending', 'Finished'],
          /SPRING-7/,
        ],
        ['orphan', JAVA_XID, ['Unlock', 'Kept for mending'], /account:7/],
        [
          'data-changed',
          failed,
          ['Began', 'Failed', 'Delete branch', 'Kept for mending', 'Retry', 'Finished'],
          /dirty records/,
        ],
        ['blocking', open, ['Began', 'Roll back now'], /Begin → Rollback/],
        ['group', waiting[0], ['Began', 'Attempt fell short', 'Retry', 'Finished'], /PhaseTwo_CommitFailed_Retryable/],
      ];
      for (const [name, xid, steps, detail] of timelines) {
        await search(xid);
        await page.getByRole('heading', { level: 1, name: xid }).waitFor();
        await region('Timeline').getByText(`by ${ACCOUNT.username}`).first().waitFor();
        const shown = await region('Timeline').getByRole('heading', { level: 3 }).allInnerTexts();
        // A node that lacks the RM adds attempts of its own.
        assert.match(shown.join(), new RegExp(steps.join(',(.*,)?')), name);
        assert.match(await region('Timeline').innerText(), detail);
        await look(`timeline-${name}`);
      }
      await goTo('Audit');
      await rowsWith('restock', 50);
      await page.getByRole('link', { name: 'Older' }).click();
      await page.getByRole('link', { name: 'Newer' }).and(page.locator('[href]')).waitFor();
      await page.goto(`${page.url().split('#')[0]}#/audit?pageNum=${WAITING / 50 + 1}`);
      await rowsWith('Force-delete branch', 1);
      assert.deepEqual(await page.locator('tbody strong').allInnerTexts(), [
        'Roll back now',
        'Retry',
        'Delete branch',
        'Unlock',
        'Force-delete branch',
      ]);
      await look('audit');
      await goTo('History');
      await page.getByLabel('Application', { exact: true }).fill('billing');
      await button('Filter').click();
      await page.getByRole('link', { name: 'Clear' }).waitFor();
      await rowsWith('Roll back now', 1);
      await rowsWith('orders', 0);
      await look('history');
    });

    await t.test("the store's alarms are shown until they are dismissed", async (t) => {
      const client = new Redis({ host: '127.0.0.1', port: redis.port });
      t.after(() => client.disconnect());
      const newTm = await nodes[0].tm();
      await newTm.begin();
      await client.flushdb();
      await newTm.begin().catch(() => {});
      await see('Redis went back in time and lost acknowledged work');
      await look('alarm');
      await button('Dismiss').click();
      assert.equal(await page.getByText('has raised an alarm').count(), 0);
    });
  });
});
