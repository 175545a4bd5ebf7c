// Each kind of store behind one shape, looked at from outside the coordinator.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { redisProperties, startMariaDb, startPostgres, startRedis } from '#bench/rig/databases.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { redisCli, startRedisCluster, startRedisSentinel } from '#bench/rig/redis-topologies.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { logFolderOf } from '#store/file/open.js';
import { MemoryDisk } from '../support/memory-disk.js';
import { openOnDisk } from '../support/stores.js';

export const SHARED_STORES = ['mariadb', 'postgres', 'redis'];

export const hasEnded = ({ child }) => child.exitCode !== null || child.signalCode !== null;

/** Files come and go while a server runs. */
function bytesUnder(folder, pattern = /./) {
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder).reduce((sum, name) => sum + (pattern.test(name) ? sizeOf(name) : 0), 0);
}

function fileSpace() {
  const dir = scratchFolder('store');
  const folder = logFolderOf(dir);
  return {
    properties: { 'store.file.dir': dir },
    sizes: async () => ({ log: bytesUnder(folder) }),
    async leftovers() {
      const names = readdirSync(folder).filter((name) => name.endsWith('.log'));
      const files = new Map(names.map((name) => [name, readFileSync(join(folder, name))]));
      const store = await openOnDisk(new MemoryDisk(files));
      const page = { offset: 0, limit: 1e6 };
      const [transactions, locks] = [await store.listTransactions({}, page), await store.listLocks({}, page)];
      await store.close();
      return [
        ...transactions.items.map(({ xid, status }) => `transaction ${xid} ${status}`),
        ...locks.items.map(({ row }) => `lock ${row.key}`),
      ];
    },
  };
}

const LEFT_IN_TABLES = `SELECT CONCAT('transaction ', xid, ' ', status) FROM global_table
  UNION ALL SELECT CONCAT('branch ', xid, ' ', branch_id) FROM branch_table
  UNION ALL SELECT CONCAT('lock ', row_key) FROM lock_table`;

const linesOf = (text) => text.split('\n').filter((line) => line !== '');

function sqlBackend(server, sizes) {
  let count = 0;
  return {
    server,
    service: server.service,
    stop: () => server.service.stop(),
    async newSpace() {
      const database = `space${++count}`;
      const sql = (statements) => server.sql(statements, database);
      return {
        properties: await createSeataDatabase(server, database),
        sql,
        sizes: () => sizes(join(server.service.dir, 'data'), database),
        leftovers: async () => linesOf(await sql(LEFT_IN_TABLES)),
      };
    },
  };
}

function redisSpace(properties, masterOf) {
  const cli = async (...words) => redisCli(await masterOf(), '-n', properties['store.redis.database'] ?? 0, ...words);
  return {
    properties,
    cli,
    async sizes() {
      const info = await cli('INFO');
      const field = (name) => Number(new RegExp(`^${name}:(\\d+)`, 'm').exec(info)[1]);
      return { log: field('aof_current_size'), store: field('used_memory') };
    },
    leftovers: async () => linesOf(await cli('KEYS', '*SEATA_*')),
  };
}

/** With a replica's confirmation before each reply, without which a failover may lose acknowledged work. */
function replicatedRedis(topology) {
  const properties = { ...topology.properties, 'verdict.store.redis.replicas': 1 };
  return { topology, stop: topology.stop, newSpace: async () => redisSpace(properties, () => topology.master()) };
}

const STARTERS = {
  'redis-sentinel': async () => replicatedRedis(await startRedisSentinel({ replicas: 2 })),
  'redis-cluster': async () => replicatedRedis(await startRedisCluster({ replicas: 1 })),
  file: async () => ({ nodes: 1, newSpace: async () => fileSpace(), async stop() {} }),
  mariadb: async () =>
    sqlBackend(await startMariaDb(), async (data, database) => ({
      log: bytesUnder(data, /^(ib_logfile|ibdata|undo)/),
      store: bytesUnder(join(data, database)),
    })),
  async postgres() {
    const server = await startPostgres();
    return sqlBackend(server, async (data, database) => ({
      log: bytesUnder(join(data, 'pg_wal')),
      store: Number(await server.sql(`SELECT pg_database_size('${database}')`)),
    }));
  },
  async redis() {
    const service = await startRedis(['--appendfsync', 'always', '--databases', '64']);
    let count = 0;
    return {
      service,
      stop: () => service.stop(),
      newSpace: async () => redisSpace(redisProperties(service, count++), () => service),
    };
  },
};

/**
 * Starts a store's server. Its `newSpace()` gives an empty store with `properties` for a coordinator, `sizes()` in
 * bytes, and `leftovers()`: a line for each transaction, branch or lock that is in it.
 */
export const startBackend = async (name) => ({ nodes: 2, ...(await STARTERS[name]()) });

/** Waits until a store holds nothing, and returns what it still holds when the time is up. */
export async function untilEmpty(space, timeoutMs) {
  for (const endMs = performance.now() + timeoutMs; ; await sleep(250)) {
    // A log that is being written may not be readable from outside.
    const left = await space.leftovers().catch((error) => [error.message]);
    if (left.length === 0 || performance.now() > endMs) return left;
  }
}
