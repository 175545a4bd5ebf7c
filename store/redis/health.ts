// Whether Redis is set up to keep what it is given, and whether it takes writes. Both can change at any time.

import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import { within } from './endpoint.js';
import type { Flusher } from './flusher.js';
import type { Link } from './link.js';
import { loadScript, type Script } from './scripts.js';
import type { ServerFacts } from './server-facts.js';

const WATCH_PERIOD_MS = 3000;
const EVICTION_ALARM_PERIOD_MS = 600_000;
const PING_MS = 3000;
/** The rest of `maxmemory` is for what arrives until the next look. */
const SAFE_FILL = 0.75;

export interface Safeguards {
  /** How many replicas must have a write before it is acknowledged. */
  readonly replicas: number;
  /** Whether to go on with a Redis that may evict any key, even when it is nearly full. */
  readonly allowsEviction?: boolean;
}

export interface Probe {
  /** Why Redis takes no flush, or not every operation. */
  readonly failure?: string;
  /** Why it takes no new transaction. Those that are open can still end. */
  readonly obstacle?: string;
  readonly canScan: boolean;
}

let probeScript: Script | undefined;

/** Rejects if Redis would not take our writes. */
export async function probe(link: Link, replicas: number): Promise<Probe> {
  probeScript ??= loadScript('probe');
  const found = await link.run<Probe>(probeScript, [], replicas);
  if (found.failure !== undefined) throw new Error(found.failure);
  return found;
}

const policyOf = (facts: ServerFacts): string => (Number(facts.maxmemory) > 0 ? (facts.maxmemory_policy ?? '') : '');

/** An evicted lock is granted twice, and an evicted branch never hears its outcome. */
export function evictionRefusalOf(facts: ServerFacts, { allowsEviction }: Safeguards): string | false {
  if (allowsEviction || !policyOf(facts).startsWith('allkeys')) return false;
  if (Number(facts.used_memory) < Number(facts.maxmemory) * SAFE_FILL) return false;
  const fill = facts.used_memory ? `is over ${SAFE_FILL * 100}% full` : 'does not show how full it is';
  return (
    `Redis ${fill}, and its maxmemory-policy is ${policyOf(facts)}, which evicts open transactions and their locks. ` +
    'Set it to noeviction, or accept that with verdict.store.redis.allowEviction=true'
  );
}

export function warningsOf(facts: ServerFacts): string[] {
  const policy = policyOf(facts);
  const warnings = [
    policy.startsWith('allkeys') &&
      'Redis may evict open transactions and their locks when it is full. Set its maxmemory-policy to noeviction',
    policy.startsWith('volatile') &&
      'Redis may evict remembered outcomes when it is full. Set its maxmemory-policy to noeviction',
    facts.aof_enabled === '0' &&
      'Redis does not persist each write, so its restart loses acknowledged work. Set its appendonly to yes',
    facts.maxmemory_policy === undefined &&
      'Redis does not show its settings. Allow INFO, or see to it that maxmemory-policy is noeviction and appendonly is yes',
  ];
  return warnings.filter((warning) => warning !== false);
}

export class Health {
  private timer: Timer | undefined;
  private stopped = false;
  private evictionAlarmAtMs = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly link: Link,
    private readonly flusher: Flusher,
    private readonly safeguards: Safeguards,
    private facts: ServerFacts,
    private readonly context: StoreContext,
  ) {
    this.schedule();
  }

  async ping(): Promise<void> {
    const { flusher } = this;
    const checks = Promise.all([probe(this.link, 0), this.review(), flusher.submit(['ping'])]);
    const [{ obstacle }] = await within(PING_MS, checks, () => flusher.obstacle);
    if (flusher.refusal) throw new Error(flusher.refusal);
    if (obstacle !== undefined) throw new Error(`Redis takes no new transactions: ${obstacle}`);
  }

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
  }

  private schedule(): void {
    if (this.stopped) return;
    this.timer = this.context.clock.after(WATCH_PERIOD_MS, async () => {
      await this.review().catch((error) => this.context.log.debug('Cannot examine Redis', { cause: causeOf(error) }));
      this.schedule();
    });
  }

  private async review(): Promise<void> {
    const { flusher, safeguards } = this;
    const { clock, log, onAlarm } = this.context;
    const { facts } = await this.link.examine();
    const before = this.facts;
    this.facts = facts;

    const known = warningsOf(before);
    for (const warning of warningsOf(facts)) if (!known.includes(warning)) log.warn(warning);
    const refusal = evictionRefusalOf(facts, safeguards);
    if (refusal && !flusher.refusal) onAlarm('New transactions are refused until Redis is mended', { cause: refusal });
    flusher.refusal = refusal;

    const keys = Number(facts.evicted_keys) - Number(before.evicted_keys);
    if (!(keys > 0) || facts.run_id !== before.run_id) return;
    if (![facts, before].some((one) => policyOf(one).startsWith('allkeys'))) {
      log.summarise('Redis has evicted keys, which may have been remembered outcomes', { keys });
    } else if (clock.elapsed() - this.evictionAlarmAtMs > EVICTION_ALARM_PERIOD_MS) {
      this.evictionAlarmAtMs = clock.elapsed();
      onAlarm('Redis has evicted keys, which may have been open transactions or their locks', { keys });
    }
  }
}
