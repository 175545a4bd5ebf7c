import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { test } from 'node:test';
import { freePort, until } from '#bench/rig/programs.js';
import { verdictFor } from '../../support/clients.js';
import { http } from '../admin/operator.js';
import { findingsFor, registryOf, SELF } from './settings.js';
import { CONSUL_TOKEN, consulStandIn, NACOS_ACCOUNT, nacosStandIn, namingserverStandIn, standIn } from './stand-ins.js';

const nacosAt = (address, overrides) =>
  registryOf('nacos', {
    'registry.nacos.serverAddr': address,
    'registry.nacos.namespace': 'prod',
    'registry.nacos.group': 'SEATA_GROUP',
    'registry.nacos.username': NACOS_ACCOUNT.username,
    'registry.nacos.password': NACOS_ACCOUNT.password,
    ...overrides,
  });
const NACOS_INSTANCE = `prod SEATA_GROUP@@seata-server default ${SELF.host} ${SELF.port}`;

for (const api of ['v1', 'v3']) {
  test(`Nacos ${api}: logs in, registers, beats, comes back and leaves`, async (t) => {
    const nacos = await nacosStandIn(t, api);
    const registry = await nacosAt(nacos.address);
    await registry.check();
    assert.equal(nacos.instances.size, 0);
    await registry.renew();
    assert.deepEqual([...nacos.instances], [NACOS_INSTANCE]);

    nacos.requests.length = 0;
    await registry.renew();
    assert.deepEqual(
      nacos.requests.map(({ target }) => /beat/i.test(target)),
      [true],
    );

    nacos.instances.clear();
    nacos.tokens.clear();
    await registry.renew();
    assert.deepEqual([[...nacos.instances], nacos.logins], [[NACOS_INSTANCE], 2]);
    await registry.leave();
    assert.equal(nacos.instances.size, 0);
  });

  test(`Nacos ${api}: a wrong password is named, unless Nacos wants none`, async (t) => {
    const nacos = await nacosStandIn(t, api);
    const registry = await nacosAt(nacos.address, { 'registry.nacos.password': 'guess' });
    await assert.rejects(registry.renew(), ({ message }) => {
      assert.match(message, /login gave HTTP 403 .*registry\.nacos\.password/);
      return !message.includes('guess');
    });
    nacos.isOpen = true;
    await registry.renew();
    assert.equal(nacos.instances.size, 1);
  });
}

test('Nacos: follows an upgrade to v3, and logs in again before the token ends', async (t) => {
  const nacos = await nacosStandIn(t, 'v1');
  nacos.tokenTtl = 0;
  const registry = await nacosAt(nacos.address);
  await registry.renew();
  nacos.api = 'v3';
  nacos.instances.clear();
  await registry.renew();
  assert.deepEqual([...nacos.instances], [NACOS_INSTANCE]);
  assert.ok(nacos.logins > 1);
});

test('Nacos: passes over servers that are down or failing, and stays with the one that works', async (t) => {
  const [failing, nacos] = [await standIn(t, () => [503, 'starting']), await nacosStandIn(t, 'v1')];
  const registry = await nacosAt(`127.0.0.1:${await freePort()}, ${failing.address}, http://${nacos.address}/`);
  await registry.renew();
  await registry.renew();
  assert.deepEqual([nacos.instances.size, failing.requests.length], [1, 1]);
});

test('Eureka: credentials in the URL are sent as basic authentication, and never shown', async (t) => {
  const expected = `Basic ${btoa('admin:p@ss')}`;
  const eureka = await standIn(t, ({ headers }) => [headers.authorization === expected ? 204 : 401]);
  const withPassword = (password) =>
    registryOf('eureka', { 'registry.eureka.serviceUrl': `http://admin:${password}@${eureka.address}/eureka/` });
  await (await withPassword('p%40ss')).renew();
  assert.equal(eureka.requests[0].route, 'POST /eureka/apps/DEFAULT');
  const refused = await withPassword('guess');
  assert.equal(refused.name, `eureka http://${eureka.address}/eureka`);
  await assert.rejects(refused.renew(), ({ message }) => /HTTP 401/.test(message) && !message.includes('guess'));
});

test('Consul: registers with a check, comes back and leaves', async (t) => {
  const consul = await consulStandIn(t);
  const withToken = (token) =>
    registryOf('consul', { 'registry.consul.serverAddr': consul.address, 'registry.consul.aclToken': token });
  await assert.rejects((await withToken('wrong')).check(), /HTTP 403 .*registry\.consul\.aclToken/);
  const registry = await withToken(CONSUL_TOKEN);
  await registry.check();
  await registry.renew();
  const { Check, ...service } = consul.services.get('default-tc-1.example:18091');
  assert.deepEqual(service, {
    ID: 'default-tc-1.example:18091',
    Name: 'default',
    Tags: ['services'],
    Address: SELF.host,
    Port: SELF.port,
  });
  assert.deepEqual([Check.TCP, Check.DeregisterCriticalServiceAfter], ['tc-1.example:18091', '20s']);

  await registry.renew();
  consul.services.clear();
  await registry.renew();
  assert.equal(consul.requests.filter(({ route }) => route.endsWith('/register')).length, 2);
  assert.equal(consul.services.size, 1);
  await registry.leave();
  assert.equal(consul.services.size, 0);
});

const NAMING_ACCOUNT = { username: 'seata', password: 'hush' };

test('namingservers: each hears of the node and its groups, which outlast a crash', async (t) => {
  const servers = [await namingserverStandIn(t), await namingserverStandIn(t, NAMING_ACCOUNT)];
  const node = await verdictFor(t, {
    'registry.type': 'seata',
    'registry.seata.server-addr': servers.map(({ address }) => address).join(),
    'registry.seata.namespace': 'prod',
    'registry.seata.cluster': 'east',
    'registry.metadata.weight': 100,
    'registry.seata.username': NAMING_ACCOUNT.username,
    'registry.seata.password': NAMING_ACCOUNT.password,
    // So that a mapping shows only if it is sent at once.
    'registry.seata.heartbeat-period': 60_000,
    'transport.shutdown.wait': 0,
  });
  const recordIn = ({ nodes }) => nodes.get(`prod east 127.0.0.1-${node.port}`);
  const untilMapped = (vGroup) =>
    until('the mapping', () =>
      servers.every((server) => JSON.stringify(recordIn(server)?.metadata.vGroup) === JSON.stringify(vGroup)),
    );
  const call = (action, group, options) =>
    http(node.port, 'GET', `/vgroup/v1/${action}VGroup?vGroup=${encodeURIComponent(group)}&unit=any`, options);

  await untilMapped({});
  const { control, transaction, role, healthy, metadata } = recordIn(servers[1]);
  assert.deepEqual(control, { host: '127.0.0.1', port: node.port, protocol: 'http' });
  assert.deepEqual(transaction, { ...control, protocol: 'netty' });
  assert.deepEqual([role, healthy, metadata['cluster-type'], metadata.weight], ['MEMBER', true, 'default', '100']);

  assert.equal((await call('add', 'orders')).body.code, '200');
  await call('add', '支付');
  await untilMapped({ orders: null, 支付: null });
  servers[1].token = 'Bearer second';
  await call('remove', 'orders');
  await untilMapped({ 支付: null });
  assert.equal((await call('add', '')).status, 400);
  assert.equal((await call('add', 'x'.repeat(256))).status, 400);
  assert.equal((await call('add', 'stranger', { from: '127.0.0.2' })).status, 401);

  servers[0].nodes.clear();
  await node.restart();
  await untilMapped({ 支付: null });
  assert.equal(await node.program.stop('SIGTERM'), 0);
  assert.deepEqual([servers[0].nodes.size, servers[1].nodes.size], [0, 0]);
});

test('namingserver: keeps the last groups while the store is away, and names a refused login', async (t) => {
  const naming = await namingserverStandIn(t, NAMING_ACCOUNT);
  let mappedGroups = () => Promise.reject(new Error('the store is down'));
  const withPassword = (password) =>
    registryOf(
      'seata',
      {
        'registry.seata.serverAddr': naming.address,
        'registry.seata.username': NAMING_ACCOUNT.username,
        'registry.seata.password': password,
      },
      { mappedGroups: () => mappedGroups() },
    );
  await assert.rejects((await withPassword('guess')).check(), /Login failed.*registry\.seata\.password/);
  const registry = await withPassword(NAMING_ACCOUNT.password);
  await assert.rejects(registry.renew(), /the store is down/);
  const failing = mappedGroups;
  mappedGroups = async () => ['orders'];
  await registry.renew();
  mappedGroups = failing;
  naming.nodes.clear();
  await registry.renew();
  assert.deepEqual([...naming.nodes.values()][0].metadata.vGroup, { orders: null });
});

test('a node serves while its registry is failing, is ready when it registers, and leaves in time', async (t) => {
  const port = await freePort();
  let state = 'failing';
  const readiness = [];
  const eureka = await standIn(t, async () => {
    if (state === 'silent') await new Promise(() => {});
    readiness.push((await http(port, 'GET', '/ready')).status);
    return [state === 'failing' ? 503 : 204];
  });
  const properties = { 'registry.type': 'eureka', 'registry.eureka.serviceUrl': `http://${eureka.address}/eureka` };
  const node = await verdictFor(t, { ...properties, 'transport.shutdown.wait': 0 }, { port });
  await node.program.waitFor(/Cannot register.*HTTP 503/);
  assert.equal(readiness[0], 200);
  state = 'working';
  await node.program.waitFor(/Registered registry="eureka/);
  state = 'silent';
  assert.equal(await node.program.stop('SIGTERM'), 0);
});

test('a check names each registry that cannot be reached, or is something else', async (t) => {
  const [closed, other] = [`127.0.0.1:${await freePort()}`, (await standIn(t, () => [200, '<html>'])).address];
  const findings = await findingsFor({
    'registry.type': 'file,raft,redis,zk,nacos,eureka,etcd3,consul,seata',
    'registry.redis.serverAddr': closed,
    'registry.zk.serverAddr': closed,
    'registry.zk.sessionTimeout': 100,
    'registry.zk.connectTimeout': 100,
    'registry.nacos.serverAddr': other,
    'registry.eureka.serviceUrl': other,
    'registry.etcd3.serverAddr': other,
    'registry.consul.serverAddr': other,
    'registry.seata.serverAddr': `${closed},${other}`,
  });
  const causes = findings.map(({ ok, detail }) => !ok && /ECONNREFUSED|no answer|<html>/.exec(detail)?.[0]);
  assert.deepEqual(causes, ['ECONNREFUSED', 'no answer', ...Array(4).fill('<html>'), 'ECONNREFUSED', '<html>']);
});

test("bytes that are not ZooKeeper's fail the call, not the process", async (t) => {
  const server = createServer((socket) =>
    socket
      .on('error', () => {})
      .end(Buffer.from([0, 0, 0, 1, 7]))
      .resume(),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const registry = await registryOf('zk', {
    'registry.zk.serverAddr': `127.0.0.1:${server.address().port}`,
    'registry.zk.sessionTimeout': 500,
    'registry.zk.connectTimeout': 500,
  });
  await assert.rejects(registry.renew(), /no answer/);
});

test('Nacos: an error page that repeats the URL does not show the token', async (t) => {
  const proxy = await standIn(t, ({ route, target }) =>
    route.endsWith('/login') ? [200, { accessToken: 'hush', tokenTtl: 100 }] : [502, target.slice(-60)],
  );
  await assert.rejects((await nacosAt(proxy.address)).renew(), /HTTP 502 .*accessToken=\*\*\*\)$/);
});

test('types and settings that cannot work are refused by name', async (t) => {
  const { address } = await standIn(t, () => {});
  const nacos = { 'registry.nacos.serverAddr': address };
  const cases = [
    ['sofa', {}, /registry\.type: "sofa" needs SOFA's Java client/],
    ['custom', {}, /runs Java code/],
    ['zookeeper', {}, /"zookeeper" is not known\. Use any of .* zk,/],
    ['nacos', { ...nacos, 'registry.nacos.ramRoleName': 'a' }, /registry\.nacos\.ramRoleName: .* not supported/],
    ['nacos', { 'registry.nacos.serverAddr': '127.0.0.1:port' }, /serverAddr: "127.0.0.1:port" is not valid/],
    ['etcd3', { 'registry.etcd3.serverAddr': `http://root:hush@${address}` }, /password in the address is not supp/],
    ['redis', { 'registry.redis.serverAddr': `redis://:hush@${address}` }, /with a user or password is not valid/],
    ['zk', { 'registry.zk.serverAddr': '127.0.0.1:99999' }, /registry\.zk\.serverAddr: .* expected host:port/],
    ['zk', { 'registry.zk.serverAddr': `${address}/a/../b` }, /"\/a\/\.\.\/b" is not a path/],
    ['raft', { 'registry.metadata': { external: 'host:1' } }, /expected host:controlPort:transactionPort/],
  ];
  for (const [type, properties, expected] of cases) {
    const [{ ok, detail }] = await findingsFor({ 'registry.type': type, ...properties });
    assert.match(detail, expected);
    assert.ok(!ok && !detail.includes('hush'));
  }
  await assert.rejects(verdictFor(t, { 'registry.type': 'sofa' }), /verdict: .*registry\.type: "sofa"/);
});
