import { causeOf } from '../base/runtime.js';
import { type StoreContext, StoreOpenError } from '../contract.js';
import { type Address, type Endpoint, parseInfo, within } from './endpoint.js';
import { Link } from './link.js';
import { RedisStore } from './redis-store.js';
import { ALL_STATUSES, Survey } from './survey.js';

const INFO_MS = 4000;

export interface RedisStoreOptions extends Endpoint {
  /** How many replicas must have a write before it is acknowledged. */
  readonly replicas: number;
}

function describe({ topology, database }: Endpoint): string {
  const at = (addresses: readonly Address[]): string => addresses.map(({ host, port }) => `${host}:${port}`).join();
  if (topology.mode === 'single') return `Redis at ${at([topology.address])}, database ${database}`;
  if (topology.mode === 'cluster') return `the Redis Cluster at ${at(topology.seeds)}, database ${database}`;
  return `the Redis master ${topology.masterName} of the Sentinels at ${at(topology.sentinels)}, database ${database}`;
}

/** What the operator should know of how Redis is set up. From INFO, since hosted services disable CONFIG. */
async function examine(link: Link, { topology, replicas }: RedisStoreOptions): Promise<[string, string[]]> {
  const info = parseInfo(await within(INFO_MS, (await link.connect()).info()));
  const version = info.redis_version ?? 'unknown';
  if (Number.parseInt(version, 10) < 5) throw new Error(`it is version ${version}, and Verdict needs 5 or later`);
  const policy = Number(info.maxmemory) > 0 ? (info.maxmemory_policy ?? '') : '';
  const warnings = [
    policy.startsWith('allkeys') &&
      'Redis may evict open transactions and their locks when it is full. Set its maxmemory-policy to noeviction',
    policy.startsWith('volatile') &&
      'Redis may evict remembered outcomes when it is full. Set its maxmemory-policy to noeviction',
    info.aof_enabled === '0' &&
      'Redis does not persist each write, so its restart loses acknowledged work. Set its appendonly to yes',
    topology.mode !== 'single' &&
      replicas === 0 &&
      'A Redis failover can lose acknowledged work. Set verdict.store.redis.replicas to wait for replicas',
  ];
  return [version, warnings.filter((warning) => warning !== false)];
}

const cannotUse = (options: RedisStoreOptions, error: unknown): StoreOpenError =>
  new StoreOpenError(`Cannot use ${describe(options)}: ${causeOf(error).replace(/\.$/, '')}. Check store.redis.*`);

export async function openRedisStore(options: RedisStoreOptions, context: StoreContext): Promise<RedisStore> {
  const link = new Link(options);
  try {
    const [, warnings] = await examine(link, options);
    for (const warning of warnings) context.log.warn(warning);
    return await RedisStore.open(link, options.replicas, context);
  } catch (error) {
    link.close();
    throw cannotUse(options, error);
  }
}

/** Changes nothing. Resolves with what it found, or rejects with the problem. */
export async function checkRedisStore(options: RedisStoreOptions): Promise<string> {
  const link = new Link(options);
  try {
    const [version, warnings] = await examine(link, options);
    const live = [...(await new Survey(link).lengths(ALL_STATUSES)).values()].reduce((sum, count) => sum + count, 0);
    return [`${describe(options)}: version ${version}, ${live} live transactions`, ...warnings].join('. ');
  } catch (error) {
    throw cannotUse(options, error);
  } finally {
    link.close();
  }
}
