import { causeOf } from '../base/runtime.js';
import { type StoreContext, StoreOpenError, type StoreReport } from '../contract.js';
import type { Address, Endpoint } from './endpoint.js';
import { evictionRefusalOf, probe, type Safeguards, warningsOf } from './health.js';
import { Link } from './link.js';
import { RedisStore } from './redis-store.js';
import type { ServerFacts } from './server-facts.js';
import { ALL_STATUSES, Survey } from './survey.js';

export type RedisStoreOptions = Endpoint & Safeguards;

/** What to do about the errors by which Redis turns a client or its writes away. */
const REMEDIES: readonly (readonly [cause: RegExp, remedy: string])[] = [
  [/NOAUTH|WRONGPASS|invalid password/, 'Check store.redis.password and verdict.store.redis.username'],
  [/NOPERM|user executing|ACL failure/, 'Give the user at least: ~*SEATA_* ~verdict:* +@all -@dangerous'],
  [/MISCONF/, 'Redis cannot write to its disk: see its log'],
  [/NOREPLICAS/, "Bring up the replicas that Redis's min-replicas-to-write asks for"],
  [/certificate|altnames/i, 'Check verdict.store.redis.tls.caFile and verdict.store.redis.tls.serverName'],
  [/ECONNRESET|Connection is closed|did not answer|ETIMEDOUT|SSL/, 'Check store.redis.* and verdict.store.redis.tls.*'],
];

function describe({ topology, database }: Endpoint): string {
  const at = (addresses: readonly Address[]): string => addresses.map(({ host, port }) => `${host}:${port}`).join();
  if (topology.mode === 'single') return `Redis at ${at([topology.address])}, database ${database}`;
  if (topology.mode === 'cluster') return `the Redis Cluster at ${at(topology.seeds)}, database ${database}`;
  return `the Redis master ${topology.masterName} of the Sentinels at ${at(topology.sentinels)}, database ${database}`;
}

function cannotUse(options: RedisStoreOptions, error: unknown): StoreOpenError {
  if (error instanceof StoreOpenError) return error;
  const cause = causeOf(error).replace(/\.$/, '');
  const remedy = REMEDIES.find(([pattern]) => pattern.test(cause))?.[1] ?? 'Check store.redis.*';
  return new StoreOpenError(`Cannot use ${describe(options)}: ${cause}. ${remedy}`);
}

/** All that start-up depends on, so that `verdict check` can predict it. */
async function examine(
  link: Link,
  options: RedisStoreOptions,
  replicas: number,
): Promise<{ facts: ServerFacts; warnings: string[] }> {
  const { facts } = await link.examine();
  const version = facts.redis_version ?? '';
  if (Number.parseInt(version, 10) < 5) throw new Error(`it is version ${version}, and Verdict needs 5 or later`);
  const refusal = evictionRefusalOf(facts, options);
  if (refusal) throw new StoreOpenError(`Cannot use ${describe(options)}: ${refusal}`);
  const { obstacle, canScan } = await probe(link, replicas);
  const canFailOver = options.topology.mode !== 'single' || Number(facts.connected_slaves) > 0;
  const warnings = [
    ...warningsOf(facts),
    obstacle !== undefined && `Redis takes no new transactions until this is mended: ${obstacle}`,
    !canScan && 'Redis does not allow SCAN, so locks cannot be listed nor leftover keys mended. Allow it',
    canFailOver &&
      options.replicas === 0 &&
      'A Redis failover can lose acknowledged work. Set verdict.store.redis.replicas to wait for replicas',
  ];
  return { facts, warnings: warnings.filter((warning) => warning !== false) };
}

export async function openRedisStore(options: RedisStoreOptions, context: StoreContext): Promise<RedisStore> {
  const link = new Link(options);
  try {
    // The first flush waits for the replicas, and with more patience.
    const { facts, warnings } = await examine(link, options, 0);
    for (const warning of warnings) context.log.warn(warning);
    return await RedisStore.open(link, options, facts, context);
  } catch (error) {
    link.close();
    throw cannotUse(options, error);
  }
}

/** Leaves nothing changed. Rejects with the problem if the store would not open. */
export async function checkRedisStore(options: RedisStoreOptions): Promise<StoreReport> {
  const link = new Link(options);
  try {
    const { facts, warnings } = await examine(link, options, options.replicas);
    const live = [...(await new Survey(link).counts(ALL_STATUSES)).values()].reduce((sum, count) => sum + count, 0);
    const version = facts.redis_version ?? 'unknown';
    return { summary: `${describe(options)}: version ${version}, ${live} live transactions`, warnings };
  } catch (error) {
    throw cannotUse(options, error);
  } finally {
    link.close();
  }
}
