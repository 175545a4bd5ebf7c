// Who waits for which write and which sync.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BranchStatus, GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { rowOf } from '#store/rows.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { newBranch, newTransaction, openOnDisk, openTransaction, RESOURCE } from '../../support/stores.js';

/** A store whose disk counts its operations, and can be made to hang on one kind. */
async function watchedStore() {
  const [disk, clock, flushes] = [new MemoryDisk(), new ManualClock(), []];
  const store = await openOnDisk(disk, { clock, onFlush: (count) => flushes.push(count) }, { cleanUpDelayMs: 5 });
  const [operations, gates] = [[], {}];
  flushes.length = 0;
  disk.onOperation = (kind) => operations.push(kind) && gates[kind];
  const hang = (kind) => {
    let release;
    gates[kind] = new Promise((resolve) => {
      release = resolve;
    });
    return release;
  };
  /** Which of `promises` have settled after `ms`. */
  const settled = async (promises, ms = 0) => {
    const flags = promises.map(() => false);
    for (const [at, promise] of promises.entries()) promise.then(() => flags.fill(true, at, at + 1));
    await clock.advance(ms);
    return [...flags];
  };
  return { store, disk, clock, flushes, operations, hang, settled };
}

test('a begin waits for its write and for no sync, and all else waits for a sync', async () => {
  const { store, disk, hang, settled } = await watchedStore();
  const [endWrite, endSync] = [hang('write'), hang('sync')];
  const [first, second] = [newTransaction(store), newTransaction(store)];
  const pending = [store.begin(first), store.read(first.xid), store.addBranch(first.xid, newBranch(store), 't:1')];
  assert.deepEqual(await settled(pending), [false, false, false]);
  endWrite();
  assert.deepEqual(await settled(pending), [true, false, false]);
  await store.begin(second);
  const killed = await openOnDisk(disk.copy(), { clock: new ManualClock() });
  assert.equal(await killed.status(second.xid), S.Begin);
  endSync();
  assert.deepEqual(await settled(pending), [true, true, true]);
});

test('no operation is answered before its own record is synced', async () => {
  const { store, hang, settled } = await watchedStore();
  const { xid, branchIds } = await openTransaction(store, ['t:1', 't:2']);
  for (const operate of [
    () => store.addBranch(xid, newBranch(store), 't:3'),
    () => store.reportBranch(xid, branchIds[0], BranchStatus.PhaseOne_Done, 'data'),
    () => store.unlock(xid, rowOf(RESOURCE, 't', '1')),
    () => store.move(xid, TRANSITIONS.commit, 0),
    () => store.finishBranch(xid, branchIds[0]),
    () => store.finish(xid, TRANSITIONS.committed),
    () => store.setGroup({ namespace: 'public', cluster: 'default' }, 'group', true),
  ]) {
    const endSync = hang('sync');
    const pending = [operate()];
    assert.deepEqual(await settled(pending, 10), [false], String(operate));
    endSync();
    assert.deepEqual(await settled(pending), [true], String(operate));
  }
});

test('what arrives during a sync shares one write and one sync', async () => {
  const { store, clock, flushes, operations, hang } = await watchedStore();
  const { xid } = await openTransaction(store);
  const endSync = hang('sync');
  const pending = [];
  for (let count = 0; count < 21; count++) {
    pending.push(store.addBranch(xid, newBranch(store), ''));
    await clock.advance(0);
  }
  endSync();
  await Promise.all(pending);
  assert.deepEqual(flushes, [2, 20]);
  assert.deepEqual(operations, ['write', 'write', 'sync', 'write', 'sync']);
});

test('one committed transaction of two branches after another costs three syncs', async () => {
  const { store, clock, operations } = await watchedStore();
  for (let count = 0; count < 10; count++) {
    const { xid } = await openTransaction(store, ['t:1', 't:2']);
    await store.move(xid, TRANSITIONS.commit, 0);
    void store.finish(xid, TRANSITIONS.committed);
    await clock.advance(1);
  }
  assert.equal(operations.filter((kind) => kind === 'sync').length, 30);
});

test('clean-up waits briefly for company, but the end of a rollback and a reader do not wait', async () => {
  const { store, settled } = await watchedStore();
  const decided = async (transition) => {
    const { xid } = await openTransaction(store, ['t:1']);
    await store.move(xid, transition, 0);
    return xid;
  };
  const alone = store.finish(await decided(TRANSITIONS.commit), TRANSITIONS.committed);
  assert.deepEqual([await settled([alone], 4), await settled([alone], 1)], [[false], [true]]);
  const xid = await decided(TRANSITIONS.commit);
  assert.deepEqual(await settled([store.finish(xid, TRANSITIONS.committed), store.status(xid)]), [true, true]);
  assert.deepEqual(await settled([store.finish(await decided(TRANSITIONS.rollback), TRANSITIONS.rolledBack)]), [true]);
});

test('a begin that nothing follows is synced within a second', async () => {
  const { store, clock, operations } = await watchedStore();
  await openTransaction(store);
  await clock.advance(1000);
  assert.deepEqual(operations, ['write', 'sync']);
});

test('while more ids are being reserved, a begin waits for that to be synced', async () => {
  const { store, hang, settled } = await watchedStore();
  const endSync = hang('sync');
  // Handing out that many would take seconds.
  store.ids.renewAt = 0;
  const begun = store.begin(newTransaction(store));
  assert.deepEqual(await settled([begun]), [false]);
  endSync();
  assert.deepEqual(await settled([begun]), [true]);
});

test('a ping fails while the disk hangs', async () => {
  const { store, clock, hang } = await watchedStore();
  const endSync = hang('sync');
  await openTransaction(store);
  await Promise.all([assert.rejects(store.ping(), /has not taken a write/), clock.advance(3000)]);
  endSync();
  await store.ping();
});

test('an operation that arrives while a closing store cuts its padding is refused, not acknowledged and cut', async () => {
  const { store, disk, clock, operations, hang } = await watchedStore();
  const { xid } = await openTransaction(store);
  const endTruncate = hang('truncate');
  const closed = store.close();
  await clock.advance(0);
  assert.ok(operations.includes('truncate'));
  await assert.rejects(store.move(xid, TRANSITIONS.rollback, clock.now()), /The store is closed/);
  endTruncate();
  await closed;
  assert.equal(await (await openOnDisk(disk, { clock })).status(xid), S.Begin);
});
