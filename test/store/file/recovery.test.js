import assert from 'node:assert/strict';
import { test } from 'node:test';
import { crc32 } from 'node:zlib';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { ManualClock } from '../../support/manual-clock.js';
import { MemoryDisk } from '../../support/memory-disk.js';
import { newTransaction, openOnDisk, openTransaction, recordingLog } from '../../support/stores.js';

const FIRST = '0000000001.log';
const open = (disk, context) => openOnDisk(disk, { clock: new ManualClock(), ...context });
const diskWith = (bytes) => new MemoryDisk(new Map([[FIRST, Buffer.from(bytes)]]));

/** A log of a few blocks, whose last one begins the transaction `last`. */
async function sampleLog(lastName = 'last') {
  const disk = new MemoryDisk();
  const store = await open(disk);
  const { xid } = await openTransaction(store, ['t:1']);
  const lastStart = disk.files.get(FIRST).length;
  const last = await openTransaction(store, [], { name: lastName });
  return { bytes: disk.files.get(FIRST), xid, last: last.xid, lastStart };
}

test('a tail torn at any byte is cut, and the log goes on', async () => {
  const { bytes, xid, last, lastStart } = await sampleLog();
  for (let size = lastStart + 1; size < bytes.length; size++) {
    const [disk, log] = [diskWith(bytes.subarray(0, size)), recordingLog()];
    const later = await openTransaction(await open(disk, { log }));
    assert.equal(log.lines[0].offset, lastStart);
    const store = await open(disk);
    const statuses = await Promise.all([xid, last, later.xid].map(async (one) => (await store.read(one)).status));
    assert.deepEqual(statuses, [S.Begin, S.Finished, S.Begin]);
  }
});

test('a last block with a sector that was never written is a torn tail, and so is junk', async () => {
  const { bytes, xid, last } = await sampleLog('x'.repeat(3000));
  const holed = await open(diskWith(Buffer.from(bytes).fill(0, 1024, 1536)));
  assert.deepEqual([(await holed.read(xid)).status, (await holed.read(last)).status], [S.Begin, S.Finished]);
  const junked = await open(diskWith(Buffer.concat([bytes, Buffer.from('junk '.repeat(20))])));
  assert.equal((await junked.read(last)).status, S.Begin);
});

test('a flipped bit anywhere stops start-up, names file and offset, and changes nothing', async () => {
  const { bytes } = await sampleLog();
  for (let at = 0; at < bytes.length; at++) {
    const disk = diskWith(bytes);
    disk.files.get(FIRST)[at] ^= 0x10;
    const before = disk.copy().files;
    await assert.rejects(open(disk), ({ message }) => {
      const offset = Number(/^\/data\/0000000001\.log cannot be read at offset (\d+)/.exec(message)[1]);
      return offset <= at && at - offset < 200;
    });
    assert.deepEqual(disk.files, before);
  }
});

test('in a padded log, the zeros are no tail and a damaged last block is still damage', async () => {
  for (let nameLength = 0; nameLength < 512; nameLength++) {
    const [disk, log] = [Object.assign(new MemoryDisk(), { paddingBytes: 2048 }), recordingLog()];
    const { xid } = await openTransaction(await open(disk), [], { name: 'n'.repeat(nameLength) });
    assert.equal((await (await open(disk.copy(), { log })).read(xid)).status, S.Begin);
    assert.deepEqual(log.lines, []);
    disk.files.get(FIRST)[disk.files.get(FIRST).indexOf(xid)] ^= 1;
    await assert.rejects(open(disk), /fails its checksum/);
  }
});

test('padding holds only zeros, whatever was written before it', async () => {
  const [disk, log] = [Object.assign(new MemoryDisk(), { paddingBytes: 2048 }), recordingLog()];
  const store = await open(disk);
  for (const nameLength of [1900, 1900, 1900, 0, 0, 0, 5000, 1900, ...Array(60).fill(0)]) {
    const { xid } = await openTransaction(store, [], { name: 'n'.repeat(nameLength) });
    assert.equal((await (await open(disk.copy(), { log })).read(xid)).status, S.Begin);
    const bytes = disk.files.get(FIRST);
    assert.ok(!bytes.includes('nnn', bytes.indexOf(xid) + nameLength + 100));
  }
  assert.deepEqual(log.lines, []);
});

test('a log of a newer format is refused as such', async () => {
  const disk = diskWith((await sampleLog()).bytes);
  const bytes = disk.files.get(FIRST);
  bytes.writeUInt32BE(2, 8);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 20)), 20);
  await assert.rejects(open(disk), /format 2, which needs a newer Verdict/);
});

/** Compacts while transactions finish, and returns the folder as it was before each step, with what was acknowledged. */
async function compactionSteps() {
  const disk = new MemoryDisk();
  const store = await open(disk);
  const transactions = Array.from({ length: 300 }, () => newTransaction(store, { name: 'n'.repeat(2000) }));
  await Promise.all(transactions.map((transaction) => store.begin(transaction)));
  const [steps, finished] = [[], new Set()];
  disk.onOperation = () => steps.push({ disk: disk.copy(), finished: new Set(finished) });
  const compacted = store.compact();
  for (const { xid } of transactions.filter((_, at) => at % 30 === 0).reverse()) {
    await store.finish(xid, TRANSITIONS.sagaCommitted);
    finished.add(xid);
  }
  await compacted;
  assert.deepEqual([...disk.files.keys()], ['0000000002.log']);
  return { transactions, steps: [...steps, { disk, finished }] };
}

test('a crash at any step of a compaction loses nothing', async () => {
  const { transactions, steps } = await compactionSteps();
  assert.ok(steps.length > 10);
  for (const { disk, finished } of steps) {
    await (await open(disk)).close();
    const store = await open(disk);
    for (const [at, { xid }] of transactions.entries()) {
      const allowed = finished.has(xid) ? [S.Committed] : at % 30 === 0 ? [S.Begin, S.Committed] : [S.Begin];
      assert.ok(allowed.includes((await store.read(xid)).status));
    }
  }
});

test('a missing segment stops start-up', async () => {
  const { steps } = await compactionSteps();
  const { disk } = steps.find((step) => step.disk.files.get('0000000002.log')?.length > 100_000);
  for (const name of [FIRST, '0000000002.log']) {
    const lacking = disk.copy();
    lacking.files.delete(name);
    await assert.rejects(open(lacking), new RegExp(`${name} is missing`));
  }
});
