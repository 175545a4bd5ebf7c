// A config centre over a node's life: starts while it is down or ailing, and changes while the node runs.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { asFlags, VERDICT_MAIN } from '#bench/rig/coordinators.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { run, until } from '#bench/rig/programs.js';
import { readCentre } from '#server/config/centres/index.js';
import { verdictFor } from '../../support/clients.js';
import { centreSettings } from '../registry/settings.js';
import { NACOS_KEY, nacosStandIn, standIn } from '../registry/stand-ins.js';
import { checkContent, DOCUMENT, ENTRY, KEYS } from './content.js';

const DOCUMENT_ID = 'prod SEATA_GROUP seata.properties';
const at = ({ address }) => ({
  'config.type': 'nacos',
  'config.nacos.serverAddr': address,
  'config.nacos.namespace': 'prod',
});
const read = (properties) => readCentre(centreSettings(properties), KEYS);
const filled = () => ({ [DOCUMENT_ID]: DOCUMENT, [`prod SEATA_GROUP ${ENTRY.key}`]: ENTRY.value });
const openNacos = async (t, configs) => Object.assign(await nacosStandIn(t, 'v1', configs), { isOpen: true });

test('a node restarts on its last good copy while Nacos is down, and on nothing else', async (t) => {
  const configs = { ...filled(), 'prod SEATA_GROUP store.mode': 'file' };
  const nacos = await openNacos(t, configs);
  const dir = scratchFolder('copy');
  const copyDir = join(dir, 'centreCopy');
  const check = () => run(process.execPath, [VERDICT_MAIN, 'check', ...asFlags(at(nacos))], { cwd: dir });
  await check();
  assert.ok(!existsSync(copyDir));

  const node = await verdictFor(t, { ...at(nacos), 'verdict.config.pollMs': 50 }, { dir });
  const [name, ...others] = readdirSync(copyDir);
  assert.deepEqual(
    [statSync(join(copyDir, name)).mode & 0o777, statSync(copyDir).mode & 0o777, others],
    [0o600, 0o700, []],
  );

  nacos.outage = [503, 'starting'];
  const withCopy = { ...at(nacos), 'verdict.config.copyDir': copyDir };
  await Promise.all([
    node.restart(),
    assert.rejects(check(), /Required: The config centre cannot be read, so its last good copy/),
    assert.rejects(read({ ...withCopy, 'config.nacos.namespace': 'test' }), /HTTP 503/),
    assert.rejects(read({ ...withCopy, 'config.nacos.dataId': 'other' }), /HTTP 503/),
  ]);
  assert.match(node.program.output, /WARN .*last good copy is used.*HTTP 503/);
  assert.match(await (await node.tm()).begin(), /^127\.0\.0\.1:18091:/);

  configs[DOCUMENT_ID] = 'verdict.advertisedPort=18092';
  nacos.outage = undefined;
  await node.program.waitFor(/needs a restart.*keys=verdict\.advertisedPort\n/);
  await node.program.stop('SIGTERM');

  nacos.outage = [403, 'no right'];
  await assert.rejects(read(withCopy), /HTTP 403/);
  nacos.outage = [503, 'starting'];
  writeFileSync(join(copyDir, name), '{"version":1,"entr');
  await assert.rejects(read(withCopy), /HTTP 503/);
});

test('a copy that cannot be kept is a warning, at a start and in a check', async (t) => {
  const file = join(scratchFolder('copy'), 'file');
  writeFileSync(file, '');
  const properties = { ...at(await openNacos(t, filled())), 'verdict.config.copyDir': join(file, 'below') };
  const node = await verdictFor(t, properties);
  const output = await run(process.execPath, [VERDICT_MAIN, 'check', ...asFlags(properties)], { cwd: node.dir });
  for (const text of [node.program.output, output]) assert.match(text, /Cannot keep a copy of the config centre/);
});

test('the rate limit follows the centre, and other changes are said to need a restart', async (t) => {
  const configs = { [DOCUMENT_ID]: 'store.mode=file\n' };
  const nacos = await openNacos(t, configs);
  const node = await verdictFor(t, { ...at(nacos), 'verdict.config.pollMs': 20 });
  const tm = await node.tm();
  const isLimited = () =>
    tm.begin().then(
      () => false,
      ({ message }) => /rate limit/.test(message),
    );
  assert.equal(await isLimited(), false);

  configs[DOCUMENT_ID] += 'server.ratelimit.bucketTokenNumPerSecond=0\nserver.ratelimit.bucketTokenMaxNum=2\n';
  configs['prod SEATA_GROUP server.ratelimit.enable'] = 'true';
  await until('the limit', isLimited);

  const good = configs[DOCUMENT_ID];
  for (const [document, cause] of [
    [`${good}server.ratelimit.enable=maybe`, '"maybe'],
    ['', 'is gone'],
  ]) {
    configs[DOCUMENT_ID] = document;
    await node.program.waitFor(new RegExp(`Ignoring a change.*${cause}`));
  }
  nacos.outage = [404];
  await node.program.waitFor(/the settings stay as they are/);
  assert.equal(await isLimited(), true);

  configs[DOCUMENT_ID] = good;
  configs['prod SEATA_GROUP server.ratelimit.enable'] = 'false';
  nacos.outage = undefined;
  await until('the limit to go', async () => !(await isLimited()));
  assert.doesNotMatch(node.program.output, /needs a restart/);

  configs['prod SEATA_GROUP verdict.security.accessKeys'] = 'key:hush';
  await node.program.waitFor(/needs a restart.*keys=verdict\.security\.accessKeys\n/);
  assert.equal(await node.program.stop('SIGTERM'), 0);
  assert.doesNotMatch(node.program.output, /hush/);
});

test('Nacos with authentication off turns the login down, and is read all the same', async (t) => {
  const login = { 'config.nacos.username': 'nacos', 'config.nacos.password': 'guess' };
  const content = await read({ ...at(await openNacos(t, filled())), ...login });
  checkContent(content);
  assert.match(content.notices[0].message, /authentication seems to be off/);
});

for (const api of ['v1', 'v3']) {
  test(`Nacos ${api} is read with an access key`, async (t) => {
    const nacos = await nacosStandIn(t, api, filled());
    const signing = (secret) => ({
      ...at(nacos),
      'config.nacos.accessKey': NACOS_KEY.id,
      'config.nacos.secretKey': secret,
    });
    checkContent(await read(signing(NACOS_KEY.secret)));
    assert.equal((await read({ ...signing(NACOS_KEY.secret), 'config.nacos.namespace': undefined })).entries.size, 0);
    await assert.rejects(read(signing('guess')), /HTTP 403 .*config\.nacos\.secretKey/);
  });
}

test('passing errors are retried, and refusals are not', async (t) => {
  const statuses = [503, 429, 200];
  const etcd = await standIn(t, () => [statuses.shift() ?? 200, { header: {} }]);
  const properties = { 'config.type': 'etcd3', 'config.etcd3.serverAddr': etcd.address };
  await read(properties);
  assert.equal(etcd.requests.splice(0).length, 3 + KEYS.length);
  statuses.push(401);
  await assert.rejects(read(properties), /HTTP 401/);
  assert.equal(etcd.requests.length, 1);
});
