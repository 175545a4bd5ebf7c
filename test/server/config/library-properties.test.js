import assert from 'node:assert/strict';
import { test } from 'node:test';
import { load } from './deployment.js';

/** Gives the settings with which the centre would have been asked. Nothing is connected to. */
async function askedWith({ env, ...deployment }) {
  let asked;
  const readCentre = async (centre) => {
    asked = centre;
    return { origin: 'centre', entries: new Map([['store.mode', 'file']]) };
  };
  const loaded = await load({
    ...deployment,
    env: { APOLLO_PATH_SERVER_PROPERTIES: 'machine.txt', ...env },
    readCentre,
  });
  return { ...loaded, asked };
}

const NACOS = { 'application.yml': 'seata.config: { type: nacos, nacos.namespace: test }\nseata.registry.type: nacos' };

test("Nacos's bare properties beat the settings, for the centre and the registry alike", async () => {
  const given = {
    serverAddr: 'n:1',
    namespace: 'prod',
    contextPath: '/n',
    username: 'u',
    password: 'p',
    accessKey: 'a',
  };
  const flags = Object.entries(given).map(([name, value]) => `-D${name}=${value}`);
  for (const how of [{ args: flags }, { env: { JAVA_OPTS: flags.join(' '), CONFIG_NACOS_NAMESPACE: 'other' } }]) {
    const { value, origin, notices, asked } = await askedWith({ files: NACOS, ...how });
    for (const root of ['config', 'registry']) {
      for (const [name, text] of Object.entries(given)) assert.equal(`${value(`${root}.nacos.${name}`)}`, text);
    }
    assert.match(origin('config.nacos.namespace'), /^-Dnamespace/);
    assert.deepEqual([asked.nacosNamespace, notices], ['prod', []]);
  }
});

test('an empty -Dnamespace means the public one, and another empty property means nothing', async () => {
  const args = ['-Dnamespace=', '-Dusername=', '-Dconfig.nacos.username=kept'];
  const { asked } = await askedWith({ files: NACOS, args });
  assert.deepEqual([asked.nacosNamespace, asked.nacosUsername], [undefined, 'kept']);
});

test('they count only under their exact names, as properties, and for the system in use', async () => {
  const { asked } = await askedWith({ files: NACOS, args: ['-DNamespace=a'], env: { namespace: 'b', NAMESPACE: 'c' } });
  assert.equal(asked.nacosNamespace, 'test');
  const { value } = await askedWith({ args: ['-Dconfig.type=consul', '-DaclToken=t', '-Dpassword=p'] });
  const keys = ['config.consul.aclToken', 'registry.consul.aclToken', 'config.nacos.password'];
  assert.deepEqual(keys.map(value), ['t', undefined, undefined]);
});

test("a property of Nacos's client that Verdict lacks fails the check", async () => {
  const { notices } = await askedWith({ args: ['-Dconfig.type=nacos', '-Dtls.enable=true'] });
  assert.deepEqual(
    notices.map(({ failsCheck, fields }) => [failsCheck, fields.from]),
    [[true, '-Dtls.enable']],
  );
});

const SPRING = { 'application.yml': 'seata.config: { type: apollo, apollo: { cluster: set, app-id: set } }' };
const OLD = { 'registry.conf': 'config { type = apollo, apollo { cluster = set, apolloAccessKeySecret = "" } }' };
const BARE = { 'application.yml': 'seata.config.type: apollo' };
const MACHINE = { 'machine.txt': 'env=PROD\nidc=east' };

for (const [what, deployment, expected] of [
  ['a property', { files: SPRING, args: ['-Dapollo.cluster=p'], env: { APOLLO_CLUSTER: 'v' } }, { apolloCluster: 'p' }],
  ['variables', { files: SPRING, env: { APOLLO_CLUSTER: 'v', APP_ID: 'v' } }, { apolloCluster: 'v', apolloAppId: 'v' }],
  [
    "Apollo's keys in application.yml",
    { files: { 'application.yml': `${SPRING['application.yml']}\napollo.cluster: \${UNSET:y}` } },
    { apolloCluster: 'y' },
  ],
  [
    'variables before Seata 1.5, where the settings win',
    { files: OLD, env: { APOLLO_CLUSTER: 'v', APP_ID: 'v', APOLLO_META: 'm', APOLLO_ACCESSKEY_SECRET: 's' } },
    { apolloCluster: 'set', apolloAppId: 'v', apolloMetaServers: ['m'], apolloSecret: 's' },
  ],
  [
    'the new names over the old',
    {
      files: BARE,
      args: ['-Dapollo.configService=old', '-Dapollo.accesskey.secret=old'],
      env: { APOLLO_CONFIG_SERVICE: 'a,b' },
    },
    { apolloServers: ['a', 'b'], apolloSecret: 'old' },
  ],
  [
    "the machine's file and the environment's meta server",
    { files: { ...BARE, ...MACHINE, 'apollo-env.properties': 'dev.meta=d\npro.meta=p' } },
    { apolloCluster: 'east', apolloDataCentre: 'east', apolloMetaServers: ['p'] },
  ],
  [
    'a data centre beside a cluster',
    { files: SPRING, env: { IDC: 'w' } },
    { apolloCluster: 'set', apolloDataCentre: 'w' },
  ],
  [
    'app.properties',
    { files: { ...OLD, 'META-INF/app.properties': 'app.id=f\napollo.label=grey' } },
    { apolloAppId: 'f', apolloLabel: 'grey' },
  ],
]) {
  test(`Apollo: ${what}`, async () => {
    const { asked, notices } = await askedWith(deployment);
    assert.deepEqual(Object.fromEntries(Object.keys(expected).map((name) => [name, asked[name]])), expected);
    assert.deepEqual(notices, []);
  });
}

test("Apollo's local mode fails the check", async () => {
  assert.ok((await askedWith({ files: BARE, args: ['-Denv=Local'] })).notices[0].failsCheck);
});
