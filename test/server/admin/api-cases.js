// What the HTTP API must do in every store. Work begins on the first node, and the operator uses the last.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { apiOf, logIn } from './operator.js';
import { DIRTY, stuck } from './stuck.js';

const STOPPED = ['StopCommitOrCommitRetry', 'StopRollbackOrRollbackRetry'];
const RETRYING = ['CommitRetrying', 'RollbackRetrying'];
const FAILED = ['CommitFailed', 'RollbackFailed'];
const FIRST_ATTEMPT = ['Committing', 'Rollbacking'];
const ALL = ['Begin', ...FIRST_ATTEMPT, ...RETRYING, ...FAILED, ...STOPPED];

const byDecision = (commit, rollback) => (from) => (from.includes('Commit') ? commit : rollback);
const completed = { status: byDecision('Committed', 'Rollbacked'), heals: true, frees: true };
const discarded = { status: byDecision('CommitFailed', 'RollbackFailed'), frees: true };

/** For each route: where it is allowed, and what it leaves. It is tried in all the other statuses too. */
const ROUTES = {
  // During a first attempt it would wait for the silent RM.
  'PUT globalSession/sendCommitOrRollback': { in: [...RETRYING, ...STOPPED], untried: FIRST_ATTEMPT, ...completed },
  'PUT globalSession/changeGlobalStatus': { in: FAILED, ...completed },
  'PUT globalSession/stopGlobalSession': { in: [...FIRST_ATTEMPT, ...RETRYING], status: byDecision(...STOPPED) },
  'PUT globalSession/startGlobalSession': { in: STOPPED, status: byDecision(...RETRYING) },
  'DELETE globalSession/deleteGlobalSession': { in: [...RETRYING, ...FAILED, ...STOPPED], ...discarded, heals: true },
  'DELETE globalSession/forceDeleteGlobalSession': { in: ALL, ...discarded },
  'PUT branchSession/stopBranchSession': { in: [...FIRST_ATTEMPT, ...RETRYING, ...STOPPED], branches: [14] },
  'PUT branchSession/startBranchSession': { in: [] },
  'DELETE branchSession/deleteBranchSession': {
    in: [...RETRYING, ...FAILED, ...STOPPED],
    branches: [],
    heals: true,
    frees: true,
  },
  'DELETE branchSession/forceDeleteBranchSession': { in: ALL, branches: [], frees: true },
};

export function apiCases(nodes) {
  const api = (...args) => nodes.at(-1).api(...args);
  const detailOf = async (xid) => (await api('GET', 'verdict/transaction', { xid })).data.live;
  const sessionOf = async (xid) => (await api('GET', 'console/globalSession/query', { xid, withBranch: true })).data[0];
  const branchStatuses = async (xid) => (await sessionOf(xid))?.branchSessionVOs.map(({ status }) => status) ?? [];

  test('an operator finds what blocks a row, reads why, retries it and sees the row freed', async () => {
    const work = await stuck(nodes, 'RollbackFailed', { name: 'transfer' });
    const row = { tableName: 'account', pk: work.pk };
    const [{ xid }] = (await api('GET', 'console/globalLock/query', row)).data;
    const { cause, status, lastError, waitingFor, actions } = await detailOf(xid);
    assert.deepEqual([xid, status, cause], [work.xid, 'RollbackFailed', 'data-changed']);
    assert.ok(lastError.endsWith(`PhaseTwo_RollbackFailed_Unretryable: ${DIRTY}`), lastError);
    assert.equal(waitingFor.branchId, work.branchId);
    assert.match(waitingFor.reachableAt, /^bank:127\.0\.0\.1:\d+$/);

    const retry = () => api(actions.retry.method, actions.retry.path.replace('/api/v1/', ''), { xid });
    const tooSoon = await retry();
    assert.deepEqual([tooSoon.code, tooSoon.success], ['500', false]);
    assert.match(tooSoon.message, /did not finish and is RollbackFailed: .*dirty records/);
    assert.equal(await work.isFree(), false);

    work.heal();
    assert.deepEqual(await retry(), { code: '200', message: 'success', success: true, data: null });
    assert.equal((await api('GET', 'console/globalLock/query', row)).total, 0);
    assert.equal(await work.isFree(), true);
    assert.deepEqual((await api('GET', 'verdict/transaction', { xid })).data, {
      xid,
      live: null,
      outcome: 'Rollbacked',
      orphanedLocks: 0,
    });
    const line = `user=ada peer=127.0.0.1 action=retry xid=${xid} was=RollbackFailed result=`;
    await nodes.at(-1).program.waitFor(new RegExp(`${line}"it did not finish.*\n(.*\n)*.*${line}done`));
  });

  test("the queries give Seata's envelope and fields, and filter", async () => {
    const options = { name: 'fields', applicationData: '{"a":1}', resourceId: 'jdbc:x://h/d;password=hunter2' };
    const { xid, branchId, pk, rm } = await stuck(nodes, 'Begin', options);
    const ids = { xid, transactionId: xid.split(':')[2] };
    const [resourceId, times] = ['jdbc:x://h/d;password=***', { gmtCreate: null, gmtModified: null }];
    const page = { code: '200', message: 'success', success: true, pageNum: 1, currPage: 1, total: 1, pages: 1 };

    const sessions = (filter) => api('GET', 'console/globalSession/query', { transactionName: 'fields', ...filter });
    const reply = await sessions({ withBranch: true, pageSize: 10, pageNum: 1, status: '', unknown: 1 });
    const { beginTime } = reply.data[0];
    assert.ok(Math.abs(Date.now() - beginTime) < 600_000);
    const clientId = `bank:127.0.0.1:${rm.wire.socket.localPort}`;
    const branch = { ...ids, ...times, branchId, resourceGroupId: null, resourceId, branchType: 'AT', status: 1 };
    const names = { applicationId: 'shop', transactionServiceGroup: 'group', transactionName: 'fields' };
    const session = { ...ids, ...times, ...names, status: 1, timeout: 600_000, beginTime, applicationData: null };
    const branchSessionVOs = [{ ...branch, clientId, applicationData: '{"a":1}' }];
    assert.deepEqual(reply, { ...page, pageSize: 10, data: [{ ...session, branchSessionVOs }] });
    assert.deepEqual((await sessions({})).data, [{ ...session, branchSessionVOs: [] }]);

    const locks = (filter) => api('GET', 'console/globalLock/query', { pk, ...filter });
    const row = { resourceId, tableName: 'account', pk, rowKey: `${resourceId}^^^account^^^${pk}` };
    const lock = { ...ids, ...times, ...row, branchId, vgroup: 'group' };
    assert.deepEqual(await locks({}), { ...page, pageSize: 20, data: [lock] });

    const filters = [
      [sessions, 'xid', xid, `${xid}0`],
      [sessions, 'applicationId', 'shop', "sho' OR '1'='1"],
      [sessions, 'status', 1, 5],
      [sessions, 'vgroup', 'group', 'other'],
      [sessions, 'timeStart', beginTime, beginTime + 1],
      [sessions, 'timeEnd', beginTime, beginTime - 1],
      [locks, 'xid', xid, 'x'],
      [locks, 'tableName', 'account', 'acc%'],
      [locks, 'transactionId', ids.transactionId, 1],
      [locks, 'branchId', branchId, 1],
    ];
    for (const [query, name, right, wrong] of filters) {
      const totals = [(await query({ [name]: right })).total, (await query({ [name]: wrong })).total];
      assert.deepEqual(totals, [1, 0], name);
    }

    const check = async (id) => (await api('GET', 'console/globalLock/check', { xid, branchId: id })).data;
    assert.deepEqual([await check(branchId), await check(1)], [true, false]);
    const unlock = async (change) => (await api('DELETE', 'console/globalLock/delete', { ...lock, ...change })).code;
    for (const wrong of [{ pk: 'x' }, { branchId: 1 }, { resourceId: 'x' }, { xid: 'a:1:1' }]) {
      assert.equal(await unlock(wrong), '500');
    }
    assert.equal(await rm.lockable(`account:${pk}`), false);
    assert.equal(await unlock({}), '200');
    assert.equal(await rm.lockable(`account:${pk}`), true);
    assert.doesNotMatch(JSON.stringify([await detailOf(xid), await api('GET', 'verdict/clients')]), /hunter2/);
  });

  for (const [route, expected] of Object.entries(ROUTES)) {
    const [method, path] = route.split(' ');
    async function tryIn(from) {
      const work = await stuck(nodes, from);
      const { xid, branchId } = work;
      const [isAllowed, wasFree] = [expected.in.includes(from), await work.isFree()];
      if (isAllowed && expected.heals) work.heal();
      const reply = await api(method, `console/${path}`, { xid, branchId });
      assert.equal(reply.code, isAllowed ? '200' : '500', `${from}: ${reply.message}`);
      const { status, branches, frees } = isAllowed ? expected : { status: () => from, branches: [1] };
      if (status) assert.equal(await work.status(), status(from), from);
      if (branches) assert.deepEqual(await branchStatuses(xid), branches, from);
      assert.equal(await work.isFree(), frees ?? wasFree, from);

      work.disconnect();
      await api('DELETE', 'console/globalSession/forceDeleteGlobalSession', { xid });
      const again = await api(method, `console/${path}`, { xid, branchId });
      assert.deepEqual([again.code, again.message], ['500', 'there is no such live transaction']);
    }
    test(`${path} applies in its statuses and changes nothing in others`, async () => {
      await Promise.all(ALL.filter((status) => !expected.untried?.includes(status)).map(tryIn));
    });
  }

  test('a stopped branch is not called until it is started', async () => {
    const work = await stuck(nodes, 'StopRollbackOrRollbackRetry');
    const ids = { xid: work.xid, branchId: work.branchId };
    await api('PUT', 'console/branchSession/stopBranchSession', ids);
    work.heal();
    await api('PUT', 'console/globalSession/startGlobalSession', ids);
    assert.match((await api('PUT', 'console/globalSession/sendCommitOrRollback', ids)).message, /did not finish/);
    assert.equal((await detailOf(work.xid)).cause, 'branch-stopped');
    assert.equal((await api('PUT', 'console/branchSession/startBranchSession', ids)).code, '200');
    await until('it is rolled back', async () => (await work.status()) === 'Rollbacked');
  });

  test('a stopped transaction keeps its last error, and stays stopped after a retry that falls short', async () => {
    const { xid, status } = await stuck(nodes, 'StopRollbackOrRollbackRetry', { failure: 'disk full' });
    assert.match((await detailOf(xid)).lastError, /^stopped by ada; branch \d+ .*disk full$/);
    assert.equal((await api('PUT', 'console/globalSession/sendCommitOrRollback', { xid })).code, '500');
    assert.equal(await status(), 'StopRollbackOrRollbackRetry');
  });

  test('retrying a commit succeeds only once its background branches are done too', async () => {
    const { xid, status, heal } = await stuck(nodes, 'AsyncCommitting');
    await until('its first attempt is over', async () => (await status()) === 'AsyncCommitting');
    const retry = () => api('PUT', 'console/globalSession/sendCommitOrRollback', { xid });
    assert.match((await retry()).message, /did not finish and is AsyncCommitting/);
    heal();
    await retry();
    await until('it is committed', async () => (await status()) === 'Committed');
  });

  test('a deletion asks the RM first and gives up if it declines; a forced one does not ask', async () => {
    const { xid, calls, isFree } = await stuck(nodes, 'RollbackFailed');
    assert.match((await api('DELETE', 'console/globalSession/deleteGlobalSession', { xid })).message, /dirty records/);
    assert.deepEqual([calls, await isFree()], [['rollback', 'commit'], false]);
    await api('DELETE', 'console/globalSession/forceDeleteGlobalSession', { xid });
    assert.deepEqual([calls.length, await isFree()], [2, true]);
  });

  test("the first node's token is good on the last, which is ready", async () => {
    const other = await apiOf(nodes.at(-1).port, (await logIn(nodes[0].port)).body.data);
    assert.equal((await other('GET', 'verdict/census')).success, true);
    assert.equal((await fetch(`http://127.0.0.1:${nodes.at(-1).port}/ready`)).status, 200);
  });
}

/** Long, so that the operator and not a timer is what moves these transactions on. */
export const SLOW_RETRIES = {
  'server.recovery.committingRetryPeriod': 600_000,
  'server.recovery.rollbackingRetryPeriod': 600_000,
  'transport.rpcTcRequestTimeout': 600_000,
};
