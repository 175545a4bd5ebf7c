import type { BranchStatus, GlobalStatus } from '../../codec/enums.js';
import { XidMap } from '../base/hash-table.js';
import type { Branch, Transaction, Transition } from '../contract.js';
import { ByBranch } from './by-branch.js';
import type { Outcomes } from './outcomes.js';
import type { Holdings } from './row-locks.js';

export interface StoredBranch extends Branch {
  readonly lockKey: string;
}

/** A live transaction in memory. Requests and the replay of the log change it through the same methods. */
export class LiveTransaction implements Omit<Transaction, 'branches'> {
  readonly xid: string;
  status: GlobalStatus;
  readonly applicationId: string;
  readonly group: string;
  readonly name: string;
  readonly beginTimeMs: number;
  readonly timeoutMs: number;
  reason: string;
  /** Branches are replaced, never changed, so snapshots can share them. */
  readonly branches = new ByBranch<StoredBranch>();
  /** Whether its rows are held, released or marked as rolling back. Once released they stay so. */
  rows: Transition['rows'] = 'keep';
  /** Kept by `RowLocks`. */
  holdings: Holdings | undefined;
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
    return {
      xid,
      status,
      applicationId,
      group,
      name,
      beginTimeMs,
      timeoutMs,
      reason,
      branches: this.branches.values(),
    };
  }

  report(branchId: bigint, status: BranchStatus, data: string): void {
    const branch = this.branches.get(branchId);
    if (branch) this.branches.replace(branch, { ...branch, status, applicationData: data || branch.applicationData });
  }

  move(status: GlobalStatus, rows: Transition['rows'], reason: string): void {
    this.status = status;
    this.reason = reason;
    if (rows !== 'keep' && this.rows !== 'release') this.rows = rows;
  }
}

/** All that the log records. Row locks are not part of it: they follow from the branches' lock keys. */
export class FileState {
  /** In the order in which they began. */
  readonly transactions = new XidMap<LiveTransaction>();
  /** Small named values, such as the namingserver's group mappings. */
  readonly notes = new Map<string, string>();
  reservedIds = 0;

  constructor(readonly outcomes: Outcomes) {}

  setNote(key: string, value: string): void {
    if (value === '') this.notes.delete(key);
    else this.notes.set(key, value);
  }
}
