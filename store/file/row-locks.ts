import { assert } from '../base/assert.js';
import type { RowLock } from '../contract.js';
import { parseRows, type Row } from '../rows.js';
import { ByBranch } from './by-branch.js';
import { type Lock, LockBuckets } from './lock-buckets.js';
import type { LiveTransaction } from './state.js';

/** The rows that one branch holds. */
export interface Holding {
  readonly transaction: LiveTransaction;
  readonly branchId: bigint;
  locks: Lock<Holding>[];
}

/** The later branches that asked for a row that their transaction held already, earliest first from `next` on. */
interface Heirs {
  readonly waiting: Holding[];
  next: number;
}

/** What one transaction holds. */
export class Holdings extends ByBranch<Holding> {
  /** Absent in most transactions, which never ask for a row twice. */
  heirs: Map<Lock<Holding>, Heirs> | undefined;

  addHeir(lock: Lock<Holding>, heir: Holding): void {
    this.heirs ??= new Map();
    const heirs = this.heirs.get(lock);
    if (heirs === undefined) this.heirs.set(lock, { waiting: [heir], next: 0 });
    else heirs.waiting.push(heir);
  }

  /** Skips the branches that have finished, so that finishing a branch need not search every row's line for it. */
  takeHeir(lock: Lock<Holding>): Holding | undefined {
    const heirs = this.heirs?.get(lock);
    while (heirs && heirs.next < heirs.waiting.length) {
      const heir = heirs.waiting[heirs.next++] as Holding;
      if (this.get(heir.branchId) === heir) return heir;
    }
    this.heirs?.delete(lock);
    return undefined;
  }
}

export const rowLockOf = (row: Row, { transaction, branchId }: Holding): RowLock => ({
  row,
  xid: transaction.xid,
  branchId,
  rollingBack: transaction.rows === 'mark-rolling-back',
});

/** Which transaction, and which of its branches, holds each row. */
export class RowLocks {
  private readonly buckets = new LockBuckets<Holding>();

  lockOn(row: Row): RowLock | undefined {
    const lock = this.buckets.find(row);
    return lock && rowLockOf(row, lock.holder);
  }

  /** A lock of another transaction on one of `rows`; one that is rolling back, if there is a choice. */
  conflict(transaction: LiveTransaction, rows: readonly Row[]): RowLock | undefined {
    let first: RowLock | undefined;
    for (const row of rows) {
      const holder = this.buckets.find(row)?.holder;
      if (holder === undefined || holder.transaction === transaction) continue;
      const lock = rowLockOf(row, holder);
      if (lock.rollingBack) return lock;
      first ??= lock;
    }
    return first;
  }

  /** Takes those of `rows` that are free, and lines up for those that an earlier branch of the transaction holds. */
  take(transaction: LiveTransaction, branchId: bigint, rows: readonly Row[]): void {
    assert(transaction.rows !== 'release', 'a transaction takes no row after it has released its rows');
    // At its full length from the start: an array that grows by `push` has room for 17.
    const holding: Holding = { transaction, branchId, locks: new Array(rows.length) };
    transaction.holdings ??= new Holdings();
    transaction.holdings.add(holding);
    let taken = 0;
    for (const row of rows) {
      const lock = this.buckets.find(row);
      if (lock === undefined) holding.locks[taken++] = this.buckets.add(row, holding);
      else if (lock.holder.transaction === transaction) transaction.holdings.addHeir(lock, holding);
    }
    if (taken < rows.length) holding.locks.length = taken;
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
    for (const lock of holding.locks) {
      assert(lock.holder === holding, 'a branch gives up only rows that it holds');
      const heir = holdings.takeHeir(lock);
      if (heir === undefined) {
        this.buckets.remove(lock);
      } else {
        lock.holder = heir;
        heir.locks.push(lock);
      }
    }
    holding.locks = [];
  }

  /** Frees a row that is held, whichever other branches asked for it. */
  releaseRow(row: Row): void {
    const lock = this.buckets.find(row);
    assert(lock, 'only a row that is held is freed');
    const { locks, transaction } = lock.holder;
    locks.splice(locks.indexOf(lock), 1);
    transaction.holdings?.heirs?.delete(lock);
    this.buckets.remove(lock);
  }

  releaseAll(transaction: LiveTransaction): void {
    if (transaction.holdings === undefined) return;
    for (const { locks } of transaction.holdings.values()) {
      for (const lock of locks) this.buckets.remove(lock);
    }
    transaction.holdings = undefined;
  }
}
