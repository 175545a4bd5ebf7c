// Folds Seata's records into the transactions that were unfinished when it stopped.

import { GlobalStatus as S } from '../../../codec/enums.js';
import type { Transition } from '../../contract.js';
import { lockKeyWithout, parseRows } from '../../rows.js';
import { LiveTransaction, type StoredBranch } from '../state.js';
import type { BranchRecord, GlobalRecord, SeataRecord } from './seata-record.js';

const OUTCOMES: readonly S[] = [S.Committed, S.Rollbacked, S.TimeoutRollbacked];
const ENDED: readonly S[] = [...OUTCOMES, S.UnKnown, S.Finished];
const COMMIT_FAILED: readonly S[] = [S.CommitFailed, S.CommitRetryTimeout];
const FAILED: readonly S[] = [...COMMIT_FAILED, S.RollbackFailed, S.TimeoutRollbackFailed, S.RollbackRetryTimeout];
const COMMITTING: readonly S[] = [S.Committing, S.CommitRetrying, S.AsyncCommitting, S.StopCommitOrCommitRetry];
/** A racing Java thread can log a change just after the removal. This many removals are kept in mind, at least. */
const REMOVALS_KEPT = 500_000;

function rowsIn(status: S): Transition['rows'] {
  if (status === S.Begin || status === S.Deleting) return 'keep';
  return COMMITTING.includes(status) || COMMIT_FAILED.includes(status) ? 'release' : 'mark-rolling-back';
}

class Session {
  fields: GlobalRecord['fields'] | undefined;
  readonly branches = new Map<bigint, BranchRecord>();
  /** Branches read before their transaction. Java writes them again when it rotates its file, in their true order. */
  readonly early = new Map<bigint, BranchRecord>();
  readonly takenRows: string[] = [];
  /** Rows that another transaction took since: Java frees those of a failed rollback when it restarts. */
  readonly lostRows = new Set<string>();

  get records(): BranchRecord[] {
    return [...this.branches.values(), ...this.early.values()];
  }
}

function withoutRows(branch: StoredBranch, lost: ReadonlySet<string>): StoredBranch {
  if (lost.size === 0) return branch;
  return { ...branch, lockKey: lockKeyWithout(branch.resourceId, branch.lockKey, lost) };
}

export class Replay {
  /** The xid of the last record that had one. */
  lastXid = '';
  private readonly sessions = new Map<string, Session>();
  private readonly rowOwners = new Map<string, Session>();
  private removed = new Set<string>();
  private removedBefore = new Set<string>();

  constructor(
    /** The `host:port` for the xids of Seata 0.5, which stored only the ids. */
    private readonly address: string,
    private readonly onOutcome: (xid: string, fields: GlobalRecord['fields']) => void,
  ) {}

  apply(record: SeataRecord): void {
    if (record.transactionId === 0n) return;
    this.lastXid = record.xid || this.lastXid;
    const xid = record.xid || `${this.address}:${record.transactionId}`;
    if (this.removed.has(xid) || this.removedBefore.has(xid)) return;
    const session = this.sessions.get(xid) ?? new Session();
    this.sessions.set(xid, session);
    if ('branch' in record) this.applyBranch(session, record);
    else if (record.change === 'remove' || ENDED.includes(record.fields.status)) this.remove(xid, session, record);
    else session.fields = record.fields;
  }

  /** The unfinished transactions, oldest first, each with the last record of each of its branches. */
  unfinished(): { transaction: LiveTransaction; records: BranchRecord[] }[] {
    const found = [...this.sessions].flatMap(([xid, { fields, records, lostRows }]) => {
      if (fields === undefined) return [];
      const reason = FAILED.includes(fields.status) ? 'it failed in the Java TC, before the import' : '';
      const transaction = new LiveTransaction({ ...fields, xid, reason });
      transaction.rows = rowsIn(fields.status);
      for (const { branch } of records) transaction.branches.add(withoutRows(branch, lostRows));
      return { transaction, records };
    });
    return found.sort((a, b) => a.transaction.beginTimeMs - b.transaction.beginTimeMs);
  }

  private applyBranch(session: Session, record: BranchRecord): void {
    const { branchId } = record.branch;
    const wasKnown = session.branches.has(branchId) || session.early.has(branchId);
    if (record.change === 'remove') {
      session.branches.delete(branchId);
      session.early.delete(branchId);
      return;
    }
    if (session.fields) session.early.delete(branchId);
    (session.fields ? session.branches : session.early).set(branchId, record);
    if (!wasKnown) this.takeRows(session, record.branch);
  }

  private takeRows(session: Session, { resourceId, lockKey }: StoredBranch): void {
    const status = session.fields?.status ?? S.Begin;
    if (rowsIn(status) === 'release') return;
    for (const { key } of parseRows(resourceId, lockKey)) {
      const owner = this.rowOwners.get(key);
      if (owner === session) continue;
      // Java wrote this failed transaction's branch again when it rotated its file, so the present owner came later.
      if (owner && FAILED.includes(status)) {
        session.lostRows.add(key);
        continue;
      }
      owner?.lostRows.add(key);
      session.lostRows.delete(key);
      session.takenRows.push(key);
      this.rowOwners.set(key, session);
    }
  }

  private remove(xid: string, session: Session, { fields }: GlobalRecord): void {
    this.sessions.delete(xid);
    for (const key of session.takenRows) if (this.rowOwners.get(key) === session) this.rowOwners.delete(key);
    if (this.removed.size === REMOVALS_KEPT) [this.removedBefore, this.removed] = [this.removed, new Set()];
    this.removed.add(xid);
    if (OUTCOMES.includes(fields.status)) this.onOutcome(xid, fields);
  }
}
