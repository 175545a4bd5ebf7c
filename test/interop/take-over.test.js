// Verdict and the real Java TC take over from one another, and work side by side. One JVM for each store.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { startJavaTc } from '#bench/rig/coordinators.js';
import { until } from '#bench/rig/programs.js';
import { SHARED_STORES, startBackend } from '../faults/backends.js';
import { Rm, Tm, verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { finishWork, leaveWork } from './take-over-scene.js';

async function javaTcFor(t, properties) {
  const runtimeArgs = ['-Xmx512m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-Dfile.encoding=UTF-8'];
  const java = await startJavaTc({ properties, runtimeArgs });
  t.after(() => java.program.stop());
  return java;
}

/** Each of the four steps of a transaction goes to either node, in every combination and with both endings. */
async function shareTransactions(ports) {
  const tms = await Promise.all(ports.map((port) => Tm.connect(port)));
  const rms = await Promise.all(ports.map((port) => Rm.connect(port, { resources: ['shared'] })));
  async function play(_, number) {
    const [begins, first, second, ends, commits] = [0, 1, 2, 3, 4].map((bit) => (number >> bit) & 1);
    const lockKey = `t:${number}`;
    const xid = await tms[begins].begin();
    const ids = [await rms[first].register(xid, { lockKey }), await rms[second].register(xid, { type: 'TCC' })];
    const rival = await tms[1 - begins].begin();
    assert.equal(await rms[1 - first].register(rival, { lockKey }), 'LockKeyConflict');

    const decision = commits ? 'commit' : 'rollback';
    assert.equal(await tms[ends][decision](xid), commits ? 'Committed' : 'Rollbacked');
    const heard = () =>
      new Set(rms.flatMap((rm) => rm.callsFor(xid)).map((call) => `${call.decision} ${call.branchId}`));
    await until('both branches to hear', () => heard().size >= 2);
    await until('the row to be free', async () => typeof (await rms[first].register(rival, { lockKey })) === 'bigint');
    assert.equal(await tms[1 - ends].rollback(rival), 'Rollbacked');
    assert.deepEqual(heard(), new Set(ids.map((id) => `${decision} ${id}`)));
    return [xid, rival];
  }
  const xids = (await Promise.all(Array.from({ length: 32 }, play))).flat();
  return { xids, close: () => Promise.all([...tms, ...rms].map(({ wire }) => wire.close())) };
}

describe('with the Java TC 2.0.0', { skip: missing('java'), concurrency: 2 }, () => {
  test('file: Verdict finishes what the killed Java TC left, on its port and in its folder', async (t) => {
    const { port, dir, program } = await javaTcFor(t, {});
    const scene = await leaveWork(port);
    await assert.rejects(verdictFor(t, {}, { dir }), /that port is still in use/);
    await program.stop();
    const original = readFileSync(join(dir, `${port}/root.data`));
    await verdictFor(t, {}, { port, dir });
    await finishWork(port, scene, { javaTc: 'left' });
    assert.deepEqual(readFileSync(join(dir, `${port}/root.data`)), original);
  });

  for (const store of SHARED_STORES) {
    test(store, { skip: missing(store), concurrency: 1 }, async (t) => {
      const backend = await startBackend(store);
      t.after(() => backend.stop());
      const space = await backend.newSpace();
      const before = await verdictFor(t, space.properties);
      const left = await leaveWork(before.port, { resourceId: 'back' });
      await before.program.stop();
      // Java leaves Committing and Rollbacking alone until they are this old; 130 s by default.
      const java = await javaTcFor(t, { ...space.properties, 'server.retryDeadThreshold': 3000 });

      await t.test('the Java TC finishes what the killed Verdict left', async () => {
        await finishWork(java.port, left, { resourceId: 'back', javaTc: 'finishes' });
      });

      await t.test('one of each serves the same transactions, and they leave nothing of them', async (t) => {
        const { xids, close } = await shareTransactions([java.port, (await verdictFor(t, space.properties)).port]);
        const ids = xids.map((xid) => xid.split(':').at(-1));
        const isLeft = (line) => line.includes('shared^^^') || ids.some((id) => line.includes(id));
        await until('the store to be rid of them', async () => !(await space.leftovers()).some(isLeft));
        await close();
      });

      await t.test('Verdict finishes what the killed Java TC left', async (t) => {
        const scene = await leaveWork(java.port, { resourceId: 'forth' });
        await java.program.stop();
        await finishWork((await verdictFor(t, space.properties)).port, scene, { resourceId: 'forth', javaTc: 'left' });
      });
    });
  }
});
