import { GlobalStatus } from '../../../codec/enums.js';
import type { Store } from '../../../store/contract.js';

const SAMPLED_PER_TALLY = 512;
const HOLDERS_MAX = 1000;
const REMEMBERED_MS = 5 * 60_000;
const SHOWN = 20;

export interface Blocker {
  readonly xid: string;
  /** How many branches it has turned away; an undercount beyond 512 conflicts a second. */
  conflicts: number;
}

interface Holder extends Blocker {
  readonly firstAtMs: number;
  lastAtMs: number;
}

/** On a busy row every holder is in someone's way for a moment. One that is stuck is so for long, or often. */
const worstFirst = (holders: Iterable<Holder>): Holder[] =>
  [...holders].sort(
    (a, b) =>
      b.lastAtMs - b.firstAtMs - (a.lastAtMs - a.firstAtMs) || b.conflicts - a.conflicts || b.lastAtMs - a.lastAtMs,
  );

/** The transactions whose rows other branches have lately asked for in vain. */
export class Blockers {
  private readonly ring: string[] = [];
  private readonly holders = new Map<string, Holder>();

  add(xid: string): void {
    if (this.ring.length < SAMPLED_PER_TALLY) this.ring.push(xid);
  }

  /** Moves the ring into the counts. Call it about once a second. */
  tally(nowMs: number): void {
    for (const xid of this.ring.splice(0)) {
      const holder = this.holders.get(xid) ?? { xid, conflicts: 0, firstAtMs: nowMs, lastAtMs: nowMs };
      holder.conflicts++;
      holder.lastAtMs = nowMs;
      this.holders.set(xid, holder);
    }
    for (const { xid, lastAtMs } of this.holders.values())
      if (nowMs - lastAtMs > REMEMBERED_MS) this.holders.delete(xid);
    if (this.holders.size <= HOLDERS_MAX) return;
    for (const { xid } of worstFirst(this.holders.values()).slice(HOLDERS_MAX / 2)) this.holders.delete(xid);
  }

  /** Without this, holders that have long ended would keep others out of the `top`. Never rejects. */
  async removeDecided(store: Pick<Store, 'status'>, nowMs: number): Promise<void> {
    const reads = this.top(nowMs).map(async ({ xid }) => {
      if ((await store.status(xid)) !== GlobalStatus.Begin) this.holders.delete(xid);
    });
    await Promise.allSettled(reads);
  }

  top(nowMs: number): Blocker[] {
    this.tally(nowMs);
    return worstFirst(this.holders.values())
      .slice(0, SHOWN)
      .map(({ xid, conflicts }) => ({ xid, conflicts }));
  }
}
