import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT } from '#bench/rig/paths.js';
import { freePort, run } from '#bench/rig/programs.js';
import { TokenBucket } from '#server/rpc/token-bucket.js';
import { verdictFor } from '../../support/clients.js';
import { ManualClock } from '../../support/manual-clock.js';
import { missing } from '../../support/needs.js';

async function metered(t, properties) {
  const port = await freePort();
  const node = await verdictFor(t, { 'metrics.enabled': true, 'metrics.exporterPrometheusPort': port, ...properties });
  const scrape = async () => (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  return { node, port, scrape };
}

const valueIn = (text, series) =>
  Number(
    text
      .split('\n')
      .find((line) => line.startsWith(`${series} `))
      ?.slice(series.length),
  );
const seata = (meter, status, statistic) =>
  `seata_transaction{applicationId="app",group="group",meter="${meter}",role="tc",${statistic ? `statistic="${statistic}",` : ''}status="${status}"}`;

/** Three commits, two rollbacks, a failed rollback, a lock conflict and an open transaction. */
async function doSomeWork(node, options) {
  const [tm, rm] = [await node.tm(options), await node.rm()];
  for (const ending of ['commit', 'commit', 'commit', 'rollback', 'rollback']) {
    const xid = await tm.begin();
    await rm.register(xid, { type: 'TCC' });
    await tm[ending](xid);
  }
  rm.answer = () => 'PhaseTwo_RollbackFailed_Unretryable';
  const failing = await tm.begin();
  await rm.register(failing, { lockKey: 't:1' });
  await tm.rollback(failing);
  await rm.register(await tm.begin(), { lockKey: 't:1' });
}

test('the counts are exact, and only the summaries and timers of Seata start again', async (t) => {
  const { node, scrape } = await metered(t);
  await doSomeWork(node);
  const [first, second] = [await scrape(), await scrape()];
  for (const [series, before, after = before] of [
    ['verdict_transactions_begun_total', 7],
    ['verdict_transactions_finished_total{outcome="Committed"}', 3],
    ['verdict_transactions_finished_total{outcome="Rollbacked"}', 2],
    ['verdict_transactions_failed_total', 1],
    ['verdict_lock_conflicts_total', 1],
    ['verdict_requests_refused_total{request="branch_register"}', 1],
    ['verdict_request_duration_seconds_bucket{le="+Inf",request="branch_register"}', 7],
    ['verdict_transactions{status="RollbackFailed"}', 1],
    ['verdict_transactions{status="Begin"}', 1],
    ['verdict_clients{role="rm"}', 1],
    [seata('counter', 'active'), 1],
    [seata('counter', 'committed'), 3],
    [seata('counter', 'AfterRollbacked'), 2],
    [seata('summary', 'committed', 'total'), 3, 0],
    [seata('timer', 'rollbacked', 'count'), 2, 0],
    [seata('summary', 'failed', 'count'), 1, 0],
  ]) {
    assert.deepEqual([valueIn(first, series), valueIn(second, series)], [before, after], series);
  }
  assert.ok(valueIn(second, 'verdict_oldest_stuck_transaction_age_seconds') > 0);
  assert.ok(valueIn(second, 'verdict_store_flush_operations_sum') >= 24); // The last begin needs no sync.
  assert.doesNotMatch(first, new RegExp(`${node.port}:\\d+`));
});

test("a scrape with awkward names, and the example rules, pass Prometheus's checker", {
  skip: missing('promtool'),
}, async (t) => {
  const { node, scrape } = await metered(t);
  await doSomeWork(node, { applicationId: `a"} 1\nb\\${'😀'.repeat(100)}` });
  const { status, stderr } = spawnSync('promtool', ['check', 'metrics'], { input: await scrape(), encoding: 'utf8' });
  // Status 3 is advice on style, which Seata's own label names cannot follow.
  assert.equal(status, 3, stderr);
  for (const line of stderr.trim().split('\n'))
    assert.match(line, /^seata_transaction label names should be written in/);
  assert.match(await run('promtool', ['check', 'rules', join(ROOT, 'docs/alert-rules.yml')]), /SUCCESS: 7 rules/);
});

test('clients cannot create series without bound', async (t) => {
  const { node, scrape } = await metered(t);
  await Promise.all(
    Array.from({ length: 520 }, async (_, at) => (await node.tm({ applicationId: `app${at}` })).begin()),
  );
  const active = (await scrape()).split('\n').filter((line) => line.includes('status="active"'));
  assert.equal(active.length, 501);
  assert.match(active.at(-1), /applicationId="\(other\)".* 20$/);
});

test('a metrics port that is taken does not stop the node', async (t) => {
  const { port } = await metered(t);
  const second = await verdictFor(t, { 'metrics.enabled': true, 'metrics.exporterPrometheusPort': port });
  assert.match(second.program.output, /Running without metrics/);
});

test('the rate limit refuses begins as Seata does, and counts them', async (t) => {
  const bucket = { enable: true, bucketTokenNumPerSecond: 0, bucketTokenMaxNum: 2 };
  const properties = Object.fromEntries(
    Object.entries(bucket).map(([key, value]) => [`server.ratelimit.${key}`, value]),
  );
  const { node, scrape } = await metered(t, properties);
  const tm = await node.tm();
  const xids = [await tm.begin(), await tm.begin()];
  await assert.rejects(tm.begin(), { message: /^TransactionException\[rate limit exception/ });
  assert.equal(await tm.commit(xids[0]), 'Committed');
  assert.match(await scrape(), /^seata_rate_limit\{applicationId="app".*"globalBeginFailed".*"count"\} 1$/m);
});

test('the token bucket refills at its rate, up to its size', async () => {
  const clock = new ManualClock();
  const bucket = new TokenBucket({ tokensPerSecond: 10, tokensMax: 5, tokensAtStart: 1 }, clock);
  const taken = [];
  for (const ms of [0, 250, 60_000]) {
    await clock.advance(ms);
    taken.push(Array.from({ length: 9 }, () => bucket.take()).filter(Boolean).length);
  }
  assert.deepEqual(taken, [1, 2, 5]);
});
