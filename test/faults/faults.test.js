// A quick share of `npm run faults`.
import assert from 'node:assert/strict';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { run } from '#bench/rig/programs.js';
import { logFolderOf } from '#store/file/open.js';
import { missing } from '../support/needs.js';
import { SHARED_STORES, startBackend } from './backends.js';
import { FAULTS } from './faults.js';
import { runTrial } from './trial.js';
import { lacksVolumes } from './volume.js';

const { cut, failover, freeze, kill, mixed, restart } = FAULTS;
const SEED = 1;

async function violationsOf(store, faults) {
  const backend = await startBackend(store);
  return (await runTrial(backend, faults, SEED).finally(() => backend.stop())).violations;
}

describe('real faults break no promise', { concurrency: 3 }, () => {
  test('file: kills and a freeze', async () => {
    assert.deepEqual(await violationsOf('file', [kill, kill, freeze, kill, kill]), []);
  });

  for (const store of SHARED_STORES) {
    test(`${store}: cut connections, kills and a restart of the server`, { skip: missing(store) }, async () => {
      assert.deepEqual(await violationsOf(store, [cut, cut, kill, restart, kill]), []);
    });
  }

  test('mysql-pair: a semi-synchronous failover', { skip: missing('mysql80') }, async () => {
    assert.deepEqual(await violationsOf('mysql-pair', [failover]), []);
  });

  test('postgres-pair: a promotion', { skip: missing('postgres') }, async () => {
    assert.deepEqual(await violationsOf('postgres-pair', [failover]), []);
  });

  for (const store of ['mariadb', 'redis']) {
    test(`${store}: the last release beside this one`, { skip: missing(store, 'released') }, async () => {
      assert.deepEqual(await violationsOf(store, [mixed, mixed]), []);
    });
  }

  test('file: a full volume', { skip: lacksVolumes() }, async () => {
    const args = [join(ROOT, 'test/faults/main.js'), '--store', 'file', '--fault', 'volume', '--rounds', '1'];
    assert.match(await run(process.execPath, args), /file, volume x 1: .* 0 violations/);
  });
});

test('a store that goes back in time is caught', async () => {
  const backup = scratchFolder('backup');
  const whileDown = (action) => ({
    async apply({ nodes: [node], space }) {
      await node.kill();
      action(logFolderOf(space.properties['store.file.dir']));
      await node.start();
    },
  });
  const save = whileDown((log) => cpSync(log, backup, { recursive: true, filter: (path) => !path.endsWith('.sock') }));
  const restore = whileDown((log) => {
    rmSync(log, { recursive: true });
    cpSync(backup, log, { recursive: true });
  });
  assert.match((await violationsOf('file', [save, restore])).join('\n'), /^promise 1: .*is lost/m);
});
