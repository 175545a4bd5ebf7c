import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { scratchFolder } from '#bench/rig/paths.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { sagaEndOf, storeSagaEnd } from '#server/core/saga.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { StoreRefusal } from '#store/contract.js';
import { openFileStore } from '#store/file/open.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { newBranch, newTransaction, openOnDisk, openTransaction } from '../../support/stores.js';
import { storeContract } from '../contract.js';

describe('the file store', () => {
  storeContract(() => {
    const options = { dir: scratchFolder('store'), synced: true, compactAtBytes: 2 ** 26, liveBytesMax: 2 ** 30 };
    return (context) => openFileStore(options, context);
  });
});

describe('the file store, compacted before each reopening', () => {
  storeContract(() => {
    const disk = new MemoryDisk();
    return async (context) => {
      const store = await openOnDisk(disk, context);
      await store.compact();
      await store.close();
      return openOnDisk(disk, context);
    };
  });
});

for (const [failing, synced] of [
  ['write', true],
  ['sync', true],
  ['sync', false],
]) {
  test(`in ${synced ? 'sync' : 'async'} mode, after a failed ${failing} nothing is acknowledged again`, async () => {
    const [disk, fatal] = [new MemoryDisk(), []];
    const context = { clock: new ManualClock(), onFatal: (error) => fatal.push(error.message) };
    const store = await openOnDisk(disk, context, { synced });
    const { xid } = await openTransaction(store);
    disk.onOperation = (kind) => {
      if (kind === failing) throw new Error('EIO');
    };
    if (!synced) await context.clock.advance(1000);
    await assert.rejects(store.move(xid, TRANSITIONS.rollback, 0), /EIO/);
    disk.onOperation = () => {};
    await assert.rejects(store.read(xid), /EIO/);
    await assert.rejects(store.begin(newTransaction(store)), /EIO/);
    assert.deepEqual(fatal, ['Cannot write the log /data/0000000001.log: EIO']);
  });
}

test('outcomes are kept for the retention time, at about a byte an id', async () => {
  const [disk, clock] = [new MemoryDisk(), new ManualClock()];
  const store = await openOnDisk(disk, { clock, outcomeRetentionMs: 5000 });
  const transactions = Array.from({ length: 20_000 }, () => newTransaction(store));
  await Promise.all(
    transactions.flatMap((one) => [store.begin(one), store.finish(one.xid, TRANSITIONS.sagaCommitted)]),
  );
  await store.compact();
  assert.ok([...disk.files.values()].reduce((sum, { length }) => sum + length, 0) < 25_000);
  await clock.advance(5000);
  assert.equal((await store.read(transactions[0].xid)).status, S.Committed);
  await clock.advance(1000);
  assert.equal((await store.read(transactions[0].xid)).status, S.Finished);
});

test('when older outcomes expire, the newer stay as they were, also after a restart', async () => {
  const [disk, clock] = [new MemoryDisk(), new ManualClock()];
  const store = await openOnDisk(disk, { clock, outcomeRetentionMs: 5000 });
  const endMany = async (transition) => {
    const many = Array.from({ length: 4000 }, () => newTransaction(store));
    // Every other one is never begun.
    const ended = many.filter((_, index) => index % 2 === 0);
    await Promise.all(ended.flatMap((one) => [store.begin(one), store.finish(one.xid, transition)]));
    for (let skipped = 0; skipped < 1001; skipped++) store.nextId();
    await clock.advance(3000);
    return many;
  };
  const older = await endMany(TRANSITIONS.sagaCommitted);
  const newer = await endMany(TRANSITIONS.sagaRolledBack);
  const statuses = (from, many) => Promise.all(many.map(async ({ xid }) => (await from.read(xid)).status));
  await store.compact();
  for (const from of [store, await openOnDisk(disk.copy(), { clock })]) {
    assert.deepEqual(new Set(await statuses(from, older)), new Set([S.Finished]));
    const expected = newer.map((_, index) => (index % 2 === 0 ? S.Rollbacked : S.Finished));
    assert.deepEqual(await statuses(from, newer), expected);
  }
});

test('a full store refuses new work, and takes it again once there is room', async () => {
  const store = await openOnDisk(new MemoryDisk(), { clock: new ManualClock() }, { liveBytesMax: 20_000 });
  const add = (xid) => store.addBranch(xid, newBranch(store, { applicationData: 'x'.repeat(12_000) }), '');
  const [first, second] = [await openTransaction(store), await openTransaction(store)];
  await add(first.xid);
  await assert.rejects(add(second.xid), StoreRefusal);
  await store.finish(first.xid, TRANSITIONS.discardRollback);
  assert.equal((await add(second.xid)).kind, 'added');
});

test("a full store still takes a saga's end, or the saga could never free its memory", async () => {
  const clock = new ManualClock();
  const store = await openOnDisk(new MemoryDisk(), { clock }, { liveBytesMax: 20_000 });
  const { xid } = await openTransaction(store);
  await assert.rejects(async () => {
    for (;;) await store.addBranch(xid, newBranch(store, { resourceId: 'r', clientId: 'c', applicationData: '' }), '');
  }, StoreRefusal);
  assert.equal(sagaEndOf((await storeSagaEnd({ store, clock }, xid, 'commit')).transaction), 'commit');
});

test('no lock is an orphan', async () => {
  const store = await openOnDisk(new MemoryDisk(), { clock: new ManualClock() });
  await openTransaction(store, ['t:1']);
  assert.deepEqual(await store.listLocks({ orphaned: true }, { offset: 0, limit: 9 }), { items: [], total: 0 });
});
