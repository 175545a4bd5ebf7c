import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startRedis } from '#bench/rig/databases.js';
import { until } from '#bench/rig/programs.js';
import { readCentre } from '#server/config/centres/index.js';
import { checkContent, DOCUMENT, ENTRY, KEYS } from '../server/centres/content.js';
import { startEtcd, startFor, startZooKeeper } from '../server/registry/servers.js';
import { centreSettings, findingsFor, registryOf, SELF } from '../server/registry/settings.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { firstRaftClient, oldRedisClient } from './registries.artifacts.js';
import { clientOf } from './registry-clients.js';
import { startCluster } from './registry-rolling.js';
import { startEureka, startNacos } from './registry-servers.js';
import { checkTcc } from './scenarios.js';

const PATIENCE_MS = 120_000;

const ask = (url, method = 'GET') => fetch(url, { method, headers: { accept: 'application/json' } });

const skip = missing('java', 'redis', 'zookeeper', 'etcd');

async function checkRegistries(t) {
  const [nacos, eureka, redis, zooKeeper, etcd] = await Promise.all([
    startNacos(t),
    startEureka(t),
    ...[startRedis(), startZooKeeper(), startEtcd()].map((starting) => startFor(t, starting)),
  ]);
  const registries = {
    'registry.type': 'nacos,eureka,redis,zk,etcd3',
    'registry.nacos.serverAddr': nacos,
    'registry.nacos.namespace': 'prod',
    'registry.nacos.group': 'SEATA_GROUP',
    'registry.eureka.serviceUrl': eureka,
    'registry.redis.serverAddr': `127.0.0.1:${redis.port}`,
    'registry.redis.db': 0,
    'registry.zk.serverAddr': `127.0.0.1:${zooKeeper.port}`,
    'registry.zk.sessionTimeout': 10_000,
    'registry.zk.connectTimeout': 30_000,
    'registry.etcd3.serverAddr': `http://127.0.0.1:${etcd.port}`,
  };
  const inNacos = async () => {
    const query = 'namespaceId=prod&serviceName=SEATA_GROUP@@seata-server&clusters=default';
    const { hosts } = await (await ask(`http://${nacos}/nacos/v1/ns/instance/list?${query}`)).json();
    return hosts.map(({ ip, port }) => `${ip}:${port}`);
  };
  const inEureka = async () => {
    const reply = await ask(`${eureka}/apps/DEFAULT`);
    const instances = reply.ok ? (await reply.json()).application.instance : [];
    return instances.map(({ ipAddr, port }) => `${ipAddr}:${port.$}`);
  };
  const untilListed = (list, address, wanted = true) =>
    until(`${address} listed: ${wanted}`, async () => (await list()).includes(address) === wanted, PATIENCE_MS);

  await t.test('a check reaches all five while they are empty', async () => {
    let findings;
    const allPass = async () => {
      findings = await findingsFor(registries);
      return findings.length === 5 && findings.every(({ ok }) => ok);
    };
    await until('the checks', allPass, PATIENCE_MS).catch(() => assert.fail(JSON.stringify(findings)));
    assert.deepEqual([await inNacos(), await inEureka()], [[], []]);
  });

  for (const [type, list] of Object.entries({ nacos: inNacos, eureka: inEureka })) {
    await t.test(`${type} lists a node again after it has dropped it`, async () => {
      const [registry, twin] = [await registryOf(type, registries), await registryOf(type, registries)];
      const address = `${SELF.host}:${SELF.port}`;
      for (const dropper of [twin, registry]) {
        await registry.renew();
        await untilListed(list, address);
        await registry.renew();
        await dropper.leave();
        await untilListed(list, address, false);
      }
    });
  }

  await t.test('Nacos serves as a config centre', async () => {
    for (const [dataId, content] of Object.entries({ 'seata.properties': DOCUMENT, [ENTRY.key]: ENTRY.value })) {
      const url = `http://${nacos}/nacos/v1/cs/configs?tenant=prod&group=SEATA_GROUP&dataId=${dataId}`;
      assert.equal(await (await fetch(url, { method: 'POST', body: new URLSearchParams({ content }) })).text(), 'true');
      await until('the entry to be served', async () => (await ask(url)).ok, PATIENCE_MS);
    }
    const properties = { 'config.type': 'nacos', 'config.nacos.serverAddr': nacos, 'config.nacos.namespace': 'prod' };
    const read = (more) => readCentre(centreSettings({ ...properties, ...more }), KEYS);
    checkContent(await read());
    assert.equal((await read({ 'config.nacos.group': 'OTHER' })).document, undefined);
    await assert.rejects(read({ 'config.nacos.contextPath': '/other' }), /config\.nacos\.contextPath/);
  });

  const node = await verdictFor(t, { ...registries, 'transport.shutdown.wait': 0 });
  const address = `127.0.0.1:${node.port}`;
  await Promise.all([untilListed(inNacos, address), untilListed(inEureka, address)]);
  for (const type of ['redis', 'zk', 'etcd3']) await node.program.waitFor(new RegExp(`Registered registry="${type}`));

  const clients = [
    ...['nacos', 'eureka', 'zk', 'etcd3', 'redis'].map((type) => [type]),
    ['redis', { version: '1.4.2', artifacts: oldRedisClient }],
    ['raft', { version: '2.0.0', artifacts: firstRaftClient }],
  ];
  for (const [type, release] of clients) {
    await t.test(`client ${release?.version ?? '2.6.0'} commits through ${type}`, async (t) => {
      const known = type === 'raft' ? { 'registry.raft.serverAddr': address } : registries;
      await checkTcc(await clientOf(t, { ...known, 'registry.type': type }, release));
    });
  }

  await t.test('SIGTERM unlists the node', async () => {
    assert.equal(await node.program.stop('SIGTERM'), 0);
    assert.doesNotMatch(node.program.output, /Could not leave/);
    // Sooner than Nacos would drop it for its silence.
    await until(
      'the lists to be empty',
      async () => [...(await inNacos()), ...(await inEureka())].length === 0,
      15_000,
    );
  });
}

test('discovery', { skip }, async (t) => {
  // A stock client first looks for new nodes a minute after its start, so this one starts before the other cases.
  const cluster = await startCluster(t);
  await t.test('stock clients that know only a registry', checkRegistries);
  await t.test('a rolling restart under load loses no transaction', cluster.checkRollingRestart);
  await t.test('a raft-type client has followed the cluster to nodes that it was never told of', cluster.checkFollower);
});
