// The contents of the stored fixtures. Later formats may add to them, but what is here must stay as it is.
import assert from 'node:assert/strict';
import { BranchStatus, BranchType, GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS as T } from '#server/core/transitions.js';
import { parseRows, rowOf } from '#store/rows.js';
import { RESOURCE } from '../../support/stores.js';

const FIRST_ID = 8_314_502_239_406_342_000n;
const BEGAN_MS = Date.UTC(2026, 0, 1);
const SCOPE = { namespace: 'public', cluster: 'default' };
const LONG_ROW = `${'t'.repeat(64)}:${'k'.repeat(140)}`;

const CASES = [
  { status: S.Begin, moves: [], branches: [{ lockKey: '订单:1,é2' }, { lockKey: LONG_ROW }] },
  {
    status: S.CommitRetrying,
    moves: [T.commit, T.retryCommit],
    fields: { applicationId: 'a'.repeat(56), name: '名'.repeat(300) },
    branches: [{ type: BranchType.TCC, applicationData: '数😀'.repeat(1500) }, { type: BranchType.SAGA_ANNOTATION }],
  },
  {
    status: S.AsyncCommitting,
    moves: [T.commit, T.commitInBackground],
    branches: [{ lockKey: 't:released', held: false }],
  },
  { status: S.TimeoutRollbacking, moves: [T.timeout], branches: [{ type: BranchType.XA }, { lockKey: 't:3' }] },
  {
    status: S.RollbackFailed,
    moves: [T.rollback, T.failRollback],
    fields: { reason: 'dirty 数据' },
    branches: [{ lockKey: 't:4' }],
  },
  { status: S.Committed, moves: [T.commit], finish: T.committed, branches: [{ lockKey: 't:5', held: false }] },
  { status: S.TimeoutRollbacked, moves: [T.timeout], finish: T.timedOut, branches: [] },
].map(({ status, moves, finish, fields, branches }, at) => {
  const id = FIRST_ID + BigInt(at * 10);
  const common = { applicationId: 'shop', group: 'default_tx_group', name: 'checkout', timeoutMs: 60_000, reason: '' };
  const plain = { type: BranchType.AT, status: BranchStatus.PhaseOne_Done, resourceId: RESOURCE, applicationData: '' };
  const transaction = {
    ...{ xid: `10.0.0.5:8091:${id}`, status, beginTimeMs: BEGAN_MS + at, ...common, ...fields },
    branches: branches.map(({ lockKey, held, ...own }, place) => {
      return { branchId: id + BigInt(place + 1), clientId: 'shop:10.0.0.9:50000', ...plain, ...own };
    }),
  };
  return { transaction, moves, finish, locks: branches.map(({ lockKey = '', held = true }) => ({ lockKey, held })) };
});

export async function writeSample(store) {
  await store.setGroup(SCOPE, 'default_tx_group', true);
  for (const [at, { transaction, moves, finish, locks }] of [...CASES.entries()].reverse()) {
    const { xid } = transaction;
    await store.begin({ ...transaction, status: S.Begin, reason: '', branches: [] });
    for (const [place, branch] of transaction.branches.entries()) {
      await store.addBranch(xid, { ...branch, status: BranchStatus.Registered }, locks[place].lockKey);
      await store.reportBranch(xid, branch.branchId, branch.status, '');
    }
    await store.addBranch(xid, { ...CASES[0].transaction.branches[0], branchId: 1n }, 't:undone,freed');
    await store.unlock(xid, rowOf(RESOURCE, 't', 'freed'));
    await store.finishBranch(xid, 1n);
    for (const move of moves) await store.move(xid, move, BEGAN_MS, transaction.reason);
    if (finish) await store.finish(xid, finish);
    // After the first, so that the file store's log holds a checkpoint and every kind of record after it.
    if (at === CASES.length - 1) await store.compact?.();
  }
}

export async function checkSample(store) {
  for (const { transaction, finish, locks } of CASES) {
    const found = await store.read(transaction.xid);
    const branches = found.transaction?.branches.map(({ lockKey, ...branch }) => branch);
    assert.equal(found.status, transaction.status);
    assert.deepEqual(found.transaction && { ...found.transaction, branches }, finish ? undefined : transaction);
    for (const [place, { lockKey, held }] of locks.entries()) {
      const rows = parseRows(RESOURCE, lockKey);
      const lock = {
        xid: transaction.xid,
        branchId: transaction.branches[place].branchId,
        rollingBack: transaction.status !== S.Begin,
      };
      assert.deepEqual(await store.holders(rows), held ? rows.map((row) => ({ row, ...lock })) : []);
    }
  }
  assert.deepEqual(await store.holders(parseRows(RESOURCE, 't:undone,freed')), []);
  assert.deepEqual(await store.groups(SCOPE), ['default_tx_group']);
}
