import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startRedis } from '#bench/rig/databases.js';
import { check, open } from '#server/wiring/redis-store.js';
import { StoreOpenError } from '#store/contract.js';
import { missing } from '../../support/needs.js';
import { openTransaction, storeContext } from '../../support/stores.js';
import { clientFor, littleMoreThanUsed, settingsOf } from './harness.js';

const PASSWORD = 'pass word';

describe('opening the Redis store', { skip: missing('redis') }, () => {
  let service;
  before(async () => {
    service = await startRedis(['--requirepass', PASSWORD]);
  });
  after(() => service.stop());

  const settings = (properties) =>
    settingsOf({ 'store.redis.single.port': service.port, 'store.redis.password': PASSWORD, ...properties });

  test('the old keys for host and port still work, and a check changes nothing', async (t) => {
    const old = await settingsOf({
      'store.redis.host': 'localhost',
      'store.redis.port': service.port,
      'store.redis.password': PASSWORD,
      'store.redis.database': 3,
    });
    const client = clientFor(t, service, 3, PASSWORD);
    assert.match(
      (await check(old)).summary,
      /^Redis at localhost:\d+, database 3: version [\d.]+, 0 live transactions$/,
    );
    assert.equal(await client.dbsize(), 0);
    const store = await open(old, storeContext());
    const { xid } = await openTransaction(store);
    await store.close();
    assert.deepEqual(await client.lrange('SEATA_STATUS_1', 0, -1), [xid]);
    assert.match((await check(old)).summary, /1 live/);
  });

  test('eviction of any key is refused once it is near; before, it and a lack of persistence are warned of', async (t) => {
    const client = clientFor(t, service, 0, PASSWORD);
    async function warningsWith(config, properties) {
      for (const [name, value] of Object.entries(config)) await client.config('SET', name, value);
      const context = storeContext();
      await (await open(await settings(properties), context)).close();
      const warnings = context.log.lines.flatMap(({ level, message }) => (level === 'warn' ? message : []));
      assert.deepEqual((await check(await settings(properties))).warnings, warnings);
      return warnings.join('\n');
    }
    assert.equal(await warningsWith({ 'maxmemory-policy': 'allkeys-lru' }), '');
    assert.match(await warningsWith({ maxmemory: '1gb' }), /^Redis may evict open transactions.*$/);
    await client.setrange('ballast', 50 * 2 ** 20, 'x');
    await assert.rejects(
      warningsWith({ maxmemory: await littleMoreThanUsed(client) }),
      /allkeys-lru.*noeviction.*allowEviction/,
    );
    await assert.rejects(check(await settings()), /allkeys-lru/);
    const allowed = { 'verdict.store.redis.allowEviction': true };
    assert.match(await warningsWith({}, allowed), /^Redis may evict open transactions.*$/);
    assert.match(await warningsWith({ 'maxmemory-policy': 'volatile-ttl' }), /^Redis may evict remembered outcomes.*$/);
    assert.match(await warningsWith({ 'maxmemory-policy': 'noeviction', maxmemory: 1 }), /^.*reached its maxmemory$/);
    assert.match(await warningsWith({ maxmemory: 0, appendonly: 'no' }), /^Redis does not persist.*$/);
  });

  test('a Redis that cannot be used is named with the cause, and never with the password', async () => {
    const stopped = await startRedis();
    await stopped.stop();
    for (const [properties, cause] of [
      [{ 'store.redis.password': 'a mistake' }, /WRONGPASS/],
      [{ 'store.redis.password': '' }, /NOAUTH/],
      [{ 'store.redis.database': 99 }, /database 99: ERR DB index is out of range/],
      [{ 'store.redis.single.port': stopped.port }, /ECONNREFUSED/],
      [{ 'store.redis.mode': 'cluster', 'verdict.store.redis.clusterNodes': `127.0.0.1:${service.port}` }, /disabled/],
    ]) {
      for (const attempt of [check, open]) {
        await assert.rejects(attempt(await settings(properties), storeContext()), (error) => {
          assert.match(error.message, cause);
          return error instanceof StoreOpenError && !/pass word|a mistake/.test(error.message);
        });
      }
    }
  });

  test('a mode names the setting that it lacks', async () => {
    const sentinel = { 'store.redis.mode': 'sentinel', 'store.redis.sentinel.masterName': 'main' };
    for (const [properties, message] of [
      [{ 'store.redis.mode': 'sentinel' }, /needs store.redis.sentinel.masterName/],
      [sentinel, /needs store.redis.sentinel.sentinelHosts/],
      [{ ...sentinel, 'store.redis.sentinel.sentinelHosts': 'localhost' }, /sentinelHosts: "localhost".*host:port/],
      [{ 'store.redis.mode': 'cluster' }, /needs verdict.store.redis.clusterNodes/],
    ]) {
      await assert.rejects(check(await settings(properties)), message);
    }
  });
});
