// Where Redis is, and how to reach the one server that holds our keys. ioredis is told never to queue, resend or
// reconnect: a connection lasts until its first fault, and only the store decides what is sent again.

import { isIP } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { Redis, type RedisOptions } from 'ioredis';
import { causeOf } from '../base/runtime.js';
import { readServerFacts, requireMaster } from './server-facts.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export type Topology =
  | { readonly mode: 'single'; readonly address: Address }
  | {
      readonly mode: 'sentinel';
      readonly sentinels: readonly Address[];
      masterName: string;
      username?: string;
      password?: string;
    }
  | { readonly mode: 'cluster'; readonly seeds: readonly Address[] };

export interface Endpoint {
  readonly topology: Topology;
  readonly username?: string;
  readonly password: string | undefined;
  /** For Sentinels too. */
  readonly tls?: ConnectionOptions;
  readonly database: number;
}

/** The start of Seata's keys, and of ours. In a Cluster both hold one hash tag, which stands in for the database. */
export function prefixesOf({ topology, database }: Endpoint): { seata: string; ours: string } {
  const tag = topology.mode === 'cluster' ? `{seata${database}}` : '';
  return { seata: `${tag}SEATA_`, ours: `verdict:1:${tag}` };
}

const CONNECT_MS = 2000;

const OPTIONS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  enableReadyCheck: false,
  retryStrategy: null,
  protocol: 2,
  maintNotifications: 'disabled',
  disableClientInfo: true,
  connectionName: 'verdict',
  connectTimeout: CONNECT_MS,
  disconnectTimeout: 0,
} as const satisfies RedisOptions;

/** `explain` may know better why `work` is late. */
export async function within<Value>(
  limitMs: number,
  work: Promise<Value>,
  explain?: () => string | undefined,
): Promise<Value> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new Error(explain?.() ?? `Redis did not answer within ${limitMs} ms`)), limitMs);
  });
  try {
    return await Promise.race([work, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Connects, runs `prepare`, and leaves nothing open if either fails. */
async function dial<Value>(
  options: RedisOptions,
  limitMs: number,
  prepare: (redis: Redis) => Promise<Value>,
): Promise<Value> {
  const redis = new Redis({ ...options, ...OPTIONS });
  // `connect` itself only says that the connection closed.
  let cause: unknown;
  redis.on('error', (error) => {
    cause ??= error;
  });
  try {
    return await within(
      limitMs,
      redis.connect().then(() => prepare(redis)),
    );
  } catch (error) {
    redis.disconnect();
    throw new Error(causeOf(cause ?? error));
  }
}

export class Dialler {
  /** Sentinels, or Cluster nodes. The one to ask moves on with each connection, past any that is wrong or down. */
  private guides: readonly Address[];
  private turn = 0;

  constructor(private readonly endpoint: Endpoint) {
    const { topology } = endpoint;
    this.guides = topology.mode === 'cluster' ? topology.seeds : topology.mode === 'sentinel' ? topology.sentinels : [];
  }

  async connect(): Promise<Redis> {
    const { topology, username, password, tls } = this.endpoint;
    const prepare = (redis: Redis): Promise<Redis> => this.prepare(redis);
    if (topology.mode === 'single') return dial(this.optionsFor(topology.address), CONNECT_MS, prepare);
    const first = this.turn++ % this.guides.length;
    const guides = [...this.guides.slice(first), ...this.guides.slice(0, first)];
    if (topology.mode === 'cluster') {
      return dial(this.optionsFor(await this.findMaster(topology.seeds, guides)), CONNECT_MS, prepare);
    }
    const sentinel: RedisOptions = {
      sentinels: guides,
      name: topology.masterName,
      enableTLSForSentinelMode: tls !== undefined,
      sentinelTLS: tls,
      sentinelUsername: topology.username,
      sentinelPassword: topology.password,
      sentinelCommandTimeout: CONNECT_MS / 2,
      updateSentinels: false,
      sentinelRetryStrategy: () => null,
      sentinelReconnectStrategy: () => 5000,
      // A master that was replaced takes writes, and loses them, until it is told.
      failoverDetector: true,
    };
    return dial({ ...sentinel, username, password, tls }, CONNECT_MS * (guides.length + 1), prepare);
  }

  private optionsFor(address: Address): RedisOptions {
    const { username, password, tls } = this.endpoint;
    // Hosted services route by the name in the handshake, which Node does not send by itself.
    const servername = tls?.servername ?? (isIP(address.host) ? undefined : address.host);
    return { ...address, username, password, tls: tls && { ...tls, servername } };
  }

  private async prepare(redis: Redis): Promise<Redis> {
    const { topology, database } = this.endpoint;
    const facts = await readServerFacts(redis);
    const mode = facts.redis_mode ?? facts.server_mode; // The second is Valkey's name for it.
    if (mode === 'sentinel') throw new Error('this is a Sentinel; set store.redis.mode=sentinel');
    if ((facts.cluster_enabled === '1' || mode === 'cluster') && topology.mode !== 'cluster') {
      throw new Error('this is a node of a Redis Cluster; set store.redis.mode=cluster');
    }
    requireMaster(facts);
    // Not left to ioredis, which stays on database 0 if this fails.
    if (topology.mode !== 'cluster' && database !== 0) await redis.select(database);
    return redis;
  }

  private async findMaster(seeds: readonly Address[], guides: readonly Address[]): Promise<Address> {
    let failure: unknown;
    for (const guide of guides) {
      try {
        return await dial(this.optionsFor(guide), CONNECT_MS, async (redis) => {
          const slot = await redis.cluster('KEYSLOT', prefixesOf(this.endpoint).ours);
          const ranges = await redis.cluster('SLOTS');
          redis.disconnect();
          // A node leaves out its own host when it does not know it.
          const addressOf = ([host, port]: [string, number, ...unknown[]]): Address => ({
            host: host || guide.host,
            port,
          });
          const master = ranges.find(([first, last]) => first <= slot && slot <= last)?.[2];
          if (master === undefined) throw new Error(`no node of the Redis Cluster serves slot ${slot}`);
          const known = [...seeds, ...ranges.flatMap(([, , ...nodes]) => nodes.map(addressOf))];
          this.guides = [...new Map(known.map((node) => [`${node.host}:${node.port}`, node])).values()];
          return addressOf(master);
        });
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }
}
