import { maskSecrets } from '../../../store/base/secrets.js';
import { type Row, rowOf } from '../../../store/rows.js';

const SAMPLED_PER_TALLY = 512;
const ROWS_PER_MINUTE_MAX = 1000;
const MINUTES_KEPT = 5;
const TEXT_CHARS_MAX = 512;

export interface HotRow {
  readonly row: Row;
  conflicts: number;
  lastAtMs: number;
}

/** A copy, since a slice would keep the whole lock key that it came from alive. */
const keep = (text: string): string => Buffer.from(text.slice(0, TEXT_CHARS_MAX)).toString();
const hottest = (rows: Iterable<HotRow>): HotRow[] => [...rows].sort((a, b) => b.conflicts - a.conflicts);

/** The rows that branches found taken most often in the last minutes. Beyond 512 conflicts a tally, an estimate. */
export class HotRows {
  private readonly ring = new Array<Row | undefined>(SAMPLED_PER_TALLY).fill(undefined);
  private untallied = 0;
  private readonly minutes = new Map<number, Map<string, HotRow>>();

  add(row: Row): void {
    this.ring[this.untallied++ % SAMPLED_PER_TALLY] = row;
  }

  /** Moves the ring into the counts. Call it about once a second. */
  tally(nowMs: number): void {
    const minute = Math.floor(nowMs / 60_000);
    for (const old of this.minutes.keys()) if (Math.abs(minute - old) >= MINUTES_KEPT) this.minutes.delete(old);
    if (this.untallied === 0) return;
    const counts = this.minutes.get(minute) ?? new Map<string, HotRow>();
    const weight = Math.max(1, this.untallied / SAMPLED_PER_TALLY);
    for (const seen of this.ring) {
      if (seen === undefined) break;
      let count = counts.get(seen.key);
      if (count === undefined) {
        const row = rowOf(keep(maskSecrets(seen.resourceId)), keep(seen.table), keep(seen.pk));
        count = counts.get(row.key) ?? { row, conflicts: 0, lastAtMs: nowMs };
        counts.set(row.key, count);
      }
      count.conflicts += weight;
      count.lastAtMs = nowMs;
    }
    if (counts.size > ROWS_PER_MINUTE_MAX) {
      for (const { row } of hottest(counts.values()).slice(ROWS_PER_MINUTE_MAX / 2)) counts.delete(row.key);
    }
    this.minutes.set(minute, counts);
    this.ring.fill(undefined);
    this.untallied = 0;
  }

  top(limit: number, nowMs: number): HotRow[] {
    this.tally(nowMs);
    const sums = new Map<string, HotRow>();
    for (const counts of this.minutes.values()) {
      for (const [key, count] of counts) {
        sums.set(key, { ...count, conflicts: Math.round(count.conflicts) + (sums.get(key)?.conflicts ?? 0) });
      }
    }
    return hottest(sums.values()).slice(0, limit);
  }
}
