// What the real Java TC asks of Nacos and Apollo, beside what Verdict asks with the same files, properties and variables.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { startJavaTc } from '#bench/rig/coordinators.js';
import { folderWith } from '../server/config/deployment.js';
import { NACOS_KEY, nacosStandIn, standIn } from '../server/registry/stand-ins.js';
import { verdictFor } from '../support/clients.js';
import { missing } from '../support/needs.js';

const skip = missing('java');

/** Starts each in turn, and gives what `observe` then makes of the server. */
async function observeBoth(t, { yaml, properties, env }, observe) {
  const dir = folderWith({ 'application.yml': yaml });
  const runtimeArgs = ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
  const ownFiles = { 'user.home': dir, 'apollo.cache-dir': dir };
  const java = await startJavaTc({ dir, runtimeArgs, properties: { ...properties, ...ownFiles }, env });
  t.after(() => java.program.stop());
  const ofJava = await observe(java);
  await java.program.stop();
  return [ofJava, await observe(await verdictFor(t, properties, { dir, env, port: java.port }))];
}

test("Apollo's variables and keys beat Seata's settings", { skip }, async (t) => {
  const release = {
    appId: 'a',
    cluster: 'c',
    namespaceName: 'application',
    releaseKey: '1',
    configurations: { a: '1' },
  };
  const apollo = await standIn(t, ({ route }) =>
    route.includes('/configs/') ? [200, release] : new Promise(() => {}),
  );
  const yaml = `
apollo.label: grey
seata.config:
  type: apollo
  apollo: { app-id: unused, cluster: unused, apollo-meta: "http://${apollo.address}", apollo-config-service: "http://${apollo.address}" }`;
  const env = { APP_ID: 'tc', APOLLO_CLUSTER: 'prod', APOLLO_PATH_SERVER_PROPERTIES: 'none' };
  const asked = await observeBoth(t, { yaml, properties: { idc: 'east' }, env }, () => {
    const { route, query } = apollo.requests.splice(0).find(({ route }) => route.includes('/configs/'));
    return [route, query.dataCenter, query.label];
  });
  assert.deepEqual(asked, Array(2).fill(['GET /configs/tc/prod/application', 'east', 'grey']));
});

test("Nacos's bare properties are honoured, and one check of signatures admits both", { skip }, async (t) => {
  const nacos = await nacosStandIn(t, 'v1', { 'prod SEATA_GROUP seata.properties': 'store.mode=file' });
  const yaml = `
seata:
  config: { type: nacos, nacos: { server-addr: "${nacos.address}", namespace: unused } }
  registry: { type: nacos, nacos: { server-addr: "${nacos.address}", namespace: unused, group: G } }`;
  const properties = { namespace: 'prod', accessKey: NACOS_KEY.id, secretKey: NACOS_KEY.secret };
  const seen = await observeBoth(t, { yaml, properties }, async ({ program }) => {
    const [instance] = await program.until('it registers', () => nacos.instances.size > 0 && [...nacos.instances]);
    nacos.instances.clear();
    const reads = nacos.requests.splice(0).filter(({ route }) => route === 'GET /nacos/v1/cs/configs');
    return [instance, [...new Set(reads.map(({ query, status }) => `${query.tenant} ${status}`))].sort()];
  });
  assert.deepEqual(seen[1], seen[0]);
  assert.match(seen[0][0], /^prod G@@seata-server default /);
  assert.deepEqual(seen[0][1], ['prod 200', 'prod 404']);
});
