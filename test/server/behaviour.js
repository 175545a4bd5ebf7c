// What clients see of a running Verdict, whatever its store.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { until } from '#bench/rig/programs.js';
import { verdictFor } from '../support/clients.js';

const NEVER_MS = 600_000;
const NO_RETRIES = {
  'server.recovery.committingRetryPeriod': NEVER_MS,
  'server.recovery.asyncCommittingRetryPeriod': NEVER_MS,
  'server.recovery.rollbackingRetryPeriod': NEVER_MS,
};

const reaches = (tm, xid, status) => until(`status ${status}`, async () => (await tm.status(xid)) === status);
const heard = (rm, xid) => rm.callsFor(xid).map(({ decision, branchId }) => [decision, branchId]);

/** `prepare()` makes empty storage and resolves with the settings that select it. */
export function coordinatorBehaviour(prepare) {
  // Periodic retries are off, so whatever happens here happens because of an event.
  const withNode = (name, body, properties) =>
    test(name, async (t) => {
      const node = await verdictFor(t, { ...(await prepare()), ...NO_RETRIES, ...properties });
      await body({ node, tm: await node.tm(), rm: await node.rm() });
    });

  withNode('a repeated commit is Committed, past the deadline and after a restart too', async ({ node, tm, rm }) => {
    const xid = await tm.begin(1500);
    const branchId = await rm.register(xid, { type: 'TCC' });
    assert.deepEqual(await Promise.all([tm.commit(xid), tm.commit(xid)]), ['Committed', 'Committed']);
    await sleep(1500);
    assert.deepEqual([await tm.commit(xid), await tm.status(xid), await tm.rollback(xid)], Array(3).fill('Committed'));
    assert.deepEqual(heard(rm, xid), [['commit', branchId]]);
    await node.restart();
    assert.equal(await (await node.tm()).commit(xid), 'Committed');
  });

  withNode('a commit that comes too late gets a status that makes the Java TM throw', async ({ tm, rm }) => {
    rm.answer = () => 'silent';
    const [asked, expired] = [await tm.begin(), await tm.begin(1000)];
    for (const xid of [asked, expired]) await rm.register(xid, { type: 'TCC' });
    const rollback = tm.rollback(asked);
    await until('both rollbacks', () => rm.calls.length === 2);
    assert.deepEqual([await tm.commit(asked), await tm.commit(expired)], ['Finished', 'TimeoutRollbacking']);
    for (const call of rm.calls) call.reply();
    assert.equal(await rollback, 'Rollbacked');
    await reaches(tm, expired, 'TimeoutRollbacked');
    assert.deepEqual([await tm.commit(asked), await tm.commit(expired)], ['Finished', 'TimeoutRollbacked']);
    assert.match(await tm.commit(await tm.begin(-1)), /^TimeoutRollback(ing|ed)$/);
  });

  withNode('a branch that races a rollback or the deadline is refused or rolled back', async ({ tm, rm }) => {
    await Promise.all(
      Array.from({ length: 200 }, async (_, at) => {
        const xid = await tm.begin(at % 2 ? 60_000 : 20);
        const registering = sleep((at * 7) % 40).then(() => rm.register(xid, { lockKey: `t:${at}` }));
        if (at % 2) await sleep(20).then(() => tm.rollback(xid));
        const result = await registering;
        await reaches(tm, xid, at % 2 ? 'Rollbacked' : 'TimeoutRollbacked');
        assert.deepEqual(heard(rm, xid).slice(0, 1), typeof result === 'bigint' ? [['rollback', result]] : []);
        assert.equal(await rm.lockable(`t:${at}`), true);
      }),
    );
  });

  withNode(
    'an AT commit frees the rows and answers without waiting for the RM, which is called at once',
    async ({ tm, rm }) => {
      rm.answer = () => 'silent';
      const xid = await tm.begin();
      await rm.register(xid, { lockKey: 't:1' });
      assert.deepEqual([await rm.lockable('t:1'), await rm.lockable('t:1', xid)], [false, true]);
      assert.deepEqual([await tm.commit(xid), await rm.lockable('t:1')], ['Committed', true]);
      assert.equal(rm.calls.length, 1);
      rm.calls[0].reply();
      await reaches(tm, xid, 'Committed');
    },
  );

  withNode(
    'a disconnect fails the call, and the next suitable RM gets the work at once',
    async ({ node, tm, rm }) => {
      rm.answer = () => {
        rm.wire.close();
        return 'silent';
      };
      const xid = await tm.begin();
      const branchId = await rm.register(xid, { type: 'TCC' });
      assert.equal(await tm.commit(xid), 'CommitRetrying');
      const stranger = await node.rm({ applicationId: 'another' });
      const successor = await node.rm();
      await reaches(tm, xid, 'Committed');
      assert.deepEqual([heard(stranger, xid), heard(successor, xid)], [[], [['commit', branchId]]]);
    },
    { 'transport.rpcTcRequestTimeout': NEVER_MS },
  );

  withNode(
    '2,000 transactions waiting on a silent RM hold up nobody',
    async ({ node, tm, rm }) => {
      const silent = await node.rm({ resources: ['stuck'], applicationId: 'stuck', answer: () => 'silent' });
      const xids = await Promise.all(Array.from({ length: 2000 }, () => tm.begin()));
      await Promise.all(xids.map((xid) => silent.register(xid, { type: 'TCC' })));
      for (const xid of xids) tm.commit(xid);
      await until('all calls', () => silent.calls.length >= xids.length);
      const xid = await tm.begin();
      await rm.register(xid, { type: 'TCC' });
      assert.equal(await tm.commit(xid), 'Committed');
    },
    { 'transport.rpcTcRequestTimeout': NEVER_MS },
  );

  withNode('a failed rollback keeps its record and its locks across a restart', async ({ node, tm, rm }) => {
    rm.answer = () => 'PhaseTwo_RollbackFailed_Unretryable';
    const xid = await tm.begin();
    await rm.register(xid, { lockKey: 't:1' });
    assert.equal(await tm.rollback(xid), 'RollbackFailed');
    await node.restart();
    const [tmAfter, rmAfter] = [await node.tm(), await node.rm()];
    const other = await tmAfter.begin();
    const register = (applicationData) => rmAfter.register(other, { lockKey: 't:1', applicationData });
    assert.deepEqual([await tmAfter.status(xid), await tmAfter.commit(xid)], ['RollbackFailed', 'Finished']);
    assert.deepEqual(
      [await register(''), await register('{"autoCommit":false}')],
      ['LockKeyConflict', 'LockKeyConflictFailFast'],
    );
    assert.deepEqual(rmAfter.calls, []);
  });

  withNode('rollback is in strict reverse order, and a shared row is freed last', async ({ tm, rm }) => {
    rm.answer = () => 'silent';
    const xid = await tm.begin();
    const ids = [];
    for (const lockKey of ['t:shared', 't:failed', 't:own', 't:shared']) ids.push(await rm.register(xid, { lockKey }));
    await rm.report(xid, ids[1], 'PhaseOne_Failed');
    const rollback = tm.rollback(xid);
    for (const [step, branchId] of [ids[3], ids[2], ids[0]].entries()) {
      await until('the next call', () => rm.calls.length > step);
      assert.deepEqual([await rm.lockable('t:shared'), await rm.lockable('t:own')], [false, step === 2]);
      assert.deepEqual(heard(rm, xid).slice(step), [['rollback', branchId]]);
      rm.calls[step].reply();
    }
    assert.deepEqual([await rollback, await rm.lockable('t:shared,failed')], ['Rollbacked', true]);
  });

  withNode('skipCheckLock never changes the answer', async ({ tm, rm }) => {
    const [xid, other] = [await tm.begin(), await tm.begin()];
    const branch = { lockKey: 't:a;x,a;y;u:1', applicationData: '{"skipCheckLock":true}' };
    assert.equal(typeof (await rm.register(xid, branch)), 'bigint');
    assert.equal(typeof (await rm.register(xid, branch)), 'bigint');
    assert.equal(await rm.register(other, { ...branch, lockKey: 'u:1' }), 'LockKeyConflict');
  });

  withNode('large branches survive a kill byte for byte, and their deadline still counts', async ({ node, tm, rm }) => {
    const [xid, expiring] = [await tm.begin(), await tm.begin(3000)];
    const applicationData = '数据😀'.repeat(6000);
    await rm.register(xid, { lockKey: `t:${Array.from({ length: 50_000 }, (_, pk) => pk).join()}` });
    await rm.report(xid, await rm.register(xid, { type: 'TCC', applicationData: '{}' }), 'Registered', applicationData);
    await node.restart();
    const [tmAfter, rmAfter] = [await node.tm(), await node.rm()];
    assert.deepEqual([await rmAfter.lockable('t:0'), await rmAfter.lockable('t:49999')], [false, false]);
    assert.equal(await tmAfter.rollback(xid), 'Rollbacked');
    assert.equal(rmAfter.callsFor(xid)[0].applicationData, applicationData);
    await reaches(tmAfter, expiring, 'TimeoutRollbacked');
  });

  withNode(
    'a hot row goes to its waiters in order of arrival',
    async ({ tm, rm }) => {
      const [holder, ...waiters] = await Promise.all(Array.from({ length: 6 }, () => tm.begin()));
      await rm.register(holder, { lockKey: 't:hot' });
      const granted = [];
      const turns = waiters.map(async (xid) => {
        assert.equal(typeof (await rm.register(xid, { lockKey: 't:hot' })), 'bigint');
        granted.push(xid);
        await tm.commit(xid);
      });
      await rm.lockable('t:hot');
      assert.deepEqual(granted, []);
      await tm.commit(holder);
      await Promise.all(turns);
      assert.deepEqual(granted, waiters);
    },
    { 'verdict.lock.waitMs': 10_000 },
  );

  withNode('a failed XA prepare rolls the transaction back, and its commit is refused', async ({ node, tm }) => {
    const rm = await node.rm({ version: '2.7.0' });
    const xid = await tm.begin();
    const [sound, failed] = [await rm.register(xid, { type: 'XA' }), await rm.register(xid, { type: 'XA' })];
    assert.equal(await rm.report(xid, failed, 'PhaseOne_PrepareFailed'), undefined);
    await reaches(tm, xid, 'Rollbacked');
    assert.equal(await tm.commit(xid), 'Finished');
    assert.deepEqual(heard(rm, xid), [['rollback', sound]]);
  });

  withNode(
    "a saga's AT branch hears the end that the saga reports, also on a retry",
    async ({ node, tm }) => {
      for (const [end, decision, failure] of [
        ['Committed', 'commit', 'PhaseTwo_CommitFailed_Retryable'],
        ['Rollbacked', 'rollback', 'PhaseTwo_RollbackFailed_Retryable'],
      ]) {
        const rm = await node.rm({
          resources: [`step-${end}`],
          answer: () => (rm.calls.length === 1 ? failure : undefined),
        });
        const xid = await tm.begin(60_000, '$Saga_order');
        await rm.register(xid, { lockKey: 't:1' });
        assert.equal(await tm.report(xid, end), end);
        await reaches(tm, xid, end);
        assert.deepEqual(
          [...rm.calls.map((call) => call.decision), await rm.lockable('t:1')],
          [decision, decision, true],
        );
      }
    },
    { 'server.recovery.asyncCommittingRetryPeriod': 50, 'server.recovery.rollbackingRetryPeriod': 50 },
  );

  withNode('a saga ends as its state machine reports, and is otherwise called as a whole', async ({ node, tm }) => {
    const engine = await node.rm({ resources: ['app#group'] });
    const reported = await tm.begin(60_000, '$Saga_order');
    assert.deepEqual([await tm.report(reported, 'Committed'), await tm.status(reported)], ['Committed', 'Committed']);
    const abandoned = await tm.begin(50, '$Saga_order');
    await reaches(tm, abandoned, 'TimeoutRollbacked');
    const calls = engine.calls.map(({ xid, branchId, applicationData }) => [xid, branchId, applicationData]);
    assert.deepEqual(calls, [[abandoned, -1n, 'TimeoutRollbacking']]);
    assert.equal(await tm.report(await tm.begin(), 'Committed'), 'Begin');
  });
}
