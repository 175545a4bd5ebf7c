import { hostname } from 'node:os';
import { Redis } from 'ioredis';
import { parseHostPort } from '../remote/host-port.js';
import { addressOf, type Registry, type RegistryContext } from './registry.js';

const TTL_SECONDS = 5;
const TIMEOUT_MS = 3000;

/** Writes both layouts: clients up to 1.4 read a hash, and later ones scan for keys that expire. */
export function create({ settings, self }: RegistryContext): Registry[] {
  const server = parseHostPort('registry.redis.serverAddr', settings.redisServer, 6379);
  const address = addressOf(self);
  // The hash and the channel share a name.
  const cluster = `registry.redis.${settings.redisCluster}`;
  const key = `${cluster}_${address}`;
  const value = `${process.pid}@${hostname()}`;
  let connection: Redis | undefined;

  function disconnect(): void {
    connection?.disconnect();
    connection = undefined;
  }

  async function connect(): Promise<Redis> {
    const redis = new Redis({
      ...server,
      password: settings.redisPassword,
      // No HELLO, INFO or CLIENT, which old servers and proxies lack.
      protocol: 2,
      enableReadyCheck: false,
      disableClientInfo: true,
      maintNotifications: 'disabled',
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      connectTimeout: TIMEOUT_MS,
      commandTimeout: TIMEOUT_MS,
    });
    connection = redis;
    // `connect` itself only says that the connection closed.
    let cause: Error | undefined;
    redis.on('error', (error: NodeJS.ErrnoException) => {
      cause ??= new Error(error.message || error.code);
    });
    await redis.connect().catch((error) => Promise.reject(cause ?? error));
    // Not through the option: if that fails, the library carries on in database 0.
    if (settings.redisDatabase !== 0) await redis.select(settings.redisDatabase);
    return redis;
  }

  async function withRedis(action: (redis: Redis) => Promise<unknown>): Promise<void> {
    try {
      await action(connection?.status === 'ready' ? connection : await connect());
    } catch (error) {
      disconnect();
      throw error;
    }
  }

  let isPublished = false;
  const registry: Registry = {
    name: `redis ${settings.redisServer}`,
    periodMs: 2000,
    renew: () =>
      withRedis(async (redis) => {
        const [, added] = await Promise.all([
          redis.setex(key, TTL_SECONDS, value),
          redis.hset(cluster, address, value),
        ]);
        if (added > 0) isPublished = false;
        if (!isPublished) await redis.publish(cluster, `${address}-register`);
        isPublished = true;
      }),
    leave: () =>
      withRedis((redis) =>
        Promise.all([redis.del(key), redis.hdel(cluster, address), redis.publish(cluster, `${address}-unregister`)]),
      ).finally(disconnect),
    check: () => withRedis((redis) => redis.hlen(cluster)).finally(disconnect),
  };
  return [registry];
}
