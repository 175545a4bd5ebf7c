import { type Redis, ReplyError } from 'ioredis';
import { causeOf } from '../base/runtime.js';

/** What a server says of itself, under the names that INFO uses. A fact that it keeps to itself is absent. */
export type ServerFacts = Readonly<Record<string, string | undefined>>;

/** Hosted services and careful operators rename commands, or deny them with `-@dangerous`. */
async function ifAllowed<Reply>(reply: Promise<Reply>): Promise<Reply | undefined> {
  try {
    return await reply;
  } catch (error) {
    if (error instanceof ReplyError && /^(NOPERM|ERR)/.test(causeOf(error))) return undefined;
    throw error;
  }
}

async function askForPairs(redis: Redis, command: string, ...values: string[]): Promise<ServerFacts> {
  const flat = ((await ifAllowed(redis.call(command, ...values))) ?? []) as string[];
  return Object.fromEntries(flat.flatMap((name, at) => (at % 2 === 0 ? [[name, flat[at + 1]]] : [])));
}

export async function readServerFacts(redis: Redis): Promise<ServerFacts> {
  const info = await ifAllowed(redis.info());
  if (info !== undefined) return Object.fromEntries(Array.from(info.matchAll(/^(\w+):(.*?)\r?$/gm), (m) => m.slice(1)));
  // No ACL can deny HELLO.
  const [hello, memory, persistence] = await Promise.all([
    askForPairs(redis, 'HELLO', '2'),
    askForPairs(redis, 'CONFIG', 'GET', 'maxmemory*'),
    askForPairs(redis, 'CONFIG', 'GET', 'appendonly'),
  ]);
  return {
    redis_version: hello.version,
    redis_mode: hello.mode,
    role: hello.role === 'replica' ? 'slave' : hello.role,
    maxmemory: memory.maxmemory,
    maxmemory_policy: memory['maxmemory-policy'],
    aof_enabled: persistence.appendonly && (persistence.appendonly === 'yes' ? '1' : '0'),
  };
}

/** Changes when the server restarts or is promoted. */
export const identityOf = ({ run_id, master_replid }: ServerFacts): string | undefined =>
  run_id && `${run_id}/${master_replid}`;

/** A replica may be set to take writes, and loses them when it next copies its master. */
export function requireMaster({ role }: ServerFacts): void {
  if (role === 'slave') throw new Error('this Redis is a replica, not the master');
}
