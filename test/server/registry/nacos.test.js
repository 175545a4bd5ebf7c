// The ways in which Nacos's releases and hosts differ as a registry, against stand-ins.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { until } from '#bench/rig/programs.js';
import { findingsFor, registryOf, SELF } from './settings.js';
import { NACOS_KEY, nacosStandIn, standIn } from './stand-ins.js';

const openNacos = async (t, api) => Object.assign(await nacosStandIn(t, api), { isOpen: true });
const at = (...servers) => ({ 'registry.nacos.serverAddr': servers.map(({ address }) => address).join() });

test('v1 is used where both APIs exist', async (t) => {
  const nacos = await standIn(t, ({ route }) => [200, route.includes('/v1/') ? 'ok' : { code: 0 }]);
  const registry = await registryOf('nacos', at(nacos));
  await registry.renew();
  assert.deepEqual(
    [nacos.requests.map(({ route }) => route), registry.warning],
    [['POST /nacos/v1/ns/instance'], undefined],
  );
});

test('on v3 every server is told, since any may be the one in charge of this address', async (t) => {
  const servers = [await openNacos(t, 'v3'), await openNacos(t, 'v3'), await openNacos(t, 'v3')];
  const registry = await registryOf('nacos', at(...servers));
  const untilCounts = (...counts) =>
    until(`${counts} instances`, () => `${servers.map(({ instances }) => instances.size)}` === `${counts}`);
  await registry.renew();
  await untilCounts(1, 1, 1);
  servers[2].instances.clear();
  servers[1].outage = [503, 'down'];
  await registry.renew();
  await untilCounts(1, 1, 1);
  servers[1].outage = undefined;
  await registry.leave();
  await untilCounts(0, 0, 0);
  assert.equal(registry.warning, undefined);

  const [{ ok, warning }] = await findingsFor({ 'registry.type': 'nacos', ...at(servers[0]) });
  assert.ok(ok && warning.includes('list every server'));
});

test('before 1.2 a heartbeat describes the instance, and its answer has no code', async (t) => {
  const nacos = await standIn(t, ({ route, query }) => {
    if (route === 'POST /nacos/v1/ns/instance') return [200, 'ok'];
    if (route !== 'PUT /nacos/v1/ns/instance/beat') return undefined;
    return query.beat ? [200, { clientBeatInterval: 5000 }] : [400, "Param 'beat' is required."];
  });
  const registry = await registryOf('nacos', at(nacos));
  await registry.renew();
  await registry.renew();
  const { ip, port, cluster, weight } = JSON.parse(nacos.requests.at(-1).query.beat);
  assert.deepEqual([ip, port, cluster, weight, nacos.requests.length], [SELF.host, SELF.port, 'default', 1, 2]);
});

test('requests are signed with an access key', async (t) => {
  const nacos = await nacosStandIn(t, 'v1');
  const signing = (secret) =>
    registryOf('nacos', { ...at(nacos), 'registry.nacos.accessKey': NACOS_KEY.id, 'registry.nacos.secretKey': secret });
  await assert.rejects((await signing('guess')).renew(), /HTTP 403 .*registry\.nacos\.secretKey/);
  const registry = await signing(NACOS_KEY.secret);
  await registry.renew();
  await registry.renew();
  assert.equal(nacos.instances.size, 1);
  await registry.leave();
  assert.equal(nacos.instances.size, 0);
});

test('with no group set, a check fails if the Java TC is listed in SEATA_GROUP', async (t) => {
  const nacos = await openNacos(t, 'v1');
  const check = async (more) => (await findingsFor({ 'registry.type': 'nacos', ...at(nacos), ...more }))[0];
  assert.ok((await check()).ok);
  nacos.instances.add('public SEATA_GROUP@@seata-server default 192.0.2.1 8091');
  assert.match((await check()).detail, /listed in SEATA_GROUP.*Set registry\.nacos\.group/);
  assert.ok((await check({ 'registry.nacos.group': 'DEFAULT_GROUP' })).ok);
});
