// A Java TC writes a transaction's keys one after another, so one that dies or loses a race leaves them in
// disagreement. This finds what no request would: transactions in no list, and keys without a transaction.

import { causeOf, type Timer } from '../base/runtime.js';
import type { StoreContext } from '../contract.js';
import { listOf } from './link.js';
import { idOf } from './replies.js';
import { ALL_STATUSES, type Survey } from './survey.js';

const SCAN_PERIOD_MS = 300_000;
const RETRY_MS = 10_000;
const LISTS_PAUSE_MS = 5000;
/** However much Redis holds, passes over it take a small share of the time. */
const PAUSE_PER_MS_SPENT = 50;
/** Listing a transaction again walks a whole list. */
const KEYS_PER_CALL = 100;

type Deed =
  | readonly ['deleted' | 'listed']
  | readonly ['branch', xid: string, branchId: string, resourceId: string]
  | readonly ['failed', key: string, cause: string];

export class Janitor {
  private timer: Timer | undefined;
  private listsNotBeforeMs = 0;
  private stopped = false;

  constructor(
    private readonly survey: Survey,
    private readonly context: Pick<StoreContext, 'clock' | 'log'>,
  ) {}

  /** Mends everything now, in the background, and again every few minutes. */
  start(): void {
    const { clock } = this.context;
    const startedMs = clock.elapsed();
    void this.mendAll().then(
      () => this.schedule(Math.max(SCAN_PERIOD_MS, (clock.elapsed() - startedMs) * PAUSE_PER_MS_SPENT)),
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

  stop(): void {
    this.stopped = true;
    this.timer?.cancel();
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
      for (const status of (await this.survey.lengths(ALL_STATUSES)).keys()) {
        for await (const { globals, mended } of this.survey.listed(status, true)) {
          for (const { xid } of globals) names.add(`GLOBAL_${idOf(xid)}`);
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
    let keys = 0;
    for await (const names of this.survey.scan('*')) {
      const suspects = names.filter((name) => !listed.has(name));
      for (let at = 0; at < suspects.length; at += KEYS_PER_CALL) {
        const part = suspects.slice(at, at + KEYS_PER_CALL);
        for (const deed of listOf(await this.survey.ask<Deed[]>('mend', part, listedAtMs))) {
          if (deed[0] === 'failed') {
            log.summarise('A key is not in the layout of Seata 1.4 or later', { key: deed[1], cause: deed[2] });
            continue;
          }
          keys++;
          if (deed[0] !== 'branch') continue;
          const [, xid, branchId, resourceId] = deed;
          log.warn('Removed a branch whose transaction is gone. Its RM may not have heard the outcome', {
            xid,
            branchId,
            resourceId,
          });
        }
      }
    }
    if (keys > 0) log.info('Mended keys that were left half written', { keys });
  }
}
