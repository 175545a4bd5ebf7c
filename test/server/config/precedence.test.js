import assert from 'node:assert/strict';
import { test } from 'node:test';
import { advertisedHost } from '#server/config/advertised-host.js';
import { load, refusal } from './deployment.js';

const merge = (parts) => ({
  args: parts.flatMap(({ args = [] }) => args),
  env: Object.assign({}, ...parts.map(({ env }) => env)),
  files: Object.assign({}, ...parts.map(({ files }) => files)),
});

/** Each place gives its own rank as the value, and must win once the places above it are taken away. */
async function assertOrder(key, places, base = {}) {
  for (let top = 0; top < places.length; top++) {
    const given = places.map((place, rank) => place(1000 + rank)).slice(top);
    assert.equal(String((await load(merge([base, ...given]))).value(key)), `${1000 + top}`, `${places[top]}`);
  }
}

test("a key is looked for in Seata's order", async () => {
  await assertOrder(
    'server.undo.logSaveDays',
    [
      (n) => ({ env: { 'server.undo.logSaveDays': `${n}` } }),
      (n) => ({ env: { SERVER_UNDO_LOGSAVEDAYS: `${n}` } }),
      (n) => ({ args: [`-Dserver.undo.logSaveDays=${n}`] }),
      (n) => ({ env: { JAVA_OPT: `-Xmx2g -Dserver.undo.logSaveDays=${n} -Dapp.name="a b"` } }),
      (n) => ({ args: [`-Dseata.server.undo.logSaveDays=${n}`] }),
      (n) => ({ env: { SEATA_SERVER_UNDO_LOGSAVEDAYS: `${n}` } }),
      (n) => ({ files: { 'conf/application-prod.yml': `seata.server.undo.logSaveDays: ${n}` } }),
      (n) => ({ files: { 'config/application.yml': `seata.server.undo.logSaveDays: ${n}` } }),
      (n) => ({ files: { 'application.properties': `seata.server.undo.logSaveDays=${n}` } }),
      (n) => ({ files: { 'application.yml': `seata:\n  server:\n    undo:\n      logSaveDays: ${n}` } }),
      (n) => ({ files: { 'conf/application.yml': `seata.server.undo.logSaveDays: ${n}` } }),
      (n) => ({ files: { 'conf/file.conf': `server { undo { logSaveDays = ${n} } }` } }),
      (n) => ({ files: { 'conf/registry.conf': `server.undo.logSaveDays = ${n}` } }),
    ],
    { env: { SPRING_PROFILES_ACTIVE: 'prod' } },
  );
});

test('the service port has an order of its own', async () => {
  await assertOrder('server.servicePort', [
    (n) => ({ args: ['-p', `${n}`] }),
    (n) => ({ args: [`-Dserver.servicePort=${n}`] }),
    (n) => ({ env: { SEATA_PORT: `${n}` } }),
    (n) => ({ files: { 'application.yml': `seata.server.service-port: ${n}` } }),
    (n) => ({ env: { SERVER_PORT: `${n - 1000}` } }),
    (n) => ({ files: { 'conf/application.yml': `server.port: ${n - 1000}` } }),
  ]);
});

test("Verdict's own keys come from a property, a variable, or a file with or without `seata.`", async () => {
  await assertOrder('verdict.lock.waitMs', [
    (n) => ({ args: [`-Dverdict.lock.waitMs=${n}`] }),
    (n) => ({ env: { VERDICT_LOCK_WAIT_MS: `${n}` } }),
    (n) => ({ files: { 'application.yml': `verdict.lock.wait-ms: ${n}` } }),
    (n) => ({ files: { 'conf/application.yml': `seata.verdict.lock.waitMs: ${n}` } }),
    (n) => ({ files: { 'file.conf': `verdict.lock.waitMs = ${n}` } }),
  ]);
});

const NONE = 'spring.main.web-application-type: none\n';
for (const [what, yaml, args, ports, warnings] of [
  ['no port', 'seata.store.mode: file', [], [8091, undefined], 0],
  ['a file of 1.5 to 2.4', 'server.port: 7091', [], [8091, 7091], 0],
  ['the same with -p', 'server.port: 7091', ['-p', '9000'], [9000, 7091], 0],
  ['one port for both', 'server.port: 7091', ['-p', '7091'], [7091, undefined], 0],
  ['HTTP switched off', 'server.port: -1', ['-p', '9000'], [9000, undefined], 0],
  ['a file of 2.5', `${NONE}server.port: 8092`, [], [8092, undefined], 0],
  ['the same with -p', `${NONE}server.port: 8091`, ['-p', '9000'], [9000, undefined], 0],
  ['server.servicePort outside seata', 'server.port: 7091\nserver.servicePort: 9000', [], [9000, 7091], 0],
  ['perhaps a file of 2.5', 'server.port: 8091', [], [9091, 8091], 1],
  ['perhaps an older file', `${NONE}server.port: 7091`, [], [7091, undefined], 1],
]) {
  test(`ports: ${what}`, async () => {
    const loaded = await load({ files: { 'application.yml': yaml }, args });
    assert.deepEqual([loaded.settings.node.port, loaded.settings.node.consolePort], ports);
    assert.equal(loaded.warnings.length, warnings);
  });
}

test('a service port beyond the range is refused', async () => {
  assert.match(await refusal({ args: ['-Dserver.port=65000'] }), /service port 66000/);
});

test("Seata's variables are read, and a flag beats its variable", async () => {
  const env = { SEATA_IP: 'tc.example', SERVER_NODE: '5', STORE_MODE: 'Redis', LOCK_STORE_MODE: 'redis' };
  const { node, store } = (await load({ env, args: ['-n', '6', '-Dstore.mode=db', '-Dstore.lock.mode=db'] })).settings;
  assert.deepEqual([node.host, node.worker, store.mode, store.lockMode], ['tc.example', 6, 'redis', 'redis']);
});

test('variables that are empty, or that Kubernetes makes for a service named seata, are not settings', async () => {
  const env = { STORE_MODE: '', SEATA_PORT: 'tcp://192.0.2.1:8091', SEATA_SERVER_SERVICE_HOST: '192.0.2.1' };
  const { settings, notices } = await load({ env, files: { 'file.conf': 'store.mode = redis' } });
  assert.deepEqual([settings.store.mode, settings.node.port], ['redis', 8091]);
  assert.deepEqual(notices, []);
});

test('an empty value in a stronger file restores the default', async () => {
  const files = { 'application.yml': 'seata.store.file.dir:', 'file.conf': 'store.file.dir = elsewhere' };
  assert.equal((await load({ files })).value('store.file.dir'), 'sessionStore');
});

test('camel case beats kebab case in one file, whichever comes first', async () => {
  const lines = ['seata.server.undo.logSaveDays: 1', 'seata.server.undo.log-save-days: 2'];
  for (const yaml of [lines.join('\n'), lines.toReversed().join('\n')]) {
    assert.equal((await load({ files: { 'application.yml': yaml } })).value('server.undo.logSaveDays'), 1);
  }
});

test('it also beats other spellings in stronger places, with a warning', async () => {
  const files = { 'application.yml': 'seata.server.undo.log-save-days: 1' };
  const env = { SEATA_SERVER_UNDO_LOG_SAVE_DAYS: '2' };
  assert.equal((await load({ files, env })).value('server.undo.logSaveDays'), 2);
  const { value, warnings } = await load({ files: { ...files, 'file.conf': 'server.undo.logSaveDays = 3' } });
  assert.equal(value('server.undo.logSaveDays'), 3);
  assert.equal(warnings[0].fields.ignored, 'application.yml:1: seata.server.undo.log-save-days');
});

test('a session mode that hides the store mode is pointed out', async () => {
  const { warnings } = await load({ files: { 'file.conf': 'store.session.mode = file' }, args: ['-m', 'db'] });
  assert.deepEqual(warnings[0].fields, { ignored: 'db', used: 'file', from: 'file.conf:1' });
});

test("Spring's log level is followed", async () => {
  const level = async (yaml) => (await load({ files: { 'application.yml': yaml } })).settings.node.logLevel;
  assert.equal(await level('logging.level.root: WARN'), 'warn');
  assert.equal(await level('logging:\n  level:\n    root: OFF\n    io.seata: TRACE'), 'debug');
});

test('registry.preferredNetworks chooses among the addresses, unless one is given', async () => {
  const address = (text, internal = false) => ({ address: text, family: 'IPv4', internal });
  const interfaces = () => ({
    lo: [address('127.0.0.1', true)],
    a: [{ address: '2001:db8::1', family: 'IPv6', internal: false }, address('192.0.2.1')],
    b: [address('198.51.100.7'), address('203.0.113.9')],
  });
  const host = async (networks, ...args) =>
    advertisedHost((await load({ args: [`-Dregistry.preferredNetworks=${networks}`, ...args] })).settings, interfaces);
  assert.equal(await host(''), '192.0.2.1');
  assert.equal(await host('198.51'), '198.51.100.7');
  assert.equal(await host('*(; .*\\.9'), '203.0.113.9');
  assert.equal(await host('30.240.*;127.'), '192.0.2.1');
  assert.equal(await host('198.51', '-h', '0.0.0.0'), '198.51.100.7');
  assert.equal(await host('198.51', '-h', 'tc.example'), 'tc.example');
});

test('with a config centre: overrides, then its document, then its entries, and never the local store keys', async () => {
  const yaml = `
server.port: 7092
console.user.username: local
verdict.lock.waitMs: 1
seata:
  config.type: zk
  registry.type: file
  store.file.dir: local
  server.undo.logSaveDays: 1`;
  const document = 'server.undo.logSaveDays=2\nserver.xaerNotaRetryTimeout=2\nregistry.type=zk\nserver.servicePort=2';
  const entries = { 'server.undo.logSaveDays': '3', 'server.applicationDataLimit': '3\n', 'verdict.lock.waitMs': '3' };
  let asked;
  const { value, origin, warnings, origins } = await load({
    files: { 'application.yml': yaml, 'file.conf': 'not read {' },
    args: ['-Dserver.xaerNotaRetryTimeout=4'],
    async readCentre(centre, keys) {
      asked = { type: centre.type, keys };
      return {
        origin: 'zk',
        document: { name: 'seata.properties', format: 'properties', bytes: Buffer.from(document) },
        entries: new Map(Object.entries(entries)),
      };
    },
  });
  const expected = {
    'server.xaerNotaRetryTimeout': 4,
    'server.undo.logSaveDays': 2,
    'server.applicationDataLimit': 3,
    'store.file.dir': 'sessionStore',
    'registry.type': ['file'],
    'server.servicePort': 8092,
    'console.user.username': 'local',
    'verdict.lock.waitMs': 1,
  };
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, value(key)])), expected);
  assert.deepEqual([origin('server.undo.logSaveDays'), origins], ['zk seata.properties:1', ['application.yml', 'zk']]);
  assert.deepEqual(
    warnings.map(({ fields }) => fields.keys),
    ['store.file.dir,server.undo.logSaveDays'],
  );
  assert.equal(asked.type, 'zk');
  const isAsked = ['store.mode', 'registry.preferredNetworks', 'registry.type'].map((key) => asked.keys.includes(key));
  assert.deepEqual(isAsked, [true, true, false]);
});

test('a config centre that holds nothing is pointed out', async () => {
  const readCentre = async () => ({ origin: 'zk', entries: new Map() });
  const { warnings } = await load({ args: ['-Dconfig.type=zk'], readCentre });
  assert.match(warnings[0].message, /holds none of the settings/);
});

test('every variable from which the JVM takes properties is read, in its order', async () => {
  const env = {};
  for (const name of ['JAVA_TOOL_OPTIONS', 'JDK_JAVA_OPTIONS', 'JAVA_OPTS', 'JAVA_OPT', '_JAVA_OPTIONS']) {
    env[name] = `-Xmx1g -Dstore.file.dir=${name}`;
    assert.equal((await load({ env })).value('store.file.dir'), name);
  }
});

test("SPRING_APPLICATION_JSON beats Spring's other sources, and its property beats the variable", async () => {
  const json = (dir) => JSON.stringify({ seata: { 'store.file': { dir }, store: { mode: null } } });
  const env = { SPRING_APPLICATION_JSON: json('variable'), SEATA_STORE_FILE_DIR: 'weaker' };
  const dirWith = async (...args) => (await load({ env, args })).value('store.file.dir');
  assert.equal(await dirWith('-Dseata.store.file.dir=weaker'), 'variable');
  assert.equal(await dirWith(`-Dspring.application.json=${json('property')}`), 'property');
  assert.equal(await dirWith('-Dstore.file.dir=bare'), 'bare');
  for (const bad of ['{"password": hush}', '[]']) {
    const message = await refusal({ env: { SPRING_APPLICATION_JSON: bad } });
    assert.equal(message, 'SPRING_APPLICATION_JSON is not a JSON object');
  }
});

test("spring.config.name renames Spring's files and those of their profiles", async () => {
  const files = {
    'application.yml': 'seata.store.file.dir: usual',
    'tc.yml': 'spring.profiles.active: prod',
    'tc-prod.yml': 'seata.store.file.dir: renamed',
  };
  assert.equal((await load({ files, env: { SPRING_CONFIG_NAME: 'tc' } })).value('store.file.dir'), 'renamed');
});
