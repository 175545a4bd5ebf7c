// What operations cost Redis, in commands and in calls, at their usual size and far beyond it.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { BranchType, GlobalStatus as S } from '#codec/enums.js';
import { releasingRows, TRANSITIONS } from '#server/core/transitions.js';
import { ROWS_PER_STEP } from '#store/redis/many-rows.js';
import { missing } from '../../support/needs.js';
import { newBranch, newTransaction, openTransaction } from '../../support/stores.js';
import { commandsDuring, dump, holdersOf, locksOn, move, seataKeys, sharedRedis } from './harness.js';

const MANY = 5 * ROWS_PER_STEP;
const rowsOf = (count, first = 0) => `t:${Array.from({ length: count }, (_, pk) => first + pk)}`;
const bytesSentBy = async (client) => Number(/total_net_output_bytes:(\d+)/.exec(await client.info('stats'))[1]);

describe('the cost of operations in Redis', { skip: missing('redis') }, () => {
  const redis = sharedRedis();

  async function fresh(t) {
    const { open, client } = redis.fresh(t);
    return { client, open, store: await open() };
  }

  test('a TCC transaction of two branches takes 18 to 20 commands, when flushes are shared', async (t) => {
    const { store, client } = await fresh(t);
    async function transact() {
      const { xid } = await openTransaction(store);
      for (const _ of [1, 2]) await store.addBranch(xid, newBranch(store, { type: BranchType.TCC }), '');
      await move(store, xid, TRANSITIONS.commit);
      await store.finish(xid, TRANSITIONS.committed);
    }
    await transact();
    const { total, scripts } = await commandsDuring(client, () => Promise.all(Array.from({ length: 2000 }, transact)));
    // It leaves two status lists, which takes a command each unless most of the list leaves with it.
    assert.ok(total / 2000 > 18 && total / 2000 < 20.3, `${total} commands`);
    // Five steps, each spread over four flushes or a few more.
    assert.ok(scripts >= 20 && scripts <= 60, `${scripts} calls`);
  });

  test('a status costs the same whatever the transaction holds', async (t) => {
    const { store, client } = await fresh(t);
    const { xid } = await openTransaction(store);
    for (let branch = 0; branch < 10; branch++) {
      await store.addBranch(xid, newBranch(store, { applicationData: 'x'.repeat(60_000) }), `t:${branch}`);
    }
    const bytesBefore = await bytesSentBy(client);
    const { result, total } = await commandsDuring(client, () =>
      Promise.all(Array.from({ length: 1000 }, () => store.status(xid))),
    );
    assert.deepEqual([new Set(result), Math.floor(total / 1000)], [new Set([S.Begin]), 1]);
    assert.ok(bytesBefore > 0 && (await bytesSentBy(client)) < 100_000);
  });

  test('reads of large transactions are spread over flushes, and stay in order', async (t) => {
    const { store, client } = await fresh(t);
    const [{ xid }, branch] = [await openTransaction(store), newBranch(store)];
    await store.addBranch(xid, newBranch(store, { applicationData: 'x'.repeat(600_000) }), '');
    await store.addBranch(xid, branch, '');
    const readAfterReport = (_, at) => {
      store.reportBranch(xid, branch.branchId, 2, `${at}`);
      return store.read(xid).then(({ transaction }) => Number(transaction.branches[1].applicationData));
    };
    const { result, scripts } = await commandsDuring(client, () =>
      Promise.all(Array.from({ length: 20 }, readAfterReport)),
    );
    assert.deepEqual([result, store.lines], [[...Array(20).keys()], []]);
    assert.ok(scripts >= 10, `${scripts} calls`);
  });

  test('a flush does not overtake what is left of one that ended early', async (t) => {
    const { store } = await fresh(t);
    const [first, second] = [await openTransaction(store), await openTransaction(store)];
    await store.addBranch(first.xid, newBranch(store, { applicationData: 'x'.repeat(2 ** 21) }), '');
    const results = await Promise.all([
      store.read(first.xid),
      store.addBranch(first.xid, newBranch(store), 't:1'),
      ...Array.from({ length: 100 }, () => store.status(first.xid)),
      store.addBranch(second.xid, newBranch(store), 't:1'),
    ]);
    assert.deepEqual([results[1].kind, results.at(-1).kind], ['added', 'conflict']);
  });

  test('ten times the branches take ten times the commands, also when all share a row', async (t) => {
    const { store, client } = await fresh(t);
    async function costOf(count) {
      const { xid } = await openTransaction(store);
      const branches = Array.from({ length: count }, () => newBranch(store));
      const { total } = await commandsDuring(client, async () => {
        await Promise.all(branches.map((branch, at) => store.addBranch(xid, branch, `t:hot,${at}`)));
        await move(store, xid, TRANSITIONS.rollback);
        await Promise.all(branches.reverse().map(({ branchId }) => store.finishBranch(xid, branchId)));
        await store.finish(xid, TRANSITIONS.rolledBack);
      });
      return total;
    }
    const [few, many] = [await costOf(600), await costOf(6000)];
    assert.ok(many < 10.5 * few, `${few} and ${many} commands`);
    assert.deepEqual(await seataKeys(client), []);
  });

  test('other transactions go on while very many rows are taken, marked and freed', async (t) => {
    const { store, client } = await fresh(t);
    /** Another transaction must get its turn once for each step. */
    async function inSteps(work) {
      let [turns, isDone] = [0, false];
      const working = work.finally(() => {
        isDone = true;
      });
      for (; !isDone; turns++) await store.status('other:1');
      assert.ok(turns >= MANY / ROWS_PER_STEP - 1, `${turns} turns`);
      return working;
    }
    const endings = {
      commit: [(xid) => move(store, xid, TRANSITIONS.commit)],
      rollback: [(xid) => move(store, xid, TRANSITIONS.rollback), (xid, id) => store.finishBranch(xid, id)],
      discard: [(xid) => store.finish(xid, TRANSITIONS.discardRollback)],
    };
    for (const [name, steps] of Object.entries(endings)) {
      const [{ xid }, branch] = [await openTransaction(store), newBranch(store)];
      await inSteps(store.addBranch(xid, branch, rowsOf(MANY)));
      const index = await client.hgetall(`SEATA_GLOBAL_LOCK${xid}`);
      assert.deepEqual(
        Object.entries(index).map(([id, rows]) => [id, rows.split(';').length]),
        [[`${branch.branchId}`, MANY]],
      );
      for (const step of steps) {
        await inSteps(step(xid, branch.branchId));
        for (const { rollingBack } of await locksOn(store, `t:0,${MANY - 1}`)) assert.ok(rollingBack);
      }
      assert.deepEqual(await client.keys('SEATA_*LOCK*'), [], name);
    }
  });

  test('very many rows are taken all or none, and in the order of the calls', async (t) => {
    const { store, client } = await fresh(t);
    const count = 2 * ROWS_PER_STEP + 1;
    const holder = await openTransaction(store, [`t:${count - 1}`]);
    const [large, rival] = [await openTransaction(store, ['t:5']), await openTransaction(store)];
    const before = await dump(client);
    const { lock } = await store.addBranch(large.xid, newBranch(store), `t:7,7;${rowsOf(count)}`);
    assert.deepEqual([lock.xid, lock.row.pk, await dump(client)], [holder.xid, `${count - 1}`, before]);

    const branch = newBranch(store);
    const [, added, refused, repeated, { transaction }] = await Promise.all([
      move(store, holder.xid, TRANSITIONS.commit),
      store.addBranch(large.xid, branch, rowsOf(count)),
      store.addBranch(rival.xid, newBranch(store), `t:${count - 1}`),
      store.addBranch(large.xid, branch, rowsOf(count)),
      move(store, large.xid, TRANSITIONS.rollback),
    ]);
    assert.deepEqual(
      [added.kind, refused.kind, repeated.kind, transaction.branches.length],
      ['added', 'conflict', 'added', 2],
    );
    await store.finishBranch(large.xid, large.branchIds[0]);
    assert.equal((await locksOn(store, 't:5'))[0].branchId, branch.branchId);

    // The rows are free at once, though their keys go in steps.
    const [, taken] = await Promise.all([
      move(store, large.xid, releasingRows(TRANSITIONS.failRollback)),
      store.addBranch(rival.xid, newBranch(store), `t:${count - 1}`),
    ]);
    assert.deepEqual([taken.kind, await holdersOf(store, rowsOf(count))], ['added', [rival.xid]]);
  });

  test('very many rows pass to a later branch that asked for them', async (t) => {
    const { store } = await fresh(t);
    const count = 2 * ROWS_PER_STEP;
    const { xid, branchIds } = await openTransaction(store, [rowsOf(count), rowsOf(count, 10)]);
    await store.finishBranch(xid, branchIds[0]);
    const locks = await locksOn(store, rowsOf(count + 10));
    assert.deepEqual([locks.length, new Set(locks.map(({ branchId }) => branchId))], [count, new Set([branchIds[1]])]);
  });

  test('rows that a refused branch gives back stay with one that asked for them meanwhile', async (t) => {
    const { store, open } = await fresh(t);
    const [peer, { xid }] = [await open(), await openTransaction(store, ['t:earlier'])];
    await openTransaction(store, [`t:${MANY - 1}`]);
    const [adding, later] = [store.addBranch(xid, newBranch(store), rowsOf(MANY)), newBranch(peer)];
    await store.status('other:1');
    await peer.addBranch(xid, later, 't:0');
    assert.equal((await adding).kind, 'conflict');
    const locks = await locksOn(store, rowsOf(MANY - 1));
    assert.deepEqual(
      locks.map(({ row, branchId }) => [row.pk, branchId]),
      [['0', later.branchId]],
    );
  });

  test('a decision on another node ends a branch that is still being taken', async (t) => {
    const { store, client, open } = await fresh(t);
    const [peer, transaction] = [await open(), newTransaction(store)];
    await store.begin(transaction);
    const adding = store.addBranch(transaction.xid, newBranch(store), rowsOf(MANY));
    await store.status('other:1');
    const { transaction: decided } = await move(peer, transaction.xid, TRANSITIONS.rollback);
    assert.deepEqual([(await adding).kind, decided.branches], ['closed', []]);
    assert.deepEqual(await client.keys('SEATA_*LOCK*'), []);
  });
});
