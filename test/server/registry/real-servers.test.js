import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Redis } from 'ioredis';
import { startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { askEtcd, askRedis, restartEmpty, startEtcd, startFor, startZooKeeper, withZooKeeper } from './servers.js';
import { findingsFor, registryOf } from './settings.js';

const ADDRESS = 'tc.example:18091';
const ZK_PATH = `/registry/zk/east/${ADDRESS}`;
const ETCD_KEY = `registry-seata-east-${ADDRESS}`;
const REDIS_KEY = `registry.redis.east_${ADDRESS}`;
const PATIENCE_MS = 90_000;

test('a node in Redis, ZooKeeper and etcd at once', { skip: missing('redis', 'zookeeper', 'etcd') }, async (t) => {
  const starting = [startRedis(['--requirepass', 'hush']), startZooKeeper(), startEtcd()];
  const servers = await Promise.all(starting.map((one) => startFor(t, one)));
  const [redis, zooKeeper, etcd] = servers;
  const registries = {
    'registry.type': 'Redis, zk,ETCD3',
    'registry.redis.serverAddr': `127.0.0.1:${redis.port}`,
    'registry.redis.password': 'hush',
    'registry.redis.db': 3,
    'registry.redis.cluster': 'east',
    'registry.zk.serverAddr': `127.0.0.1:${zooKeeper.port}`,
    'registry.zk.sessionTimeout': 3000,
    'registry.zk.cluster': 'east',
    'registry.etcd3.serverAddr': `http://127.0.0.1:${etcd.port}`,
    'registry.etcd3.cluster': 'east',
  };
  const inRedis = (...words) => askRedis(redis, '-a', 'hush', '-n', '3', ...words);
  const zkOwner = async () =>
    (await withZooKeeper(zooKeeper, (ask) => ask('exists', ZK_PATH)))?.ephemeralOwner.toString('hex');
  const inEtcd = async () => (await askEtcd(etcd, 'kv/range', { key: ETCD_KEY }))[0];
  const listings = async () => [
    (await inRedis('EXISTS', REDIS_KEY)) === '1',
    (await inRedis('HEXISTS', 'registry.redis.east', ADDRESS)) === '1',
    (await zkOwner()) !== undefined,
    (await inEtcd()) !== undefined,
  ];
  const untilListed = (wanted = true) =>
    until(`listed: ${wanted}`, async () => (await listings()).every((listed) => listed === wanted), PATIENCE_MS);

  await t.test('a check reaches them and writes nothing', async () => {
    const findings = await findingsFor({ ...registries, 'registry.zk.sessionTimeout': 10_000 });
    assert.deepEqual(
      findings.map(({ detail }) => detail),
      Array(3).fill('reachable'),
    );
    assert.equal(await inRedis('DBSIZE'), '0');
    assert.deepEqual(await withZooKeeper(zooKeeper, (ask) => ask('getChildren', '/')), ['zookeeper']);
    assert.deepEqual(await askEtcd(etcd, 'kv/range', { key: '\0', range_end: '\0' }), []);
  });

  await t.test("a check gives Redis's reason", async () => {
    const detailWith = async (wrong) => (await findingsFor({ ...registries, 'registry.type': 'redis', ...wrong }))[0];
    assert.match((await detailWith({ 'registry.redis.password': 'wrong' })).detail, /WRONGPASS/);
    assert.match((await detailWith({ 'registry.redis.db': 99 })).detail, /DB index is out of range/);
  });

  await t.test('leaving etcd spares the key of a successor at the same address', async () => {
    const [old, successor] = [await registryOf('etcd3', registries), await registryOf('etcd3', registries)];
    const count = async () => (await askEtcd(etcd, 'kv/range', { key: 'registry', range_end: 's' })).length;
    await old.renew();
    await successor.renew();
    await old.leave();
    assert.equal(await count(), 1);
    await successor.leave();
    assert.equal(await count(), 0);
  });

  const advertised = { 'verdict.host': 'tc.example', 'verdict.advertisedPort': 18091 };
  const node = await verdictFor(t, { ...registries, ...advertised, 'transport.shutdown.wait': 3600 });

  await t.test('is listed under the advertised address, in entries that expire', async () => {
    await untilListed();
    assert.match(await inRedis('TTL', REDIS_KEY), /^[0-5]$/);
    assert.notEqual(await zkOwner(), '0'.repeat(16));
    const { value, lease } = await inEtcd();
    assert.equal(value, ADDRESS);
    assert.match(lease, /^\d+$/);
  });

  await t.test('takes over the ZooKeeper node of its crashed predecessor', async () => {
    const before = await zkOwner();
    await node.restart();
    await node.program.waitFor(/Registered registry="zk/);
    assert.ok(![before, undefined].includes(await zkOwner()));
  });

  await t.test('comes back after its session and lease have expired', async () => {
    await untilListed();
    node.program.signal('SIGSTOP');
    await until('the session to expire', async () => (await zkOwner()) === undefined, PATIENCE_MS);
    const entry = await inEtcd();
    if (entry) await askEtcd(etcd, 'lease/revoke', { ID: entry.lease });
    assert.equal(await inEtcd(), undefined);
    node.program.signal('SIGCONT');
    await untilListed();
  });

  await t.test('comes back after they restart with no data', async () => {
    await Promise.all(servers.map(restartEmpty));
    await untilListed();
  });

  await t.test('leaves on SIGTERM, tells subscribers, and still serves', async (t) => {
    const subscriber = new Redis({ host: '127.0.0.1', port: redis.port, password: 'hush' });
    t.after(() => subscriber.disconnect());
    const messages = [];
    await subscriber.on('message', (_channel, message) => messages.push(message)).subscribe('registry.redis.east');
    node.program.signal('SIGTERM');
    await untilListed(false);
    await until('the message', () => messages.includes(`${ADDRESS}-unregister`));
    const tm = await node.tm();
    assert.equal(await tm.commit(await tm.begin()), 'Committed');
    assert.doesNotMatch(node.program.output, /hush/);
  });
});
