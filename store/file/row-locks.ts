import { assert } from '../base/assert.js';
import type { RowLock } from '../contract.js';
import { parseRows, type Row } from '../rows.js';
import { ByBranch } from './by-branch.js';
import { LockBuckets } from './lock-buckets.js';
import type { LiveTransaction } from './state.js';

/** The rows that one branch holds. */
export interface Holding {
  readonly transaction: LiveTransaction;
  readonly branchId: bigint;
  rows: Row[];
}

/** The later branches that asked for a row that their transaction held already, earliest first from `next` on. */
interface Heirs {
  readonly waiting: Holding[];
  next: number;
}

/** What one transaction holds. */
export class Holdings extends ByBranch<Holding> {
  /** By row key. Most transactions never ask for a row twice. */
  heirs: Map<string, Heirs> | undefined;
}

export const lockOf = (row: Row, { transaction, branchId }: Holding): RowLock => ({
  row,
  xid: transaction.xid,
  branchId,
  rollingBack: transaction.rows === 'mark-rolling-back',
});

/** Which transaction, and which of its branches, holds each row. */
export class RowLocks {
  private readonly buckets = new LockBuckets<Holding>();

  lockOn(row: Row): RowLock | undefined {
    const holding = this.buckets.get(row);
    return holding && lockOf(row, holding);
  }

  /** A lock of another transaction on one of `rows`; one that is rolling back, if there is a choice. */
  conflict(transaction: LiveTransaction, rows: readonly Row[]): RowLock | undefined {
    let first: RowLock | undefined;
    for (const row of rows) {
      const holding = this.buckets.get(row);
      if (holding === undefined || holding.transaction === transaction) continue;
      const lock = lockOf(row, holding);
      if (lock.rollingBack) return lock;
      first ??= lock;
    }
    return first;
  }

  /** Takes those of `rows` that are free, and lines up for those that an earlier branch of the transaction holds. */
  take(transaction: LiveTransaction, branchId: bigint, rows: readonly Row[]): void {
    assert(transaction.rows !== 'release', 'a transaction takes no row after it has released its rows');
    const holding: Holding = { transaction, branchId, rows: [] };
    transaction.holdings ??= new Holdings();
    transaction.holdings.add(holding);
    for (const row of rows) {
      const holder = this.buckets.set(row, holding);
      if (holder === undefined) holding.rows.push(row);
      else if (holder !== holding && holder.transaction === transaction) addHeir(transaction.holdings, row, holding);
    }
  }

  /** After a restart: takes the rows that the transaction's lock keys name, earliest branch first. */
  restore(transaction: LiveTransaction): void {
    if (transaction.rows === 'release') return;
    for (const { branchId, resourceId, lockKey } of transaction.branches.values()) {
      if (lockKey !== '') this.take(transaction, branchId, parseRows(resourceId, lockKey));
    }
  }

  /** Passes each row of a branch to the earliest remaining branch that asked for it, and frees the others. */
  releaseBranch({ holdings }: LiveTransaction, branchId: bigint): void {
    const holding = holdings?.remove(branchId);
    if (holdings === undefined || holding === undefined) return;
    for (const row of holding.rows) {
      this.free(row, holding);
      const heir = takeHeir(holdings, row);
      if (heir === undefined) continue;
      this.buckets.set(row, heir);
      heir.rows.push(row);
    }
    holding.rows = [];
  }

  /** Frees a row that is held, whichever other branches asked for it. */
  releaseRow(row: Row): void {
    const holding = this.buckets.delete(row) as Holding;
    holding.rows = holding.rows.filter(({ key }) => key !== row.key);
    holding.transaction.holdings?.heirs?.delete(row.key);
  }

  releaseAll(transaction: LiveTransaction): void {
    if (transaction.holdings === undefined) return;
    for (const holding of transaction.holdings.values()) {
      for (const row of holding.rows) this.free(row, holding);
    }
    transaction.holdings = undefined;
  }

  private free(row: Row, holding: Holding): void {
    assert(this.buckets.delete(row) === holding, 'a branch frees only rows that it holds');
  }
}

function addHeir(holdings: Holdings, { key }: Row, heir: Holding): void {
  holdings.heirs ??= new Map();
  const heirs = holdings.heirs.get(key);
  if (heirs === undefined) holdings.heirs.set(key, { waiting: [heir], next: 0 });
  else if (heirs.waiting.at(-1) !== heir) heirs.waiting.push(heir);
}

/** Branches that have finished are passed over here, which spares each of them a search of the line. */
function takeHeir(holdings: Holdings, { key }: Row): Holding | undefined {
  const heirs = holdings.heirs?.get(key);
  while (heirs && heirs.next < heirs.waiting.length) {
    const heir = heirs.waiting[heirs.next++] as Holding;
    if (holdings.get(heir.branchId) === heir) return heir;
  }
  holdings.heirs?.delete(key);
  return undefined;
}
