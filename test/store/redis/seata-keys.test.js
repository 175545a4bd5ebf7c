// The keys as a Java TC reads them, and as one may leave them.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { BranchType, GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { transactionIdOf } from '#store/ids.js';
import { parseRows, rowOf } from '#store/rows.js';
import { missing } from '../../support/needs.js';
import { seededRandom } from '../../support/random.js';
import { newBranch, openTransaction, RESOURCE, storeContext } from '../../support/stores.js';
import { allDue, dump, holdersOf, locksOn, move, randomRound, seataKeys, sharedRedis } from './harness.js';

const rowKey = (pk, resourceId = RESOURCE) => `SEATA_ROW_LOCK_${resourceId}^^^t^^^${pk}`;
const globalKey = (xid) => `SEATA_GLOBAL_${transactionIdOf(xid)}`;
const javaXid = (id) => `10.0.0.9:8091:${id}`;

/** Writes as a Java TC does, one key at a time. */
const asJava = (client) => ({
  async global(id, status, { listed = true, deadline = status === S.Begin } = {}) {
    const times = { timeout: 50, beginTime: 1000, gmtCreate: 1000, gmtModified: 1000 };
    await client.hset(`SEATA_GLOBAL_${id}`, { xid: javaXid(id), transactionId: id, status, ...times });
    if (listed) await client.rpush(`SEATA_STATUS_${status}`, javaXid(id));
    if (deadline) await client.zadd('SEATA_BEGIN_TRANSACTIONS', 1050, `SEATA_GLOBAL_${id}`);
  },
  async branch(id, branchId, pks = [], gmtCreate = 1000) {
    const xid = javaXid(id);
    for (const pk of pks) {
      if (await client.hsetnx(rowKey(pk), 'xid', xid)) await client.hset(rowKey(pk), { branchId, tableName: 't', pk });
    }
    if (pks.length > 0) await client.hset(`SEATA_GLOBAL_LOCK${xid}`, branchId, pks.map((pk) => rowKey(pk)).join(';'));
    const fields = { xid, branchId, resourceId: RESOURCE, branchType: 'AT', status: 1, gmtCreate };
    await client.hset(`SEATA_BRANCH_${branchId}`, fields);
    await client.rpush(`SEATA_BRANCHES_${xid}`, `SEATA_BRANCH_${branchId}`);
  },
});

describe("Seata's keys in Redis", { skip: missing('redis') }, () => {
  const redis = sharedRedis();

  test('a transaction is written in the layout of the Java TC, and leaves nothing behind', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const { xid, branchIds } = await openTransaction(store, ['t:1,2,1'], { beginTimeMs: 1e12, timeoutMs: 60_000 });
    const [transactionId, branchId] = [`${transactionIdOf(xid)}`, `${branchIds[0]}`];
    const keys = await dump(client);
    const timesOf = (key) => {
      const { gmtCreate, gmtModified } = keys[key];
      for (const time of [gmtCreate, gmtModified])
        assert.ok(/^\d+$/.test(time) && Math.abs(time - Date.now()) < 60_000);
      return { gmtCreate, gmtModified };
    };
    const lock = (pk) => {
      const row = { resourceId: RESOURCE, tableName: 't', pk, rowKey: `${RESOURCE}^^^t^^^${pk}` };
      return { xid, transactionId, branchId, ...row };
    };
    assert.deepEqual(keys, {
      [globalKey(xid)]: {
        ...{ xid, transactionId, status: '1', applicationId: 'shop', transactionServiceGroup: 'default_tx_group' },
        ...{ transactionName: 'checkout', timeout: '60000', beginTime: '1000000000000' },
        ...timesOf(globalKey(xid)),
      },
      SEATA_STATUS_1: [xid],
      SEATA_BEGIN_TRANSACTIONS: [globalKey(xid), '1000000060000'],
      [`SEATA_BRANCHES_${xid}`]: [`SEATA_BRANCH_${branchId}`],
      [`SEATA_BRANCH_${branchId}`]: {
        ...{ xid, transactionId, branchId, resourceId: RESOURCE, branchType: 'AT' },
        ...{ status: '1', clientId: 'shop:127.0.0.1:50000', applicationData: '' },
        ...timesOf(`SEATA_BRANCH_${branchId}`),
      },
      [rowKey(1)]: lock('1'),
      [rowKey(2)]: lock('2'),
      [`SEATA_GLOBAL_LOCK${xid}`]: { [branchId]: `${rowKey(1)};${rowKey(2)}` },
    });

    await move(store, xid, TRANSITIONS.rollback);
    const { SEATA_STATUS_1, SEATA_STATUS_4, SEATA_BEGIN_TRANSACTIONS, [rowKey(2)]: row } = await dump(client);
    assert.deepEqual([SEATA_STATUS_1, SEATA_BEGIN_TRANSACTIONS, SEATA_STATUS_4], [undefined, undefined, [xid]]);
    assert.equal(row.status, '1');
    await store.finish(xid, TRANSITIONS.rolledBack);
    assert.deepEqual(
      (await client.keys('*')).filter((key) => !key.startsWith('verdict:1:')),
      [],
    );
  });

  test('hashes, lists, deadlines and the lock index agree after any mix of operations', async (t) => {
    const { open, client } = redis.fresh(t);
    const stores = [await open(), await open()];
    const [random, opened] = [seededRandom(4), []];
    for (let round = 0; round < 25; round++) await randomRound(random, stores, opened);
    const keys = Object.entries(await dump(client));
    const under = (pattern) => keys.filter(([key]) => pattern.test(key));
    const same = (a, b) => {
      assert.ok(a.length > 0);
      assert.deepEqual(a.sort(), b.sort());
    };
    const globals = under(/^SEATA_GLOBAL_\d/).map(([, global]) => global);
    same(
      globals.map(({ xid, status }) => `SEATA_STATUS_${status} ${xid}`),
      under(/^SEATA_STATUS_/).flatMap(([key, xids]) => xids.map((xid) => `${key} ${xid}`)),
    );
    same(
      globals.filter(({ status }) => status === '1').map(({ xid }) => globalKey(xid)),
      await client.zrange('SEATA_BEGIN_TRANSACTIONS', 0, -1),
    );
    same(
      under(/^SEATA_BRANCH_/).map(([key, { xid }]) => `SEATA_BRANCHES_${xid} ${key}`),
      under(/^SEATA_BRANCHES_/).flatMap(([list, branches]) => branches.map((key) => `${list} ${key}`)),
    );
    same(
      under(/^SEATA_ROW_LOCK_/).map(([key, { xid, branchId }]) => `SEATA_GLOBAL_LOCK${xid} ${branchId} ${key}`),
      under(/^SEATA_GLOBAL_LOCK/).flatMap(([index, entries]) =>
        Object.entries(entries).flatMap(([id, rows]) => rows.split(';').map((row) => `${index} ${id} ${row}`)),
      ),
    );
    for (const [, { xid }] of under(/^SEATA_(BRANCH|ROW_LOCK)_/)) assert.ok(globals.some((one) => one.xid === xid));
  });

  test('branches stay in order for both of us, whatever the clocks say', async (t) => {
    const { open, client } = redis.fresh(t);
    const { clock } = storeContext();
    const stores = [await open(), await open({ clock: { ...clock, now: () => Date.now() - 3_600_000 } })];
    await asJava(client).global(7001, S.Begin);
    await asJava(client).branch(7001, 9, [], Date.now() + 3_600_000);
    const ids = [9n];
    for (const store of [stores[1], stores[0], stores[1]]) {
      const branches = Array.from({ length: 10 }, () => newBranch(store, { type: BranchType.TCC })).reverse();
      await Promise.all(branches.map((branch) => store.addBranch(javaXid(7001), branch, '')));
      ids.push(...branches.map(({ branchId }) => branchId));
    }
    const times = await Promise.all(ids.map((id) => client.hget(`SEATA_BRANCH_${id}`, 'gmtCreate')));
    for (let at = 1; at < times.length; at++) assert.ok(Number(times[at]) > Number(times[at - 1]));
    await asJava(client).branch(7001, 8, [], 1000);
    const { branches } = (await stores[0].read(javaXid(7001))).transaction;
    assert.deepEqual(
      branches.map(({ branchId }) => branchId),
      [...ids, 8n],
    );
  });

  test("Java's index may list a row that is an earlier branch's, or another transaction's by now", async (t) => {
    const { open, client } = redis.fresh(t);
    const [store, java] = [await open(), asJava(client)];
    await java.global(7001, S.Begin);
    await java.branch(7001, 1, ['shared', 'lost']);
    await java.branch(7001, 2, ['shared', 'own']);
    await client.del(rowKey('lost'));
    const other = await openTransaction(store, ['t:lost']);
    await move(store, javaXid(7001), TRANSITIONS.rollback);
    await store.finishBranch(javaXid(7001), 2n);
    assert.deepEqual(await holdersOf(store, 't:shared,own'), [javaXid(7001)]);
    await store.finish(javaXid(7001), TRANSITIONS.rolledBack);
    const locks = await store.holders(parseRows(RESOURCE, 't:shared,lost'));
    assert.deepEqual(
      locks.map(({ xid, rollingBack }) => [xid, rollingBack]),
      [[other.xid, false]],
    );
  });

  test('rows of a resource with semicolons in its id are listed and freed', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const { xid } = await openTransaction(store);
    await store.addBranch(xid, newBranch(store, { resourceId: 'jdbc:sqlserver://db;databaseName=a;' }), 't:1,2');
    assert.equal((await store.listLocks({ xid }, { offset: 0, limit: 9 })).total, 2);
    await move(store, xid, TRANSITIONS.commit);
    assert.deepEqual(await client.keys('SEATA_*LOCK*'), []);
  });

  test("a row that two of Java's branches asked for passes to the second", async (t) => {
    const { open, client } = redis.fresh(t);
    const [store, java] = [await open(), asJava(client)];
    await java.global(7001, S.Begin);
    await java.branch(7001, 1, ['shared', 'first']);
    await java.branch(7001, 2, ['shared', 'second']);
    await store.finishBranch(javaXid(7001), 1n);
    assert.deepEqual(
      (await locksOn(store, 't:shared,first')).map(({ branchId }) => branchId),
      [2n],
    );
    await store.finishBranch(javaXid(7001), 2n);
    assert.deepEqual(await client.keys('SEATA_*LOCK*'), []);
  });

  test('the index, by which Java frees rows, lists a shared row only for the branch that holds it', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const { xid, branchIds } = await openTransaction(store, ['t:shared', 't:shared,own', 't:shared']);
    const [first, second] = branchIds;
    const index = () => client.hgetall(`SEATA_GLOBAL_LOCK${xid}`);
    assert.deepEqual(await index(), { [first]: rowKey('shared'), [second]: rowKey('own') });
    await store.finishBranch(xid, first);
    assert.deepEqual(await index(), { [second]: `${rowKey('own')};${rowKey('shared')}` });
  });

  test('a lock whose transaction is not here holds its row, until an operator frees it', async (t) => {
    const { open, client } = redis.fresh(t);
    const page = { offset: 0, limit: 9 };
    // A rollback that Java gave up, and a lock of a cluster that keeps its transactions elsewhere.
    await asJava(client).branch(7001, 1, ['given-up']);
    await client.hset(rowKey('given-up'), 'status', 1);
    await client.hset(rowKey('foreign'), { xid: javaXid(7002), branchId: 2, tableName: 't', pk: 'foreign' });
    const before = await dump(client);
    const store = await open({ outcomeRetentionMs: 2000 });
    await until('the janitor', () => store.lines.some(({ level, rows }) => level === 'warn' && rows === 2));
    assert.deepEqual(await dump(client), before);

    const { xid } = await openTransaction(store, ['t:live']);
    for (const [pk, id] of Object.entries({ 'given-up': 7001, foreign: 7002 })) {
      const holders = async (filter) => (await store.listLocks(filter, page)).items.map((lock) => lock.xid);
      assert.equal((await store.addBranch(xid, newBranch(store), `t:${pk}`)).lock.xid, javaXid(id));
      for (const filter of [{ orphaned: true, pk }, { xid: javaXid(id) }, { transactionId: BigInt(id) }]) {
        assert.deepEqual(await holders(filter), [javaXid(id)]);
      }
      assert.equal(await store.unlock(javaXid(id), rowOf(RESOURCE, 't', pk)), true);
      assert.equal((await store.addBranch(xid, newBranch(store), `t:${pk}`)).kind, 'added');
    }
    assert.equal((await store.listLocks({ orphaned: true }, page)).total, 0);
    await until('the branch to go', async () => (await client.keys(`*${javaXid(7001)}`)).length === 0);
  });

  test('a lock holds no row if it has no owner, or if its transaction is known to have ended', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const ended = await openTransaction(store);
    await store.finish(ended.xid, TRANSITIONS.sagaCommitted);
    await client.hset(rowKey('late'), { xid: ended.xid, branchId: 1, status: 1 });
    await client.hset(rowKey('bare'), 'status', 1);
    assert.deepEqual(await holdersOf(store, 't:late,bare'), []);
    const { xid } = await openTransaction(store, ['t:late,bare']);
    assert.deepEqual(
      (await locksOn(store, 't:late,bare')).map((lock) => [lock.xid, lock.rollingBack]),
      Array(2).fill([xid, false]),
    );
  });

  test('a branch that Java adds to a finished transaction keeps its rows and is told the outcome', async (t) => {
    const { open, client } = redis.fresh(t);
    // The janitor's first pass must be over, or it could meet the lock before Java has written the branch.
    await client.hset(rowKey('bare'), 'status', 1);
    const [store, java, xid] = [await open(), asJava(client), javaXid(7001)];
    await until('the first pass', () => store.lines.some(({ message }) => /half written/.test(message)));
    await java.global(7001, S.Rollbacking);
    await store.finish(xid, TRANSITIONS.rolledBack);
    await java.branch(7001, 1, ['late']);
    assert.deepEqual(await holdersOf(store, 't:late'), [xid]);
    const peer = await open();
    await until('the janitor', () => peer.lines.some(({ message }) => /half written/.test(message)));
    const { status, transaction } = await store.read(xid);
    assert.deepEqual([status, transaction.branches.map(({ branchId }) => branchId)], [S.RollbackRetrying, [1n]]);
    assert.deepEqual([await client.lrange('SEATA_STATUS_5', 0, -1), await holdersOf(store, 't:late')], [[xid], [xid]]);
  });

  test('what a Java TC left half written is mended at start, and nothing else is touched', async (t) => {
    const { open, client } = redis.fresh(t);
    const java = asJava(client);
    const writeSound = async (isWhole) => {
      await java.global(7001, S.Begin, { deadline: isWhole });
      await java.global(7002, S.Begin, { listed: isWhole, deadline: isWhole });
      await java.global(7003, S.RollbackRetrying, { listed: isWhole });
      await java.global(7004, S.CommitFailed, { listed: isWhole });
      await java.branch(7003, 1, ['held']);
      await client.hset('SEATA_NAMINGSERVER_NAMESPACE_public', 'group', 'default');
      await client.set('SEATA_GLOBAL_10.0.0.9:8091:5', '{"layout":"1.3"}');
    };
    await writeSound(true);
    const sound = await dump(client);
    await client.flushdb();

    await writeSound(false);
    await client.rpush('SEATA_STATUS_2', javaXid(7004), javaXid(7005));
    await client.hset('SEATA_GLOBAL_7006', { status: 9, gmtModified: 1000 });
    await client.hset(rowKey('bare'), 'status', 1);
    await java.branch(7007, 2, ['orphan']);
    const store = await open();
    await until('the mending', () => store.lines.some(({ message }) => /half written/.test(message)));
    assert.deepEqual(await dump(client), sound);
    assert.ok(
      store.lines.some(({ level, xid, branchId }) => level === 'warn' && xid === javaXid(7007) && branchId === '2'),
    );
    assert.ok(store.lines.some(({ message }) => /layout of Seata 1.4/.test(message)));
    assert.deepEqual(await allDue(store, [S.Begin, S.RollbackRetrying]), [7001, 7002, 7003].map(javaXid));
  });

  test('beside a Java TC from before 1.6, deadlines are added and stale ones dropped', async (t) => {
    const { open, client } = redis.fresh(t);
    const { clock } = storeContext();
    const store = await open({ clock: { ...clock, elapsed: () => 100 * clock.elapsed() } });
    const { xid } = await openTransaction(store, [], { beginTimeMs: 1000, timeoutMs: 50 });
    await client.del(globalKey(xid), 'SEATA_STATUS_1');
    await asJava(client).global(7001, S.Begin, { deadline: false });
    await until('the timeout', async () => (await allDue(store, [S.Begin])).includes(javaXid(7001)));
    await store.finish(javaXid(7001), TRANSITIONS.discardRollback);
    assert.deepEqual(await seataKeys(client), []);
  });

  test('a group that is mapped to another cluster is not ours to remove', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    await client.hset('SEATA_NAMINGSERVER_NAMESPACE_public', 'theirs', 'other');
    await store.setGroup({ namespace: 'public', cluster: 'default' }, 'theirs', false);
    await store.setGroup({ namespace: 'public', cluster: 'default' }, 'ours', true);
    assert.deepEqual(await client.hgetall('SEATA_NAMINGSERVER_NAMESPACE_public'), { theirs: 'other', ours: 'default' });
  });
});
