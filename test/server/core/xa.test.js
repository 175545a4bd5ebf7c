import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchStatus, ExceptionCode } from '#codec/enums.js';
import { startCore } from './harness.js';

const NOT_FOUND = {
  commit: 'PhaseTwo_CommitFailed_XAER_NOTA_Retryable',
  rollback: 'PhaseTwo_RollbackFailed_XAER_NOTA_Retryable',
};

/** A transaction with XA branches on `a`, `lost` and `z`, whose XAER_NOTA counts as done after 6 s. */
async function threeBranches(options) {
  const core = await startCore({ xaNotFoundRetryMs: 5000, ...options });
  core.answer = ({ decision, resourceId }) => (resourceId === 'lost' ? NOT_FOUND[decision] : undefined);
  const xid = await core.begin(1000);
  const ids = {};
  for (const resourceId of ['a', 'lost', 'z']) ids[resourceId] = await core.register(xid, 'XA', '', resourceId);
  const failPrepare = (id = ids.lost) =>
    core.coordinator.branches.report(xid, id, BranchStatus.PhaseOne_PrepareFailed, '');
  return {
    core,
    xid,
    failPrepare,
    heard: () => core.calls.map(({ decision, resourceId }) => `${decision} ${resourceId}`),
  };
}

for (const [decision, order, retrying, outcome] of [
  ['commit', ['a', 'lost', 'z'], 'CommitRetrying', 'Committed'],
  ['rollback', ['z', 'lost', 'a'], 'RollbackRetrying', 'Rollbacked'],
]) {
  test(`a ${decision} goes past XAER_NOTA, which is done at its deadline and not failed by the retry limit`, async () => {
    const { core, xid, heard } = await threeBranches({ commitRetryLimitMs: 0, rollbackRetryLimitMs: 0 });
    await core[decision](xid);
    assert.deepEqual(
      heard(),
      order.map((resourceId) => `${decision} ${resourceId}`),
    );
    await core.clock.advance(6000);
    assert.equal(await core.status(xid), retrying);
    await core.clock.advance(1000);
    assert.equal(await core.status(xid), outcome);
  });
}

for (const [decision, failure, expected] of [
  ['commit', 'PhaseTwo_CommitFailed_Retryable', 'CommitRetrying'],
  ['commit', 'PhaseTwo_CommitFailed_Unretryable', 'CommitFailed'],
  ['rollback', 'PhaseTwo_RollbackFailed_Retryable', 'RollbackRetrying'],
  ['rollback', 'PhaseTwo_RollbackFailed_Unretryable', 'RollbackFailed'],
]) {
  test(`behind an XA branch that answers ${failure}, XA branches are told and the others wait`, async () => {
    const core = await startCore();
    core.answer = ({ resourceId }) => (resourceId === 'failing' ? failure : undefined);
    const xid = await core.begin();
    const inOrderOfCalls = Object.entries({ failing: 'XA', tcc: 'TCC', prepared: 'XA' });
    for (const [resourceId, type] of decision === 'commit' ? inOrderOfCalls : inOrderOfCalls.toReversed()) {
      await core.register(xid, type, '', resourceId);
    }
    assert.equal(await core[decision](xid), expected);
    const resourcesOf = (items) => items.map(({ resourceId }) => resourceId);
    assert.deepEqual(resourcesOf(core.calls), ['failing', 'prepared']);
    assert.deepEqual(resourcesOf((await core.store.read(xid)).transaction.branches).sort(), ['failing', 'tcc']);
  });
}

test('XAER_NOTA to a call made before the deadline is not done, however late it arrives', async () => {
  const { core, xid } = await threeBranches();
  const { answer } = core;
  core.answer = (call) => new Promise((resolve) => core.clock.after(3500, () => resolve(answer(call))));
  core.commit(xid);
  await core.clock.advance(10_500);
  assert.equal(await core.status(xid), 'CommitRetrying');
});

test('a failed prepare rolls the other branches back, and the commit is refused', async () => {
  const { core, xid, failPrepare, heard } = await threeBranches();
  assert.equal((await failPrepare(404n)).code, ExceptionCode.BranchTransactionNotExist);
  assert.equal(await core.status(xid), 'Begin');
  assert.equal(await failPrepare(), undefined);
  assert.equal((await core.store.read(xid)).transaction.branches[1].status, BranchStatus.PhaseOne_Failed);
  assert.equal(await core.commit(xid), 'Finished');
  await core.clock.advance(0);
  assert.deepEqual(heard(), ['rollback z', 'rollback a']);
  assert.deepEqual([await core.commit(xid), await core.status(xid)], ['Finished', 'Rollbacked']);
});

test('a failed prepare that is reported after the commit changes no decision, and is logged as an error', async (t) => {
  const { core, xid, failPrepare, heard } = await threeBranches();
  const error = t.mock.method(core.log, 'error');
  await core.commit(xid);
  await failPrepare();
  await core.clock.advance(1000);
  assert.deepEqual([await core.status(xid), heard().length, error.mock.callCount()], ['Committed', 3, 1]);
});
