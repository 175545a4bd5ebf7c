import assert from 'node:assert/strict';
import { test } from 'node:test';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { seededRandom } from '../support/random.js';
import { FORMAT_CLIENTS, KRYO_CLIENTS } from './formats.artifacts.js';
import { checkLockConflict, checkTcc } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

/** A JVM has one format, so each tries a serializer and a compressor together. */
const CLIENTS = [
  ['0.6.1', {}],
  ['1.4.2', { serialization: 'protobuf', compressor: 'zip' }],
  ['1.4.2', { serialization: 'hessian', compressor: 'bzip2' }],
  ['2.0.0', { serialization: 'protobuf', compressor: 'lz4' }],
  ['2.0.0', { serialization: 'hessian', compressor: 'deflater' }],
  ['2.6.0', { serialization: 'protobuf', compressor: 'gzip' }],
  ['2.6.0', { serialization: 'hessian', compressor: 'lz4' }],
  ['2.6.0', { serialization: 'fastjson2', compressor: 'zstd' }],
  ['2.6.0', { protocol: 'grpc' }],
  ...Object.keys(KRYO_CLIENTS).map((version) => [version, { serialization: 'kryo' }]),
];

/** Longer than a part of a Hessian text and than a DATA frame, with surrogate pairs across the cuts. */
const LONG_NOTE = `xé${'😀a'.repeat(11_500)}`;

async function checkMerged(puppet, table) {
  const xid = await puppet.ask('begin', 60_000);
  const ids = await Promise.all(Array.from({ length: 40 }, (_, pk) => puppet.ask('lock', xid, `${table}:${pk}`)));
  assert.equal(await puppet.ask('rollback', xid), 'Rollbacked');
  assert.deepEqual(puppet.events(xid).sort(), ids.map((id) => `rollback ${id}`).sort());
}

/** Half a megabyte, which is decompressed in the thread for large bodies. */
async function checkLargeLockKey(puppet, table) {
  const [holder, rival] = [await puppet.ask('begin', 60_000), await puppet.ask('begin', 60_000)];
  const keys = Array.from({ length: 5000 }, (_, pk) => `${pk}`.padStart(100, '0'));
  assert.match(await puppet.ask('lock', holder, `${table}:${keys}`), /^\d+$/);
  assert.match(await puppet.ask('lock', rival, `${table}:${keys.at(-1)}`), /LockKeyConflict$/);
  assert.equal(await puppet.ask('rollback', holder), 'Rollbacked');
}

async function checkFailFast(puppet, table, expected) {
  const [holder, rival] = [await puppet.ask('begin', 60_000), await puppet.ask('begin', 60_000)];
  await puppet.ask('lock', holder, `${table}:held`);
  await puppet.ask('refuse', true);
  assert.equal(await puppet.ask('rollback', holder), 'RollbackRetrying');
  assert.equal((await puppet.ask('lock', rival, `${table}:held`, '{"autoCommit":false}')).split(' ')[2], expected);
  await puppet.ask('refuse', false);
  // Or the next client would be called for it, before it has its stand-in for a database.
  await puppet.program.until('the retry', () => puppet.events(holder).length > 0);
}

/** When an RM throws in phase two, its answer has no xid. Protobuf fails on that, and a header goes out alone. */
async function checkUnencodableAnswer(puppet, node, applicationId) {
  const [xid, owner] = [await puppet.ask('begin', 60_000), await node.rm({ applicationId, resources: ['unknown'] })];
  await owner.register(xid, { type: 'TCC' });
  await owner.wire.close();
  await node.program.waitFor(new RegExp(`disconnected client="${applicationId}`));
  (await node.tm()).rollback(xid);
  await puppet.program.waitFor(/Encode request error/);
  await checkLockConflict(puppet, `${applicationId}:1`);
  await node.program.waitFor(new RegExp(`could not encode.*${applicationId}`));
}

test('stock clients of every format share one Verdict', { skip: missing('java'), concurrency: 2 }, async (t) => {
  const node = await verdictFor(t);

  async function check(t, version, transport, table) {
    const settings = Object.entries(transport).map(([key, value]) => [`transport.${key}`, value]);
    const properties = { ...directTo(node.port), ...Object.fromEntries(settings), app: `café-${table}` };
    const puppet = await startStockClient(t, { version, artifacts: FORMAT_CLIENTS[version], properties });
    const format = transport.protocol ?? transport.serialization ?? 'seata';
    const compressed = transport.compressor ? `.* compressor=${transport.compressor}` : '';

    await t.test('commits and rolls back TCC', () => checkTcc(puppet));
    await t.test('registers in that format', () =>
      node.program.waitFor(
        new RegExp(`RM register success client="café-${table}:.* serializer=${format}${compressed}`),
      ),
    );
    await t.test('recognises a lock conflict', () => checkLockConflict(puppet, `订单${table}:é1`));
    await t.test('gets every answer when its requests are merged', () => checkMerged(puppet, table));
    await t.test('is sent only exception codes that it has', () => {
      const hasFailFast = version >= '1.5' && format !== 'protobuf' && format !== 'grpc';
      return checkFailFast(puppet, table, hasFailFast ? 'LockKeyConflictFailFast' : 'LockKeyConflict');
    });
    await t.test('throws when it commits a transaction that was rolled back', async () => {
      assert.match(await puppet.ask('business', 'late', 'overtaken'), /^threw /);
      if (version < '1.7') await puppet.program.waitFor(/ClassCastException.*GlobalBeginResponse/);
    });
    if (version === '0.6.1') return; // It cannot encode a long message.
    await t.test('locks the rows of a large body', () => checkLargeLockKey(puppet, table));
    await t.test('gets long application data back', async () => {
      const xid = await puppet.ask('begin', 60_000);
      assert.equal(await puppet.ask('tcc', xid, LONG_NOTE), 'true');
      assert.equal(await puppet.ask('commit', xid), 'Committed');
      assert.ok(puppet.events(xid)[0] === `confirm ${LONG_NOTE}`);
    });
    if (format === 'protobuf') {
      await t.test('carries on after an answer that it could not encode', () =>
        checkUnencodableAnswer(puppet, node, properties.app),
      );
    }
    if (format !== 'grpc') return;
    await t.test('is refused a branch whose call it could not receive', async () => {
      const [xid, noise] = [await puppet.ask('begin', 60_000), seededRandom(1).bytes(20_000).toString('base64')];
      assert.match(await puppet.ask('lock', xid, `${table}:x`, noise), /BranchRegisterFailed$/);
    });
    await t.test('is served beyond its first flow-control window', async () => {
      for (let round = 0; round < 8; round++) await checkMerged(puppet, table);
    });
  }

  await Promise.all(
    CLIENTS.map(([version, transport], at) =>
      t.test([version, ...Object.values(transport)].join(' '), (t) => check(t, version, transport, `t${at}`)),
    ),
  );
  // 0.6.1 sends no heartbeats unless told to.
  assert.doesNotMatch(node.program.output, /Closed a connection(?!.*no heartbeat)/);
});
