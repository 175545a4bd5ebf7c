import assert from 'node:assert/strict';
import { test } from 'node:test';
import { redisProperties, startMariaDb, startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { redisCli } from '#bench/rig/redis-topologies.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { checkLockConflict, checkTcc, checkTransfers } from './scenarios.js';
import { directTo, startStockClient } from './stock-client.js';

test('stock clients on the Redis store', { skip: missing('java', 'mariadb', 'redis') }, async (t) => {
  const [redis, mariadb] = await Promise.all([startRedis(), startMariaDb()]);
  t.after(() => Promise.all([redis.stop(), mariadb.service.stop()]));
  const nodes = [await verdictFor(t, redisProperties(redis)), await verdictFor(t, redisProperties(redis))];
  const ports = nodes.map(({ port }) => port);

  await t.test('TCC commits and rolls back, and a lock conflict is recognised', async (t) => {
    const puppet = await startStockClient(t, { version: '2.6.0', properties: directTo(ports[0]) });
    await checkTcc(puppet);
    await checkLockConflict(puppet);
    await until("Seata's keys to go", async () => (await redisCli(redis, 'KEYS', 'SEATA_*')) === '');
  });

  await t.test('AT transfers through two nodes leave the books balanced', async (t) => {
    await checkTransfers(t, { mariadb, name: 'at', ports });
    await until("Seata's keys to go", async () => (await redisCli(redis, 'KEYS', 'SEATA_*')) === '');
    assert.notEqual(await redisCli(redis, 'KEYS', 'verdict:1:outcomes:*'), '');
  });
});
