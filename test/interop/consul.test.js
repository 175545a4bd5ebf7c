import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { readCentre } from '#server/config/centres/index.js';
import { CENTRE_KEYS } from '#server/config/load.js';
import { checkContent, DOCUMENT, ENTRY } from '../server/centres/content.js';
import { startConsul } from '../server/registry/consul.js';
import { centreSettings, findingsFor } from '../server/registry/settings.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';
import { clientOf } from './registry-clients.js';
import { checkTcc } from './scenarios.js';

const mayRead = (...prefixes) => prefixes.map((prefix) => `key_prefix "${prefix}" { policy = "read" }`).join('\n');
const SEATAS_KEYS = mayRead(
  'seata.',
  'store.',
  'server.',
  'service.',
  'transport.',
  'metrics.',
  'recovery.',
  'registry.',
  'transaction.',
);
const MAY_FIND = 'service "default" { policy = "read" }\nnode_prefix "" { policy = "read" }';
const MAY_REGISTER = 'service "default" { policy = "write" }';

test('a real Consul with ACLs', { skip: missing('consul') }, async (t) => {
  const { address, ask, tokenFor } = await startConsul(t);
  const centreWith = async (rules) => ({
    'config.type': 'consul',
    'config.consul.serverAddr': address,
    'config.consul.aclToken': await tokenFor(rules),
  });
  const registryWith = async (rules) => ({
    'registry.type': 'consul',
    'registry.consul.serverAddr': address,
    'registry.consul.aclToken': await tokenFor(rules),
  });
  const read = async (rules) => readCentre(centreSettings(await centreWith(rules)), CENTRE_KEYS);
  const listed = async () =>
    (await ask('GET', 'health/service/default?passing&tag=services')).map(({ Service }) => Service.Port);
  await ask('PUT', 'kv/seata.properties', DOCUMENT);
  await ask('PUT', `kv/${ENTRY.key}`, ENTRY.value);

  await t.test("a token that reads only Seata's keys will do", async () => {
    const content = await read(SEATAS_KEYS);
    checkContent(content);
    assert.deepEqual(
      content.notices.map(({ level, fields }) => [level, fields.keys]),
      [['info', 'verdict.*']],
    );
  });

  await t.test('a token that reads only the document will do if that chooses the store', async () => {
    await assert.rejects(read(mayRead('store.')), /seata\.properties gave HTTP 403.*config\.consul\.aclToken/);
    await assert.rejects(read(mayRead('seata.')), /store\.\S+ gave HTTP 403/);
    await ask('PUT', 'kv/seata.properties', 'store.mode=file');
    assert.equal((await read(mayRead('seata.'))).notices[0].level, 'warn');
  });

  await t.test('a check knows whether the token may register, and registers nothing', async () => {
    assert.match((await findingsFor(await registryWith(MAY_FIND)))[0].detail, /service:write on default/);
    assert.equal((await findingsFor(await registryWith(MAY_REGISTER)))[0].detail, 'reachable');
    assert.deepEqual(await ask('GET', 'agent/services'), {});
  });

  const settings = { ...(await centreWith(SEATAS_KEYS)), ...(await registryWith(MAY_REGISTER)) };
  const node = await verdictFor(t, { ...settings, 'transport.shutdown.wait': 0, 'verdict.config.pollMs': 200 });
  const untilListed = () => until('the listing', async () => (await listed()).includes(node.port));

  await t.test('a node is listed, and again after it was dropped', async () => {
    await untilListed();
    await ask('PUT', `agent/service/deregister/default-127.0.0.1:${node.port}`);
    await untilListed();
  });

  await t.test('a stock client finds it', { skip: missing('java') }, async (t) => {
    await checkTcc(await clientOf(t, await registryWith(MAY_FIND)));
  });

  await t.test('it follows the rate limit, and leaves on SIGTERM', async () => {
    await ask('PUT', 'kv/server.ratelimit.enable', 'true');
    await node.program.waitFor(/Applied a change.*keys=server\.ratelimit\.enable/);
    assert.equal(await node.program.stop('SIGTERM'), 0);
    assert.deepEqual(await listed(), []);
  });
});
