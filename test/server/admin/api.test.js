import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { redisProperties, startMariaDb, startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { missing } from '../../support/needs.js';
import { apiCases, SLOW_RETRIES } from './api-cases.js';
import { http, operatedNode } from './operator.js';
import { DIRTY, stuck } from './stuck.js';

/** `startStore` resolves with its server, if it has one, and the settings that point at it. */
function onStore(name, options, nodeCount, startStore) {
  describe(name, options, () => {
    const [nodes, stops] = [[], []];
    let service;
    before(async () => {
      let properties;
      [service, properties] = await startStore();
      while (nodes.length < nodeCount) {
        nodes.push(await operatedNode({ after: (stop) => stops.push(stop) }, { ...properties, ...SLOW_RETRIES }));
      }
    });
    after(() => Promise.all([...stops.map((stop) => stop()), service?.stop()]));
    apiCases(nodes);

    if (nodeCount === 1) return;
    test('a node that did not begin a transaction comes to know why it is retrying', async () => {
      const { xid } = await stuck(nodes, 'RollbackRetrying');
      const ask = async () => (await nodes[1].api('GET', 'verdict/transaction', { xid })).data.live;
      await until('it has the error', async () => (await ask()).lastError.endsWith(DIRTY));
    });

    test('without its store a node is alive but not ready, and still tells what it knows', async () => {
      const [{ port, api }] = nodes;
      await service.stop();
      await until('it is not ready', async () => (await http(port, 'GET', '/ready')).status === 503);
      assert.equal((await http(port, 'GET', '/health')).body, 'ok');
      assert.equal((await api('GET', 'verdict/activity')).success, true);
    });
  });
}

onStore('the file store', {}, 1, async () => []);

onStore('two nodes on Redis', { skip: missing('redis') }, 2, async () => {
  const redis = await startRedis();
  return [redis, redisProperties(redis)];
});

onStore('two nodes on MariaDB', { skip: missing('mariadb') }, 2, async () => {
  const mariaDb = await startMariaDb();
  return [mariaDb.service, await mariaDb.createDatabase('admin')];
});
