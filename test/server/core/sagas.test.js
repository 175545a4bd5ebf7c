import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchType, ExceptionCode, GlobalStatus, nameOf } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { interceptOnce, startCore } from './harness.js';

const ANSWER_AFTER = {
  Committed: 'PhaseTwo_Committed',
  Rollbacked: 'PhaseTwo_Rollbacked',
  CommitRetrying: 'PhaseTwo_CommitFailed_Retryable',
  RollbackRetrying: 'PhaseTwo_RollbackFailed_Retryable',
};

/** As Seata's engine: when called, it reports where it got to, waits for the reply, and then answers. */
function engineReaching(core, statusOf) {
  core.answer = async (call) => {
    if (call.branchId !== -1n) return undefined;
    const status = statusOf(call);
    await core.report(call.xid, status);
    return ANSWER_AFTER[status];
  };
}

const heardByBranches = ({ calls }) =>
  calls
    .filter(({ branchId }) => branchId !== -1n)
    .map(({ decision, type }) => `${nameOf(BranchType, type)} ${decision}`);

test('a timed-out saga that recovers forward is committed', async () => {
  const core = await startCore();
  core.answer = ({ decision }) => (decision === 'rollback' ? 'PhaseTwo_CommitFailed_Retryable' : undefined);
  const xid = await core.begin(100, '$Saga_order');
  await core.clock.advance(5000);
  assert.deepEqual(
    core.calls.map(({ applicationData }) => applicationData),
    ['TimeoutRollbacking', 'CommitRetrying'],
  );
  assert.equal(await core.status(xid), 'Committed');
});

test('a saga that reports an unknown state is compensated', async () => {
  const core = await startCore();
  const xid = await core.begin(60_000, '$Saga_order');
  assert.equal(await core.report(xid, 'UnKnown'), 'RollbackRetrying');
  await core.clock.advance(1000);
  assert.equal(await core.status(xid), 'Rollbacked');
});

for (const [first, later, failure] of [
  ['RollbackRetrying', 'RollbackRetrying', 'RollbackRetryTimeout'],
  ['CommitRetrying', 'CommitRetrying', 'CommitRetryTimeout'],
  ['CommitRetrying', 'RollbackRetrying', 'RollbackRetryTimeout'],
]) {
  test(`a saga that reports ${first}, and ${later} before each answer, backs off and ends as ${failure}`, async () => {
    const core = await startCore({ commitRetryLimitMs: 5000, rollbackRetryLimitMs: 5000 });
    const events = [];
    for (const name of ['reported', 'retrying', 'failed']) core.coordinator.events.on(name, () => events.push(name));
    engineReaching(core, () => later);
    const xid = await core.begin(60_000, '$Saga_order');
    await core.report(xid, first);
    await core.clock.advance(30_000);
    assert.equal(await core.report(xid, later), failure, 'a late report does not revive it');
    await core.clock.advance(30_000);
    assert.deepEqual(
      core.calls.map(({ atMs }) => atMs),
      [1000, 2000, 4000, 5001],
    );
    assert.equal(events.join(' '), `reported ${'reported retrying '.repeat(3)}reported failed reported`);
    assert.match(
      (await core.store.read(xid)).transaction.reason,
      /^the retry limit passed; branch -1 on app#g: the RM/,
    );
    assert.equal(await core.report(xid, 'Rollbacked'), 'Rollbacked');
  });
}

test('a saga that turns at every call meets the retry limit too', async () => {
  const core = await startCore({ commitRetryLimitMs: 5000, rollbackRetryLimitMs: 5000 });
  core.answer = ({ decision }) => ANSWER_AFTER[decision === 'commit' ? 'RollbackRetrying' : 'CommitRetrying'];
  const xid = await core.begin(100, '$Saga_order');
  await core.clock.advance(5001);
  assert.match(await core.status(xid), /RetryTimeout$/);
});

test("the report that ends a running call does not undo an operator's stop", async () => {
  const core = await startCore();
  const xid = await core.begin(100, '$Saga_order');
  core.answer = async () => {
    await core.coordinator.operator.stop(xid, 'by hand');
    await core.report(xid, 'RollbackRetrying');
    return ANSWER_AFTER.RollbackRetrying;
  };
  await core.clock.advance(30_000);
  assert.deepEqual([await core.status(xid), core.calls.length], ['StopRollbackOrRollbackRetry', 1]);
});

const TYPES = ['SAGA', 'AT', 'TCC', 'XA', 'SAGA_ANNOTATION'];
const MIXES = TYPES.flatMap((first) => [
  [first],
  ...TYPES.flatMap((second) => [
    [first, second],
    [first, second, 'AT'],
  ]),
]);
const ENDINGS = {
  'reports Committed': ['commit', (core, xid) => core.report(xid, 'Committed')],
  'reports Rollbacked': ['rollback', (core, xid) => core.report(xid, 'Rollbacked')],
  'reports Finished': ['rollback', (core, xid) => core.report(xid, 'Finished')],
  'is driven forward': ['commit', (core, xid) => core.report(xid, 'CommitRetrying'), 'Committed'],
  'compensates when driven forward': ['rollback', (core, xid) => core.report(xid, 'CommitRetrying'), 'Rollbacked'],
  'times out, and only answers': ['rollback', () => {}],
  'is committed by a TM': ['commit', (core, xid) => core.commit(xid), 'Committed'],
};

for (const [title, [decision, end, reached]] of Object.entries(ENDINGS)) {
  test(`in every mix and order, the branches of a saga that ${title} hear ${decision}`, async () => {
    for (const types of MIXES) {
      for (const name of types[0] === 'SAGA' ? ['$Saga_order', 'joined'] : ['$Saga_order']) {
        const core = await startCore();
        if (reached) engineReaching(core, () => reached);
        const xid = await core.begin(500, name);
        for (const type of types) await core.register(xid, type, 't:1');
        await end(core, xid);
        await core.clock.advance(1000);
        const told = types.filter((type) => type !== 'SAGA' && (decision === 'rollback' || type !== 'SAGA_ANNOTATION'));
        const [heard, expected] = [heardByBranches(core), told.map((type) => `${type} ${decision}`)];
        if (decision === 'commit') assert.deepEqual(heard.sort(), expected.sort(), `${name} ${types}`);
        else assert.deepEqual(heard, expected.reverse(), `${name} ${types}`);
        assert.match(await core.status(xid), decision === 'commit' ? /^Committed/ : /Rollbacked$/);
        assert.equal(await core.lockable('t:1'), true);
      }
    }
  });
}

test('participants hear nothing, and keep their rows, until the state machine has ended', async () => {
  const core = await startCore();
  engineReaching(core, () => 'CommitRetrying');
  const xid = await core.begin(100, '$Saga_order');
  await core.register(xid, 'AT', 't:1');
  await core.clock.advance(20_000);
  assert.deepEqual([heardByBranches(core), await core.lockable('t:1')], [[], false]);
  assert.equal((await core.register(xid, 'AT', 't:2')).code, ExceptionCode.GlobalTransactionNotActive);
  assert.equal(typeof (await core.register(xid, 'SAGA')), 'bigint');
});

test('once a saga has ended, no late report turns its participants, even one that reaches the store', async () => {
  const core = await startCore();
  core.answer = () => 'absent';
  const xid = await core.begin(60_000, '$Saga_order');
  for (const type of ['AT', 'TCC']) await core.register(xid, type, 't:1');
  assert.equal(await core.report(xid, 'Committed'), 'Committed');
  await core.clock.advance(0);
  assert.deepEqual([await core.report(xid, 'Rollbacked'), await core.lockable('t:1')], ['CommitRetrying', true]);
  await core.store.move(xid, TRANSITIONS.sagaBackward, 0);
  core.answer = () => {};
  await core.clock.advance(2000);
  assert.deepEqual(
    [...new Set(core.calls.map(({ decision }) => decision)), await core.status(xid)],
    ['commit', 'Committed'],
  );
});

test("a participant that joins just as its saga's end is reported hears that end", async () => {
  const core = await startCore();
  const xid = await core.begin(60_000, '$Saga_order');
  interceptOnce(core.store, 'read', async (apply) => {
    const found = await apply();
    await core.register(xid, 'TCC');
    return found;
  });
  await core.report(xid, 'Committed');
  await core.clock.advance(0);
  assert.deepEqual(heardByBranches(core), ['TCC commit']);
});

test('a SAGA branch behind another leaves the decision with the TM, also once that other is done', async () => {
  const core = await startCore();
  core.answer = ({ type }) => (type === BranchType.SAGA ? 'PhaseTwo_Rollbacked' : undefined);
  const xid = await core.begin();
  await core.register(xid, 'TCC');
  await core.register(xid, 'SAGA', '', 'order#step', 'engine:10.0.0.1:5');
  assert.equal(await core.report(xid, 'Rollbacked'), 'Begin');
  await core.commit(xid);
  await core.clock.advance(5000);
  assert.equal(await core.status(xid), 'CommitRetrying');
  assert.deepEqual([...new Set(core.calls.map(({ resourceId }) => resourceId))], ['db', 'engine#g']);
});

test('a SAGA branch that comes after the decision of a transaction that is no saga, or races it, is refused', async () => {
  const core = await startCore();
  core.answer = () => 'absent';
  const xid = await core.begin();
  await core.register(xid, 'TCC');
  interceptOnce(core.store, 'addBranch', (apply) => core.commit(xid).then(apply));
  for (let count = 0; count < 2; count++) {
    assert.equal((await core.register(xid, 'SAGA')).code, ExceptionCode.GlobalTransactionNotActive);
  }
  const { status, branches } = (await core.store.read(xid)).transaction;
  assert.deepEqual([status, branches.length], [GlobalStatus.CommitRetrying, 1]);
});

test('an operator cannot turn a transaction into a saga by deleting its first branch', async () => {
  const core = await startCore();
  core.answer = () => 'absent';
  const xid = await core.begin();
  for (const type of ['TCC', 'SAGA']) await core.register(xid, type);
  await core.commit(xid);
  const { operator } = core.coordinator;
  const [first, saga] = (await core.store.read(xid)).transaction.branches;
  for (const action of ['deleteBranch', 'forceDeleteBranch']) {
    await assert.rejects(operator[action](xid, first.branchId), /delete its SAGA branch first/);
  }
  for (const { branchId } of [saga, first]) await operator.forceDeleteBranch(xid, branchId);
  assert.deepEqual((await core.store.read(xid)).transaction?.branches ?? [], []);
});
