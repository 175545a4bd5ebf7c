// What a start warns of and `verdict check` fails on, from the settings alone. Nothing here is connected to.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { advertisedHost } from '#server/config/advertised-host.js';
import { noticeReachability } from '#server/registry/reachability.js';
import { preflight } from '#server/wiring/preflight.js';
import { noticeShutdownWait } from '#server/wiring/registries.js';
import { describeStore } from '#server/wiring/store.js';
import { global } from '../../store/file/import-records.js';
import { load, refusal } from './deployment.js';

const yaml = (text) => ({ files: { 'conf/application.yml': text } });
const flags = (...given) => ({ args: given.map((one) => `-D${one}`) });
const centreOf = (entries) => async () => ({ origin: 'centre', entries: new Map(Object.entries(entries)) });
const warningsOf = async (deployment) =>
  (await preflight(await load(deployment))).filter(({ level }) => level === 'warn');
const blockersOf = async (deployment) => (await warningsOf(deployment)).filter(({ failsCheck }) => failsCheck);

const NACOS = 'seata:\n  config:\n    type: nacos\n';
for (const [what, deployment] of Object.entries({
  'an empty centre': { ...yaml(NACOS), readCentre: centreOf({}) },
  'an empty file': yaml(''),
  'a file of comments and empty sections': yaml('# store.mode: db\nseata:\n  store:'),
  'store: at the top': yaml('seata:\nstore:\n  mode: db'),
  'mode beside store': yaml('seata:\n  store:\n  mode: redis'),
  'store under registry': yaml('seata:\n  registry:\n    type: file\n    store:\n      mode: db'),
  'seata under logging': yaml('logging:\n  config: x\n  seata:\n    store:\n      mode: db'),
  'config under registry': yaml('seata:\n  store.mode: file\n  registry:\n    config:\n      type: nacos'),
  'type beside registry': yaml('seata:\n  store.mode: file\n  config.type: file\n  registry:\n  type: nacos'),
  'a misspelt mode': yaml('seata.store.mdoe: db'),
  'a misspelt mode in a variable': { env: { SEATA_STORE_MOD: 'db' } },
  'a misspelt folder': yaml('seata.store.file.directory: /data'),
  'a namespace beside nacos': {
    ...yaml(`${NACOS}    namespace: prod`),
    readCentre: centreOf({ 'store.mode': 'file' }),
  },
  'a URL with no mode': flags('store.db.url=jdbc:mysql://db/seata'),
  'a misplaced URL with no mode': yaml('seata:\n  db:\n    link: jdbc:mysql://db/seata'),
  'a database account with no mode': flags('store.db.user=seata'),
  'a Redis database with no mode': yaml('seata.store.redis.database: 3'),
  'a mode under another name': yaml('seata.store.type: mysql'),
  'a mode in place of the section': yaml('seata.store: db'),
  'a centre with no type': yaml('seata.config.nacos.server-addr: nacos:8848'),
  'a mode in a profile that is not in force': {
    files: { 'conf/application.yml': 'server.port: 7091', 'conf/application-prod.yml': 'seata.store.mode: db' },
  },
  'a centre in the document of a misspelt profile': yaml(
    `spring.profiles.active: prd\n---\nspring.config.activate.on-profile: prod\n${NACOS}`,
  ),
  'a Redis host with no mode': { files: { 'file.conf': 'store.redis.host = cache' } },
  'a URL in the centre with no mode': { ...yaml(NACOS), readCentre: centreOf({ 'store.db.url': 'jdbc:mysql://db/s' }) },
  'a mode that the centre overrules': {
    ...yaml(`${NACOS}  store.mode: db`),
    readCentre: centreOf({ 'metrics.enabled': 'on' }),
  },
})) {
  test(`the store is in doubt: ${what}`, async () => assert.ok((await blockersOf(deployment)).length > 0));
}

for (const [what, deployment] of Object.entries({
  'no settings': {},
  'a file with no store': yaml('server.port: 7091\nspring.datasource.url: jdbc:h2:mem\nspring.cache.type: redis'),
  'the file store beside unused ones': yaml(
    'seata.store: { mode: file, db.url: "jdbc:mysql://db/s", redis.mode: single }',
  ),
  'a centre that config.type passes over': yaml('seata.config: { type: file, nacos.server-addr: "nacos:8848" }'),
  'another profile beside the one in force': {
    files: {
      'conf/application.yml': 'spring.profiles.active: dev',
      'conf/application-dev.yml': 'server.port: 7091',
      'conf/application-prod.yml': 'seata.store.mode: db',
    },
  },
  'a broken file of another profile': {
    files: { 'conf/application.yml': 'server.port: 7091', 'conf/application-old.yml': '\t: [' },
  },
  'an empty file and -m file': { ...yaml(''), args: ['-m', 'file'] },
  'an empty centre and -m file': { ...yaml(NACOS), args: ['-m', 'file'], readCentre: centreOf({}) },
  "another system's namespace": {
    ...yaml(`${NACOS}    consul.namespace: x\n  registry.nacos.nmespace: x`),
    readCentre: centreOf({ 'store.mode': 'file' }),
  },
})) {
  test(`the store is not in doubt: ${what}`, async () => assert.deepEqual(await blockersOf(deployment), []));
}

const OPEN = Buffer.concat([global('add', 1), global('add', 2)]);
const installed = (files, ...args) => ({
  files: { 'opt/seata/conf/application.yml': 'seata.store.mode: file', ...files },
  args: ['--config', 'opt/seata/conf', ...args],
});

for (const place of ['bin/sessionStore/8091', 'sessionStore', 'target/sessionStore']) {
  test(`Seata's open transactions in ${place} are found and named`, async () => {
    const files = { [`opt/seata/${place}/root.data`]: OPEN };
    const [{ fields }, ...more] = await blockersOf(installed(files));
    assert.deepEqual([fields.data.endsWith(`opt/seata/${place}`), fields.unfinished, more], [true, 2, []]);
    const dir = fields.dir.slice(fields.dir.indexOf('opt/seata'));
    assert.deepEqual(await warningsOf(installed(files, `-Dstore.file.dir=${dir}`)), []);
  });
}

test("Seata's data elsewhere is passed over only if it is finished, copied or of another store", async () => {
  const path = 'opt/seata/bin/sessionStore/root.data';
  const finished = Buffer.concat([global('add', 1), global('remove', 1, 'Committed')]);
  assert.deepEqual(await warningsOf(installed({ [path]: finished })), []);
  assert.deepEqual(await warningsOf(installed({ [path]: OPEN, 'sessionStore/root.data': OPEN })), []);
  assert.deepEqual(await warningsOf(installed({ [path]: OPEN }, '-m', 'db')), []);
  assert.equal((await blockersOf(installed({ 'opt/seata/bin/tx/root.data': OPEN }, '-Dstore.file.dir=tx'))).length, 1);
  const damaged = Buffer.concat([global('add', 1, 99), OPEN]);
  assert.match((await blockersOf(installed({ [path]: damaged })))[0].message, /cannot be read/);
});

test('the store is described without credentials', async () => {
  const described = async (...given) => describeStore((await load(flags(...given))).settings);
  for (const [url, expected] of [
    ['jdbc:mysql://a:3306,b/库?user=u@x&password=hush', 'jdbc:mysql://a:3306,b/库'],
    ['jdbc:postgresql://u:hush@[::1]:5432/seata', 'jdbc:postgresql://[::1]:5432/seata'],
    ['jdbc:mysql://(host=a,password=hush)/seata', '(see store.db.url)'],
    ['jdbc:mysql://u:hu/sh@a/seata', '(see store.db.url)'],
  ]) {
    assert.equal(await described('store.mode=db', `store.db.url=${url}`), `db ${expected}`);
  }
  assert.equal(await described('store.mode=redis', 'store.redis.password=hush'), 'redis 127.0.0.1:6379 database 0');
});

const v4 = (address) => ({ address, family: 'IPv4', internal: false });
const v6 = (address) => ({ address, family: 'IPv6', internal: false });

test('the advertised address', async () => {
  const interfaces = () => ({
    usb0: [v4('169.254.3.1')],
    docker0: [v4('192.0.2.1')],
    eth0: [v6('fe80::1'), v6('fd00::1'), v6('2001:db8::1'), v4('198.51.100.7')],
  });
  const host = async (deployment) => advertisedHost((await load(deployment)).settings, interfaces);
  assert.equal(await host({}), '192.0.2.1');
  assert.equal(await host({ env: { REGISTRY_IGNOREDINTERFACES: 'VMware.*,docker.*,(' } }), '198.51.100.7');
  assert.equal(await host(flags('registry.ignoredInterfaces=dock')), '192.0.2.1');
  assert.equal(
    await host(flags('registry.ignoredInterfaces=(?i)DOCKER0', 'registry.preferredNetworks=192.')),
    '198.51.100.7',
  );
  assert.equal(await host(flags('registry.ignoredInterfaces=docker0,eth0')), '169.254.3.1');
  assert.equal(await host(flags('registry.preferredNetworks=169.')), '169.254.3.1');
  assert.equal(await host({ env: { JAVA_OPT: '-Djava.net.preferIPv6Addresses=true' } }), '2001:db8::1');
  const local = { ...yaml(`${NACOS}  registry.ignored-interfaces: docker0`), readCentre: centreOf({}) };
  const central = { ...yaml(NACOS), readCentre: centreOf({ 'registry.ignoredInterfaces': 'docker0' }) };
  assert.deepEqual([await host(local), await host(central)], ['198.51.100.7', '198.51.100.7']);
});

test('why clients might not find or reach the node', async () => {
  async function said(deployment, addresses = ['192.0.2.1']) {
    const { settings, effective } = await load(deployment);
    const notices = noticeReachability(settings, effective, () => ({ eth0: addresses.map(v4) }));
    return notices.map(({ failsCheck, message }) => `${failsCheck ? 'fails' : 'warns'}: ${message}`).join('\n');
  }
  const zk = (...more) => flags('registry.type=zk', ...more);
  assert.equal(await said(zk()), '');
  assert.equal(await said(flags('verdict.host=127.0.0.1')), '');
  assert.match(await said(zk('verdict.host=localhost')), /^warns: .*loopback/);
  assert.match(await said(zk('registry.zk.serverAddr=zk.example:2181/a'), []), /^fails: .*loopback/);
  assert.match(await said(zk(), ['169.254.0.1']), /link-local/);
  assert.match(await said(zk(), ['192.0.2.1', '192.0.2.2']), /several addresses/);
  assert.match(await said(flags('registry.type=redis', 'verdict.host=tc-0')), /split/);
  assert.equal(await said(flags(`verdict.host=${'h'.repeat(39)}`)), '');
  assert.match(await said(flags(`verdict.host=${'h'.repeat(40)}`)), /64 bytes/);
  assert.match(await said(flags('registry.type=nacos')), /^warns: .*1\.5 and 1\.6 look in SEATA_GROUP$/);
  assert.equal(await said(flags('registry.type=nacos', 'registry.nacos.group=DEFAULT_GROUP')), '');
  assert.match(await said({ files: { 'registry.conf': 'registry.type = nacos' } }), /named serverAddr/);
});

test('half a login is not used, as in Seata', async () => {
  const given = flags('registry.type=zk', 'verdict.host=tc', 'registry.zk.password=p', 'registry.nacos.username=u');
  assert.deepEqual(
    (await warningsOf(given)).map(({ fields }) => fields.keys),
    ['registry.zk.username,registry.zk.password'],
  );
});

test('a client format that Verdict lacks', async () => {
  const results = async (deployment) => (await warningsOf(deployment)).map(({ failsCheck }) => failsCheck === true);
  const shared = centreOf({ 'store.mode': 'file', 'transport.serialization': 'fst' });
  assert.deepEqual(await results({ ...yaml(NACOS), readCentre: shared }), [true]);
  assert.deepEqual(await results(flags('transport.serialization=constructor', 'transport.compressor=sevenz')), [
    true,
    true,
  ]);
  assert.deepEqual(await results(flags('transport.serialization=seata,fory')), [false]);
  assert.deepEqual(await results(flags('transport.serialization=Hessian,seata', 'transport.compressor=NONE')), []);
});

for (const [deployment, meant] of [
  [flags('verdict.security.allowedAdresses=10.0.0.0/8'), 'allowedAddresses'],
  [flags('verdict.security.allowAddress=10.0.0.0/8'), 'allowedAddresses'],
  [flags('verdict.security.allowedAddresses[0]=10.0.0.0/8'), 'allowedAddresses'],
  [flags('verdict.allowedAddresses=10.0.0.0/8'), 'allowedAddresses'],
  [{ env: { VERDICT_SECURTY_ALLOWED_ADRESSES: '10.0.0.0/8' } }, 'allowedAddresses'],
  [yaml('seata.security.allowed-addresses: [10.0.0.0/8]'), 'allowedAddresses'],
  [yaml('logging:\n  verdict:\n    security:\n      access-keys: a:hush'), 'accessKeys'],
  [flags('verdict.security.accessKey=a:hush'), 'accessKeys'],
  [flags('verdcit.security.accesKeysFile=/keys'), 'accessKeys'],
  [flags('verdict.tls.clientCa=ca.pem'), 'clientCaFile'],
  [flags('verdict.tls.certFile=tc.pem', 'verdict.tls.caFile=ca.pem'), 'clientCaFile'],
  [{ env: { VERDICT_ALLOWED_ADDRESSES: '::1' } }, 'allowedAddresses'],
  [{ env: { VERDICT_TLS_CLIENT_CA: 'ca.pem' } }, 'clientCaFile'],
  [flags('verdict.ssl.certFile=tc.pem'), 'certFile'],
  [{ ...yaml(NACOS), readCentre: centreOf({ 'verdict.tls.clientCAFiles': 'ca.pem' }) }, 'clientCaFile'],
  [flags(...Array.from({ length: 30 }, (_, at) => `verdict.x${at}=1`), 'verdict.tls.certfiel=tc.pem'), 'certFile'],
]) {
  test(`a near miss of ${meant} is refused: ${JSON.stringify(deployment).slice(-70)}`, async () => {
    const message = await refusal(deployment);
    assert.match(message, new RegExp(`close to verdict\\.\\w+\\.${meant}\\.`));
    assert.doesNotMatch(message, /hush/);
  });
}

test('a key that leaves no door open does not stop a start', async () => {
  const guarded = flags('verdict.security.allowedAddresses=::1', 'verdict.security.allowedAdresses=::2');
  for (const doubtful of [
    guarded,
    flags('verdict.tls.enabled=true'),
    flags('verdict.tls.allowPlaintxt=true'),
    flags('verdict.bnid=::1'),
    flags('verdict.secuirty.whitelist=::1'),
    { env: { VERDICT_SECURITY_WHITELIST: '::1' } },
  ]) {
    assert.equal((await blockersOf(doubtful)).length, 1);
  }
  const env = { VERDICT_TLS_SERVICE_HOST: 'x', ACCESS_KEY: 'x', ACCESS_KEYS: 'x', KEY_FILE: 'x', TLS_CERT_FILE: 'x' };
  const others = { ...yaml('seata: { access-key: a, security.secretKey: b }\nother.tls.keyFile: c'), env };
  assert.deepEqual(await warningsOf(others), []);
});

test('a guard that is set to nothing is warned of', async () => {
  for (const line of ['verdict.security.allowedAddresses: []', 'verdict.security.accessKeys: ${KEYS:}']) {
    const [{ message }, ...more] = await warningsOf(yaml(`server.port: 7091\n${line}`));
    assert.deepEqual([message, more], ['A security key is empty, so its guard is off', []]);
  }
});

test('plain text beside client certificates is warned of', async () => {
  const mutual = 'verdict.tls.clientCaFile=ca.pem';
  assert.deepEqual(await warningsOf(flags(mutual)), []);
  assert.match(
    (await warningsOf(flags(mutual, 'verdict.tls.allowPlaintext=true')))[0].message,
    /without a certificate/,
  );
});

test('a shutdown wait that is too short for a rolling restart', async () => {
  const isShort = async (...given) => noticeShutdownWait((await load(flags(...given))).settings) !== undefined;
  assert.equal(await isShort('registry.type=nacos', 'transport.shutdown.wait=3'), true);
  assert.equal(await isShort('store.mode=db', 'transport.shutdown.wait=0'), true);
  assert.equal(await isShort('registry.type=eureka'), true);
  assert.equal(await isShort('registry.type=nacos'), false);
  assert.equal(await isShort('transport.shutdown.wait=3'), false);
});
