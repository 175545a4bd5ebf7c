// Each kind of store behind one shape, looked at from outside the coordinator.
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ACCOUNT, redisProperties, startMariaDb, startPostgres, startRedis } from '#bench/rig/databases.js';
import { startMySql } from '#bench/rig/mysql.js';
import { scratchFolder } from '#bench/rig/paths.js';
import { redisCli, startRedisCluster, startRedisSentinel } from '#bench/rig/redis-topologies.js';
import { createSeataDatabase } from '#bench/rig/seata-schema.js';
import { startGalera, startMySqlPair, startPgBouncer, startPostgresPair } from '#bench/rig/sql-topologies.js';
import { logFolderOf } from '#store/file/open.js';
import { MemoryDisk } from '../support/memory-disk.js';
import { openOnDisk } from '../support/stores.js';

/** One of each family, for tests. The long runs add MySQL 8. */
export const SHARED_STORES = ['mariadb', 'postgres', 'redis'];
export const SINGLE_SERVERS = ['mysql', ...SHARED_STORES];
export const PLAIN_STORES = ['file', ...SINGLE_SERVERS];
export const SQL_PAIRS = ['mysql-pair', 'mariadb-pair', 'postgres-pair'];

export const hasEnded = ({ child }) => child.exitCode !== null || child.signalCode !== null;

/** Files come and go while a server runs. */
function bytesUnder(folder, pattern = /./) {
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return readdirSync(folder).reduce((sum, name) => sum + (pattern.test(name) ? sizeOf(name) : 0), 0);
}

async function restart(service) {
  await service.stop();
  await service.start();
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

export const sqlLeftovers = async (server, database) => linesOf(await server.sql(LEFT_IN_TABLES, database));

let databases = 0;

async function sqlSpace(server) {
  const database = `space${++databases}`;
  return {
    database,
    properties: await createSeataDatabase(server, database),
    sql: (statements) => server.sql(statements, database),
    leftovers: () => sqlLeftovers(server, database),
  };
}

function sqlBackend(server, sizes) {
  const { service } = server;
  return {
    server,
    service,
    restart: () => restart(service),
    stop: () => service.stop(),
    async newSpace() {
      const space = await sqlSpace(server);
      return { ...space, sizes: () => sizes(join(service.dir, 'data'), space.database) };
    },
  };
}

/** MySQL 8's binary log is left out: it grows with every write, until it expires after 30 days. */
const innoDbSizes = async (data, database) => ({
  log: bytesUnder(data, /^(ib_logfile|ibdata|undo)/),
  store: bytesUnder(join(data, database)),
});

/** A node that wrote to a replica leaves it with other rows than its primary, or breaks replication. */
async function divergenceOf(topology, database) {
  const broken = await topology.settled().catch((error) => error.message);
  if (broken) return [broken];
  const read = (server) =>
    server.sql(`${LEFT_IN_TABLES} UNION ALL SELECT CONCAT(COUNT(*), ' outcomes') FROM verdict_outcome_v1`, database);
  const contents = await Promise.all(topology.servers.map(read));
  return new Set(contents).size === 1 ? [] : [`the servers differ: ${contents.join(' | ').slice(0, 500)}`];
}

async function replicatedSpace(topology) {
  const space = await sqlSpace(topology);
  await topology.settled();
  return { ...space, divergence: () => divergenceOf(topology, space.database) };
}

const pairBackend = (pair) => ({
  newSpace: () => replicatedSpace(pair),
  restart: () => restart(pair.primary.service).then(pair.settled),
  failover: () => pair.failover().then(pair.rejoin),
  switchOver: pair.switchOver,
  stop: pair.stop,
});

/** Each node has another server first in its URL. */
const galeraBackend = (galera) => ({
  async newSpace() {
    const space = await replicatedSpace(galera);
    return { ...space, propertiesOfNode: (index) => galera.preferring(space.properties, index) };
  },
  restart: (round) => restart(galera.servers[round % galera.servers.length].service).then(galera.settled),
  stop: galera.stop,
});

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
  return {
    stop: topology.stop,
    newSpace: async () => redisSpace(properties, () => topology.master()),
    async failover() {
      const former = await topology.master();
      await former.stop();
      await topology.master({ former });
      await former.start();
      await topology.settled();
    },
  };
}

const STARTERS = {
  file: async () => ({ nodes: 1, newSpace: async () => fileSpace(), async stop() {} }),
  mysql: async () => sqlBackend(await startMySql('8.0'), innoDbSizes),
  mariadb: async () => sqlBackend(await startMariaDb(), innoDbSizes),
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
      restart: () => restart(service),
      stop: () => service.stop(),
      newSpace: async () => redisSpace(redisProperties(service, count++), () => service),
    };
  },
  // Neither pair's replica would refuse a node's writes: one account has SUPER, and the other replica no `read_only`.
  async 'mysql-pair'() {
    const pair = await startMySqlPair({ semiSynchronous: true });
    await pair.sql(`GRANT SUPER ON *.* TO ${ACCOUNT.user}`);
    return pairBackend(pair);
  },
  'mariadb-pair': async () =>
    pairBackend(await startMySqlPair({ flavour: 'mariadb', semiSynchronous: true, readOnly: false })),
  'postgres-pair': async () => pairBackend(await startPostgresPair()),
  galera: async () => galeraBackend(await startGalera()),
  async pgbouncer() {
    const postgres = await startPostgres();
    const pooled = sqlBackend(await startPgBouncer(postgres));
    return { ...pooled, stop: () => pooled.stop().then(() => postgres.service.stop()) };
  },
  'redis-sentinel': async () => replicatedRedis(await startRedisSentinel({ replicas: 2 })),
  'redis-cluster': async () => replicatedRedis(await startRedisCluster({ replicas: 1 })),
};

export const ALL_STORES = Object.keys(STARTERS);

/**
 * Starts a store's servers. Its `newSpace()` gives an empty store with `properties` for a coordinator, `sizes()` in
 * bytes, and `leftovers()`: a line for each transaction, branch or lock that is in it. `restart()`,
 * `failover()` and `switchOver()` are there if the set-up has them.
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
