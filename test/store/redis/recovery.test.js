// Redis loses what it has acknowledged. Here it restarts from a snapshot; topologies.test.js has a real failover.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { redisCli } from '#bench/rig/redis-topologies.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { JOURNAL_BYTES } from '#store/redis/journal.js';
import { missing } from '../../support/needs.js';
import { seededRandom } from '../../support/random.js';
import { newBranch, openTransaction, storeContext } from '../../support/stores.js';
import { at, dump, holdersOf, move, ownRedis, randomRound, singleAt } from './harness.js';
import { relayTo } from './relay.js';

const WITHOUT_INFO = ['--rename-command', 'INFO', ''];

async function forgetfulRedis(t, args = []) {
  const redis = await ownRedis(t, ['--appendonly', 'no', ...args]);
  const { service, client, open } = redis;
  return {
    ...redis,
    async goBack() {
      await service.stop();
      await service.start();
    },
    /** A node that can be kept from reconnecting. */
    async openRelayed(context) {
      const relay = await relayTo(t, service.port);
      return [await open(context, singleAt(relay.port)), relay];
    },
    untilHeld: () => until('the hold', () => client.hexists('verdict:1:runs', 'heldUntil')),
    endHold: () => client.hset('verdict:1:runs', 'heldUntil', 1),
  };
}

/** Times are those of the restoring, and the order in a status list means nothing. */
async function contentsOf(client) {
  const keys = await dump(client);
  for (const [key, value] of Object.entries(keys)) {
    if (key.startsWith('SEATA_STATUS_')) value.sort();
    else if (!Array.isArray(value)) Object.assign(value, { gmtCreate: '', gmtModified: '' });
  }
  return keys;
}

describe('a Redis that goes back in time', { skip: missing('redis'), concurrency: 4 }, () => {
  test('all that three nodes did in a race is restored as it was', async (t) => {
    const { client, open, goBack } = await forgetfulRedis(t);
    const stores = await Promise.all([1, 2, 3].map((port) => open(at(port))));
    const [random, opened] = [seededRandom(11), []];
    const statuses = () => Promise.all(opened.map(({ xid }, index) => stores[index % 3].status(xid)));
    // The first loss is of everything, and the last is also of the restoring before it.
    for (const saves of [false, true, true, false]) {
      await randomRound(random, stores, opened);
      if (saves) await client.save();
      for (let round = 0; round < 5; round++) await randomRound(random, stores, opened);
      const before = [await statuses(), await contentsOf(client)];
      await goBack();
      assert.deepEqual([await statuses(), await contentsOf(client)], before);
    }
    for (const { alarms, lines } of stores) {
      assert.deepEqual(
        alarms.map(({ isComplete }) => isComplete),
        Array(4).fill(true),
      );
      assert.ok(!lines.some(({ level }) => level === 'error'));
    }
  });

  test('a restart that loses nothing raises no alarm', async (t) => {
    const { open, goBack } = await forgetfulRedis(t, ['--appendonly', 'yes', '--appendfsync', 'always']);
    const stores = [await open(at(1)), await open(at(2))];
    const { xid } = await openTransaction(stores[0], ['t:1']);
    await goBack();
    for (const store of stores) assert.deepEqual([await store.status(xid), store.alarms], [S.Begin, []]);
  });

  for (const [name, args] of Object.entries({ 'with INFO': [], 'without INFO': WITHOUT_INFO })) {
    test(`a peer that lost nothing waits for the node that did, ${name}`, async (t) => {
      const { service, open, openRelayed, goBack } = await forgetfulRedis(t, args);
      const [[decider, relay], peer] = [await openRelayed(at(1)), await open(at(2))];
      const { xid } = await openTransaction(peer, ['t:1']);
      await redisCli(service, 'SAVE');
      await move(decider, xid, TRANSITIONS.commit);
      relay.admit(false);
      await goBack();
      const timingOut = move(peer, xid, TRANSITIONS.timeout);
      await assert.rejects(peer.ping());
      relay.admit(true);
      const { moved, status } = await timingOut;
      assert.deepEqual([moved, status, await holdersOf(peer, 't:1')], [false, S.Committing, []]);
      assert.match(decider.alarms[0].message, /went back/);
    });
  }

  test('a decision is restored by a node that only passed it on, and the rest waits for an operator', async (t) => {
    const { client, open, openRelayed, goBack, untilHeld, endHold } = await forgetfulRedis(t);
    const [[dead, relay], survivor] = [await openRelayed(at(1)), await open(at(2))];
    const [seen, unseen] = [await openTransaction(dead, ['t:1']), await openTransaction(dead, ['t:2'])];
    await client.save();
    const unsaved = await openTransaction(dead, ['t:3']);
    for (const { xid } of [seen, unseen, unsaved]) await move(dead, xid, TRANSITIONS.commit);
    const found = [await survivor.read(seen.xid), await survivor.read(unsaved.xid)];
    relay.admit(false);
    await goBack();
    await untilHeld();
    await until('the alarm', () => survivor.alarms.length > 0);
    await until('the survivor to have answered', async () => (await client.hlen('verdict:1:awaited')) === 1);
    await endHold();
    assert.deepEqual([await survivor.read(seen.xid), await survivor.read(unsaved.xid)], found);
    const { status, transaction } = await move(survivor, unseen.xid, TRANSITIONS.timeout);
    assert.deepEqual([status, await holdersOf(survivor, 't:1,2,3')], [S.RollbackFailed, [unseen.xid]]);
    assert.match(transaction.reason, /may have been committed/);
    assert.ok(survivor.lines.some(({ level, xid }) => level === 'error' && xid === unseen.xid));
  });

  test('a node that lost only a heartbeat does not time out what a silent one may have committed', async (t) => {
    const { client, open, openRelayed, goBack, untilHeld, endHold } = await forgetfulRedis(t);
    const [[dead, relay], survivor] = [await openRelayed(at(1)), await open(at(2))];
    const { xid } = await openTransaction(dead, ['t:1']);
    await client.save();
    await Promise.all([move(dead, xid, TRANSITIONS.commit), survivor.announce(true)]);
    relay.admit(false);
    await goBack();
    await untilHeld();
    await until('the survivor to have answered', async () => (await client.hlen('verdict:1:awaited')) === 1);
    await endHold();
    assert.equal((await move(survivor, xid, TRANSITIONS.timeout)).status, S.RollbackFailed);
  });

  test('a node that comes back after the opposite decision stops the transaction', async (t) => {
    const { client, open, openRelayed, goBack, untilHeld, endHold } = await forgetfulRedis(t);
    const [late, relay] = await openRelayed(at(1));
    const { xid } = await openTransaction(late, ['t:1']);
    await client.save();
    await move(late, xid, TRANSITIONS.commit);
    relay.admit(false);
    await goBack();
    // A node that has just started cannot know that anything was lost.
    const opening = open(at(2));
    await untilHeld();
    await endHold();
    const peer = await opening;
    assert.equal((await move(peer, xid, TRANSITIONS.timeout)).status, S.TimeoutRollbacking);
    relay.admit(true);
    const { status, transaction } = await late.read(xid);
    assert.equal(status, S.RollbackFailed);
    assert.match(transaction.reason, /may have heard both/);
    assert.ok([...late.alarms, ...peer.alarms].some(({ transactions }) => transactions === 1));
  });

  test('when the loss reaches beyond the journal, no open transaction is left to time out', async (t) => {
    const { client, open, goBack } = await forgetfulRedis(t);
    const store = await open();
    const [early, filler] = [await openTransaction(store, ['t:1']), await openTransaction(store, ['t:2'])];
    await client.save();
    await move(store, early.xid, TRANSITIONS.commit);
    for (let bytes = 0; bytes <= JOURNAL_BYTES; bytes += 2 ** 20) {
      await store.reportBranch(filler.xid, filler.branchIds[0], 2, 'x'.repeat(2 ** 20));
    }
    await store.reportBranch(filler.xid, filler.branchIds[0], 2, 'last');
    await move(store, filler.xid, TRANSITIONS.commit);
    await goBack();
    assert.deepEqual([await store.status(early.xid), await store.status(filler.xid)], [S.RollbackFailed, S.Committing]);
    assert.equal(store.alarms[0].isComplete, false);
  });

  test('ids that were reserved before the loss are not handed out again', async (t) => {
    const { open, goBack } = await forgetfulRedis(t);
    const context = { worker: 7, clock: { ...storeContext().clock, now: () => 1_700_000_000_000 } };
    const first = await open({ ...context, ...at(1) });
    const id = first.nextId();
    await goBack();
    await first.status('any:1');
    assert.ok((await open({ ...context, ...at(2) })).nextId() > id + 1_000_000n);
  });

  test('a branch that was taken in steps is restored, and one that was refused is not', async (t) => {
    const { client, open, goBack } = await forgetfulRedis(t);
    const store = await open();
    const rows = (from) => `t:${Array.from({ length: 4500 }, (_, pk) => from - pk)}`;
    await openTransaction(store, [rows(4500)]);
    assert.equal(
      (await store.addBranch((await openTransaction(store)).xid, newBranch(store), rows(8900))).kind,
      'conflict',
    );
    const before = await contentsOf(client);
    await goBack();
    await store.status('any:1');
    assert.deepEqual(await contentsOf(client), before);
  });
});
