import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchStatus, ExceptionCode, GlobalStatus } from '#codec/enums.js';
import { LEASE_MS } from '#store/contract.js';
import { seededRandom } from '../../support/random.js';
import { startCore } from './harness.js';

async function withBranch(options, type, answer, timeoutMs) {
  const core = await startCore(options);
  core.answer = () => answer;
  const xid = await core.begin(timeoutMs);
  await core.register(xid, type, 't:1');
  return [core, xid];
}

test('each timeout fires in the millisecond after its deadline, and none for a decided transaction', async () => {
  const [core, random, expected] = [await startCore(), seededRandom(1), new Map()];
  for (let count = 0; count < 200; count++) {
    const timeoutMs = random.below(5000);
    const xid = await core.begin(timeoutMs);
    await core.register(xid, 'TCC');
    expected.set(xid, timeoutMs + 1);
  }
  for (const xid of [...expected.keys()].filter(() => random.chance(0.5))) {
    await core.commit(xid);
    expected.set(xid, 0);
  }
  await core.clock.advance(6000);
  assert.deepEqual(new Map(core.calls.map(({ xid, atMs }) => [xid, atMs])), expected);
});

test('a deadline is noticed within a second when the clock jumps past it', async () => {
  const [core, xid] = await withBranch({}, 'TCC');
  core.clock.wallOffsetMs += 3_600_000;
  await core.clock.advance(1000);
  assert.equal(await core.status(xid), 'TimeoutRollbacked');
});

test("retries back off from Seata's period to 10 s, and go out at once when an RM connects", async () => {
  const [core, xid] = await withBranch({}, 'TCC', 'PhaseTwo_CommitFailed_Retryable');
  assert.equal(await core.commit(xid), 'CommitRetrying');
  await core.clock.advance(36_000);
  core.answer = () => {};
  core.coordinator.resourceConnected('db');
  await core.clock.advance(20_000);
  assert.deepEqual(
    core.calls.map(({ atMs }) => atMs),
    [0, 1000, 3000, 7000, 15_000, 25_000, 35_000, 36_000],
  );
  assert.equal(await core.status(xid), 'Committed');
});

for (const [options, answer, status, freed] of [
  [{ rollbackRetryLimitMs: 5000 }, 'absent', 'RollbackRetryTimeout', false],
  [{ rollbackRetryLimitMs: 5000, unlockOnRollbackRetryLimit: true }, 'absent', 'RollbackRetryTimeout', true],
  [{ unlockOnRollbackRetryLimit: true }, 'PhaseTwo_RollbackFailed_Unretryable', 'RollbackFailed', false],
  [{ unlockOnRollbackFailure: true }, 'PhaseTwo_RollbackFailed_Unretryable', 'RollbackFailed', true],
  [{}, 'PhaseTwo_Committed', 'RollbackRetrying', false],
]) {
  test(`a rollback answered ${answer} under ${JSON.stringify(options)} becomes ${status}`, async () => {
    const [core, xid] = await withBranch(options, 'AT', answer);
    await core.rollback(xid);
    await core.clock.advance(5001);
    assert.deepEqual([await core.status(xid), await core.lockable('t:1')], [status, freed]);
  });
}

test('the commit retry limit stops TCC retries, but never those of AT', async () => {
  for (const [type, status] of [
    ['TCC', 'CommitRetryTimeout'],
    ['AT', 'AsyncCommitting'],
  ]) {
    const [core, xid] = await withBranch({ commitRetryLimitMs: 2000 }, type, 'absent');
    await core.commit(xid);
    await core.clock.advance(30_000);
    assert.equal(await core.status(xid), status);
  }
});

test('read-only XA and Saga-annotation branches are called on rollback only', async () => {
  for (const [decision, calls] of [
    ['commit', 0],
    ['rollback', 2],
  ]) {
    const [core, xid] = await withBranch({}, 'SAGA_ANNOTATION');
    await core.coordinator.branches.report(xid, await core.register(xid, 'XA'), BranchStatus.PhaseOne_RDONLY, '');
    await core[decision](xid);
    assert.equal(core.calls.length, calls);
  }
});

test('a retried commit skips branches that are done, and goes past a service that is down', async () => {
  const core = await startCore();
  core.answer = ({ resourceId }) => (resourceId === 'down' ? 'absent' : undefined);
  const xid = await core.begin();
  for (const resourceId of ['first', 'down', 'last']) await core.register(xid, 'TCC', '', resourceId);
  await core.commit(xid);
  await core.clock.advance(3000);
  assert.deepEqual(
    core.calls.map(({ resourceId }) => resourceId),
    ['first', 'down', 'down', 'last', 'down'],
  );
});

test('with parallel branches, one resource does not wait for another', async () => {
  const core = await startCore({ parallelResources: true });
  core.answer = ({ resourceId }) => (resourceId === 'slow' ? new Promise(() => {}) : undefined);
  const xid = await core.begin();
  const ids = [];
  for (const resourceId of ['quick', 'quick', 'slow', 'slow']) ids.push(await core.register(xid, 'AT', '', resourceId));
  core.rollback(xid);
  await core.clock.advance(0);
  assert.deepEqual(
    core.calls.map(({ branchId }) => branchId),
    [ids[3], ids[1], ids[0]],
  );
});

test('undo logs are deleted after three minutes, then once a period', async () => {
  const core = await startCore({ undoLogDeletePeriodMs: 200_000, undoLogSaveDays: 3 });
  await core.clock.advance(400_000);
  assert.deepEqual(core.undoLogDeletions, [
    [180_000, 3],
    [380_000, 3],
  ]);
});

test('no undo log is purged that an unfinished transaction may need', async (t) => {
  const DAY_MS = 86_400_000;
  for (const [type, decision, answer, saveDays, expected] of [
    ['AT', 'rollback', 'PhaseTwo_RollbackFailed_Unretryable', 7, 10],
    ['AT', 'rollback', 'absent', 0, 10],
    ['AT', 'rollback', 'absent', 30, 30],
    ['AT', 'status', undefined, 7, 10],
    ['AT', 'commit', 'absent', 7, 7],
    ['AT', 'rollback', undefined, 7, 7],
  ]) {
    const options = { undoLogSaveDays: saveDays, undoLogDeletePeriodMs: 1000 };
    const [core, xid] = await withBranch(options, type, answer, 20 * DAY_MS);
    await core[decision](xid);
    core.clock.wallOffsetMs += 8 * DAY_MS;
    await core.clock.advance(1000);
    t.mock.method(core.store, 'census', () => Promise.reject(new Error('down')));
    await core.clock.advance(1000);
    assert.deepEqual(core.undoLogDeletions, [[1000, expected]], `${decision} ${answer}`);
  }
});

test('begin is refused at the limit of open transactions, and oversized branches at theirs', async () => {
  const core = await startCore({ openTransactionsMax: 1 });
  const xid = await core.begin();
  assert.equal((await core.begin()).code, ExceptionCode.BeginFailed);
  assert.match((await core.register(xid, 'AT', `t:${'1,'.repeat(300_000)}`)).reason, /the limits are 250000 rows/);
});

test('a call is awaited only while a TM or an operator waits for it', async () => {
  const core = await startCore();
  core.answer = () => 'absent';
  const [xid, abandoned] = [await core.begin(), await core.begin(100)];
  for (const type of ['AT', 'TCC']) await core.register(xid, type);
  await core.register(abandoned, 'TCC');
  await core.commit(xid);
  await core.clock.advance(1000);
  await Promise.all([core.coordinator.operator.retry(xid), core.clock.advance(0)]);
  assert.deepEqual(
    core.calls.map(({ urgency }) => urgency),
    ['background', 'awaited', 'background', 'retry', 'retry', 'awaited', 'awaited'],
  );
});

test('a call that waits its turn keeps the lease, and is withdrawn for an operator without counting as a failure', async (t) => {
  const [core, xid] = await withBranch({ shared: true, rollbackRetryLimitMs: 0 }, 'TCC', 'absent');
  await core.rollback(xid);
  core.answer = () =>
    new Promise((resolve) => {
      core.withdraw = () => resolve('absent');
    });
  const claimsMs = [];
  t.mock.method(core.store, 'claim', async () => claimsMs.push(core.clock.elapsed()) > 0);
  await core.clock.advance(60_000);
  const gapsMs = [...claimsMs, 60_000].slice(1).map((atMs, index) => atMs - claimsMs[index]);
  assert.ok(claimsMs[0] <= 1000 && Math.max(...gapsMs) < LEASE_MS, `${claimsMs}`);
  core.answer = () => {};
  assert.equal(await core.coordinator.operator.retry(xid), GlobalStatus.Rollbacked);
});
