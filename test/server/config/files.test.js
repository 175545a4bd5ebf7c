import assert from 'node:assert/strict';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { folderWith, load, refusal } from './deployment.js';

const dirOf = async (deployment) => (await load(deployment)).settings.fileStore.dir;
const yamlDir = (value) => `seata.store.file.dir: ${value}\n`;
const confDir = (value) => `store.file.dir = ${value}\n`;

test('--config takes files and folders in place of the usual folders, and the last one wins', async () => {
  const files = {
    'application.yml': `${yamlDir('usual')}server.port: 7001`,
    'etc/application.yml': yamlDir('folder'),
    'etc/file.conf': 'server.undo.logSaveDays = 3',
    'tc.yaml': yamlDir('spring'),
    'seataServer.properties': 'store.file.dir=plain',
  };
  const { settings, origins } = await load({ files, args: ['--config', 'etc'] });
  assert.deepEqual([settings.fileStore.dir, settings.node.port], ['folder', 8091]);
  assert.deepEqual(origins, ['etc/application.yml', 'etc/file.conf']);
  assert.equal(await dirOf({ files, args: ['--config', 'etc', '--config=tc.yaml'] }), 'spring');
  assert.equal(await dirOf({ files, args: ['--config=tc.yaml', '--config', 'seataServer.properties'] }), 'plain');
});

test("Spring's location properties are followed", async () => {
  const files = { 'application.yml': yamlDir('usual'), 'a/application.yml': yamlDir('a'), 'b.yml': yamlDir('b') };
  assert.equal(await dirOf({ files, args: ['-Dspring.config.location=classpath:/,file:a/,optional:file:c/'] }), 'a');
  assert.equal(await dirOf({ files, env: { SPRING_CONFIG_ADDITIONAL_LOCATION: 'b.yml' } }), 'b');
});

test('registry.conf is chosen by -e and SEATA_CONFIG_NAME, and names the next file', async () => {
  const mounted = folderWith({ 'store.conf': confDir('mounted') });
  const files = {
    'conf/registry.conf': 'config { type = "file" }',
    'conf/file.conf': confDir('usual'),
    'conf/registry-test.conf': 'config.file.name = "file-test.conf"',
    'conf/file-test.conf': confDir('test'),
    'seata/boot.yml': `config:\n  file:\n    name: file:${join(mounted, 'store')}`,
  };
  assert.equal(await dirOf({ files }), 'usual');
  assert.equal(await dirOf({ files, args: ['--config', 'conf/registry.conf'] }), 'usual');
  assert.equal(await dirOf({ files, args: ['-e', 'test'] }), 'test');
  assert.equal(await dirOf({ files, env: { SEATA_ENV: 'test' } }), 'test');
  assert.equal(await dirOf({ files, env: { SEATA_CONFIG_NAME: 'file:seata/boot' } }), 'mounted');
});

test('a file that was asked for and is missing never silently means defaults', async () => {
  const files = { 'registry.conf': 'config.file.name = "store.conf"', 'empty/notes': '' };
  assert.equal(await refusal({ files }), 'registry.conf:1: config.file.name: there is no store.conf');
  assert.match(await refusal({ files, args: ['-e', 'prod'] }), /--seataEnv: there is no registry-prod\.conf/);
  assert.match(await refusal({ env: { SEATA_CONFIG_NAME: 'file:gone/registry' } }), /there is no gone\/registry\.conf/);
  assert.match(await refusal({ args: ['--config', 'gone.yml'] }), /Cannot read gone\.yml: there is no such/);
  assert.match(await refusal({ files, args: ['--config', 'empty'] }), /empty holds no application\.yml/);
  assert.match(await refusal({ files, args: ['--config', 'empty/notes'] }), /Cannot tell the format of empty\/notes/);

  const leftOver = await load({ files: { 'application.yml': yamlDir('x') }, env: { SEATA_CONFIG_NAME: 'file:gone' } });
  assert.deepEqual(leftOver.warnings[0].fields, { name: 'file:gone', from: 'SEATA_CONFIG_NAME' });
});

test('keys from before Seata 1.1 are read', async () => {
  const conf = `
service { vgroup_mapping.my_test_tx_group = "default", max.commit.retry.timeout = "10s", max.rollback.retry.timeout = "2m" }
recovery { committing-retry-period = 11, asyn-committing-retry-period = 12, rollbacking-retry-period = 13 }
transaction { undo.log.save.days = 3, undo.log.delete.period = 14 }
server.rollback.retry.timeout.unlock.enable = true
store.file.flush-disk-mode = async`;
  const { settings, warnings } = await load({ files: { 'file.conf': conf } });
  assert.deepEqual(settings.transactions, {
    ...(await load()).settings.transactions,
    commitRetryLimitMs: 10_000,
    rollbackRetryLimitMs: 120_000,
    commitRetryPeriodMs: 11,
    asyncCommitRetryPeriodMs: 12,
    rollbackRetryPeriodMs: 13,
    undoLogSaveDays: 3,
    undoLogDeletePeriodMs: 14,
    unlockOnRollbackRetryLimit: true,
  });
  assert.deepEqual([settings.fileStore.flushMode, warnings], ['async', []]);
});

test('documents and files apply by profile', async () => {
  const files = {
    'application.yml': [
      `spring.profiles.active: \${STAGE:dev}\n${yamlDir('base')}`,
      `spring.config.activate.on-profile: dev | test\n${yamlDir('dev')}`,
      `spring:\n  profiles: prod & !eu\n${yamlDir('prod')}`,
    ].join('---\n'),
    'application-uat.yml': yamlDir('uat'),
    'application-last.properties': 'seata.store.file.dir=last\n#---\nspring.profiles=none\nseata.store.file.dir=no',
  };
  const expected = { dev: 'dev', test: 'dev', prod: 'prod', 'prod,eu': 'base', 'dev,uat': 'uat', 'uat,last': 'last' };
  for (const [STAGE, dir] of Object.entries(expected)) assert.equal(await dirOf({ files, env: { STAGE } }), dir, STAGE);
  assert.equal(await dirOf({ files }), 'dev');
  assert.equal(await dirOf({ files, args: ['-Dspring.profiles.active=uat', '--config', 'application.yml'] }), 'uat');
});

test('a Spring feature that would bring in other settings is refused', async () => {
  const files = { 'application.yml': 'spring:\n  config:\n    import: store.yml' };
  assert.match(await refusal({ files }), /^application\.yml:3: spring\.config\.import is not supported.*--config/);
});

for (const [value, expected] of [
  ['${DIR}', 'env'],
  ['${dir}/${my.sub-dir}', 'env/sub'],
  ['${UNSET:${ALSO_UNSET:a:b}}/c', 'a:b/c'],
  ['${log.home:${user.home}/logs}', `${homedir()}/logs`],
  ['${node.name}-${server.port}', 'n1-7091'],
  ['x${EMPTY}${EMPTY:default}${UNSET:}', 'x'],
  ['${SEATA_STORE_FILE_DIR:own name}', 'own name'],
  ['${RAW}', '${DIR}'],
  ['a${b', 'a${b'],
]) {
  test(`the placeholder ${value}`, async () => {
    const files = { 'application.yml': `server.port: \${SERVER_PORT:7091}\n${yamlDir(value)}` };
    const env = { DIR: 'env', MY_SUB_DIR: 'sub', EMPTY: '', RAW: '${DIR}' };
    assert.equal(await dirOf({ files, env, args: ['-Dnode.name=n1'] }), expected);
  });
}

test('an unset placeholder or a bad value stops start-up only where it is used', async () => {
  const yaml = 'seata:\n  store:\n    file:\n      dir: ${DATA}\n      flush-disk-mode: never\nlogging.config: ${X}';
  const files = { 'application.yml': yaml };
  assert.deepEqual((await refusal({ files })).split('\n'), [
    'application.yml:4: seata.store.file.dir: ${DATA} is not set and has no default',
    'application.yml:5: seata.store.file.flush-disk-mode: "never" is not valid; expected one of sync, async',
  ]);
  assert.equal((await load({ files, args: ['-m', 'redis'] })).settings.store.mode, 'redis');
});

const BOMB = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${Array(9).fill(`*a${n}`)}]`).join('\n');

for (const [name, content, message] of [
  ['application.yml', 'seata:\n\tstore: x', /:2: YAML is indented with spaces/],
  ['application.yml', 'seata:\n  a: 1\nseata:\n  b: 2', /:3: this key is given twice/],
  ['application.yml', 'seata:\n  store:\n    mode:db', /:2: seata\.store is a section.*with a space/],
  ['application.yml', 'seata:\n  store:\n    mode：db', /:2: seata\.store is a section/],
  ['application.yml', 'seata:\n  store:\n    mode:db\n    file:\n      dir: x', /:3: expected "key: value"/],
  ['application.yml', 'seata.store.mode=db', /:1: expected "key: value"/],
  ['application.yml', 'a: 1\npassword: !hunter2', /:2: "!" starts a YAML tag/],
  ['application.yml', 'password: *hunter2', /:1: "\*" starts a YAML alias/],
  ['application.yml', 'password: &hunter2', /:1: "&" starts a YAML anchor/],
  ['application.yml', 'password: |hunter2', /:1: this is not valid YAML/],
  ['application.yml', 'password: "x\\hunter2"', /:1: a backslash/],
  ['application.yml', 'console.user.password: a${hunter2}', /:1: console\.user\.password: a placeholder in it is not/],
  ['application.yml', 'a: &a {b: *a}', /:1: too much is nested/],
  ['application.yml', `a0: &a0 [x]\n${BOMB}`, /too much is nested/],
  ['application.yml', yamlDir('${seata.store.file.dir}'), /:1: seata\.store\.file\.dir: its placeholders never end/],
  ['application.yml', '#'.repeat(1024 * 1024 + 1), /larger than 1 MiB/],
  ['application.yml', Buffer.from('PK\x03\x04\0\0 and so on, a long way'), /not text in UTF-8 or UTF-16/],
  ['application.properties', '\nseata.store.file.dir=C:\\users', /:2: \\u needs four hex digits/],
  ['application.properties', 'console.user.password＝hunter2', /:1: this line has a full-width =/],
  ['file.conf', 'store {\n  db {\n  }\n', /:1: this section is never closed/],
  ['file.conf', 'store {\n}\n}', /:3: this closes a section/],
  ['file.conf', '\nstore.db.url = jdbc:mysql://db/seata', /:2: store\.db\.url: .* needs double quotes/],
  ['file.conf', 'password = hunter2!', /:1: password: .* needs double quotes/],
  ['file.conf', 'password = "hunter2\n', /:1: this quote is never closed/],
  ['file.conf', 'store.mode =\nstore.file.dir = x', /:1: store\.mode: the value is missing/],
  ['file.conf', 'store.mode db', /:1: expected "key = value"/],
  ['file.conf', 'a = ${UNSET}', /:1: a: \$\{UNSET\} is not set/],
  ['file.conf', 'a = ${UNSET:x}', /:1: .*no \$\{NAME:default\}/],
  ['file.conf', 'a = ${b}\nb = ${a}', /substitutions never end/],
  ['file.conf', 'a.b = 1\nstore = ${?a}', /:2: store: \$\{a\} is a section/],
  ['file.conf', 'include "file.conf"', /:1: files include one another/],
  ['file.conf', 'include required("gone.conf")', /:1: there is no gone\.conf to include/],
  ['file.conf', 'a {'.repeat(10_000), /too much is nested/],
]) {
  test(`${name} is refused: ${message.source}`, async () => {
    const said = await refusal({ files: { [name]: content } });
    assert.match(said, message);
    assert.ok(said.includes(name) && !said.includes('unter2'), said);
  });
}
