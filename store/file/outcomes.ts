import { GlobalStatus } from '../../codec/enums.js';
import type { Clock } from '../base/runtime.js';
import { PagePool, type PooledPage } from './page-pool.js';

const SLOT_DIGITS = 3;
const SLOTS_PER_PAGE = 10 ** SLOT_DIGITS;

export interface OutcomePage {
  /** A status per slot; zero where there is none. */
  readonly statuses: PooledPage;
  writtenAtMs: number;
}

/** The number in an xid's last digits, or -1 if they are not all digits. */
function slotOf(xid: string): number {
  let slot = 0;
  for (let at = xid.length - SLOT_DIGITS; at < xid.length; at++) {
    const digit = xid.charCodeAt(at) - 48;
    if (!(digit >= 0 && digit <= 9)) return -1;
    slot = slot * 10 + digit;
  }
  return slot;
}

// An xid that does not end in digits has a page to itself, under a key that is no other xid's prefix.
const prefixOf = (xid: string, slot: number): string => (slot < 0 ? `${xid}\0` : xid.slice(0, -SLOT_DIGITS));

/**
 * How finished transactions ended, at one byte per id. Ids are consecutive, so xids that differ only in their last
 * digits share a page, which is dropped whole once its newest outcome is old enough. Age counts running time only:
 * a TM that waited out a restart still gets its answer, and a jump of the wall clock forgets nothing.
 */
export class Outcomes {
  readonly pages = new Map<string, OutcomePage>();
  private readonly pool = new PagePool(SLOTS_PER_PAGE);
  private nowMs: number;

  constructor(
    private readonly clock: Clock,
    private readonly retentionMs: number,
  ) {
    this.nowMs = clock.elapsed();
  }

  remember(xid: string, outcome: GlobalStatus): void {
    const slot = slotOf(xid);
    const page = this.pageOf(prefixOf(xid, slot));
    page.statuses.bytes[Math.max(slot, 0)] = outcome;
    // `expire` fills in the time, which saves reading the clock for each transaction.
    page.writtenAtMs = Number.POSITIVE_INFINITY;
  }

  recall(xid: string): GlobalStatus {
    const slot = slotOf(xid);
    const outcome = this.pages.get(prefixOf(xid, slot))?.statuses.bytes[Math.max(slot, 0)];
    return (outcome || GlobalStatus.Finished) as GlobalStatus;
  }

  restore(prefix: string, statuses: Uint8Array, ageMs: number): void {
    const page = this.pageOf(prefix);
    page.statuses.bytes.set(statuses);
    page.writtenAtMs = this.nowMs - ageMs;
  }

  ageOf(page: OutcomePage): number {
    return Math.max(0, this.nowMs - page.writtenAtMs);
  }

  /** Drops old pages, and gives those that were written since the last call the present time. */
  expire(): void {
    this.nowMs = this.clock.elapsed();
    for (const [prefix, page] of this.pages) {
      if (page.writtenAtMs > this.nowMs) page.writtenAtMs = this.nowMs;
      else if (this.ageOf(page) >= this.retentionMs) this.drop(prefix, page);
    }
  }

  private pageOf(prefix: string): OutcomePage {
    let page = this.pages.get(prefix);
    if (page === undefined) {
      page = { statuses: this.pool.take(), writtenAtMs: 0 };
      this.pages.set(prefix, page);
    }
    return page;
  }

  private drop(prefix: string, page: OutcomePage): void {
    this.pages.delete(prefix);
    this.pool.giveBack(page.statuses);
  }
}
