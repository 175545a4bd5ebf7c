// A Java TC writes a transaction's keys one after another, so one that dies or loses a race leaves them in
// disagreement. This finds what no request would: transactions in no list, and keys without a transaction.

import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import { revivedStatusOf } from '../revivals.js';
import { listOf } from './link.js';
import { idOf } from './operation.js';
import { ALL_STATUSES, type Survey } from './survey.js';

const SCAN_PERIOD_MS_MAX = 150_000;
const SCAN_PERIOD_MS_MIN = 1000;
const RETRY_MS = 10_000;
const LISTS_PAUSE_MS = 5000;
/** However much Redis holds, passes over it take a small share of the time. */
const PAUSE_PER_MS_SPENT = 50;
/** Listing a transaction again walks a whole list. */
const KEYS_PER_CALL = 100;

const REVIVALS = Object.fromEntries(ALL_STATUSES.map((outcome) => [outcome, revivedStatusOf(outcome)?.toString()]));

/** What lua/leftovers.lua did with a key. */
type Deed =
  | { readonly kind: 'mended' }
  | { readonly kind: 'revived' | 'removed'; readonly xid: string; readonly branchId: string; resourceId: string }
  | { readonly kind: 'orphaned'; readonly key: string }
  | { readonly kind: 'failed'; readonly key: string; readonly cause: string };

export class Janitor {
  private timer: Timer | undefined;
  private listsNotBeforeMs = 0;
  private purgeNotBeforeMs = 0;
  private orphanedLocks = 0;
  private stopped = false;

  constructor(
    private readonly survey: Survey,
    private readonly context: Pick<StoreContext, 'clock' | 'log' | 'outcomeRetentionMs'>,
  ) {}

  /** Mends everything now, in the background, and again every few minutes. */
  start(): void {
    const { clock, outcomeRetentionMs } = this.context;
    const startedMs = clock.elapsed();
    // A branch that joined too late must be found while its transaction's outcome is remembered.
    const periodMs = Math.min(Math.max(outcomeRetentionMs / 2, SCAN_PERIOD_MS_MIN), SCAN_PERIOD_MS_MAX);
    void this.mendAll().then(
      () => this.schedule(Math.max(periodMs, (clock.elapsed() - startedMs) * PAUSE_PER_MS_SPENT)),
      (error) => {
        this.report(error);
        this.schedule(RETRY_MS);
      },
    );
  }

  /** Open transactions and their deadlines differ in number, as they do beside a Java TC from before 1.6. */
  mendListsSoon(): void {
    if (this.context.clock.elapsed() >= this.listsNotBeforeMs) this.mendLists().catch((error) => this.report(error));
  }

  /** Long status lists still name transactions that have left them: see lua/status-lists.lua. */
  purgeSoon(): void {
    if (this.context.clock.elapsed() >= this.purgeNotBeforeMs) void this.purge();
  }

  /** Leaves the status lists exact, since a Java TC may take over. */
  async stop(): Promise<void> {
    this.stopped = true;
    this.timer?.cancel();
    if (this.survey.isConnected) await this.purge();
  }

  private async purge(): Promise<void> {
    const { clock } = this.context;
    const startedMs = clock.elapsed();
    this.purgeNotBeforeMs = Number.POSITIVE_INFINITY;
    await this.survey.ask('purge', ALL_STATUSES.map(String)).catch((error) => this.report(error));
    this.purgeNotBeforeMs = clock.elapsed() + Math.min((clock.elapsed() - startedMs) * PAUSE_PER_MS_SPENT, RETRY_MS);
  }

  private schedule(delayMs: number): void {
    if (!this.stopped) this.timer = this.context.clock.after(delayMs, () => this.start());
  }

  private report(error: unknown): void {
    if (!this.stopped) this.context.log.summarise("Cannot check Seata's keys in Redis", { cause: causeOf(error) });
  }

  /** Resolves with the names of the listed transactions' hashes. */
  private async mendLists(): Promise<Set<string>> {
    const { clock, log } = this.context;
    const [names, startedMs] = [new Set<string>(), clock.elapsed()];
    this.listsNotBeforeMs = Number.POSITIVE_INFINITY;
    let entries = 0;
    try {
      for (const status of (await this.survey.counts(ALL_STATUSES)).keys()) {
        for await (const { globals, mended } of this.survey.listed(status, true)) {
          for (const [xid] of globals) names.add(`GLOBAL_${idOf(xid)}`);
          entries += mended;
        }
      }
    } finally {
      const nowMs = clock.elapsed();
      this.listsNotBeforeMs = nowMs + Math.max(LISTS_PAUSE_MS, (nowMs - startedMs) * PAUSE_PER_MS_SPENT);
    }
    if (entries > 0) log.info("Mended Seata's status lists and deadlines", { entries });
    return names;
  }

  private async mendAll(): Promise<void> {
    const { log } = this.context;
    const listedAtMs = await this.survey.ask<number>('time');
    const listed = await this.mendLists();
    const counts = { mended: 0, revived: 0, removed: 0, orphaned: 0, failed: 0 };
    for await (const names of this.survey.scan('*')) {
      const suspects = names.filter((name) => !listed.has(name));
      for (let at = 0; at < suspects.length; at += KEYS_PER_CALL) {
        const part = suspects.slice(at, at + KEYS_PER_CALL);
        for (const { kind, ...fields } of listOf(await this.survey.ask<Deed[]>('mend', part, listedAtMs, REVIVALS))) {
          counts[kind]++;
          if (kind === 'failed') log.summarise('A key is not in the layout of Seata 1.4 or later', fields);
          if (kind === 'revived')
            log.summarise('A branch joined a finished transaction, and will be told its outcome', fields);
          if (kind === 'removed')
            log.warn('Removed a branch whose transaction is gone. Its RM may not have heard the outcome', fields);
        }
      }
    }
    if (counts.orphaned > this.orphanedLocks) {
      log.warn('Rows are locked for transactions that are not in this Redis. Unlock them once they are repaired', {
        rows: counts.orphaned,
      });
    }
    this.orphanedLocks = counts.orphaned;
    const keys = counts.mended + counts.revived + counts.removed;
    if (keys > 0) log.info('Mended keys that were left half written', { keys });
  }
}
