import { setTimeout as sleep } from 'node:timers/promises';
import { BranchType, GlobalStatus, nameOf } from '../../../codec/enums.js';
import { causeOf } from '../../../store/base/runtime.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Page, RowLock, Store, Transaction } from '../../../store/contract.js';
import type { RecordedRepair } from '../../../store/history/events.js';
import type { Coordinator } from '../../core/coordinator.js';
import { ActionRefused } from '../../core/operator.js';
import { DECIDED_TO_ROLL_BACK, IN_PHASE_TWO, STOPPED } from '../../core/transitions.js';
import type { Action } from '../api/control-table.js';
import type { Explainer } from '../api/explainer.js';
import { readPages } from '../api/held-rows.js';
import type { RowName } from '../api/views.js';
import { FIRST_ROWS } from '../history/describe.js';
import type { Audit, Subject } from './audit.js';

const REASON_CHARS_MAX = 1000;
const POLL_MS = 20;
/** A SQL store may match keys that differ only in case. */
const LOOKALIKE_ROWS_MAX = 100;
const ROWS_PER_READ = 50_000;
const ERASING: readonly Action[] = ['delete', 'force-delete', 'delete-branch', 'force-delete-branch'];

/** Plain data, so that it can be passed to another node. */
export interface RepairRequest {
  readonly action: Action;
  readonly allowedIn: readonly GlobalStatus[];
  readonly xid: string;
  readonly branchId?: string;
  /** The row to unlock. Without it, all rows of a transaction that is gone. */
  readonly row?: RowName;
  readonly user: string;
  readonly peer: string;
}

/** The action was carried out, and the transaction is still not finished. */
class Unfinished extends Error {}

/** Carries out repairs on this node. Each leaves its trace in the audit, whatever comes of it. */
export class Repairer {
  constructor(
    private readonly store: Store,
    private readonly coordinator: Pick<Coordinator, 'operator' | 'rollback'>,
    private readonly explainer: Explainer,
    private readonly audit: Audit,
  ) {}

  /** Resolves with why it was refused or fell short, or null. Rejects if the store failed and the result is unknown. */
  async repair(request: RepairRequest): Promise<string | null> {
    const { action, allowedIn, xid, user, peer, branchId } = request;
    let subject: Subject = { xid, status: GlobalStatus.UnKnown, transaction: undefined };
    let record: RecordedRepair = { action, user, peer, branchId };
    const startedAtMs = this.store.now();
    let result = 'done';
    let held: Page<RowLock> | undefined;
    try {
      subject = { xid, ...(await this.store.read(xid)) };
      const { status, transaction } = subject;
      record = { ...record, was: nameOf(GlobalStatus, status) };
      if (action === 'unlock') await this.unlock(subject, request, record);
      else if (transaction === undefined) throw new ActionRefused('there is no such live transaction');
      else if (!allowedIn.includes(status)) throw new ActionRefused(`this does not apply while it is ${record.was}`);
      else {
        if (ERASING.includes(action)) await this.keepWhatGoes(transaction, request, record);
        // It may end at the first attempt, and then this repair is all that its timeline has.
        if (action === 'rollback') held = await this.store.listLocks({ xid }, FIRST_ROWS);
        await this.perform(action, transaction, request);
      }
      return null;
    } catch (error) {
      result = error instanceof ActionRefused ? `refused: ${error.message}` : causeOf(error);
      if (error instanceof ActionRefused || error instanceof Unfinished) return maskSecrets(error.message);
      throw error;
    } finally {
      const status =
        record.was === undefined ? subject.status : await this.store.status(xid).catch(() => GlobalStatus.UnKnown);
      await this.audit.record({ ...subject, status }, startedAtMs, { ...record, result }, request.row, held);
    }
  }

  private perform(
    action: Exclude<Action, 'unlock'>,
    transaction: Transaction,
    request: RepairRequest,
  ): Promise<unknown> {
    const { operator } = this.coordinator;
    const { xid } = transaction;
    const branchId = BigInt(request.branchId ?? 0);
    switch (action) {
      case 'rollback':
        return this.rollBack(xid);
      case 'retry':
        return this.retry(transaction, request.user);
      case 'stop':
        return operator.stop(xid, this.reasonToStop(transaction, request.user));
      case 'resume':
        return operator.resume(xid);
      case 'delete':
        return operator.delete(xid, this.reasonToStop(transaction, request.user));
      case 'force-delete':
        return operator.forceDelete(xid);
      case 'stop-branch':
      case 'resume-branch':
        return operator.setBranchStopped(xid, branchId, action === 'stop-branch');
      case 'delete-branch':
        return operator.deleteBranch(xid, branchId);
      case 'force-delete-branch':
        return operator.forceDeleteBranch(xid, branchId);
    }
  }

  private async keepWhatGoes(
    found: Transaction,
    { action, branchId }: RepairRequest,
    record: RecordedRepair,
  ): Promise<void> {
    const isWhole = action === 'delete' || action === 'force-delete';
    // Or a branch could join after the snapshot, and be erased without a trace.
    const mustClose = isWhole && found.status === GlobalStatus.Begin;
    const transaction = mustClose
      ? await this.coordinator.operator.failOpen(found.xid, `force-deleted by ${record.user}`)
      : found;
    const { xid, status } = transaction;
    const branches = transaction.branches.filter((branch) => isWhole || `${branch.branchId}` === branchId);
    // All of its rows even for one branch: a row is listed under the first branch that took it, not under later ones.
    const hasRows = isWhole || branches.some(({ type }) => type === BranchType.AT);
    await this.audit.keep({ xid, status, transaction }, record, branches, hasRows ? await this.locksOf(xid) : []);
  }

  private async locksOf(xid: string): Promise<readonly RowLock[]> {
    const all = await readPages((page) => this.store.listLocks({ xid }, page), Number.POSITIVE_INFINITY, ROWS_PER_READ);
    // A SQL store also matches an xid that differs in case, which would be another transaction's, and perhaps a live one's.
    return all.items.filter((lock) => lock.xid === xid);
  }

  /** The same request as a TM's, so the store settles a race with the application's own commit. */
  private async rollBack(xid: string): Promise<void> {
    const status = await this.coordinator.rollback(xid);
    const name = nameOf(GlobalStatus, status);
    if (status === GlobalStatus.Rollbacked || status === GlobalStatus.TimeoutRollbacked) return;
    if (!DECIDED_TO_ROLL_BACK.includes(status)) throw new ActionRefused(`it has meanwhile become ${name}`);
    // The decision stands, and retries or another node complete it.
    if (!IN_PHASE_TWO.includes(status)) throw new Unfinished(`it did not finish and is ${name}`);
  }

  /** As in Seata, it succeeds only if the attempt finishes the transaction, and one that was stopped stays so. */
  private async retry({ xid, status: before }: Transaction, user: string): Promise<void> {
    await this.attempt(xid);
    const { transaction } = await this.store.read(xid);
    if (transaction === undefined) return;
    const lastError = this.explainer.lastErrorOf(transaction);
    let { status } = transaction;
    if (STOPPED.includes(before) && IN_PHASE_TWO.includes(status)) {
      status = await this.coordinator.operator.stop(xid, this.reasonToStop(transaction, user));
    }
    throw new Unfinished(`it did not finish and is ${nameOf(GlobalStatus, status)}${lastError && `: ${lastError}`}`);
  }

  /** Waits for the whole attempt. A commit is told as done, as it is to a TM, while its AT branches still run. */
  private async attempt(xid: string): Promise<void> {
    const { operator } = this.coordinator;
    const job = operator.progressOf(xid);
    const attemptsBefore = job?.attempts;
    if ((await operator.retry(xid)) !== GlobalStatus.Committed) return;
    const running = operator.progressOf(xid);
    const unended = running === job ? attemptsBefore : 0;
    while (running && operator.progressOf(xid) === running && running.attempts === unended) await sleep(POLL_MS);
  }

  /** Stopping ends the attempts, so their last error goes into the store, where every node can see it. */
  private reasonToStop(transaction: Transaction, user: string): string {
    this.explainer.keepAttempts(transaction.xid);
    const lastError = this.explainer.lastErrorOf(transaction);
    return `stopped by ${user}${lastError && `; ${lastError}`}`.slice(0, REASON_CHARS_MAX);
  }

  /** It needs no live transaction: a Java TC can leave locks behind that outlive theirs. */
  private async unlock(subject: Subject, { row, branchId }: RepairRequest, record: RecordedRepair): Promise<void> {
    const { xid, transaction } = subject;
    if (row === undefined && transaction) throw new ActionRefused('the transaction is live, and still needs its rows');
    const locks = row ? await this.lockOn(xid, BigInt(branchId ?? 0), row) : await this.locksOf(xid);
    if (locks.length === 0) throw new ActionRefused(row ? 'that branch does not hold that row' : 'it holds no rows');
    await this.audit.keep(subject, record, [], locks);
    await this.coordinator.operator.unlock(
      xid,
      locks.map((lock) => lock.row),
    );
  }

  /** The resource may be given as the queries show it, with its password masked. */
  private async lockOn(xid: string, branchId: bigint, { resourceId, table, pk }: RowName): Promise<RowLock[]> {
    const { items } = await this.store.listLocks(
      { xid, branchId, table, pk },
      { offset: 0, limit: LOOKALIKE_ROWS_MAX },
    );
    return items.filter(
      ({ row }) => row.table === table && row.pk === pk && maskSecrets(row.resourceId) === maskSecrets(resourceId),
    );
  }
}
