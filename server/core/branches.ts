import { BranchStatus, BranchType, ExceptionCode, GlobalStatus, nameOf } from '../../codec/enums.js';
import type { AddBranchResult, Branch, RowLock } from '../../store/contract.js';
import { measureRows, parseRows } from '../../store/rows.js';
import type { CoreContext } from './context.js';
import type { Decisions } from './decisions.js';
import type { LockWaits } from './lock-waits.js';
import type { PhaseTwo } from './phase-two.js';
import { Refusal } from './refusal.js';
import { isRunningSaga } from './saga.js';
import { DECIDED_TO_COMMIT, TRANSITIONS } from './transitions.js';

const ROWS_PER_REQUEST_MAX = 250_000;
const ROW_KEY_CHARS_MAX = 64 * 1024 * 1024;
/** A lock key and a resourceId that are shorter together cannot reach either limit. */
const SHORT_KEY_CHARS = 4000;

export interface BranchRequest {
  readonly xid: string;
  readonly branchType: BranchType;
  readonly resourceId: string;
  readonly lockKey: string;
  readonly applicationData: string;
}

export interface Requester {
  readonly clientId: string;
  /** False if holding this request would delay others that share its reply. */
  readonly mayHold: boolean;
  /** The request now waits for another transaction or an RM, no longer for the store. */
  onWait(): void;
}

const NO_TRANSACTION = new Refusal(
  ExceptionCode.GlobalTransactionNotExist,
  'the global transaction does not exist; it may have finished or timed out',
);

const noBranch = (branchId: bigint): Refusal =>
  new Refusal(ExceptionCode.BranchTransactionNotExist, `branch ${branchId} does not exist`);

const notOpen = (status: GlobalStatus): Refusal =>
  new Refusal(
    ExceptionCode.GlobalTransactionNotActive,
    `the global transaction is ${nameOf(GlobalStatus, status)}, not Begin`,
  );

function checkRows({ resourceId, lockKey }: BranchRequest, code: ExceptionCode): Refusal | undefined {
  if (lockKey.length + resourceId.length < SHORT_KEY_CHARS) return undefined;
  const { rows, keyChars } = measureRows(resourceId, lockKey);
  if (rows <= ROWS_PER_REQUEST_MAX && keyChars <= ROW_KEY_CHARS_MAX) return undefined;
  const limits = `${ROWS_PER_REQUEST_MAX} rows and ${ROW_KEY_CHARS_MAX} characters`;
  return new Refusal(code, `the lock key names ${rows} rows in ${keyChars} characters; the limits are ${limits}`);
}

/** Whether the application runs its own local transaction, and so keeps its database locks while it retries. */
function keepsDatabaseLocks(applicationData: string): boolean {
  try {
    return JSON.parse(applicationData)?.autoCommit === false;
  } catch {
    return false;
  }
}

function conflictRefusal({ row, xid, rollingBack }: RowLock, applicationData: string): Refusal {
  const failFast = rollingBack && keepsDatabaseLocks(applicationData);
  return new Refusal(
    failFast ? ExceptionCode.LockKeyConflictFailFast : ExceptionCode.LockKeyConflict,
    `row ${row.table}:${row.pk} is locked by ${xid}${rollingBack ? ', which is rolling back' : ''}`,
  );
}

/** Phase one: what RMs ask of the coordinator. */
export class Branches {
  constructor(
    private readonly context: CoreContext,
    private readonly lockWaits: LockWaits,
    private readonly decisions: Decisions,
    private readonly phaseTwo: PhaseTwo,
  ) {}

  /** Resolves with the new branch's id. */
  register(request: BranchRequest, requester: Requester): Promise<bigint | Refusal> {
    const { store } = this.context;
    const { xid, branchType: type, resourceId, applicationData } = request;
    const lockKey = type === BranchType.AT ? request.lockKey : '';
    const refusal =
      this.checkData(request, ExceptionCode.FailedToAddBranch) ?? checkRows(request, ExceptionCode.FailedToAddBranch);
    if (refusal) return Promise.resolve(refusal);

    const { clientId } = requester;
    const branchId = store.nextId();
    const branch: Branch = { branchId, type, status: BranchStatus.Registered, resourceId, clientId, applicationData };
    if (type === BranchType.SAGA) return this.registerSagaStep(xid, branch);
    return store
      .addBranch(xid, branch, lockKey)
      .then<bigint | Refusal>((result) =>
        result.kind === 'added' ? branchId : this.waitOrRefuse(xid, branch, lockKey, requester, result),
      );
  }

  /**
   * The store takes a SAGA branch in any status, because a saga that is driven forward registers its remaining steps.
   * In any other transaction such a late branch would never hear the decision, so here it is refused.
   */
  private async registerSagaStep(xid: string, branch: Branch): Promise<bigint | Refusal> {
    const { store } = this.context;
    const { status, transaction } = await store.read(xid);
    if (transaction === undefined) return NO_TRANSACTION;
    const mayBeLate = isRunningSaga(transaction);
    if (!mayBeLate && status !== GlobalStatus.Begin) return notOpen(status);
    if ((await store.addBranch(xid, branch, '')).kind !== 'added') return NO_TRANSACTION;
    if (mayBeLate) return branch.branchId;
    const statusAfter = await store.status(xid);
    if (statusAfter === GlobalStatus.Begin) return branch.branchId;
    await store.finishBranch(xid, branch.branchId);
    return notOpen(statusAfter);
  }

  private async waitOrRefuse(
    xid: string,
    branch: Branch,
    lockKey: string,
    requester: Requester,
    first: AddBranchResult,
  ): Promise<bigint | Refusal> {
    const { store, events } = this.context;
    let result = first;
    if (result.kind === 'conflict') {
      events.emit('conflict', result.lock);
      if (requester.mayHold && this.lockWaits.pays(result)) {
        requester.onWait();
        result = await this.lockWaits.hold(xid, result, () => store.addBranch(xid, branch, lockKey));
      }
    }
    if (result.kind === 'added') return branch.branchId;
    if (result.kind === 'conflict') return conflictRefusal(result.lock, branch.applicationData);
    return result.exists ? notOpen(result.status) : NO_TRANSACTION;
  }

  async report(xid: string, branchId: bigint, status: BranchStatus, data: string): Promise<Refusal | undefined> {
    const refusal = this.checkData({ xid, applicationData: data }, ExceptionCode.BranchReportFailed);
    if (refusal) return refusal;
    if (status === BranchStatus.PhaseOne_PrepareFailed) return this.failPrepare(xid, branchId, data);
    const result = await this.context.store.reportBranch(xid, branchId, status, data.trim() === '' ? '' : data);
    if (result === 'reported') return undefined;
    return result === 'no-transaction' ? NO_TRANSACTION : noBranch(branchId);
  }

  /** An XA branch has lost its work, and Spring hides that from the application. So its TM must not be able to commit. */
  private async failPrepare(xid: string, branchId: bigint, data: string): Promise<Refusal | undefined> {
    const { store, log } = this.context;
    const { transaction } = await store.read(xid);
    if (transaction === undefined) return NO_TRANSACTION;
    if (!transaction.branches.some((branch) => branch.branchId === branchId)) return noBranch(branchId);
    // The decision first: with only the branch marked as failed, a commit would leave it out and succeed.
    const { status } = await this.decisions.decide(xid, TRANSITIONS.rollback);
    const fields = { xid, branchId, applicationId: transaction.applicationId, name: transaction.name };
    if (status === GlobalStatus.Committed || DECIDED_TO_COMMIT.includes(status)) {
      log.error('An XA branch failed to prepare after its transaction had committed, and its work is lost', fields);
    } else {
      log.warn('An XA branch failed to prepare, so its transaction rolls back', fields);
    }
    try {
      // Stored as PhaseOne_Failed, since a Java TC before 2.7 on the same store cannot read the newer status.
      await this.report(xid, branchId, BranchStatus.PhaseOne_Failed, data);
      return undefined;
    } finally {
      this.phaseTwo.adopt(xid);
    }
  }

  /** Whether no other transaction holds any of the rows. The xid may be empty (`@GlobalLock`). */
  async isLockable(request: BranchRequest): Promise<boolean | Refusal> {
    if (request.branchType !== BranchType.AT) return true;
    const refusal = checkRows(request, ExceptionCode.LockableCheckFailed);
    if (refusal) return refusal;
    const locks = await this.context.store.holders(parseRows(request.resourceId, request.lockKey));
    const taken = locks.find((lock) => lock.xid !== request.xid);
    if (taken) this.context.events.emit('unlockable', taken);
    return taken === undefined;
  }

  private checkData(request: Pick<BranchRequest, 'xid' | 'applicationData'>, code: ExceptionCode): Refusal | undefined {
    const { options, log } = this.context;
    const limit = options.applicationDataBytesMax;
    if (request.applicationData.length * 3 <= limit) return undefined;
    const bytes = Buffer.byteLength(request.applicationData);
    if (bytes <= limit) return undefined;
    if (options.enforceApplicationDataLimit) {
      return new Refusal(code, `applicationData has ${bytes} bytes; server.applicationDataLimit is ${limit}`);
    }
    log.summarise('applicationData is over server.applicationDataLimit', { xid: request.xid, bytes, limit });
    return undefined;
  }
}
