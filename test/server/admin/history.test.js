// The history's edges: the log, a node without it, the last release, and what the metrics say.
import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { test } from 'node:test';
import { asFlags, VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { ACCOUNT } from '#bench/rig/databases.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { freePort, Program, until } from '#bench/rig/programs.js';
import { GlobalStatus } from '#codec/enums.js';
import { startBackend } from '../../faults/backends.js';
import { missing } from '../../support/needs.js';
import { plant, plantOrphanedLock } from '../cluster-rows.js';
import { operatedNode, siteFor } from './operator.js';
import { stuck } from './stuck.js';

const FORCE_DELETE = ['DELETE', 'console/globalSession/forceDeleteGlobalSession'];
const ask = async (node, name, parameters) => (await node.api('GET', `verdict/${name}`, parameters)).data;

const checkOf = ({ properties }) =>
  new Program(process.execPath, [VERDICT_MAIN, 'check', ...asFlags(properties)], { cwd: scratchFolder('check') });

async function spaceFor(t, name) {
  const backend = await startBackend(name);
  t.after(backend.stop);
  return backend.newSpace();
}

test('every transaction is logged at debug or with its own setting, and otherwise none that ends plainly', async (t) => {
  const own = { 'verdict.log.transactions': true, 'verdict.log.level': 'info' };
  const counts = [{}, { 'verdict.log.level': 'debug' }, own].map(async (properties) => {
    const node = await operatedNode(t, properties);
    const tm = await node.tm();
    const xids = await Promise.all(Array.from({ length: 600 }, () => tm.begin()));
    await Promise.all(xids.map((xid) => tm.commit(xid)));
    await node.program.stop('SIGTERM');
    return xids.filter((xid) => node.program.output.includes(`finished xid=${xid} outcome=Committed`)).length;
  });
  assert.deepEqual(await Promise.all(counts), [0, 600, 600]);
});

test('each of 30 rollbacks that must be retried has its log line', async (t) => {
  const node = await operatedNode(t);
  const all = await Promise.all(Array.from({ length: 30 }, () => stuck([node], 'RollbackRetrying')));
  await until('all are logged', () =>
    all.every(({ xid }) => node.program.output.includes(`retried xid=${xid} attempts=1`)),
  );
});

for (const name of ['mariadb', 'postgres']) {
  test(`on ${name}, an account that may not create the table runs without the history`, {
    skip: missing(name),
  }, async (t) => {
    const space = await spaceFor(t, name);
    const first = await operatedNode(t, { ...space.properties, 'verdict.history.enabled': false });
    await first.program.stop('SIGTERM');
    await space.sql(
      name === 'mariadb'
        ? `REVOKE CREATE ON ${space.database}.* FROM ${ACCOUNT.user}`
        : `ALTER DATABASE ${space.database} OWNER TO CURRENT_USER; ALTER SCHEMA public OWNER TO CURRENT_USER;
           REVOKE CREATE ON SCHEMA public FROM PUBLIC, ${ACCOUNT.user}`,
    );
    const check = checkOf(space);
    const node = await operatedNode(t, space.properties);
    assert.equal(await check.exited, 0, check.output);
    for (const { output } of [check, node.program])
      assert.match(output, /without the history.*CREATE TABLE.*verdict_history_v1/s);
    assert.deepEqual(await ask(node, 'history'), { isKept: false, events: [], hasMore: false });

    const { xid } = await stuck([node], 'RollbackFailed', { resourceId: 'stock', pk: '42' });
    assert.equal((await node.api(...FORCE_DELETE, { xid })).code, '200');
    await node.program.waitFor(/ERROR A repair is about to free this row .* resourceId=stock table=account pk=42/);

    const cause = JSON.parse(/without the history.* cause=(".*")/.exec(node.program.output)[1]);
    const grant =
      name === 'postgres' ? `GRANT SELECT, INSERT, UPDATE, DELETE ON verdict_history_v1 TO ${ACCOUNT.user}` : '';
    await space.sql(cause.slice(cause.indexOf('CREATE TABLE')));
    if (grant) {
      const ungranted = checkOf(space);
      await ungranted.exited;
      assert.match(ungranted.output, /without the history.*permission denied/s);
      await space.sql(grant);
    }
    await node.restart();
    await node.api(...FORCE_DELETE, { xid });
    assert.equal((await ask(node, 'history')).events.length, 1);
  });
}

test('so does a Redis account that is denied a command of the history', { skip: missing('redis') }, async (t) => {
  const space = await spaceFor(t, 'redis');
  await space.cli('ACL', 'SETUSER', 'default', '-zrevrangebylex');
  const [check, node] = [checkOf(space), await operatedNode(t, space.properties)];
  assert.equal(await check.exited, 0, check.output);
  for (const { output } of [check, node.program]) assert.match(output, /without the history/);
  assert.equal((await ask(node, 'conditions')).hasHistory, false);
});

test("the last release's files open, and it opens them again with a history beside them", {
  skip: missing('released'),
}, async (t) => {
  const dir = scratchFolder('data');
  const old = await operatedNode(t, {}, { dir, released: true });
  const [kept, deleted] = [await stuck([old], 'RollbackFailed'), await stuck([old], 'RollbackFailed')];
  await old.program.stop('SIGTERM');
  const node = await operatedNode(t, {}, { dir, port: old.port });
  await node.api(...FORCE_DELETE, { xid: deleted.xid });
  assert.equal((await ask(node, 'history')).events.find(({ kind }) => kind === 'snapshot').rows[0].pk, deleted.pk);
  await node.program.stop('SIGTERM');
  const back = await operatedNode(t, {}, { dir, port: old.port, released: true });
  assert.deepEqual(
    (await ask(back, 'transactions')).map(({ xid }) => xid),
    [kept.xid],
  );
});

test('a peer of the last release is listed, and nobody is told that its RM is absent', {
  skip: missing('released') || missing('mariadb'),
}, async (t) => {
  const { properties } = await spaceFor(t, 'mariadb');
  const old = await operatedNode(t, properties, { released: true });
  const node = await operatedNode(t, properties);
  const { xid } = await stuck([old], 'RollbackRetrying');
  await until('the cause', async () => (await ask(node, 'transaction', { xid })).live.cause === 'rm-unseen');
  const { nodes } = await ask(node, 'cluster');
  assert.equal(nodes.find(({ address }) => address.endsWith(`:${old.port}`)).state, 'unreported');
});

test("Deleting and orphaned locks count as stuck, and the store's alarm reaches the webhook", {
  skip: missing('redis'),
}, async (t) => {
  const [space, port, posts] = [await spaceFor(t, 'redis'), await freePort(), []];
  const webhook = await siteFor(t, async (request, response) => response.end(void posts.push(await json(request))));
  await plant(space, [[1, GlobalStatus.Deleting]]);
  await plantOrphanedLock(space, 2);
  const node = await operatedNode(t, {
    ...space.properties,
    ...{ 'metrics.enabled': true, 'metrics.exporterPrometheusPort': port },
    'verdict.alerts.webhookUrl': `http://127.0.0.1:${webhook}/`,
  });
  await (await node.tm({ applicationId: 'a\x1b[2J\u200f\u061c' })).begin();
  const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  const text = await scrape();
  assert.match(text, /^verdict_transactions_by_state\{state="failed"\} 1$/m);
  assert.match(text, /^verdict_oldest_stuck_transaction_age_seconds [1-9]\d/m);
  assert.match(text, /^verdict_orphaned_locks 1$/m);
  assert.doesNotMatch(text + node.program.output, /(?!\n)[\p{Cc}\p{Bidi_Control}]/u);

  await space.cli('FLUSHALL');
  const tm = await node.tm();
  const alarm = await until('the alarm', async () => {
    await tm.begin().catch(() => {});
    return posts.find(({ event }) => event === 'alarm');
  });
  assert.equal(alarm.text, `Verdict: ${(await ask(node, 'conditions')).alarms.at(-1).message}`);
  assert.match(await scrape(), /^verdict_store_alarms_total [1-9]/m);
});
