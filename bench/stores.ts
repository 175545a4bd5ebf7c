// The stores that benchmarks run on, and what each one's server can count.

import { median } from './measure.js';
import type { Properties } from './rig/coordinators.js';
import {
  ACCOUNT,
  redisProperties,
  type Service,
  type SqlServer,
  startMariaDb,
  startPostgres,
  startRedis,
  withUrlOptions,
} from './rig/databases.js';
import { PLAIN_URL_OPTIONS, startMySql } from './rig/mysql.js';
import { redisCli } from './rig/redis-topologies.js';
import { createSeataDatabase } from './rig/seata-schema.js';

/** Totals since the server started, over all its clients. */
export interface ServerCounts {
  /** Transactions that wrote or locked something, with an explicit COMMIT or without. */
  readonly commits?: number;
  /** In Redis, commands, with those that scripts run. */
  readonly statements?: number;
}

/** A store's server, with a separate, empty space for each coordinator. */
export interface StoreServer {
  readonly service?: Service;
  newSpace(index: number): Promise<Properties>;
  counts(): Promise<ServerCounts>;
}

const sqlSpace = (server: SqlServer, index: number): Promise<Properties> =>
  createSeataDatabase(server, `bench${index}`);

async function mySqlFamily(server: SqlServer): Promise<StoreServer> {
  await server.sql("SET GLOBAL innodb_monitor_enable = 'trx_rw_commits'");
  return {
    service: server.service,
    // Without TLS, as on the other stores.
    newSpace: async (index) => withUrlOptions(await sqlSpace(server, index), PLAIN_URL_OPTIONS),
    async counts() {
      const answer =
        await server.sql(`SELECT count FROM information_schema.innodb_metrics WHERE name = 'trx_rw_commits';
        SHOW GLOBAL STATUS LIKE 'Questions'`);
      const [commits, statements] = answer.match(/\d+/g)?.map(Number) ?? [];
      return { commits, statements };
    },
  };
}

export const STORES = {
  file: async (): Promise<StoreServer> => ({ newSpace: async () => ({}), counts: async () => ({}) }),
  mysql: async (): Promise<StoreServer> => mySqlFamily(await startMySql('8.0')),
  mariadb: async (): Promise<StoreServer> => mySqlFamily(await startMariaDb()),
  async postgres(): Promise<StoreServer> {
    const server = await startPostgres();
    return {
      service: server.service,
      newSpace: (index) => sqlSpace(server, index),
      // Only a transaction that writes is given an id. Unlike pg_stat_database, this does not lag.
      counts: async () => ({ commits: Number(await server.sql('SELECT pg_snapshot_xmax(pg_current_snapshot())')) }),
    };
  },
  async redis(): Promise<StoreServer> {
    const service = await startRedis();
    return {
      service,
      newSpace: async (index) => redisProperties(service, index),
      async counts() {
        const info = await redisCli(service, 'INFO', 'stats');
        return { statements: Number(/total_commands_processed:(\d+)/.exec(info)?.[1]) };
      },
    };
  },
};
export type StoreName = keyof typeof STORES;

async function connectTo(space: Properties): Promise<{ ping(): Promise<unknown>; end(): Promise<unknown> }> {
  const host = '127.0.0.1';
  if (space['store.mode'] === 'redis') {
    const redis = new (await import('ioredis')).Redis({ host, port: Number(space['store.redis.single.port']) });
    return { ping: () => redis.ping(), end: () => redis.quit() };
  }
  const { port, pathname } = new URL(`${space['store.db.url']}`.replace('jdbc:', ''));
  const options = { host, port: Number(port), database: pathname.slice(1), ...ACCOUNT };
  if (space['store.db.dbType'] === 'mysql') {
    const connection = await (await import('mysql2/promise')).createConnection({
      ...options,
      allowPublicKeyRetrieval: true,
    });
    return { ping: () => connection.query('SELECT 1'), end: () => connection.end() };
  }
  const client = new (await import('pg')).Client(options);
  await client.connect();
  return { ping: () => client.query('SELECT 1'), end: () => client.end() };
}

/** The median time of a `SELECT 1` or a PING, at the address in these settings. */
export async function roundTripMs(space: Properties): Promise<number> {
  const connection = await connectTo(space);
  const times: number[] = [];
  while (times.length < 300) {
    const startMs = performance.now();
    await connection.ping();
    times.push(performance.now() - startMs);
  }
  await connection.end();
  return median(times);
}
