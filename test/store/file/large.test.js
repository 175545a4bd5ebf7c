// Logs and transactions far beyond their usual size.

import assert from 'node:assert/strict';
import { statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { scratchFolder } from '#bench/rig/paths.js';
import { importReleased } from '#bench/rig/released.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { openFileStore } from '#store/file/open.js';
import { BLOCK_HEADER_BYTES, readBlockHeader, sealBlock } from '#store/file/segment.js';
import { parseRows } from '#store/rows.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { missing } from '../../support/needs.js';
import { seededRandom } from '../../support/random.js';
import {
  newBranch,
  newTransaction,
  openOnDisk,
  openTransaction,
  RESOURCE,
  storeContext,
} from '../../support/stores.js';

const MiB = 2 ** 20;
const FIRST = '0000000001.log';
const open = (disk) => openOnDisk(disk, { clock: new ManualClock() });
const optionsIn = (dir) => ({ dir, synced: true, compactAtBytes: 2 ** 26, liveBytesMax: 2 ** 28 });

test('a file of over 2 GiB opens in little memory', async () => {
  const dir = scratchFolder('large');
  const first = await openFileStore(optionsIn(dir), storeContext());
  const { xid } = await openTransaction(first, ['t:1']);
  await first.close();
  const path = join(dir, 'verdict', FIRST);
  // Padding, which takes no room on the disk but is all read.
  truncateSync(path, 2 ** 31 + MiB);
  const store = await openFileStore(optionsIn(dir), storeContext());
  assert.equal(await store.status(xid), S.Begin);
  await store.close();
  assert.ok(statSync(path).size < MiB);
  assert.ok(process.resourceUsage().maxRSS * 1024 < 500 * MiB);
});

test('a block beyond 4 GiB says how much was synced', () => {
  for (const [offset, syncedBytes] of [
    [2 ** 32 + 100, 2 ** 32 - 5],
    [2 ** 33 + 7, 2 ** 33 + 7],
  ]) {
    const block = Buffer.alloc(BLOCK_HEADER_BYTES + 1);
    sealBlock(block, offset, syncedBytes, 7);
    assert.equal(readBlockHeader(block, offset, 7).syncedBytes, syncedBytes);
  }
});

test('blocks of any size are read a window at a time, and damage is told from a tear far from its witness', async () => {
  const [disk, random] = [new MemoryDisk(), seededRandom(1)];
  const store = await open(disk);
  const sizes = [3 * MiB, ...Array.from({ length: 30 }, () => random.below(random.pick([100, 400_000])))];
  const opened = [];
  for (const size of sizes) opened.push(await openTransaction(store, [''], { name: 'n'.repeat(size) }));
  const copy = disk.copy();
  let longestRead = 0;
  copy.openToRead = async (name) => {
    const file = await MemoryDisk.prototype.openToRead.call(copy, name);
    const read = (into, position) => {
      longestRead = Math.max(longestRead, into.length);
      return file.read(into, position);
    };
    return { ...file, read };
  };
  const reopened = await open(copy);
  const names = await Promise.all(opened.map(async ({ xid }) => (await reopened.read(xid)).transaction.name));
  assert.deepEqual(
    names.map(({ length }) => length),
    sizes,
  );
  assert.ok(longestRead < 3 * MiB + 1000 && disk.files.get(FIRST).length > 5 * MiB);
  disk.files.get(FIRST).fill(0, 1024, 2048);
  await assert.rejects(open(disk), /fails its checksum/);
});

test('a checkpoint keeps pace with heavy traffic', async () => {
  const disk = new MemoryDisk();
  const store = await open(disk);
  const name = 'n'.repeat(50_000);
  await Promise.all(Array.from({ length: 100 }, () => store.begin(newTransaction(store, { name }))));
  let isDone = false;
  void store.compact().then(() => {
    isDone = true;
  });
  while (!isDone) {
    const many = Array.from({ length: 20 }, () => newTransaction(store, { name }));
    await Promise.all(many.flatMap((one) => [store.begin(one), store.finish(one.xid, TRANSITIONS.sagaCommitted)]));
  }
  // 5 MB are live. With slices of a fixed size, 40 MB of traffic would have come between them.
  assert.ok(disk.files.get('0000000002.log').length < 16e6);
});

test('a row passes down thousands of branches that finish in any order, also after a restart', async () => {
  const [disk, random] = [new MemoryDisk(), seededRandom(2)];
  let store = await open(disk);
  const { xid } = await openTransaction(store);
  const branches = Array.from({ length: 6000 }, () => newBranch(store));
  await Promise.all(branches.map((branch, at) => store.addBranch(xid, branch, `t:shared,${at}`)));
  const left = branches.map(({ branchId }) => branchId);
  while (left.length > 0) {
    const finishing = Array.from({ length: 500 }, () => left.splice(random.below(random.pick([1, left.length])), 1)[0]);
    await Promise.all(finishing.map((branchId) => store.finishBranch(xid, branchId)));
    if (left.length === 3000) store = await open(disk.copy());
    const [lock] = await store.holders(parseRows(RESOURCE, 't:shared'));
    assert.equal(lock?.branchId, left[0]);
    assert.deepEqual(
      (await store.read(xid)).transaction.branches.map(({ branchId }) => branchId),
      left,
    );
    assert.equal((await store.listLocks({}, { offset: 0, limit: 1 })).total, left.length + (lock ? 1 : 0));
  }
});

test('the last release opens a log whose blocks were synced together', { skip: missing('released') }, async () => {
  const dir = scratchFolder('back');
  const store = await openFileStore(optionsIn(dir), storeContext());
  const opened = await Promise.all([1, 2, 3].map((pk) => openTransaction(store, [`t:${pk}`, `t:${pk}`])));
  await store.compact();
  await store.finishBranch(opened[0].xid, opened[0].branchIds[0]);
  for (let count = 0; count < 3; count++) await openTransaction(store);
  const contentsOf = (from) =>
    Promise.all([from.listTransactions({}, { offset: 0, limit: 9 }), from.listLocks({}, { offset: 0, limit: 9 })]);
  const expected = await contentsOf(store);
  await store.close();
  const released = await (await importReleased('store/file/open.js')).openFileStore(optionsIn(dir), storeContext());
  const found = await contentsOf(released).finally(() => released.close());
  assert.deepEqual(found, expected);
});
