import type { Redis } from 'ioredis';
import { causeOf } from '../base/runtime.js';
import { Dialler, type Endpoint, prefixesOf, within } from './endpoint.js';
import type { Script } from './scripts.js';
import { readServerFacts, requireMaster, type ServerFacts } from './server-facts.js';

/** A server that is silent for this long is taken for hung, and the connection is replaced. */
const ANSWER_MS = 4000;
/** A large request gets longer. */
const CHARS_PER_EXTRA_MS = 100;
const REPLICA_WAIT_MS = 1000;

/** Errors that another connection, or another server, would not mend. */
const LASTING = /FENCED|WRONGTYPE|NOPERM|user executing|ACL failure|unknown (Redis )?command/i;

/** Redis's JSON parser rejects half a surrogate pair, and would fail a whole flush for it. */
export function toJson(request: unknown): string {
  const json = JSON.stringify(request);
  if (!json.includes('\\ud')) return json;
  return json.replace(/\\\\|\\ud[89a-f]../g, (found) => (found.length === 2 ? found : '\ufffd'));
}

/** Redis's JSON has no empty array: it writes `{}`. */
export const listOf = <Item>(value: readonly Item[]): readonly Item[] => (Array.isArray(value) ? value : []);

/** Runs scripts over one connection to the master, made when it is needed. It never sends a call twice. */
export class Link {
  readonly prefixes: { seata: string; ours: string };
  private readonly dialler: Dialler;
  private redis: Redis | undefined;
  private connecting: Promise<Redis> | undefined;
  private closed = false;
  /** Before Redis 7, a script writes even while `min-replicas-to-write` is not met. */
  private scriptsObeyMinReplicas = true;

  constructor(endpoint: Endpoint) {
    this.dialler = new Dialler(endpoint);
    this.prefixes = prefixesOf(endpoint);
  }

  get isConnected(): boolean {
    return this.redis?.status === 'ready';
  }

  /**
   * Passes JSON in and out: one argument costs both ends far less than thousands. A write that will be acknowledged
   * gives `replicas`, even if that is 0.
   */
  async run<Result>(script: Script, request: unknown, replicas?: number): Promise<Result> {
    return JSON.parse(await this.send(await this.connect(), script, toJson(request), replicas));
  }

  /** On this very connection, and written to it before this returns. */
  send(redis: Redis, script: Script, json: string, replicas?: number): Promise<string> {
    const limitMs = ANSWER_MS + Math.floor(json.length / CHARS_PER_EXTRA_MS);
    return this.guard(redis, limitMs, this.evaluate(redis, script, json, replicas));
  }

  /** Asks the server about itself. Rejects, and leaves it, if it is no longer the master. */
  async examine(): Promise<{ redis: Redis; facts: ServerFacts }> {
    const redis = await this.connect();
    const examining = readServerFacts(redis).then((facts) => {
      requireMaster(facts);
      this.scriptsObeyMinReplicas = Number.parseInt(facts.redis_version ?? '', 10) >= 7;
      return { redis, facts };
    });
    return this.guard(redis, ANSWER_MS, examining);
  }

  connect(): Promise<Redis> {
    if (this.closed) return Promise.reject(new Error('the store is closed'));
    if (this.redis?.status === 'ready') return Promise.resolve(this.redis);
    this.connecting ??= this.dialler
      .connect()
      .then((redis) => {
        this.redis = redis;
        if (this.closed) redis.disconnect();
        return redis;
      })
      .finally(() => {
        this.connecting = undefined;
      });
    return this.connecting;
  }

  close(): void {
    this.closed = true;
    this.redis?.disconnect();
  }

  private async guard<Value>(redis: Redis, limitMs: number, work: Promise<Value>): Promise<Value> {
    try {
      return await within(limitMs, work);
    } catch (error) {
      const cause = causeOf(error);
      if (!LASTING.test(cause)) {
        // Another server may be the master by now.
        if (this.redis === redis) this.redis = undefined;
        redis.disconnect();
      }
      throw new Error(cause);
    }
  }

  private async evaluate(redis: Redis, { source, sha }: Script, json: string, replicas?: number): Promise<string> {
    // The one declared key never exists. So while a Cluster moves our slot, and our keys lie on two servers,
    // both turn the script away whole.
    const { seata, ours } = this.prefixes;
    const key = `${ours}absent`;
    const replicated = async (reply: Promise<unknown>): Promise<string> => {
      if (replicas === undefined) return reply as Promise<string>;
      const [result, count] = await Promise.all([
        reply,
        replicas > 0 ? redis.wait(replicas, REPLICA_WAIT_MS) : 0,
        // This plain write changes nothing, but is refused when the script should have been.
        this.scriptsObeyMinReplicas || redis.del(key),
      ]);
      if (count >= replicas) return result as string;
      throw new Error(`${count} replicas confirmed the write; verdict.store.redis.replicas asks for ${replicas}`);
    };
    try {
      return await replicated(redis.evalsha(sha, 1, key, json, seata, ours));
    } catch (error) {
      if (!causeOf(error).startsWith('NOSCRIPT')) throw error;
      return replicated(redis.eval(source, 1, key, json, seata, ours));
    }
  }
}
