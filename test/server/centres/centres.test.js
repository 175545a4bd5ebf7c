import assert from 'node:assert/strict';
import { createHash, createHmac } from 'node:crypto';
import { test } from 'node:test';
import zookeeper from 'node-zookeeper-client';
import { freePort } from '#bench/rig/programs.js';
import { readCentre } from '#server/config/centres/index.js';
import { ConfigError } from '#server/config/setting.js';
import { verdictFor } from '../../support/clients.js';
import { missing } from '../../support/needs.js';
import { askEtcd, startEtcd, startFor, startZooKeeper, withZooKeeper } from '../registry/servers.js';
import { centreSettings } from '../registry/settings.js';
import { CONSUL_TOKEN, consulStandIn, NACOS_ACCOUNT, nacosStandIn, standIn } from '../registry/stand-ins.js';
import { checkContent, DOCUMENT, ENTRY, KEYS } from './content.js';

const read = (properties) => readCentre(centreSettings(properties), KEYS);
const refuses = (properties, pattern) =>
  assert.rejects(read(properties), (error) => {
    assert.ok(error instanceof ConfigError, error.stack);
    assert.match(error.message, pattern);
    return !error.message.includes('guess');
  });

test('ZooKeeper', { skip: missing('zookeeper') }, async (t) => {
  const server = await startFor(t, startZooKeeper());
  const digest = `ada:${createHash('sha1').update('ada:hush').digest('base64')}`;
  const onlyAda = [new zookeeper.ACL(zookeeper.Permission.ALL, new zookeeper.Id('digest', digest))];
  await withZooKeeper(server, async (ask) => {
    await ask('mkdirp', '/prod/seata/store.mode');
    await ask('create', '/prod/seata/seata.properties', Buffer.from(DOCUMENT));
    await ask('create', `/prod/seata/${ENTRY.key}`, Buffer.from(ENTRY.value), onlyAda);
  });
  const properties = {
    'config.type': 'ZK',
    'config.zk.serverAddr': `127.0.0.1:${await freePort()},127.0.0.1:${server.port}/prod`,
    'config.zk.connectTimeout': 30_000,
    'config.zk.username': 'ada',
    'config.zk.password': 'hush',
  };
  checkContent(await read(properties));
  assert.equal((await read({ ...properties, 'config.zk.nodePath': '/none' })).document, undefined);
  await refuses({ ...properties, 'config.zk.password': 'guess' }, /NO_AUTH.*config\.zk\.password/);
  await refuses({ ...properties, 'config.zk.nodePath': 'no-slash' }, /must start with \//);
});

test('etcd', { skip: missing('etcd') }, async (t) => {
  const server = await startFor(t, startEtcd());
  const put = (key, text) => askEtcd(server, 'kv/put', { key, value: Buffer.from(text).toString('latin1') });
  const properties = { 'config.type': 'etcd3', 'config.etcd3.serverAddr': `http://127.0.0.1:${server.port}` };
  assert.deepEqual(await read(properties), { origin: `etcd http://127.0.0.1:${server.port}`, entries: new Map() });
  await Promise.all([put('seata.properties', DOCUMENT), put(ENTRY.key, ENTRY.value), put('tc.yml', 'a: 1')]);
  checkContent(await read(properties));

  const node = await verdictFor(t, properties);
  assert.match(await (await node.tm()).begin(), /^127\.0\.0\.1:18091:/);

  const formatWith = async (more) => (await read({ ...properties, ...more })).document.format;
  assert.equal(await formatWith({ 'config.etcd3.key': 'tc.yml' }), 'yaml');
  assert.equal(await formatWith({ 'config.dataType': 'yaml' }), 'yaml');
  assert.equal(await formatWith({ 'config.etcd3.key': 'tc.yml', 'config.dataType': 'properties' }), 'properties');

  await server.stop();
  await assert.rejects(node.restart(), /verdict: Cannot read the settings from etcd .*ECONNREFUSED/);
});

for (const api of ['v1', 'v3']) {
  test(`Nacos ${api} with a login (stand-in)`, async (t) => {
    const configs = { 'prod SEATA_GROUP seata.properties': DOCUMENT, [`prod SEATA_GROUP ${ENTRY.key}`]: ENTRY.value };
    const nacos = await nacosStandIn(t, api, configs);
    const anonymous = {
      'config.type': 'nacos',
      'config.nacos.serverAddr': nacos.address,
      'config.nacos.namespace': 'prod',
    };
    const as = (password) => ({ ...anonymous, 'config.nacos.username': 'nacos', 'config.nacos.password': password });
    checkContent(await read(as(NACOS_ACCOUNT.password)));
    assert.equal(nacos.logins, 1);
    await refuses(anonymous, /HTTP 403 .*config\.nacos\.username/);
    await refuses(as('guess'), /login gave HTTP 403/);
    await refuses({ ...anonymous, 'config.nacos.contextPath': 'other' }, /HTTP 404 .*config\.nacos\.contextPath/);
  });
}

test('Consul (stand-in)', async (t) => {
  const consul = await consulStandIn(t, { 'tc/seata.properties': DOCUMENT, [ENTRY.key]: ENTRY.value });
  const properties = {
    'config.type': 'consul',
    'config.consul.serverAddr': consul.address,
    'config.consul.aclToken': CONSUL_TOKEN,
    'config.consul.key': 'tc/seata.properties',
  };
  checkContent(await read(properties));
  await refuses({ ...properties, 'config.consul.aclToken': 'guess' }, /HTTP 403 .*config\.consul\.aclToken/);
  consul.leader = '';
  await refuses(properties, /Consul leader/);
});

test('Apollo (stand-in)', async (t) => {
  const namespaces = { application: { [ENTRY.key]: ENTRY.value, other: '1' }, 'tc.yaml': { content: 'a: 1' } };
  const service = await standIn(t, ({ route, target, headers }) => {
    const digest = createHmac('sha1', 'hush').update(`${headers.timestamp}\n${target}`).digest('base64');
    const isFresh = Math.abs(Date.now() - headers.timestamp) < 60_000;
    if (!isFresh || headers.authorization !== `Apollo seata-server:${digest}`) return [401];
    const configurations = namespaces[route.replace('GET /configs/seata-server/east/', '')];
    return configurations && [200, { configurations }];
  });
  const instances = [{ appName: 'APOLLO-CONFIGSERVICE', homepageUrl: `http://${service.address}/` }];
  const meta = await standIn(t, ({ route }) => (route === 'GET /services/config' ? [200, instances] : undefined));
  const properties = {
    'config.type': 'apollo',
    'config.apollo.apolloMeta': `http://${meta.address}`,
    'config.apollo.cluster': 'east',
    'config.apollo.apolloAccessKeySecret': 'hush',
  };
  const { document, entries } = await read(properties);
  assert.deepEqual([document, [...entries]], [undefined, [[ENTRY.key, ENTRY.value]]]);

  const direct = { ...properties, 'config.apollo.apolloConfigService': `http://${service.address}` };
  const yaml = await read({ ...direct, 'config.apollo.namespace': 'tc.yaml' });
  assert.deepEqual([yaml.document.format, `${yaml.document.bytes}`, meta.requests.length], ['yaml', 'a: 1', 1]);
  await refuses({ ...direct, 'config.apollo.namespace': 'draft' }, /HTTP 404 .*released/);
  await refuses({ ...direct, 'config.apollo.apolloAccessKeySecret': 'guess' }, /HTTP 401.*apolloAccessKeySecret/);
  instances.length = 0;
  await refuses(properties, /list of config services/);
});

test('a centre that is down, failing or something else never means defaults', async (t) => {
  const closed = `127.0.0.1:${await freePort()}`;
  const answering = async (...reply) => (await standIn(t, () => reply)).address;
  const keys = { nacos: 'serverAddr', etcd3: 'serverAddr', consul: 'serverAddr', apollo: 'apolloConfigService' };
  const servers = [
    [closed, /ECONNREFUSED/],
    [await answering(404), /HTTP 404/],
    [await answering(500, 'broken\n\x1b[0m'), /HTTP 500 \(broken \[0m\)/],
    [await answering(302), /HTTP 302/],
    [await answering(200, '<html>'), /<html>/],
    [await answering(200, {}), /HTTP 200/],
    [await answering(200, 'x'.repeat(9 << 20)), /the answer is over/],
  ];
  const refusals = Object.entries(keys).flatMap(([type, key]) => [
    ...servers.map(([address, cause]) => refuses({ 'config.type': type, [`config.${type}.${key}`]: address }, cause)),
    refuses({ 'config.type': type }, new RegExp(`config\\.${type}\\.${key}`)),
  ]);
  const impatient = { 'config.zk.sessionTimeout': 100, 'config.zk.connectTimeout': 100 };
  const zk = refuses(
    { 'config.type': 'zk', 'config.zk.serverAddr': closed, ...impatient },
    /from ZooKeeper .*no answer/,
  );
  await Promise.all([...refusals, zk]);
});

test('one key that cannot be read fails the whole', async (t) => {
  const isEntry = (body) => atob(JSON.parse(body).key) === ENTRY.key;
  const { address } = await standIn(t, ({ body }) => (isEntry(body) ? [503, 'no leader'] : [200, { header: {} }]));
  await refuses({ 'config.type': 'etcd3', 'config.etcd3.serverAddr': address }, /no leader/);
});

test('types and settings that need Java are refused by name', async (t) => {
  const { address } = await standIn(t, () => {});
  assert.equal(await read({ 'config.type': 'File' }), undefined);
  await refuses({ 'config.type': 'SpringCloudConfig' }, /runs Java code/);
  await refuses({ 'config.type': 'custom' }, /runs Java code/);
  await refuses({ 'config.type': 'sofa' }, /"sofa" is not known\. Use one of file, nacos/);
  await refuses({ 'config.type': 'zk', 'config.zk.serializer': 'my.Class' }, /config\.zk\.serializer/);
  const nacos = { 'config.type': 'nacos', 'config.nacos.serverAddr': address, 'config.nacos.ramRoleName': 'role' };
  await refuses(nacos, /config\.nacos\.ramRoleName: .* not supported/);
});
