// How each store's contents are saved to a fixture folder and brought back.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { asFlags } from '#bench/rig/coordinators.js';
import { findPostgres, redisProperties, startMariaDb, startPostgres, startRedis } from '#bench/rig/databases.js';
import { ROOT, scratchFolder } from '#bench/rig/paths.js';
import { run } from '#bench/rig/programs.js';
import { parseCommandLine } from '#server/config/flags.js';
import { loadSettings } from '#server/config/load.js';
import { openStore } from '#server/wiring/store.js';
import { storeContext } from '../../support/stores.js';

export const FIXTURES = join(ROOT, 'test/fixtures/stored');
const CENTURY_MS = 100 * 365 * 86_400_000;

export const openWith = async (properties) =>
  openStore(
    await loadSettings(parseCommandLine(asFlags(properties)), {}),
    storeContext({ worker: 1, outcomeRetentionMs: CENTURY_MS }),
  );

async function sqlMedium(server, name, dump, prelude) {
  return {
    properties: await server.createDatabase('stored'),
    save: async (folder) => writeFileSync(join(folder, name), await dump(server.service)),
    restore: (folder) => server.sql(prelude + readFileSync(join(folder, name), 'utf8'), 'stored'),
    stop: () => server.service.stop(),
  };
}

const REDIS_WRITES = {
  string: async (redis, key) => ['SET', key, await redis.get(key)],
  hash: async (redis, key) => ['HSET', key, ...Object.entries(await redis.hgetall(key)).flat()],
  list: async (redis, key) => ['RPUSH', key, ...(await redis.lrange(key, 0, -1))],
  async zset(redis, key) {
    const members = await redis.zrange(key, 0, -1);
    return [
      'ZADD',
      key,
      ...(await Promise.all(members.map(async (one) => [await redis.zscore(key, one), one]))).flat(),
    ];
  },
};

/** Each starts an empty medium. The name is also that of the program that it needs. */
export const MEDIA = {
  async file() {
    const dir = scratchFolder('stored');
    return {
      properties: { 'store.file.dir': dir },
      save: (folder) => cpSync(join(dir, 'verdict'), join(folder, 'verdict'), { recursive: true }),
      restore: (folder) => cpSync(join(folder, 'verdict'), join(dir, 'verdict'), { recursive: true }),
      stop() {},
    };
  },
  async mariadb() {
    const options = [
      '--no-defaults',
      '-uroot',
      '--compact',
      '--skip-extended-insert',
      '--default-character-set=utf8mb4',
    ];
    const dump = async ({ dir }) =>
      (await run('mariadb-dump', [...options, `--socket=${join(dir, 'socket')}`, 'stored'])).replace(/^\/\*.*\n/gm, '');
    return sqlMedium(await startMariaDb(), 'mariadb.sql', dump, '');
  },
  async postgres() {
    const dump = async ({ dir, port }) => {
      const text = await run(findPostgres('pg_dump'), [
        '-h',
        dir,
        '-p',
        `${port}`,
        '-U',
        'postgres',
        '--inserts',
        '-O',
        'stored',
      ]);
      return text.replace(/^(--.*|\\.*|SET .*)?\n/gm, '');
    };
    return sqlMedium(await startPostgres(), 'postgres.sql', dump, 'SET ROLE seata;');
  },
  async redis() {
    const service = await startRedis();
    const redis = new Redis(service.port, '127.0.0.1');
    return {
      properties: redisProperties(service),
      async save(folder) {
        const keys = (await redis.keys('*')).sort();
        const writes = await Promise.all(keys.map(async (key) => REDIS_WRITES[await redis.type(key)](redis, key)));
        writeFileSync(join(folder, 'redis.jsonl'), writes.map((write) => `${JSON.stringify(write)}\n`).join(''));
      },
      async restore(folder) {
        for (const line of readFileSync(join(folder, 'redis.jsonl'), 'utf8').trim().split('\n'))
          await redis.call(...JSON.parse(line));
      },
      stop: () => redis.quit().then(() => service.stop()),
    };
  },
};
