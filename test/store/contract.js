// The cases that every store must pass.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchStatus, BranchType, GlobalStatus as S } from '#codec/enums.js';
import { releasingRows, TRANSITIONS } from '#server/core/transitions.js';
import { transactionIdOf } from '#store/ids.js';
import { parseRows, rowOf } from '#store/rows.js';
import { newBranch, newTransaction, openTransaction, RESOURCE, storeContext } from '../support/stores.js';

const holdersOf = async (store, lockKey) => (await store.holders(parseRows(RESOURCE, lockKey))).map(({ xid }) => xid);
const move = (store, xid, transition, reason) => store.move(xid, transition, Date.now(), reason);
const branchIdsOf = async (store, xid) => (await store.read(xid)).transaction.branches.map(({ branchId }) => branchId);
const withoutLockKeys = ({ branches, ...rest }) => ({
  ...rest,
  branches: branches.map(({ lockKey, ...branch }) => branch),
});
const ALL = { offset: 0, limit: 100 };

/** `prepare()` makes empty storage, and resolves with `open(context)`, which opens a store on it. */
export function storeContract(prepare) {
  const withStore = (name, body) =>
    test(name, async (t) => {
      const open = await prepare();
      let store = await open(storeContext());
      t.after(() => store.close());
      await body(store, async (context) => {
        await store.close();
        store = await open(storeContext(context));
        return store;
      });
    });

  withStore('a transaction and its branches come back as they went in, also after reopening', async (store, reopen) => {
    const transaction = newTransaction(store, { name: "下单 😀 '; -- \\", applicationId: 'café' });
    const branches = [
      newBranch(store, { type: BranchType.TCC, applicationData: '{"note":"你好\\n"}' }),
      newBranch(store, { type: BranchType.SAGA_ANNOTATION, resourceId: 'pay-支付' }),
      newBranch(store, { type: BranchType.XA }),
    ];
    await store.begin(transaction);
    for (const branch of branches)
      assert.deepEqual(await store.addBranch(transaction.xid, branch, ''), { kind: 'added' });
    const found = await (await reopen()).read(transaction.xid);
    assert.equal(found.status, S.Begin);
    assert.deepEqual(withoutLockKeys(found.transaction), { ...transaction, branches });
  });

  withStore('an unknown xid is Finished to every operation', async (store) => {
    for (const xid of [
      '127.0.0.1:8091:12345',
      'nonsense',
      '',
      `a:${'9'.repeat(30)}`,
      `${'x'.repeat(5000)}:1`,
      'a\0:1',
    ]) {
      assert.deepEqual(await store.read(xid), { status: S.Finished, transaction: undefined });
      assert.deepEqual(await move(store, xid, TRANSITIONS.commit), {
        moved: false,
        status: S.Finished,
        transaction: undefined,
      });
      assert.deepEqual(await store.addBranch(xid, newBranch(store), 't:1'), {
        kind: 'closed',
        status: S.Finished,
        exists: false,
      });
      assert.equal(await store.reportBranch(xid, 1n, BranchStatus.PhaseOne_Done, ''), 'no-transaction');
      assert.equal(await store.finish(xid, TRANSITIONS.committed), false);
    }
    assert.deepEqual(await holdersOf(store, 't:1'), []);
  });

  withStore('an xid with a known id under another address is another xid', async (store) => {
    const { xid } = await openTransaction(store);
    assert.equal((await move(store, `10.0.0.1:1:${transactionIdOf(xid)}`, TRANSITIONS.commit)).moved, false);
    assert.equal((await store.read(xid)).status, S.Begin);
  });

  withStore('repeating an operation changes nothing', async (store) => {
    const [transaction, branch] = [newTransaction(store), newBranch(store)];
    for (let round = 0; round < 2; round++) {
      await store.begin(transaction);
      assert.equal((await store.addBranch(transaction.xid, branch, 't:1')).kind, 'added');
    }
    assert.deepEqual(await branchIdsOf(store, transaction.xid), [branch.branchId]);
  });

  withStore('a branch takes all its rows or none', async (store) => {
    const holder = await openTransaction(store, ['t:2']);
    const { xid } = await openTransaction(store);
    const lock = { row: rowOf(RESOURCE, 't', '2'), xid: holder.xid, branchId: holder.branchIds[0], rollingBack: false };
    assert.deepEqual(await store.addBranch(xid, newBranch(store), 't:1,2,3'), { kind: 'conflict', lock });
    assert.deepEqual(await holdersOf(store, 't:1,3'), []);
    assert.deepEqual(await branchIdsOf(store, xid), []);
    assert.equal((await store.addBranch(xid, newBranch(store, { resourceId: 'other' }), 't:2,2')).kind, 'added');
  });

  withStore('of many that ask for a row at once, the first gets it', async (store) => {
    const rivals = await Promise.all(Array.from({ length: 20 }, () => openTransaction(store)));
    const results = await Promise.all(
      rivals.map(({ xid }, at) => store.addBranch(xid, newBranch(store), `t:own${at},hot`)),
    );
    assert.deepEqual(
      results.map(({ kind }) => kind),
      ['added', ...Array(19).fill('conflict')],
    );
    assert.deepEqual(await holdersOf(store, 't:hot,own1'), [rivals[0].xid]);
  });

  withStore('operations take effect in the order of the calls', async (store) => {
    const holder = await openTransaction(store, ['t:1']);
    const next = newTransaction(store);
    const branches = [newBranch(store), newBranch(store), newBranch(store)].reverse();
    const [, , ...results] = await Promise.all([
      store.begin(next),
      move(store, holder.xid, TRANSITIONS.commit),
      ...branches.map((branch) => store.addBranch(next.xid, branch, 't:1')),
      store.finish(holder.xid, TRANSITIONS.committed),
    ]);
    assert.deepEqual(results, [...Array(3).fill({ kind: 'added' }), true]);
    assert.deepEqual(await holdersOf(store, 't:1'), [next.xid]);
    assert.deepEqual(
      await branchIdsOf(store, next.xid),
      branches.map(({ branchId }) => branchId),
    );
  });

  withStore('a row stays locked until the first branch that took it is finished', async (first, reopen) => {
    const { xid, branchIds } = await openTransaction(first, ['t:shared,a', 't:shared,b']);
    await move(first, xid, TRANSITIONS.rollback);
    await first.finishBranch(xid, branchIds[1]);
    assert.deepEqual(await holdersOf(first, 't:shared,b'), [xid]);
    const store = await reopen();
    assert.deepEqual(await holdersOf(store, 't:shared,b'), [xid]);
    await store.finishBranch(xid, branchIds[0]);
    assert.deepEqual(await holdersOf(store, 't:shared,a,b'), []);
  });

  withStore('a conflict names a holder that is rolling back, if there is one', async (store) => {
    await openTransaction(store, ['t:1']);
    const leaving = await openTransaction(store, ['t:2']);
    await move(store, leaving.xid, TRANSITIONS.timeout);
    const { lock } = await store.addBranch((await openTransaction(store)).xid, newBranch(store), 't:1,2');
    assert.deepEqual([lock.xid, lock.rollingBack], [leaving.xid, true]);
  });

  withStore('one of two racing decisions wins, and sees every branch that was accepted', async (store) => {
    const { xid, branchIds } = await openTransaction(store, ['t:1']);
    const [early, late] = [newBranch(store), newBranch(store)];
    const [added, rollback, commit, refused] = await Promise.all([
      store.addBranch(xid, early, 't:2'),
      move(store, xid, TRANSITIONS.rollback),
      move(store, xid, TRANSITIONS.commit),
      store.addBranch(xid, late, 't:3'),
    ]);
    assert.deepEqual([added.kind, rollback.moved, commit.moved, commit.status], ['added', true, false, S.Rollbacking]);
    assert.deepEqual(
      rollback.transaction.branches.map(({ branchId }) => branchId),
      [...branchIds, early.branchId],
    );
    assert.deepEqual(refused, { kind: 'closed', status: S.Rollbacking, exists: true });
    assert.deepEqual(await holdersOf(store, 't:1,2,3'), [xid, xid]);
    assert.equal((await store.addBranch(xid, newBranch(store, { type: BranchType.SAGA }), '')).kind, 'added');
  });

  withStore('a commit applies up to the deadline and no later, and frees the rows for good', async (store, reopen) => {
    const { xid } = await openTransaction(store, ['t:1'], { beginTimeMs: 1000, timeoutMs: 50 });
    assert.equal((await store.move(xid, TRANSITIONS.commit, 1051)).status, S.Begin);
    assert.deepEqual(await holdersOf(store, 't:1'), [xid]);
    assert.equal((await store.move(xid, TRANSITIONS.commit, 1050)).status, S.Committing);
    await move(store, xid, TRANSITIONS.retryCommit);
    assert.deepEqual(await holdersOf(await reopen(), 't:1'), []);
  });

  withStore('a failed rollback keeps its reason, and its rows unless told otherwise', async (first, reopen) => {
    const [kept, freed] = [await openTransaction(first, ['t:1']), await openTransaction(first, ['t:2'])];
    for (const { xid } of [kept, freed]) await move(first, xid, TRANSITIONS.rollback);
    await move(first, kept.xid, TRANSITIONS.failRollback, 'dirty 数据');
    await move(first, freed.xid, releasingRows(TRANSITIONS.failRollback));
    const store = await reopen();
    const { status, reason } = (await store.read(kept.xid)).transaction;
    assert.deepEqual([status, reason], [S.RollbackFailed, 'dirty 数据']);
    assert.deepEqual(await holdersOf(store, 't:1,2'), [kept.xid]);
    await move(store, kept.xid, TRANSITIONS.resumeRollback);
    assert.equal((await store.read(kept.xid)).transaction.reason, '');
  });

  withStore('finishing is conditional, removes everything and remembers the outcome', async (first, reopen) => {
    const { xid } = await openTransaction(first, ['t:1']);
    await move(first, xid, TRANSITIONS.timeout);
    assert.equal(await first.finish(xid, TRANSITIONS.committed), false);
    assert.equal(await first.finish(xid, TRANSITIONS.timedOut), true);
    const store = await reopen();
    assert.deepEqual(await store.read(xid), { status: S.TimeoutRollbacked, transaction: undefined });
    assert.equal((await move(store, xid, TRANSITIONS.commit)).status, S.TimeoutRollbacked);
    assert.deepEqual([await holdersOf(store, 't:1'), await store.census()], [[], []]);
  });

  withStore('a report replaces the status, and the data unless it is empty', async (store, reopen) => {
    const { xid, branchIds } = await openTransaction(store, ['t:1']);
    const data = '数😀'.repeat(9000);
    assert.equal(await store.reportBranch(xid, branchIds[0], BranchStatus.Registered, data), 'reported');
    assert.equal(await store.reportBranch(xid, branchIds[0], BranchStatus.PhaseOne_Done, ''), 'reported');
    assert.equal(await store.reportBranch(xid, 5n, BranchStatus.PhaseOne_Done, ''), 'no-branch');
    const [branch] = (await (await reopen()).read(xid)).transaction.branches;
    assert.deepEqual([branch.status, branch.applicationData], [BranchStatus.PhaseOne_Done, data]);
  });

  withStore("another transaction's branch cannot be reported or finished", async (store) => {
    const [owner, other] = [await openTransaction(store, ['t:1']), await openTransaction(store)];
    assert.equal(
      await store.reportBranch(other.xid, owner.branchIds[0], BranchStatus.PhaseOne_Failed, ''),
      'no-branch',
    );
    await store.finishBranch(other.xid, owner.branchIds[0]);
    assert.deepEqual(
      [await branchIdsOf(store, owner.xid), await holdersOf(store, 't:1')],
      [owner.branchIds, [owner.xid]],
    );
  });

  withStore('a malformed group hides no later row', async (store) => {
    const { xid } = await openTransaction(store, ['t:a;x,a;y;;v:,;u:1;w:a:b']);
    assert.deepEqual(await holdersOf(store, 't:a;u:1;w:a:b'), [xid, xid, xid]);
  });

  withStore('a branch of 50,000 rows survives reopening', async (store, reopen) => {
    const lockKey = `t:${Array.from({ length: 50_000 }, (_, pk) => pk).join()}`;
    await openTransaction(store, [lockKey]);
    assert.equal((await holdersOf(await reopen(), lockKey)).length, 50_000);
  });

  withStore('an operator frees one row, for good', async (store, reopen) => {
    const { xid } = await openTransaction(store, ['t:1,2', 't:1']);
    assert.equal(await store.unlock('other:1', rowOf(RESOURCE, 't', '1')), false);
    assert.equal(await store.unlock(xid, rowOf(RESOURCE, 't', '1')), true);
    assert.deepEqual(await holdersOf(await reopen(), 't:1,2'), [xid]);
  });

  withStore('an expired transaction is due', async (store) => {
    const { xid } = await openTransaction(store, [], { beginTimeMs: 1000, timeoutMs: 50 });
    const { due } = await store.due([S.Begin], Date.now());
    assert.deepEqual(due, [{ xid, status: S.Begin, beginTimeMs: 1000, timeoutMs: 50 }]);
    assert.deepEqual((await store.due([S.Rollbacking], Date.now())).due, []);
  });

  withStore('transactions and locks are listed, filtered, paged and counted', async (store) => {
    const opened = [];
    for (let at = 0; at < 5; at++) {
      opened.push(
        await openTransaction(store, [`t${at % 2}:${at}`], { beginTimeMs: 1000 + at, name: `name${at % 2}` }),
      );
    }
    await move(store, opened[3].xid, TRANSITIONS.rollback);
    const places = ({ items, total }) => [items.map(({ xid }) => opened.findIndex((one) => one.xid === xid)), total];
    const list = async (filter, page = ALL) => places(await store.listTransactions(filter, page));
    assert.deepEqual(await list({}, { offset: 1, limit: 2 }), [[1, 2], 5]);
    assert.deepEqual(await list({ name: 'name1', applicationId: 'shop' }), [[1, 3], 2]);
    assert.deepEqual(await list({ statuses: [S.Rollbacking, S.CommitFailed] }), [[3], 1]);
    assert.deepEqual(await list({ beganFromMs: 1001, beganToMs: 1002 }), [[1, 2], 2]);
    assert.deepEqual(await list({ group: 'none' }), [[], 0]);
    assert.equal((await store.listTransactions({ xid: opened[4].xid }, ALL)).items[0].branches.length, 1);

    const locks = async (filter) => places(await store.listLocks(filter, ALL));
    assert.deepEqual(await locks({ table: 't1', pk: '3', resourceId: RESOURCE }), [[3], 1]);
    assert.deepEqual(await locks({ branchId: opened[2].branchIds[0] }), [[2], 1]);
    assert.deepEqual(await locks({ transactionId: transactionIdOf(opened[1].xid) }), [[1], 1]);
    const { items, total } = await store.listLocks({}, { offset: 3, limit: 9 });
    assert.deepEqual([items.length, total], [2, 5]);
    assert.deepEqual(
      (await store.census()).sort((a, b) => a.status - b.status),
      [
        { status: S.Begin, count: 4, oldestBeginTimeMs: 1000 },
        { status: S.Rollbacking, count: 1, oldestBeginTimeMs: 1003 },
      ],
    );
  });

  withStore('a node is a member while it says so, and group mappings last', async (store, reopen) => {
    assert.deepEqual(await store.members(), []);
    await store.announce(true);
    assert.deepEqual(await store.members(), [{ host: '127.0.0.1', port: 8091 }]);
    await store.announce(false);
    assert.deepEqual(await store.members(), []);
    const scope = { namespace: 'public', cluster: 'default' };
    for (const group of ['a', 'b', 'b']) await store.setGroup(scope, group, true);
    await store.setGroup(scope, 'a', false);
    const reopened = await reopen();
    assert.deepEqual(
      [await reopened.groups(scope), await reopened.groups({ ...scope, cluster: 'other' })],
      [['b'], []],
    );
  });

  withStore('ids do not repeat when the clock steps back across a restart', async (_, reopen) => {
    const { clock } = storeContext();
    const before = await reopen({ worker: 5 });
    const used = transactionIdOf((await openTransaction(before)).xid);
    assert.equal(used >> 53n, 5n);
    const after = await reopen({ worker: 5, clock: { ...clock, now: () => Date.now() - 3_600_000 } });
    assert.ok(after.nextId() > used);
  });
}
