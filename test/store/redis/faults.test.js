import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { BranchStatus, GlobalStatus as S } from '#codec/enums.js';
import { sagaEndOf, storeSagaEnd } from '#server/core/saga.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { StoreRefusal } from '#store/contract.js';
import { transactionIdOf } from '#store/ids.js';
import { missing } from '../../support/needs.js';
import { newBranch, newTransaction, openTransaction, RESOURCE } from '../../support/stores.js';
import { dump, move, ownRedis, seataKeys, sharedRedis, singleAt, storeFor } from './harness.js';
import { relayTo } from './relay.js';

describe('faults of Redis', { skip: missing('redis') }, () => {
  const redis = sharedRedis();

  async function relayed(t) {
    const fresh = redis.fresh(t);
    const relay = await relayTo(t, redis.service.port);
    return { ...fresh, relay, store: await storeFor(t, singleAt(relay.port, fresh.options.database)) };
  }

  async function storeOnOwnRedis(t) {
    const own = await ownRedis(t);
    return { ...own, store: await own.open() };
  }

  test('a key of the wrong type fails its own operation, whole, and no other', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const { xid, branchIds } = await openTransaction(store, ['t:held']);
    const [branch, next] = [newBranch(store), newTransaction(store)];
    const register = () => store.addBranch(xid, branch, 't:free,bad');
    const rollBack = () => move(store, xid, TRANSITIONS.rollback);
    const finish = () => store.finish(xid, TRANSITIONS.discardRollback);
    const finishBranch = () => store.finishBranch(xid, branchIds[0]);
    const cases = {
      [`SEATA_ROW_LOCK_${RESOURCE}^^^t^^^bad`]: [register],
      [`SEATA_BRANCH_${branch.branchId}`]: [register],
      [`SEATA_BRANCHES_${xid}`]: [register, rollBack, finish, finishBranch],
      [`SEATA_GLOBAL_LOCK${xid}`]: [register, rollBack, finish, finishBranch],
      [`SEATA_GLOBAL_${transactionIdOf(xid)}`]: [register, rollBack, finish],
      SEATA_STATUS_1: [() => store.begin(next), rollBack, finish],
      SEATA_STATUS_4: [rollBack],
      SEATA_BEGIN_TRANSACTIONS: [() => store.begin(next), rollBack, finish],
    };
    const neighbour = await openTransaction(store);
    await move(store, neighbour.xid, TRANSITIONS.commit);
    const before = await dump(client);
    for (const [key, operations] of Object.entries(cases)) {
      const saved = await client.dumpBuffer(key);
      await client.set(key, 'text');
      const results = await Promise.allSettled([...operations.map((run) => run()), store.read(neighbour.xid)]);
      assert.equal(results.pop().value.status, S.Committing);
      for (const { reason } of results) assert.ok(reason instanceof StoreRefusal, `${key}: ${reason}`);
      await client.del(key);
      if (saved) await client.restore(key, 0, saved);
      assert.deepEqual(await dump(client), before, key);
    }
  });

  test('an id that another node has used is refused, not overwritten', async (t) => {
    const store = await redis.fresh(t).open();
    const [first, second] = [await openTransaction(store, ['t:1']), await openTransaction(store)];
    const twin = newTransaction(store, { xid: `10.0.0.9:8091:${transactionIdOf(first.xid)}` });
    await assert.rejects(store.begin(twin), /same transaction id/);
    await assert.rejects(
      store.addBranch(second.xid, newBranch(store, { branchId: first.branchIds[0] }), ''),
      /branch id/,
    );
    assert.equal((await store.read(first.xid)).transaction.branches.length, 1);
  });

  test('half a surrogate pair does not fail the flush', async (t) => {
    const store = await redis.fresh(t).open();
    const { xid } = await openTransaction(store);
    const { transaction } = await move(store, xid, TRANSITIONS.rollback, '\\ud83d \\\ud83d 😀\0\ude00');
    assert.equal(transaction.reason, '\\ud83d \\\ufffd 😀\0\ufffd');
  });

  test('the scripts are loaded again after SCRIPT FLUSH', async (t) => {
    const { open, client } = redis.fresh(t);
    const store = await open();
    const { xid } = await openTransaction(store, ['t:1']);
    await client.script('FLUSH');
    assert.equal((await move(store, xid, TRANSITIONS.commit)).moved, true);
    assert.equal((await store.census())[0].status, S.Committing);
    assert.deepEqual(store.lines, []);
  });

  test('a flush whose reply is lost is repeated, and changes nothing twice', async (t) => {
    const { store, relay, client } = await relayed(t);
    const [transaction, branch] = [newTransaction(store), newBranch(store)];
    const { xid } = transaction;
    relay.intercept('"addBranch"', (deliver) => deliver());
    const [, added, found] = await Promise.all([
      store.begin(transaction),
      store.addBranch(xid, branch, 't:1'),
      move(store, xid, TRANSITIONS.rollback),
    ]);
    assert.deepEqual([added.kind, found.moved, found.status], ['added', false, S.Rollbacking]);
    assert.equal(found.transaction.branches.length, 1);
    assert.deepEqual([await client.llen('SEATA_STATUS_1'), await client.llen('SEATA_STATUS_4')], [0, 1]);
  });

  test('a repeated begin does not revive a transaction that a peer has finished', async (t) => {
    const { store, relay, client, open } = await relayed(t);
    const [peer, transaction] = [await open(), newTransaction(store)];
    relay.intercept('"begin"', async (deliver) => {
      await deliver();
      await move(peer, transaction.xid, TRANSITIONS.timeout);
      await peer.finish(transaction.xid, TRANSITIONS.timedOut);
    });
    await store.begin(transaction);
    assert.deepEqual([(await store.read(transaction.xid)).status, await seataKeys(client)], [S.TimeoutRollbacked, []]);
  });

  test('a flush that arrives late on an abandoned connection does not undo later ones', async (t) => {
    const { store, relay } = await relayed(t);
    const { xid, branchIds } = await openTransaction(store, ['t:1']);
    // The first sending, and its repeat.
    const late = [];
    const keep = (deliver) => late.push(deliver) < 2 && relay.intercept('"reportBranch"', keep);
    relay.intercept('"reportBranch"', keep);
    await store.reportBranch(xid, branchIds[0], BranchStatus.PhaseOne_Failed, '');
    await store.reportBranch(xid, branchIds[0], BranchStatus.PhaseOne_Done, '');
    assert.equal(late.length, 2);
    for (const deliver of late) assert.match(await deliver(), /^-FENCED/m);
    assert.equal((await store.read(xid)).transaction.branches[0].status, BranchStatus.PhaseOne_Done);
  });

  test('a flush does not wait for the reply to the one before', async (t) => {
    const { store, relay, client } = await relayed(t);
    const resume = relay.holdReplies();
    const begun = [];
    for (const count of [1, 2, 3]) {
      begun.push(store.begin(newTransaction(store)));
      await until('the flush to arrive', async () => (await client.llen('SEATA_STATUS_1')) === count, 3000);
    }
    resume();
    await Promise.all(begun);
    assert.deepEqual(store.lines, []);
  });

  test('a flush does not overtake one that Redis turned away', async (t) => {
    const { store, relay } = await relayed(t);
    const [first, second] = [await openTransaction(store), await openTransaction(store)];
    const resume = relay.holdReplies();
    const adding = [];
    for (const [{ xid }, watch] of [
      [first, relay.spoil],
      [second, relay.passed],
    ]) {
      const sent = watch('"addBranch"');
      adding.push(store.addBranch(xid, newBranch(store), 't:1').then(({ kind }) => kind));
      await sent;
    }
    resume();
    assert.deepEqual(await Promise.all(adding), ['added', 'conflict']);
  });

  test('a request that is too large for Redis fails alone', async (t) => {
    const { open } = await ownRedis(t, ['--proto-max-bulk-len', '1mb']);
    const store = await open();
    const { xid } = await openTransaction(store);
    const large = store.addBranch(xid, newBranch(store, { applicationData: 'x'.repeat(2 ** 21) }), '');
    const small = store.addBranch(xid, newBranch(store), 't:1');
    await assert.rejects(large, /proto-max-bulk-len/);
    assert.equal((await small).kind, 'added');
  });

  test('a hung Redis fails the health check, and work goes on in order when it wakes', async (t) => {
    const { store, service } = await storeOnOwnRedis(t);
    const { xid } = await openTransaction(store);
    service.program.signal('SIGSTOP');
    const work = Promise.all([store.addBranch(xid, newBranch(store), 't:1'), move(store, xid, TRANSITIONS.rollback)]);
    await assert.rejects(store.ping(), /did not answer/);
    await until('the connection to be given up', () => store.lines.some(({ message }) => /trying again/.test(message)));
    service.program.signal('SIGCONT');
    const [{ kind }, { status, transaction }] = await work;
    assert.deepEqual([kind, status, transaction.branches.length], ['added', S.Rollbacking, 1]);
    await store.ping();
  });

  test('a full Redis refuses new work, and lets what is open end', async (t) => {
    const { store, client } = await storeOnOwnRedis(t);
    const [first, second] = [await openTransaction(store, ['t:1']), await openTransaction(store, ['t:2'])];
    await client.config('SET', 'maxmemory', '1');
    const [begun, moved, added] = await Promise.allSettled([
      store.begin(newTransaction(store)),
      move(store, first.xid, TRANSITIONS.commit),
      store.addBranch(second.xid, newBranch(store), 't:3'),
    ]);
    for (const { reason } of [begun, added]) assert.ok(reason instanceof StoreRefusal && /maxmemory/.test(reason));
    assert.equal(moved.value.status, S.Committing);
    const saga = await storeSagaEnd({ store, clock: Date }, second.xid, 'rollback');
    assert.equal(sagaEndOf(saga.transaction), 'rollback');
    await store.finish(first.xid, TRANSITIONS.committed);
    await store.finish(second.xid, TRANSITIONS.discardRollback);
    assert.deepEqual([(await store.read(first.xid)).status, await seataKeys(client)], [S.Committed, []]);
    await client.config('SET', 'maxmemory', '0');
    await openTransaction(store, ['t:3']);
  });

  test('a master that was demoted answers nothing, not even a read', async (t) => {
    const { store, client } = await storeOnOwnRedis(t);
    const { xid } = await openTransaction(store);
    const other = await startRedis();
    await other.stop();
    await client.replicaof('127.0.0.1', other.port);
    let found;
    const reading = store.read(xid).then((result) => {
      found = result;
    });
    await until('the refusals', () => store.lines.some(({ cause }) => /a replica, not the master/.test(cause)));
    assert.equal(found, undefined);
    await client.replicaof('NO', 'ONE');
    await reading;
    assert.equal(found.status, S.Begin);
  });
});
