import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { HotRows } from '#server/admin/activity/hot-rows.js';
import { Latencies } from '#server/admin/activity/latencies.js';
import { rowOf } from '#store/rows.js';
import { SLOW_RETRIES } from './api-cases.js';
import { operatedNode } from './operator.js';
import { stuck } from './stuck.js';

test('what needs attention is listed with its cause, the failed before the retrying', async (t) => {
  const node = await operatedNode(t, SLOW_RETRIES);
  const works = [];
  for (const status of ['Begin', 'CommitRetrying', 'RollbackRetrying', 'CommitFailed', 'StopCommitOrCommitRetry']) {
    works.push(await stuck([node], status, { applicationId: status }));
  }
  const [open, retrying, absent, failed, stopped] = works;
  absent.disconnect();
  await until('its RM is gone', async () => (await node.api('GET', 'verdict/clients')).total === 5);
  await node.api('PUT', 'console/globalSession/changeGlobalStatus', { xid: failed.xid });

  const list = async (parameters) => (await node.api('GET', 'verdict/transactions', parameters)).data;
  const pages = [
    await list({ state: 'attention', pageSize: 3 }),
    await list({ state: 'attention', pageSize: 3, pageNum: 2 }),
  ];
  assert.deepEqual(
    pages.flat().map(({ xid, cause, attempts, waitingFor }) => [xid, cause, attempts, waitingFor.resourceId]),
    [
      [failed.xid, 'failed', 2, failed.resourceId],
      [stopped.xid, 'stopped', 1, stopped.resourceId],
      [retrying.xid, 'retrying', 1, retrying.resourceId],
      [absent.xid, 'rm-absent', 1, absent.resourceId],
    ],
  );
  assert.deepEqual(
    (await list({ state: 'open' })).map(({ xid, cause }) => [xid, cause]),
    [[open.xid, 'open']],
  );
  const census = { open: 1, finishing: 0, retrying: 2, stopped: 1, failed: 1 };
  assert.deepEqual((await node.api('GET', 'verdict/census')).data, census);
});

test('activity shows conflicts, outcomes, latency and clients', async (t) => {
  const node = await operatedNode(t);
  const { tm, rm, xid, pk, resourceId, heal } = await stuck([node], 'Begin');
  const loser = await tm.begin();
  for (let tries = 0; tries < 3; tries++) await rm.register(loser, { lockKey: `account:${pk}` });
  await tm.rollback(loser);
  let last;
  for (let commits = 0; commits < 60; commits++) {
    last = await tm.begin();
    await tm.commit(last);
  }
  heal();
  await until('the last is removed', async () => (await tm.status(last)) === 'Committed');
  const { hotRows, outcomes } = await until('each kind is in a sample', async () => {
    const { data } = await node.api('GET', 'verdict/activity');
    const fields = ['committedPerSecond', 'notCommittedPerSecond', 'conflictsPerSecond', 'latencyP99Ms', 'open'];
    return fields.every((field) => data.samples.some((sample) => sample[field] > 0)) && data;
  });
  assert.deepEqual(hotRows, [{ resourceId, table: 'account', pk, conflicts: 3, lastAtMs: hotRows[0].lastAtMs }]);
  assert.deepEqual([outcomes.length, outcomes[0].xid, outcomes[0].status], [51, last, 'Committed']);
  assert.deepEqual([outcomes[50].xid, outcomes[50].status], [loser, 'Rollbacked']);
  assert.equal((await node.api('GET', 'verdict/locks', { pk })).data[0].holder.xid, xid);

  await node.rm({ applicationId: 'old', version: '1.4.2', resources: ['a', 'b'] });
  const clients = (await node.api('GET', 'verdict/clients')).data;
  assert.deepEqual(
    clients.map(({ applicationId, roles, version, resources }) => [applicationId, roles, version, resources]),
    [
      ['bank', ['RM'], '2.0.0', [resourceId]],
      ['old', ['RM'], '1.4.2', ['a', 'b']],
      ['shop', ['TM'], '2.6.0', []],
    ],
  );

  for (const [method, path, parameters, message] of [
    ['GET', 'console/globalSession/query', { pageNum: 'two' }, 'pageNum must be a whole number'],
    ['GET', 'console/globalSession/query', { pageNum: 1e12 }, 'pageNum must be at most 10000000'],
    ['GET', 'console/globalSession/query', { status: 99 }, 'status must be the code of a global status'],
    ['GET', 'console/globalLock/query', { branchId: 2n ** 63n }, 'branchId must be a 63-bit id'],
    ['GET', 'console/globalLock/query', { timeStart: 1 }, 'locks cannot be filtered by time'],
    ['GET', 'verdict/transactions', { state: 'x' }, /^state must be one of attention, all, open/],
    ['PUT', 'console/globalSession/stopGlobalSession', {}, 'xid is required'],
    ['DELETE', 'console/branchSession/forceDeleteBranchSession', { xid }, 'branchId is required'],
  ]) {
    const reply = await node.api(method, path, parameters);
    assert.equal(reply.code, '400');
    assert.match(reply.message, new RegExp(message));
  }
});

test('a saga waits for its state machine, and its branches cannot be repaired one by one', async (t) => {
  const node = await operatedNode(t, SLOW_RETRIES);
  const [tm, rm] = [await node.tm(), await node.rm()];
  const xid = await tm.begin();
  const branchId = await rm.register(xid, { type: 'SAGA' });
  await tm.rollback(xid);
  const { cause, waitingFor, actions } = (await node.api('GET', 'verdict/transaction', { xid })).data.live;
  assert.deepEqual([cause, waitingFor.resourceId, 'delete-branch' in actions], ['rm-absent', 'app#group', false]);
  const refused = await node.api('DELETE', 'console/branchSession/forceDeleteBranchSession', { xid, branchId });
  assert.match(refused.message, /belong to its state machine/);
});

test('paging reaches the last of 100,000 open transactions, in pages of a bounded size', async (t) => {
  const node = await operatedNode(t, { 'store.file.flushDiskMode': 'async' });
  const tm = await node.tm();
  const xids = [];
  while (xids.length < 100_000)
    xids.push(...(await Promise.all(Array.from({ length: 2000 }, () => tm.begin(600_000)))));
  const query = (parameters) => node.api('GET', 'console/globalSession/query', parameters);
  for (const pageNum of [1, 57, 100, 101]) {
    const { data, total, pages, pageSize } = await query({ pageNum, pageSize: 1_000_000 });
    assert.deepEqual([total, pages, pageSize], [100_000, 100, 1000]);
    assert.deepEqual(
      data.map(({ xid }) => xid),
      xids.slice((pageNum - 1) * 1000, pageNum * 1000),
    );
  }
  assert.equal((await query({ pageSize: 1000, withBranch: true })).data.length, 100);
  assert.equal((await node.api('GET', 'verdict/transactions', { pageNum: 5000 })).data.at(-1).xid, xids.at(-1));
});

test('latency quantiles are within 7% at every scale', () => {
  const latencies = new Latencies();
  assert.equal(latencies.quantile(0.5), null);
  for (let scale = 0.01; scale < 10_000; scale *= 1.37) {
    latencies.clear();
    for (let step = 1; step <= 100; step++) latencies.add(step * scale);
    for (const step of [50, 99]) assert.ok(Math.abs(latencies.quantile(step / 100) / (step * scale) - 1) < 0.07);
  }
  latencies.clear();
  latencies.add(0);
  latencies.add(1e12);
  assert.ok(latencies.quantile(0.5) < 0.01 && latencies.quantile(1) > 1e6);
});

test('a hot row stands out of a flood of others, within bounds, and is forgotten in time', () => {
  const rows = new HotRows();
  for (let second = 0; second < 20; second++) {
    for (let n = 0; n < 5120; n++) rows.add(rowOf('db', 't', n % 4 === 0 ? 'hot' : `${second}-${n}`.padEnd(600, 'x')));
    rows.tally(second * 1000);
  }
  const all = rows.top(Number.POSITIVE_INFINITY, 20_000);
  assert.deepEqual([all[0].row.pk, all[0].conflicts, all[1].row.pk.length], ['hot', 25_600, 512]);
  assert.ok(all.length <= 1000);
  assert.deepEqual(rows.top(10, 300_000), []);
});
