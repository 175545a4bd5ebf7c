// The same settings, read by Verdict and by the Java TC's own code.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { asFlags, JAVA_TC } from '#bench/rig/coordinators.js';
import { parseHocon } from '#server/config/formats/hocon.js';
import { parseProperties } from '#server/config/formats/properties.js';
import { folderWith, load, newKeys } from '../server/config/deployment.js';
import { missing } from '../support/needs.js';
import { startStockClient } from './stock-client.js';

const skip = missing('java');

/** Both read `files` as the tarball's script points at them, with the same properties and variables. */
async function readBoth(t, { files, properties = {}, env = {} }) {
  const folder = folderWith(files);
  const located = {
    ...properties,
    'spring.config.additional-location': `${folder}/`,
    'spring.config.location': join(folder, 'application.yml'),
    'seata.config.name': `file:${folder}/registry`,
    'seata.config.file.name': `file:${folder}/file.conf`,
  };
  Object.assign(process.env, env);
  t.after(() => {
    for (const name of Object.keys(env)) delete process.env[name];
  });
  const reader = await startStockClient(t, {
    main: 'SettingsReader',
    version: '2.0.0',
    artifacts: JAVA_TC,
    properties: { ...located, 'org.springframework.boot.logging.LoggingSystem': 'none', 'user.home': folder },
  });
  async function java(...words) {
    const answer = await reader.ask(...words);
    assert.doesNotMatch(answer, /^threw/, reader.program.output);
    return answer === '-' ? undefined : Buffer.from(answer, 'base64').toString();
  }
  const verdict = await load({ args: asFlags(located), env });
  async function assertBothRead(expected) {
    for (const [key, value] of Object.entries(expected)) {
      assert.deepEqual([key, await java('setting', key), String(verdict.value(key))], [key, value, value]);
    }
  }
  return { folder, java, verdict, assertBothRead };
}

const HOCON = String.raw`
// A comment
plain = two words  # and another
"quoted.key" { x : "a\tb \u00e9 # //" }
dotted.path { deep = 1, other: 007 }
dotted { path { deep = 2 } }
long = """first
"second" \n"""
joined = ${'${dotted.path.deep}'}"/"x ${'${HOCON_VARIABLE}'}
kept = first
kept = ${'${?UNSET_VARIABLE}'}
replaced = first
replaced = ${'${?HOCON_VARIABLE}'}
grown = a
grown = ${'${grown}'}b
forward = ${'${later}'}
later = 1
later = /var/lib/seata-1.0_x
gone = x
gone = null
next-line
  = 10s
section { include "part.conf" }
include "absent.conf"
`;
const HOCON_KEYS = `plain dotted.path.deep dotted.path.other long joined kept replaced grown forward next-line
  section.part`.split(/\s+/);

const PROPERTIES = String.raw`
! A comment that ends in a backslash \
equals = a=b:c # not a comment
colon:x
  spaced   value
continued = one, \
    two\\
escaped = \u00e9\t\q\ 
path\:key = C:\\data
empty
twice = 1
twice = 2
`;

test('files, variables and properties', { skip }, async (t) => {
  const { folder, java, assertBothRead } = await readBoth(t, {
    files: {
      'application.yml': `
server:
  port: \${SERVER_PORT:7092}
shared: &redis
  database: 4
  password: merged
seata:
  config: { type: file }
  server:
    undo: { log-save-days: 1, logSaveDays: 2, log-delete-period: 1 }
    max-commit-retry-timeout: 1
    max-rollback-retry-timeout: 1
    xaer-nota-retry-timeout: 1
    application-data-limit: 1
    recovery.committing-retry-period: 1
    recovery.asyncCommittingRetryPeriod: 10
    enable-parallel-handle-branch: on
  store:
    file:
      dir: \${UNSET:\${data.root}/\${server.port}}
    redis:
      <<: *redis
      password: 'it''s: #1'
      single:
        host: base
---
spring.config.activate.on-profile: prod
seata.store.redis.single.host: document
---
spring.config.activate.on-profile: "!prod"
seata.store.redis.single.host: other
`,
      'application-prod.yml': 'seata.server.undo.log-delete-period: 3',
      'registry.conf': 'registry.zk.cluster = old\nserver.recovery.rollbackingRetryPeriod = 1',
      'file.conf':
        'server.recovery { committingRetryPeriod = 9, asyncCommittingRetryPeriod = 1, rollbackingRetryPeriod = 8 }',
      'sample.conf': HOCON,
      'part.conf': 'part = included',
      'sample.properties': PROPERTIES,
    },
    properties: {
      'spring.profiles.active': 'prod',
      'server.maxCommitRetryTimeout': 2,
      'server.maxRollbackRetryTimeout': 5,
      'seata.server.xaer-nota-retry-timeout': 6,
    },
    env: {
      SERVER_MAXCOMMITRETRYTIMEOUT: '4',
      SEATA_SERVER_MAXROLLBACKRETRYTIMEOUT: '2',
      SEATA_SERVER_XAER_NOTA_RETRY_TIMEOUT: '2',
      SEATA_SERVER_APPLICATION_DATA_LIMIT: '7',
      DATA_ROOT: '/data',
      HOCON_VARIABLE: 'set',
    },
  });

  await t.test('win in the same order', () =>
    assertBothRead({
      'server.servicePort': '8092',
      'server.undo.logSaveDays': '2',
      'server.undo.logDeletePeriod': '3',
      'server.maxCommitRetryTimeout': '4',
      'server.maxRollbackRetryTimeout': '5',
      'server.xaerNotaRetryTimeout': '6',
      'server.applicationDataLimit': '7',
      'server.recovery.committingRetryPeriod': '9',
      'server.recovery.asyncCommittingRetryPeriod': '10',
      'server.recovery.rollbackingRetryPeriod': '8',
      'server.enableParallelHandleBranch': 'true',
      'registry.zk.cluster': 'old',
      'store.file.dir': '/data/7092',
      'store.redis.password': "it's: #1",
      'store.redis.database': '4',
      'store.redis.single.host': 'document',
    }),
  );

  await t.test('HOCON gives the same values', async () => {
    const path = join(folder, 'sample.conf');
    const ours = new Map(parseHocon(HOCON, path, (name) => process.env[name]).map(({ key, value }) => [key, value]));
    for (const key of HOCON_KEYS) assert.equal(ours.get(key), (await java('hocon', path, key)) ?? 'missing', key);
    assert.equal(ours.get('quoted.key.x'), await java('hocon', path, '"quoted.key".x'));
    assert.deepEqual([ours.get('gone'), await java('hocon', path, 'gone')], ['', undefined]);
  });

  await t.test('properties give the same values', async () => {
    const ours = new Map(parseProperties(PROPERTIES, 'sample')[0].map(({ key, value }) => [key, value]));
    assert.equal(ours.size, 8);
    for (const [key, value] of ours) {
      assert.equal(value, await java('properties', join(folder, 'sample.properties'), key), key);
    }
  });

  await t.test('a password that ConfigTools encrypted is opened', async () => {
    const { publicKey, privateKey } = newKeys();
    const password = await java('encrypt', 'pässword-密码', privateKey, publicKey);
    const args = asFlags({ 'store.mode': 'redis', 'store.publicKey': publicKey, 'store.redis.password': password });
    assert.equal((await load({ args })).settings.redisStore.password, 'pässword-密码');
  });
});

test('with a config centre, both pass over the store keys of application.yml', { skip }, async (t) => {
  const entries = {
    'seata.properties': 'server.undo.logSaveDays=2',
    'server.undo.logSaveDays': '3',
    'store.file.dir': 'centre',
    'server.maxCommitRetryTimeout': '3',
  };
  const nacos = createServer((request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://nacos');
    if (pathname.endsWith('/listener')) return;
    const content = pathname === '/nacos/v1/cs/configs' ? entries[searchParams.get('dataId')] : undefined;
    response.writeHead(content ? 200 : 404).end(content ?? 'config data not exist');
  }).listen(0, '127.0.0.1');
  await once(nacos, 'listening');
  t.after(() => nacos.close().closeAllConnections());

  const { java, verdict, assertBothRead } = await readBoth(t, {
    files: {
      'application.yml': `
seata:
  config.type: nacos
  config.nacos.server-addr: 127.0.0.1:${nacos.address().port}
  server.service-port: 8093
  store.file.dir: local
  store.redis.password: local`,
    },
    properties: { 'server.maxCommitRetryTimeout': 4, 'seata.server.undo.logSaveDays': 1 },
  });
  await assertBothRead({
    'server.servicePort': '8093',
    'server.undo.logSaveDays': '2',
    'store.file.dir': 'centre',
    'server.maxCommitRetryTimeout': '4',
  });
  const unread = 'store.redis.password';
  assert.deepEqual([await java('setting', unread), verdict.value(unread)], [undefined, undefined]);
});
