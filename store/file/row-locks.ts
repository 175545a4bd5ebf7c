import type { RowLock } from '../contract.js';
import { parseRows, type Row } from '../rows.js';
import { LockBuckets } from './lock-buckets.js';
import type { Entry, Holding, StoredBranch } from './state.js';

const lockOf = (row: Row, { entry, branchId }: Holding): RowLock => ({
  row,
  xid: entry.xid,
  branchId,
  rollingBack: entry.rows === 'mark-rolling-back',
});

/** Which transaction, and which of its branches, holds each row. */
export class RowLocks {
  private readonly buckets = new LockBuckets<Holding>();

  lockOn(row: Row): RowLock | undefined {
    const holding = this.buckets.get(row);
    return holding && lockOf(row, holding);
  }

  /** A lock of another transaction on one of `rows`; one that is rolling back, if there is a choice. */
  conflict(entry: Entry, rows: readonly Row[]): RowLock | undefined {
    let first: RowLock | undefined;
    for (const row of rows) {
      const holding = this.buckets.get(row);
      if (holding === undefined || holding.entry === entry) continue;
      const lock = lockOf(row, holding);
      if (lock.rollingBack) return lock;
      first ??= lock;
    }
    return first;
  }

  /** Takes those of `rows` that are free. */
  take(entry: Entry, branchId: bigint, rows: readonly Row[]): void {
    const holding: Holding = { entry, branchId, rows: [] };
    for (const row of rows) {
      if (this.buckets.get(row) !== undefined) continue;
      this.buckets.set(row, holding);
      holding.rows.push(row);
    }
    if (holding.rows.length === 0) return;
    if (entry.holdings === undefined) entry.holdings = [holding];
    else entry.holdings.push(holding);
  }

  /** Takes the free rows that the transaction's branches name, earliest branch first. */
  retake(entry: Entry, branches: readonly StoredBranch[] = entry.branches): void {
    if (entry.rows === 'release') return;
    for (const { branchId, resourceId, lockKey } of branches)
      this.take(entry, branchId, parseRows(resourceId, lockKey));
  }

  /** Frees the rows that a branch took first, and tells whether there were any. */
  releaseBranch(entry: Entry, branchId: bigint): boolean {
    const holdings = entry.holdings ?? [];
    const kept = holdings.filter((holding) => holding.branchId !== branchId);
    if (kept.length === holdings.length) return false;
    for (const holding of holdings) if (holding.branchId === branchId) this.free(holding);
    entry.holdings = kept;
    return true;
  }

  releaseAll(entry: Entry): void {
    const holdings = entry.holdings;
    if (holdings === undefined) return;
    for (const holding of holdings) this.free(holding);
    entry.holdings = undefined;
  }

  locksOf(entry: Entry): RowLock[] {
    return (entry.holdings ?? []).flatMap((holding) => holding.rows.map((row) => lockOf(row, holding)));
  }

  private free(holding: Holding): void {
    for (const row of holding.rows) this.buckets.delete(row);
  }
}
