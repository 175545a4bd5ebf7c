// Several nodes, and many transactions, on one Redis.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { LEASE_MS, UNATTENDED_MS } from '#store/contract.js';
import { transactionIdOf } from '#store/ids.js';
import { missing } from '../../support/needs.js';
import { seededRandom } from '../../support/random.js';
import { newBranch, newTransaction, openTransaction, storeContext } from '../../support/stores.js';
import { allDue, at, commandsDuring, move, sharedRedis } from './harness.js';

describe('nodes that share a Redis', { skip: missing('redis') }, () => {
  const redis = sharedRedis();

  test('work is due once it is unattended, unless a node has a lease on it', async (t) => {
    const { open, client } = redis.fresh(t);
    const [one, other] = [await open(at(1)), await open(at(2))];
    await openTransaction(one);
    const { xid } = await openTransaction(one);
    const due = () => allDue(other, [S.Begin, S.Committing, S.Rollbacking]);
    const startedMs = Date.now();
    await move(one, xid, TRANSITIONS.rollback);
    assert.deepEqual(await until('the work', async () => (await due()).length > 0 && due()), [xid]);
    assert.ok(Date.now() - startedMs >= UNATTENDED_MS);

    assert.deepEqual([await one.claim(xid), await one.claim(xid), await other.claim(xid)], [true, true, false]);
    await other.release(xid);
    assert.deepEqual(await due(), []);
    const leftMs = await client.pttl(`verdict:1:lease:${xid}`);
    assert.ok(leftMs > 0 && leftMs <= LEASE_MS);
    await one.release(xid);
    assert.deepEqual([await due(), await other.claim(xid)], [[xid], true]);
  });

  test('a transaction that a Java TC with a fast clock moved is due all the same', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const { xid } = await openTransaction(store);
    await move(store, xid, TRANSITIONS.commit);
    await client.hset(`SEATA_GLOBAL_${transactionIdOf(xid)}`, 'gmtModified', Date.now() + 3_600_000);
    assert.deepEqual(await allDue(store, [S.Committing]), [xid]);
  });

  test('nodes list each other, share no id even under one -n, and report a skewed clock', async (t) => {
    const { open, client } = redis.fresh(t);
    const clock = { ...storeContext().clock, now: () => 1_700_000_000_000 };
    const nodes = await Promise.all([1, 2, 3].map((port) => open({ ...at(port), clock, worker: 7 })));
    const ids = nodes.flatMap((node) => Array.from({ length: 1000 }, () => node.nextId()));
    assert.equal(new Set(ids).size, 3000);
    assert.ok(nodes[0].lines.some(({ message, aheadMs }) => /clock differs/.test(message) && aheadMs < 0));

    for (const node of nodes) await node.announce(true);
    await nodes[1].close();
    await client.hset('verdict:1:nodes', 'dead', '1000 {"host":"dead","port":1,"worker":1,"listed":true}');
    assert.deepEqual(await nodes[0].members(), [at(1).self, at(3).self]);
    assert.equal(await client.hlen('verdict:1:nodes'), 2);
  });

  test('outcomes take a few bytes each, and expire', async (t) => {
    const { open, client } = redis.fresh(t);
    const [store, forgetful] = [await open(), await open({ outcomeRetentionMs: 50 })];
    const transactions = Array.from({ length: 3000 }, () => newTransaction(store));
    const endOf = (index) => (index % 2 ? TRANSITIONS.sagaCommitted : TRANSITIONS.sagaRolledBack);
    await Promise.all(transactions.flatMap((one, index) => [store.begin(one), store.finish(one.xid, endOf(index))]));
    for (const [index, { status }] of (await Promise.all(transactions.map(({ xid }) => store.read(xid)))).entries()) {
      assert.equal(status, endOf(index).to);
    }
    let bytes = 0;
    for (const page of await client.keys('verdict:1:outcome*')) {
      bytes += await client.memory('USAGE', page);
      assert.ok((await client.pttl(page)) > 200_000);
    }
    assert.ok(bytes > 3000 && bytes < 12_000, `${bytes} bytes`);

    for (const xid of [newTransaction(forgetful).xid, 'short:7']) {
      await forgetful.begin(newTransaction(forgetful, { xid }));
      const [, found] = await Promise.all([forgetful.finish(xid, TRANSITIONS.sagaCommitted), forgetful.read(xid)]);
      assert.equal(found.status, S.Committed);
      await until('the outcome to expire', async () => (await store.read(xid)).status === S.Finished);
    }
  });

  test('any part of a long status list can leave it', async (t) => {
    const { open, client } = redis.fresh(t);
    const [store, random] = [await open(), seededRandom(9)];
    const transactions = Array.from({ length: 5250 }, () => newTransaction(store));
    await Promise.all(transactions.map((one) => store.begin(one)));
    let xids = transactions.map(({ xid }) => xid);
    const choices = [
      () => random.chance(0.002),
      () => random.chance(0.15),
      (index) => index < 40 || index > xids.length - 40 || index === 1500,
      (index) => Math.abs(index - xids.length / 2) < 300,
    ];
    for (const leaves of choices) {
      const leaving = new Set(xids.filter((_, index) => leaves(index)));
      // One that is missing from the list makes the search run to the far end.
      for (const xid of [...leaving].slice(-20)) if (leaving.size > 500) await client.lrem('SEATA_STATUS_1', 0, xid);
      await Promise.all([...leaving].map((xid) => store.finish(xid, TRANSITIONS.discardRollback)));
      xids = xids.filter((xid) => !leaving.has(xid));
      assert.equal((await store.listTransactions({}, { offset: 0, limit: 1 })).total, xids.length);
      await until('a sweep to purge the list', async () => {
        await allDue(store, [S.Begin]);
        return (await client.exists('verdict:1:leavers:1')) === 0;
      });
      assert.ok(`${await client.lrange('SEATA_STATUS_1', 0, -1)}` === `${xids}`);
    }
  });

  test('100,000 open transactions are paged, counted, swept and ended in short calls', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const xids = [];
    while (xids.length < 100_000) {
      const some = Array.from({ length: 5000 }, (_, index) =>
        newTransaction(store, { beginTimeMs: 1000 + xids.length + index, timeoutMs: 1 }),
      );
      xids.push(...some.map(({ xid }) => xid));
      await Promise.all(some.map((one) => store.begin(one)));
    }
    const locking = xids.slice(0, 3000);
    await Promise.all(locking.map((xid, index) => store.addBranch(xid, newBranch(store), `t:${1000 + index}`)));

    async function inShortCalls(work) {
      const { result, calls, scripts } = await commandsDuring(client, work);
      assert.ok(calls.hmget <= 1000 * scripts, `${calls.hmget} reads in ${scripts} calls`);
      return result;
    }
    const page = await inShortCalls(() => store.listTransactions({}, { offset: 70_000, limit: 3 }));
    assert.deepEqual([page.total, page.items.map(({ xid }) => xid)], [100_000, xids.slice(70_000, 70_003)]);
    const locks = await inShortCalls(() => store.listLocks({ table: 't' }, { offset: 700, limit: 2 }));
    assert.deepEqual([locks.total, locks.items.map(({ xid }) => xid)], [3000, xids.slice(700, 702)]);
    const census = await inShortCalls(() => store.census());
    assert.deepEqual(census, [{ status: S.Begin, count: 100_000, oldestBeginTimeMs: 1000 }]);

    // Those that were seen leave between pages, as they do under a real sweep, and no other is missed for it.
    const seen = new Set();
    let cursor;
    await inShortCalls(async () => {
      do {
        const { due, cursor: next } = await store.due([S.Begin, S.Committing], Date.now(), cursor);
        for (const { xid } of due) seen.add(xid);
        if (due[0]) await store.finish(due[0].xid, TRANSITIONS.discardRollback);
        cursor = next;
      } while (cursor !== undefined);
    });
    assert.equal(seen.size, 100_000);

    // In no order, a few to a flush: the list is not walked for each of them.
    const random = seededRandom(3);
    const { calls } = await commandsDuring(client, async () => {
      for (let flush = 0; flush < 200; flush++) {
        await Promise.all([1, 2, 3].map(() => store.finish(random.pick(xids), TRANSITIONS.discardRollback)));
      }
    });
    assert.ok((calls.lrem ?? 0) <= 4 && calls.lrange < 1500, JSON.stringify(calls));
    const left = await client.zcard('SEATA_BEGIN_TRANSACTIONS');
    assert.ok(left < 99_300);
    assert.equal((await store.census())[0].count, left);
    await store.close();
    assert.equal(await client.llen('SEATA_STATUS_1'), left);
  });
});
