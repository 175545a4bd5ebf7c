import { BranchStatus, BranchType, GlobalStatus, nameOf } from '../../codec/enums.js';
import type { Branch, Transaction, Transition } from '../../store/contract.js';
import type { Row } from '../../store/rows.js';
import { describeObstacles, needsCall, obstacleOf } from './attempt.js';
import type { CoreContext, Progress } from './context.js';
import type { Deadlines } from './deadlines.js';
import type { PhaseTwo } from './phase-two.js';
import { addressOf, branchToKeep, isSaga } from './saga.js';
import { applicable, DECIDED_TO_COMMIT, ENDED, IN_PHASE_TWO, removalOf, TRANSITIONS } from './transitions.js';

/** An operator's action that does not apply. The message says why. */
export class ActionRefused extends Error {}

const STOPS = [TRANSITIONS.stopCommit, TRANSITIONS.stopRollback];
const RESUMES = [TRANSITIONS.resumeCommit, TRANSITIONS.resumeRollback, TRANSITIONS.resumeTimeoutRollback];
const DISCARDS = [TRANSITIONS.discardCommit, TRANSITIONS.discardRollback, TRANSITIONS.discardDeleting];
/** A Java TC leaves these behind after either decision. */
const HIDING_DECISION: readonly GlobalStatus[] = [GlobalStatus.Deleting, GlobalStatus.Finished, GlobalStatus.UnKnown];

const notIn = (action: string, status: GlobalStatus): ActionRefused =>
  new ActionRefused(`cannot ${action} a transaction that is ${nameOf(GlobalStatus, status)}`);

/** Repairs by hand. Each goes through the transition table, and resolves with the status that it leaves. */
export class Operator {
  constructor(
    private readonly context: CoreContext,
    private readonly phaseTwo: PhaseTwo,
    private readonly deadlines: Deadlines,
  ) {}

  /** This node's attempts at the transaction, if it is working on it. */
  progressOf(xid: string): Progress | undefined {
    return this.phaseTwo.progressOf(xid);
  }

  /** Runs phase two now, also after it has failed or was stopped, and waits for that attempt. */
  async retry(xid: string): Promise<GlobalStatus> {
    const { status } = await this.live(xid);
    if (!IN_PHASE_TWO.includes(status)) await this.move(xid, 'retry', RESUMES);
    return (await this.phaseTwo.retryNow(xid)) ?? (await this.context.store.read(xid)).status;
  }

  /** No more retries until it is resumed. Its rows stay locked. */
  async stop(xid: string, reason: string): Promise<GlobalStatus> {
    const status = await this.move(xid, 'stop', STOPS, reason);
    this.phaseTwo.interrupt(xid);
    return status;
  }

  async resume(xid: string): Promise<GlobalStatus> {
    const status = await this.move(xid, 'resume', RESUMES);
    void this.phaseTwo.retryNow(xid);
    return status;
  }

  /** Marks an open transaction as failed, so that no more branches join it, and resolves with all that it then holds. */
  async failOpen(xid: string, reason: string): Promise<Transaction> {
    await this.move(xid, 'give up', [TRANSITIONS.failOpen], reason);
    this.deadlines.remove(xid);
    return this.live(xid);
  }

  /** Removes the transaction and frees its rows without telling any RM. Its outcome is remembered as failed. */
  async forceDelete(xid: string): Promise<GlobalStatus> {
    const { store, events } = this.context;
    const transaction = await this.live(xid);
    const { status } = transaction;
    const transition = ENDED.includes(status) ? removalOf(status) : applicable(status, ...DISCARDS);
    if (transition && (await store.finish(xid, transition))) {
      this.phaseTwo.interrupt(xid);
      this.deadlines.remove(xid);
      events.emit('finished', transaction, transition.to);
      return transition.to;
    }
    const after = await store.read(xid);
    if (after.transaction) throw new ActionRefused('the transaction changed meanwhile; look at it again');
    return after.status;
  }

  /** Stops the transaction, has each RM let go of its branch as `deleteBranch` does, and removes it. */
  async delete(xid: string, reason: string): Promise<GlobalStatus> {
    const { status } = await this.live(xid);
    if (status === GlobalStatus.Begin) throw notIn('delete', status);
    if (IN_PHASE_TWO.includes(status)) await this.stop(xid, reason);
    const transaction = await this.live(xid);
    if (!isSaga(transaction)) {
      for (const branch of transaction.branches.toReversed()) await this.dismiss(transaction, branch);
    }
    return this.forceDelete(xid);
  }

  /**
   * Removes one branch once its RM has let go of it. An AT branch is told to commit whatever the decision: that drops
   * its undo log and leaves its rows as they are, for data that was repaired by hand. Others hear the decision.
   */
  async deleteBranch(xid: string, branchId: bigint): Promise<void> {
    const [transaction, branch] = await this.removableBranch(xid, branchId);
    if (transaction.status === GlobalStatus.Begin) throw notIn('delete a branch of', transaction.status);
    await this.dismiss(transaction, branch);
    this.phaseTwo.interrupt(xid);
  }

  async forceDeleteBranch(xid: string, branchId: bigint): Promise<void> {
    await this.removableBranch(xid, branchId);
    await this.context.store.finishBranch(xid, branchId);
    this.phaseTwo.interrupt(xid);
  }

  /** A stopped branch is not called. A rollback waits at it, since earlier branches must not be undone first. */
  async setBranchStopped(xid: string, branchId: bigint, stopped: boolean): Promise<void> {
    const [transaction, branch] = await this.liveBranch(xid, branchId);
    if (transaction.status === GlobalStatus.Begin) throw notIn('stop or start a branch of', transaction.status);
    const from: BranchStatus[] = stopped
      ? [BranchStatus.Unknown, BranchStatus.Registered, BranchStatus.PhaseOne_Done]
      : [BranchStatus.STOP_RETRY];
    if (!from.includes(branch.status)) {
      const status = nameOf(BranchStatus, branch.status);
      throw new ActionRefused(`cannot ${stopped ? 'stop' : 'start'} a branch that is ${status}`);
    }
    await this.context.store.reportBranch(
      xid,
      branchId,
      stopped ? BranchStatus.STOP_RETRY : BranchStatus.Registered,
      '',
    );
    this.phaseTwo.interrupt(xid);
  }

  async unlock(xid: string, rows: readonly Row[]): Promise<void> {
    const freed = await Promise.all(rows.map((row) => this.context.store.unlock(xid, row)));
    if (!freed.includes(true)) throw new ActionRefused('that transaction does not hold that row');
  }

  private async dismiss(transaction: Transaction, branch: Branch): Promise<void> {
    const { xid, status } = transaction;
    const committed = DECIDED_TO_COMMIT.includes(status) || status === GlobalStatus.Committed;
    const decision = committed || branch.type === BranchType.AT ? 'commit' : 'rollback';
    if (needsCall(decision, branch)) {
      if (branch.type !== BranchType.AT && HIDING_DECISION.includes(status)) {
        throw new ActionRefused(
          `${nameOf(GlobalStatus, status)} does not show what branch ${branch.branchId} should be told; only a forced delete can remove it`,
        );
      }
      const answer = await this.context.rms.call(decision, xid, addressOf(transaction, branch));
      const accepted: (BranchStatus | undefined)[] =
        decision === 'commit'
          ? [BranchStatus.PhaseTwo_Committed]
          : [BranchStatus.PhaseTwo_Rollbacked, BranchStatus.PhaseTwo_RollbackFailed_Unretryable];
      if (!accepted.includes(answer.status)) throw new ActionRefused(describeObstacles([obstacleOf(branch, answer)]));
    }
    await this.context.store.finishBranch(xid, branch.branchId);
  }

  private async move(xid: string, action: string, choices: Transition[], reason = ''): Promise<GlobalStatus> {
    const { store, clock } = this.context;
    const { status } = await this.live(xid);
    const transition = applicable(status, ...choices);
    if (transition === undefined) throw notIn(action, status);
    const found = await store.move(xid, transition, clock.now(), reason);
    if (!found.moved && found.status !== transition.to) throw notIn(action, found.status);
    return found.status;
  }

  private async live(xid: string): Promise<Transaction> {
    const { transaction } = await this.context.store.read(xid);
    if (transaction === undefined) throw new ActionRefused('there is no such live transaction');
    return transaction;
  }

  private async liveBranch(xid: string, branchId: bigint): Promise<[Transaction, Branch]> {
    const transaction = await this.live(xid);
    if (isSaga(transaction)) throw new ActionRefused("a saga's branches belong to its state machine");
    const branch = transaction.branches.find((candidate) => candidate.branchId === branchId);
    if (branch === undefined) throw new ActionRefused('the transaction has no such branch');
    return [transaction, branch];
  }

  private async removableBranch(xid: string, branchId: bigint): Promise<[Transaction, Branch]> {
    const [transaction, branch] = await this.liveBranch(xid, branchId);
    if (branch === branchToKeep(transaction)) {
      throw new ActionRefused(
        'without this branch the transaction would pass for a saga; delete its SAGA branch first',
      );
    }
    return [transaction, branch];
  }
}
