import type { BranchStatus, GlobalStatus } from '../../codec/enums.js';
import { XidMap } from '../base/hash-table.js';
import type { Branch, Transaction, Transition } from '../contract.js';
import type { Row } from '../rows.js';
import type { Outcomes } from './outcomes.js';

export interface StoredBranch extends Branch {
  readonly lockKey: string;
}

/** The rows that one branch took first. */
export interface Holding {
  readonly entry: Entry;
  readonly branchId: bigint;
  readonly rows: Row[];
}

/** A live transaction in memory. Requests and the replay of the log change it through the same methods. */
export class Entry implements Transaction {
  readonly xid: string;
  status: GlobalStatus;
  readonly applicationId: string;
  readonly group: string;
  readonly name: string;
  readonly beginTimeMs: number;
  readonly timeoutMs: number;
  reason: string;
  /** Branches are replaced, never changed, so snapshots can share them. */
  readonly branches: StoredBranch[] = [];
  /** What was last done to its rows. Once released they stay so. */
  rows: Transition['rows'] = 'keep';
  /** Kept by `RowLocks`. */
  holdings: Holding[] | undefined;
  /** An estimate of the memory that it holds. */
  bytes = 0;

  constructor(fields: Omit<Transaction, 'branches'>) {
    this.xid = fields.xid;
    this.status = fields.status;
    this.applicationId = fields.applicationId;
    this.group = fields.group;
    this.name = fields.name;
    this.beginTimeMs = fields.beginTimeMs;
    this.timeoutMs = fields.timeoutMs;
    this.reason = fields.reason;
  }

  snapshot(): Transaction {
    const { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason } = this;
    return { xid, status, applicationId, group, name, beginTimeMs, timeoutMs, reason, branches: this.branches.slice() };
  }

  branch(branchId: bigint): StoredBranch | undefined {
    const index = this.indexOf(branchId);
    // Every new branch misses, and V8 would look -1 up as a property name.
    return index < 0 ? undefined : this.branches[index];
  }

  report(branchId: bigint, status: BranchStatus, applicationData: string): void {
    const index = this.indexOf(branchId);
    const branch = this.branches[index];
    if (branch)
      this.branches[index] = { ...branch, status, applicationData: applicationData || branch.applicationData };
  }

  move(status: GlobalStatus, rows: Transition['rows'], reason: string): void {
    this.status = status;
    this.reason = reason;
    if (rows !== 'keep' && this.rows !== 'release') this.rows = rows;
  }

  removeBranch(branchId: bigint): void {
    const index = this.indexOf(branchId);
    if (index >= 0) this.branches.splice(index, 1);
  }

  /** Not `findLastIndex`, which would leave a closure behind for each branch that registers. */
  private indexOf(branchId: bigint): number {
    let index = this.branches.length - 1;
    while (index >= 0 && this.branches[index]?.branchId !== branchId) index--;
    return index;
  }
}

/** All that the log records. Row locks are not part of it: they follow from the branches' lock keys. */
export class FileState {
  /** In the order in which they began. */
  readonly transactions = new XidMap<Entry>();
  /** Small named values, such as the namingserver's group mappings. */
  readonly notes = new Map<string, string>();
  reservedIds = 0;

  constructor(readonly outcomes: Outcomes) {}

  setNote(key: string, value: string): void {
    if (value === '') this.notes.delete(key);
    else this.notes.set(key, value);
  }
}
