// Races between attempts, sagas, operators and peers, and store operations whose result is unknown.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchType, GlobalStatus } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { StoreRefusal } from '#store/contract.js';
import { interceptOnce, startCore } from './harness.js';

const loseResult = (apply) => apply().then(() => Promise.reject(new Error('lost')));
const isMoveTo = (status) => (_, transition) => transition.to === GlobalStatus[status];

async function stuck(options, types, decision = 'commit') {
  const core = await startCore(options);
  core.answer = () => 'absent';
  const xid = await core.begin();
  const branchIds = [];
  for (const type of types) branchIds.push(await core.register(xid, type));
  await core[decision](xid);
  await core.clock.advance(0);
  return { core, xid, branchIds };
}

test('a saga that reports a retry just behind the failure of its attempt is retried', async () => {
  const core = await startCore();
  const xid = await core.begin(60_000, '$Saga_order');
  core.answer = () => (core.calls.length === 1 ? 'PhaseTwo_RollbackFailed_Unretryable' : undefined);
  const failSlowly = async (apply) => {
    const found = await apply();
    await core.report(xid, 'RollbackRetrying');
    return found;
  };
  interceptOnce(core.store, 'move', failSlowly, isMoveTo('RollbackFailed'));
  await core.rollback(xid);
  await core.clock.advance(1000);
  assert.equal(await core.status(xid), 'Rollbacked');
});

test('a commit is not called refused because an older attempt read Begin', async () => {
  const core = await startCore();
  const xid = await core.begin();
  let endRead;
  interceptOnce(core.store, 'move', () => Promise.reject(new Error('lost')));
  interceptOnce(core.store, 'read', async (apply) => {
    const found = await apply();
    await new Promise((resolve) => {
      endRead = resolve;
    });
    return found;
  });
  await assert.rejects(core.commit(xid));
  await core.clock.advance(0);
  const reply = core.commit(xid);
  await core.clock.advance(0);
  endRead();
  assert.equal(await reply, 'Committed');
});

test('a decision whose result is lost is carried out, and made-up xids leave no work behind', async () => {
  const core = await startCore();
  const xid = await core.begin();
  await core.register(xid, 'TCC');
  interceptOnce(core.store, 'move', loseResult);
  await assert.rejects(core.commit('tc:1:404'));
  assert.equal(core.coordinator.load.inPhaseTwo, 0);
  interceptOnce(core.store, 'move', loseResult);
  await assert.rejects(core.commit(xid));
  await core.clock.advance(0);
  assert.equal(await core.status(xid), 'Committed');
});

for (const [fate, replacement] of [
  ['is lost', loseResult],
  ['comes from a repeat', (apply) => apply().then(apply)],
]) {
  test(`a failure is announced once, also when the store's result ${fate}`, async () => {
    const { core } = await stuck({}, ['TCC']);
    const failures = [];
    core.coordinator.events.on('failed', ({ status }) => failures.push(status));
    core.answer = () => 'PhaseTwo_CommitFailed_Unretryable';
    interceptOnce(core.store, 'move', replacement);
    await core.clock.advance(10_000);
    assert.deepEqual(failures, [GlobalStatus.CommitFailed]);
  });
}

test("an operator's retry tells the status that the attempt left", async () => {
  const { core, xid } = await stuck({}, ['AT']);
  assert.equal(await core.coordinator.operator.retry(xid), GlobalStatus.AsyncCommitting);
  core.answer = () => {};
  assert.equal(await core.coordinator.operator.retry(xid), GlobalStatus.Committed);
});

for (const [when, firstGoodCall] of [
  ['at once', 1],
  ['on a retry', 3],
]) {
  test(`once TCC has confirmed ${when}, the retry limit does not fail the AT branch that is left`, async () => {
    const core = await startCore({ commitRetryLimitMs: 500 });
    core.answer = ({ type }) => (type === BranchType.TCC && core.calls.length >= firstGoodCall ? undefined : 'absent');
    const xid = await core.begin();
    for (const type of ['AT', 'TCC']) await core.register(xid, type);
    await core.commit(xid);
    await core.clock.advance(30_000);
    assert.equal(await core.status(xid), 'AsyncCommitting');
  });
}

test('a node without the RM leaves its peers 15 s from their last progress before it gives up', async () => {
  const { core, xid, branchIds } = await stuck({ shared: true, rollbackRetryLimitMs: 0 }, ['TCC', 'TCC'], 'rollback');
  await core.clock.advance(14_000);
  await core.store.finishBranch(xid, branchIds[1]);
  await core.clock.advance(15_000);
  assert.equal(await core.status(xid), 'RollbackRetrying');
  await core.clock.advance(1000);
  assert.equal(await core.status(xid), 'RollbackRetryTimeout');
});

test('a retry that changes nothing costs the store one read', async (t) => {
  const { core } = await stuck({}, ['TCC']);
  const read = t.mock.method(core.store, 'read');
  await core.clock.advance(1000);
  assert.deepEqual([core.calls.length, read.mock.callCount()], [2, 1]);
});

test('sweeps rest for longer than they take, however many RMs connect', async () => {
  const { store, clock, coordinator } = await startCore({ shared: true });
  const startsMs = [];
  store.due = () => {
    startsMs.push(clock.elapsed());
    return new Promise((resolve) => clock.after(200, () => resolve({ due: [] })));
  };
  for (let count = 0; count < 20; count++) {
    coordinator.resourceConnected('db');
    await clock.advance(100);
  }
  assert.deepEqual(startsMs, [0, 800, 1600]);
});

test('a begin that the store refused, or an operator deleted, does not count as open', async () => {
  const core = await startCore({ openTransactionsMax: 1 });
  interceptOnce(core.store, 'begin', () => Promise.reject(new StoreRefusal('full')));
  await assert.rejects(core.begin(), StoreRefusal);
  await core.coordinator.operator.forceDelete(await core.begin());
  assert.equal(typeof (await core.begin()), 'string');
});

test('what a peer has ended stops counting as open within a minute, and a long timeout still fires on time', async () => {
  const core = await startCore({ shared: true });
  core.store.due = async () => ({ due: [] });
  const [ended, abandoned] = [await core.begin(3_600_000), await core.begin(70_000)];
  await core.store.finish(ended, TRANSITIONS.commit);
  await core.clock.advance(60_000);
  assert.equal(core.coordinator.load.open, 1);
  await core.clock.advance(10_000);
  assert.equal(await core.status(abandoned), 'Begin');
  await core.clock.advance(1);
  assert.equal(await core.status(abandoned), 'TimeoutRollbacked');
});

test('a delete does not guess the decision of a transaction that a Java TC left in Deleting', async () => {
  const { core, xid } = await stuck({}, ['TCC']);
  await core.store.move(xid, { ...TRANSITIONS.stopCommit, to: GlobalStatus.Deleting }, 0);
  core.answer = () => {};
  await assert.rejects(core.coordinator.operator.delete(xid, 'by hand'), /Deleting does not show/);
  assert.deepEqual(
    core.calls.map(({ decision }) => decision),
    ['commit'],
  );
});

test('a short lock key on a huge resourceId is refused before its rows are built', async () => {
  const { coordinator } = await startCore();
  const request = {
    xid: '',
    branchType: BranchType.AT,
    resourceId: 'r'.repeat(2 ** 20),
    lockKey: `t:${'1,'.repeat(99)}`,
  };
  assert.match((await coordinator.branches.isLockable(request)).reason, /the limits are/);
});
