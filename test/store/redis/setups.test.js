// Redis as operators and hosted services set it up, and as they change it under a running node.
import assert from 'node:assert/strict';
import { mkdirSync, rmdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { startRedis } from '#bench/rig/databases.js';
import { freePort, until } from '#bench/rig/programs.js';
import { redisCli, startRedisWithTls } from '#bench/rig/redis-topologies.js';
import { GlobalStatus as S } from '#codec/enums.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { check, open } from '#server/wiring/redis-store.js';
import { StoreOpenError, StoreRefusal } from '#store/contract.js';
import { checkRedisStore } from '#store/redis/open.js';
import { missing } from '../../support/needs.js';
import { newTransaction, openTransaction, storeContext } from '../../support/stores.js';
import { littleMoreThanUsed, move, ownRedis, settingsOf, singleAt } from './harness.js';

async function assertServes(store) {
  await store.ping();
  const { xid } = await openTransaction(store, ['t:1', 't:1']);
  assert.equal((await store.listLocks({}, { offset: 0, limit: 9 })).total, 1);
  await move(store, xid, TRANSITIONS.commit);
  await store.finish(xid, TRANSITIONS.committed);
  assert.equal(await store.status(xid), S.Committed);
}

/** Resolves with the warnings of `check`. */
async function assertOpens(properties) {
  const settings = await settingsOf(properties);
  const { warnings } = await check(settings);
  const store = await open(settings, storeContext());
  await assertServes(store).finally(() => store.close());
  return warnings.join('\n');
}

async function assertRefused(properties, message) {
  for (const attempt of [check, open])
    await assert.rejects(attempt(await settingsOf(properties), storeContext()), message);
}

async function nearlyFill(client, policy) {
  await client.setrange('ballast', 50 * 2 ** 20, 'x');
  await client.config('SET', 'maxmemory', await littleMoreThanUsed(client));
  await client.config('SET', 'maxmemory-policy', policy);
}

describe('set-ups of Redis', { skip: missing('redis') }, () => {
  test('each reason not to take writes fails the health check and `check`, until it is mended', async (t) => {
    const { service, client, open } = await ownRedis(t);
    const store = await open();
    const set =
      (...pairs) =>
      async () => {
        for (let at = 0; at < pairs.length; at += 2) await client.config('SET', pairs[at], pairs[at + 1]);
      };
    const acl =
      (...rules) =>
      () =>
        client.acl('SETUSER', 'default', ...rules);
    const nobody = await freePort();
    const follow = () => client.replicaof('127.0.0.1', nobody);
    const lead = () => client.replicaof('NO', 'ONE');
    const snapshot = join(service.dir, 'dump.rdb');
    async function failSnapshot() {
      mkdirSync(snapshot);
      await client.config('SET', 'save', '3600 1000000');
      await client.bgsave();
      await until('the failure', async () => (await client.info()).includes('rdb_last_bgsave_status:err'));
      rmdirSync(snapshot);
    }
    const cases = [
      [/replica/, follow, lead],
      [/replica/, () => set('replica-read-only', 'no')().then(follow), lead],
      [/NOREPLICAS/, set('min-replicas-to-write', 1), set('min-replicas-to-write', 0)],
      [/MISCONF/, failSnapshot, set('save', '')],
      [/RPUSH.*(can't run|no permissions)/, acl('-rpush'), acl('+rpush')],
      [/can't (run|access)|no permissions/i, acl('resetkeys', '~verdict:*', '~SEATA_BRANCH*'), acl('allkeys')],
      [/NOPERM/, acl('-@scripting'), acl('+@scripting')],
      [/allkeys-lfu/, () => nearlyFill(client, 'allkeys-lfu'), set('maxmemory', 0, 'maxmemory-policy', 'noeviction')],
    ];
    const pings = () =>
      store.ping().then(
        () => true,
        () => false,
      );
    for (const [cause, breakIt, mend] of cases) {
      await breakIt();
      await assert.rejects(store.ping(), Error, `${cause}`);
      await assert.rejects(checkRedisStore(singleAt(service.port)), cause);
      await assert.rejects(open(), (error) => error instanceof StoreOpenError && cause.test(error.message));
      await mend();
      await until(`the end of ${cause}`, pings);
      await assertServes(store);
    }

    // A node still starts on these, since what is open has to end.
    await client.config('SET', 'maxmemory', 1);
    await assert.rejects(store.ping(), /maxmemory/);
    await client.config('SET', 'maxmemory', 0);
    await client.set('SEATA_STATUS_1', 'text');
    await assert.rejects(store.ping(), /SEATA_STATUS_1.*WRONGTYPE/);
    assert.match((await checkRedisStore(singleAt(service.port))).warnings.join(), /SEATA_STATUS_1/);
    assert.deepEqual(await client.keys('*probe*'), []);
  });

  test('a policy that turns to eviction raises an alarm, and only open transactions go on', async (t) => {
    const { client, open } = await ownRedis(t);
    const [store, tolerant] = [await open(), await open({}, { allowsEviction: true })];
    const { xid } = await openTransaction(store, ['t:1']);
    await nearlyFill(client, 'allkeys-lru');
    await until('the alarm', () => store.alarms.some(({ cause }) => /allkeys-lru/.test(cause)));
    await assert.rejects(store.begin(newTransaction(store)), StoreRefusal);
    assert.equal((await move(store, xid, TRANSITIONS.commit)).moved, true);

    await tolerant.ping();
    await client.config('SET', 'maxmemory', 1);
    await until('an eviction', async () => !(await client.info('stats')).includes('evicted_keys:0'));
    await client.config('SET', 'maxmemory', '1gb');
    await until('the alarm', () => tolerant.alarms.some(({ message }) => /has evicted keys/.test(message)));
  });

  test('an ACL user without dangerous commands is served, and a replica is still recognised', async (t) => {
    const { service, client } = await ownRedis(t);
    await client.acl('SETUSER', 'tc', 'on', '>secret', '~*SEATA_*', '~verdict:*', '+@all', '-@dangerous');
    const properties = {
      'store.redis.single.port': service.port,
      'verdict.store.redis.username': 'tc',
      'store.redis.password': 'secret',
    };
    assert.match(await assertOpens(properties), /^Redis does not show its settings.*$/);
    await assertRefused({ ...properties, 'verdict.store.redis.username': 'other' }, /WRONGPASS.*redis.username/);
    await client.config('SET', 'replica-read-only', 'no');
    await client.replicaof('127.0.0.1', await freePort());
    await assertRefused(properties, /a replica, not the master/);
  });

  test('with INFO renamed, the settings are read from CONFIG', async (t) => {
    const service = await startRedis(['--rename-command', 'INFO', '']);
    t.after(() => service.stop());
    const properties = { 'store.redis.single.port': service.port };
    assert.equal(await assertOpens(properties), '');
    await redisCli(service, 'CONFIG', 'SET', 'maxmemory', '1gb');
    await redisCli(service, 'CONFIG', 'SET', 'maxmemory-policy', 'allkeys-random');
    await assertRefused(properties, /allkeys-random/);
  });

  test('TLS checks the server, and presents a client certificate', { skip: missing('openssl') }, async (t) => {
    const { port, sentinelPort, certFile, keyFile, stop } = await startRedisWithTls();
    t.after(stop);
    const tls = (settings) =>
      Object.fromEntries(Object.entries(settings).map(([name, value]) => [`verdict.store.redis.tls.${name}`, value]));
    const single = { 'store.redis.single.port': port };
    const sentinel = {
      'store.redis.mode': 'sentinel',
      'store.redis.sentinel.masterName': 'seata',
      'store.redis.sentinel.sentinelHosts': `127.0.0.1:${sentinelPort}`,
    };
    const whole = { caFile: certFile, certFile, keyFile };
    await assertOpens({ ...single, ...tls(whole), 'store.redis.single.host': 'localhost' });
    await assertOpens({ ...sentinel, ...tls({ ...whole, serverName: 'localhost' }) });
    await assertRefused({ ...single, ...tls(whole) }, /altnames.*tls.serverName/);
    await assertRefused({ ...single, ...tls({ enabled: true }) }, /self.signed certificate.*tls.caFile/);
    await assertRefused({ ...single, ...tls({ caFile: certFile, serverName: 'localhost' }) }, /redis\.tls\./);
    await assertRefused(single, /verdict\.store\.redis\.tls\./);
    await assertRefused({ ...single, ...tls({ certFile }) }, /keyFile must be set together/);
    await assertRefused({ ...single, ...tls({ caFile: `${certFile}.absent` }) }, /tls.caFile: ENOENT/);
  });
});
