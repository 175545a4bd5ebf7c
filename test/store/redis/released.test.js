// A rolling upgrade: nodes of the last release and of this one on the same keys.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { importReleased } from '#bench/rig/released.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { missing } from '../../support/needs.js';
import { newBranch, newTransaction, openTransaction, storeContext } from '../../support/stores.js';
import { at, holdersOf, move, seataKeys, sharedRedis } from './harness.js';

describe('released nodes and new ones on one Redis', { skip: missing('redis', 'released') }, () => {
  const redis = sharedRedis();

  async function pair(t) {
    const { open, options, client } = redis.fresh(t);
    const { openRedisStore } = await importReleased('store/redis/open.js');
    const released = await openRedisStore(options, storeContext({ ...at(1), worker: 3 }));
    t.after(() => released.close());
    return { client, nodes: [released, await open({ ...at(2), worker: 3 })] };
  }

  test('either can take any step of a transaction', async (t) => {
    const { client, nodes } = await pair(t);
    for (let choices = 0; choices < 64; choices++) {
      const [begins, first, second, decides, undoes, ends] = [0, 1, 2, 3, 4, 5].map(
        (bit) => nodes[(choices >> bit) & 1],
      );
      const [{ xid }, rival] = [await openTransaction(begins), await openTransaction(ends)];
      const branches = [newBranch(first), newBranch(second)];
      await first.addBranch(xid, branches[0], 't:shared,a');
      await second.addBranch(xid, branches[1], 't:shared,b');
      assert.equal((await move(decides, xid, TRANSITIONS.rollback)).transaction.branches.length, 2);
      assert.equal((await move(ends, xid, TRANSITIONS.commit)).status, S.Rollbacking);
      await undoes.finishBranch(xid, branches[1].branchId);
      assert.deepEqual(await holdersOf(begins, 't:shared,b'), [xid]);
      assert.equal((await ends.addBranch(rival.xid, newBranch(ends), 't:shared')).lock.rollingBack, true);
      await undoes.finishBranch(xid, branches[0].branchId);
      await ends.finish(xid, TRANSITIONS.rolledBack);
      await first.finish(rival.xid, TRANSITIONS.discardRollback);
      assert.deepEqual([(await begins.read(xid)).status, await seataKeys(client)], [S.Rollbacked, []]);
    }
  });

  test('they share leases, ids and membership', async (t) => {
    const { nodes } = await pair(t);
    for (const [one, other] of [nodes, nodes.toReversed()]) {
      assert.deepEqual([await one.claim('a:1'), await other.claim('a:1')], [true, false]);
      await one.release('a:1');
      await one.announce(true);
    }
    for (const node of nodes) assert.deepEqual(await node.members(), [at(1).self, at(2).self]);
    assert.ok(nodes[1].nextId() - nodes[0].nextId() >= 2n ** 24n);
  });

  test('a released node frees rows that were taken in steps, and skips the leavers of a long list', async (t) => {
    const { client, nodes } = await pair(t);
    const [released, current] = nodes;
    const { xid } = await openTransaction(current, [`t:${[...Array(9000).keys()]}`]);
    await move(released, xid, TRANSITIONS.commit);
    assert.deepEqual(await client.keys('SEATA_*LOCK*'), []);

    const open = Array.from({ length: 2500 }, () => newTransaction(current));
    await Promise.all(open.map((one) => current.begin(one)));
    await Promise.all(open.slice(0, 100).map((one) => current.finish(one.xid, TRANSITIONS.discardRollback)));
    assert.equal((await released.listTransactions({ statuses: [S.Begin] }, { offset: 0, limit: 1 })).total, 2400);
    await until('the list to be exact', async () => {
      await Promise.all(nodes.map((node) => node.due([S.Begin], Date.now())));
      return (await client.llen('SEATA_STATUS_1')) === 2400;
    });
  });
});
