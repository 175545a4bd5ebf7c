// The steps of docs/upgrading.md and docs/backup.md, on each store.
import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { findPostgres, redisProperties, startMariaDb, startPostgres, startRedis } from '#bench/rig/databases.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { run, until } from '#bench/rig/programs.js';
import { operatedNode } from '../server/admin/operator.js';
import { missing } from '../support/needs.js';

/** Each gives the settings of an empty store, `backUp`, and `restore`, which gives those of a restored copy. */
const STORES = {
  async file() {
    const [dir, restored] = [scratchFolder('live'), scratchFolder('restored')];
    const archive = join(scratchFolder('backup'), 'verdict.tar');
    return {
      properties: { 'store.file.dir': dir },
      backUp: () => run('tar', ['-cf', archive, '-C', dir, 'verdict']),
      restore: () => run('tar', ['-xf', archive, '-C', restored]).then(() => ({ 'store.file.dir': restored })),
    };
  },
  async mariadb(t) {
    const server = await startMariaDb();
    t.after(() => server.service.stop());
    const client = ['--no-defaults', '-uroot', `--socket=${join(server.service.dir, 'socket')}`];
    const dump = join(server.service.dir, 'seata.sql');
    return {
      properties: await server.createDatabase('live'),
      backUp: () => run('mariadb-dump', [...client, '--single-transaction', '--hex-blob', '-r', dump, 'live']),
      async restore() {
        const properties = await server.createDatabase('restored');
        await server.sql(`source ${dump}`, 'restored');
        return properties;
      },
    };
  },
  async postgres(t) {
    const server = await startPostgres();
    t.after(() => server.service.stop());
    const client = ['-h', server.service.dir, '-p', `${server.service.port}`, '-U', 'postgres'];
    const dump = join(scratchFolder('backup'), 'seata.dump');
    return {
      properties: await server.createDatabase('live'),
      backUp: () => run(findPostgres('pg_dump'), [...client, '-Fc', '-f', dump, 'live']),
      async restore() {
        const properties = await server.createDatabase('restored');
        await run(findPostgres('pg_restore'), [...client, '-d', 'restored', dump]);
        return properties;
      },
    };
  },
  async redis(t) {
    const [live, restored] = [await startRedis(), await startRedis(['--appendonly', 'no'])];
    t.after(() => Promise.all([live.stop(), restored.stop()]));
    const dump = join(scratchFolder('backup'), 'dump.rdb');
    const cli = ({ port }, ...args) => run('redis-cli', ['-p', `${port}`, ...args]);
    return {
      properties: redisProperties(live),
      backUp: () => cli(live, 'config', 'set', 'repl-diskless-sync-delay', '0').then(() => cli(live, '--rdb', dump)),
      async restore() {
        await restored.stop();
        cpSync(dump, join(restored.dir, 'dump.rdb'));
        await restored.start();
        await cli(restored, 'config', 'set', 'appendonly', 'yes');
        return redisProperties(restored);
      },
    };
  },
};

async function openTransaction(node, lockKey) {
  const [tm, rm] = [await node.tm(), await node.rm()];
  const xid = await tm.begin(600_000);
  await rm.register(xid, { lockKey });
  return xid;
}

async function assertFinishes(node, xid, lockKey) {
  const [tm, rm] = [await node.tm(), await node.rm()];
  assert.equal(await rm.lockable(lockKey), false);
  assert.equal(await tm.commit(xid), 'Committed');
  await until('its branch to be called', () => rm.callsFor(xid).some(({ decision }) => decision === 'commit'));
  await until('its row to be free', () => rm.lockable(lockKey));
}

const hasRepair = async (node, xid) =>
  (await node.api('GET', 'verdict/history', { xid, kind: 'repair' })).data.events.length > 0;

describe('upgrading from the release, then backing up and restoring', { concurrency: 2 }, () => {
  for (const [name, openStore] of Object.entries(STORES)) {
    test(name, { skip: name === 'file' ? missing('released') : missing('released', name) }, async (t) => {
      const { properties, backUp, restore } = await openStore(t);
      const old = await operatedNode(t, properties, { released: true });
      const [first, second] = [await openTransaction(old, 'account:1'), await openTransaction(old, 'account:2')];
      // A shared store gets its new node before it loses the old one. The file store can have only one.
      if (name === 'file') await old.program.stop('SIGTERM');
      const upgraded = await operatedNode(t, properties);
      const third = await openTransaction(upgraded, 'account:3');
      if (name !== 'file') await assertFinishes(old, await openTransaction(upgraded, 'account:4'), 'account:4');
      assert.equal(await old.program.stop('SIGTERM'), 0);
      await assertFinishes(upgraded, first, 'account:1');

      const repaired = await openTransaction(upgraded, 'account:5');
      await upgraded.api('PUT', 'verdict/rollback', { xid: repaired });
      await until('the repair to be in the history', () => hasRepair(upgraded, repaired));

      if (name === 'file') await upgraded.program.stop('SIGTERM');
      await backUp();
      await upgraded.program.stop();
      const restored = await operatedNode(t, await restore());
      assert.equal(await (await restored.tm()).status(first), 'Committed');
      await assertFinishes(restored, second, 'account:2');
      assert.ok(await hasRepair(restored, repaired));

      // The review after a restore: a transaction that is known to have ended since the backup is removed unheard.
      assert.equal(
        (await restored.api('DELETE', 'console/globalSession/forceDeleteGlobalSession', { xid: third })).success,
        true,
      );
      const rm = await restored.rm();
      assert.deepEqual([await rm.lockable('account:3'), rm.callsFor(third)], [true, []]);
    });
  }
});
