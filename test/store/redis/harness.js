import { after, before } from 'node:test';
import { Redis } from 'ioredis';
import { asFlags } from '#bench/rig/coordinators.js';
import { redisProperties, startRedis } from '#bench/rig/databases.js';
import { parseCommandLine } from '#server/config/flags.js';
import { loadSettings } from '#server/config/load.js';
import { TRANSITIONS } from '#server/core/transitions.js';
import { openRedisStore } from '#store/redis/open.js';
import { parseRows, rowOf } from '#store/rows.js';
import { newBranch, openTransaction, RESOURCE, storeContext } from '../../support/stores.js';

export const singleAt = (port, database = 0) => ({
  topology: { mode: 'single', address: { host: '127.0.0.1', port } },
  password: undefined,
  database,
  replicas: 0,
});

/** Opens a store for one test. Its log's lines are in `store.lines`, and its alarms in `store.alarms`. */
export async function storeFor(t, options, overrides) {
  const alarms = [];
  const context = storeContext({ onAlarm: (message, fields) => alarms.push({ message, ...fields }), ...overrides });
  const store = await openRedisStore(options, context);
  t.after(() => store.close());
  return Object.assign(store, { lines: context.log.lines, alarms });
}

export const settingsOf = async (properties) => loadSettings(parseCommandLine(asFlags(properties)), {});
export const at = (port) => ({ self: { host: '127.0.0.1', port } });
export const move = (store, xid, transition, reason) => store.move(xid, transition, Date.now(), reason);
export const locksOn = (store, lockKey) => store.holders(parseRows(RESOURCE, lockKey));
export const holdersOf = async (store, lockKey) => (await locksOn(store, lockKey)).map(({ xid }) => xid);

/** A Redis for one test, which stops after the stores that the test opens on it. */
export async function ownRedis(t, args) {
  const service = await startRedis(args);
  const [stores, client] = [[], clientFor(t, service)];
  t.after(async () => {
    await Promise.all(stores.map((store) => store.close()));
    await service.stop();
  });
  async function open(context, options) {
    stores.push(await storeFor(t, { ...singleAt(service.port), ...options }, context));
    return stores.at(-1);
  }
  return { service, client, open };
}

/** How often Redis runs each command during `work`. Tests count these, because a busy machine would stretch time. */
export async function commandsDuring(client, work) {
  await client.config('RESETSTAT');
  const result = await work();
  const stats = Array.from((await client.info('commandstats')).matchAll(/cmdstat_(\w+):calls=(\d+)/g));
  const { evalsha = 0, eval: plain = 0, ...calls } = Object.fromEntries(stats.map(([, name, n]) => [name, Number(n)]));
  return { result, calls, scripts: evalsha + plain, total: Object.values(calls).reduce((sum, n) => sum + n, 0) };
}

export const littleMoreThanUsed = async (client) =>
  Math.round(1.15 * Number(/used_memory:(\d+)/.exec(await client.info('memory'))[1]));

export function clientFor(t, { port }, db = 0, password = undefined) {
  const client = new Redis({ host: '127.0.0.1', port, db, password, protocol: 2 }).on('error', () => {});
  t.after(() => client.disconnect());
  return client;
}

/** One Redis for the enclosing suite, with a new database for each case. */
export function sharedRedis() {
  let databases = 0;
  const redis = {
    options: () => singleAt(redis.service.port, databases++),
    properties: () => redisProperties(redis.service, databases++),
    /** `open` opens a store on the new database, and `client` looks at it directly. */
    fresh(t) {
      const options = redis.options();
      const client = clientFor(t, redis.service, options.database);
      const properties = redisProperties(redis.service, options.database);
      return { options, properties, client, open: (context) => storeFor(t, options, context) };
    },
  };
  before(async () => {
    redis.service = await startRedis(['--databases', '200']);
  });
  after(() => redis.service.stop());
  return redis;
}

export const seataKeys = async (client) => (await client.keys('SEATA_*')).sort();

/** All of Seata's keys with their contents. */
export async function dump(client) {
  const readers = {
    hash: (key) => client.hgetall(key),
    list: (key) => client.lrange(key, 0, -1),
    zset: (key) => client.zrange(key, 0, -1, 'WITHSCORES'),
    string: (key) => client.get(key),
  };
  const read = async (key) => [key, await readers[await client.type(key)](key)];
  return Object.fromEntries(await Promise.all((await seataKeys(client)).map(read)));
}

export async function allDue(store, statuses) {
  const xids = [];
  let cursor;
  do {
    const page = await store.due(statuses, Date.now(), cursor);
    xids.push(...page.due.map(({ xid }) => xid));
    cursor = page.cursor;
  } while (cursor !== undefined);
  return xids;
}

/** Opens a few transactions, adds them to `opened`, and has the stores race each other over the latest ones. */
export async function randomRound(random, stores, opened) {
  opened.push(...(await Promise.all(Array.from({ length: 4 }, () => openTransaction(random.pick(stores))))));
  const operations = Array.from({ length: 60 }, () => {
    const [store, { xid, branchIds }] = [random.pick(stores), random.pick(opened.slice(-12))];
    const register = () => {
      const branch = newBranch(store);
      branchIds.push(branch.branchId);
      return store.addBranch(xid, branch, `t:${random.below(200)},${random.below(200)}`);
    };
    const someBranch = () => random.pick([1n, ...branchIds]);
    return random.pick([
      register,
      register,
      () => move(store, xid, random.pick(Object.values(TRANSITIONS))),
      () => store.reportBranch(xid, someBranch(), 2, `data ${random.below(9)}`),
      () => store.finishBranch(xid, someBranch()),
      () => store.unlock(xid, rowOf(RESOURCE, 't', `${random.below(200)}`)),
      () => store.finish(xid, random.pick([TRANSITIONS.committed, TRANSITIONS.rolledBack])),
    ])();
  });
  await Promise.all(operations);
}
