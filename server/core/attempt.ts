// One attempt at phase two: tells the branches the decision and reads their answers. It changes no status.

import { BranchStatus, BranchType, GlobalStatus, nameOf } from '../../codec/enums.js';
import type { Branch, Transaction, Transition } from '../../store/contract.js';
import type { BranchAnswer, CoreContext, Decision, Obstacle, Urgency } from './context.js';
import { COMMITTING, isTimedOut, TRANSITIONS } from './transitions.js';

export type Shortfall =
  /** `left` counts the branches that are not done. `turn` is set when a saga changes direction. */
  | {
      readonly kind: 'retry';
      readonly obstacles: readonly Obstacle[];
      readonly left: number;
      readonly turn?: Transition;
    }
  | { readonly kind: 'failed'; readonly obstacles: readonly Obstacle[] };

export type AttemptResult = { readonly kind: 'finished'; readonly transition: Transition } | Shortfall;

export interface AttemptControl {
  readonly isRetry: boolean;
  /** Once true, no further branch is called. */
  readonly interrupted: boolean;
  /** How urgent a call is now. `isBackground` is for one that a committing TM does not wait for. */
  urgencyOf(isBackground: boolean): Urgency;
  /** The branches that a committing TM waits for have all committed. */
  foregroundCommitted(): void;
}

export const isSaga = ({ branches, name }: Transaction): boolean =>
  branches[0] === undefined ? name.startsWith('$Saga_') : branches[0].type === BranchType.SAGA;

/** A saga is called as a whole, through the state machine of the application that began it. */
export const sagaBranch = (transaction: Transaction, branchId = -1n): Branch => ({
  branchId,
  type: BranchType.SAGA,
  status: BranchStatus.Registered,
  resourceId: `${transaction.applicationId}#${transaction.group}`,
  clientId: '',
  // Seata's SagaResourceManager reads the status by name to choose between compensating and going forward.
  applicationData: nameOf(GlobalStatus, transaction.status),
});

export const addressOf = (transaction: Transaction, branch: Branch): Branch =>
  branch.type === BranchType.SAGA ? sagaBranch(transaction, branch.branchId) : branch;

export function needsCall(decision: Decision, { type, status }: Branch): boolean {
  if (status === BranchStatus.PhaseOne_Failed) return false;
  if (decision === 'rollback') return true;
  return type !== BranchType.SAGA_ANNOTATION && !(type === BranchType.XA && status === BranchStatus.PhaseOne_RDONLY);
}

/** An AT branch has committed locally already; phase two only deletes its undo log, so no TM waits for it. */
export const commitsInBackground = (branch: Branch): boolean =>
  branch.type === BranchType.AT || !needsCall('commit', branch);

export function obstacleOf(branch: Branch, { status, detail, rm }: BranchAnswer): Obstacle {
  if (status === undefined) return { branch, answered: false, rm, reason: detail };
  const reason = `the RM answered ${nameOf(BranchStatus, status)}${detail === '' ? '' : `: ${detail}`}`;
  return { branch, answered: true, rm, reason };
}

export const describeObstacles = (obstacles: readonly Obstacle[]): string =>
  obstacles
    .slice(0, 3)
    .map(({ branch, reason }) => `branch ${branch.branchId} on ${branch.resourceId.slice(0, 256)}: ${reason}`)
    .join('; ');

const ANSWERS = {
  commit: {
    done: BranchStatus.PhaseTwo_Committed,
    hopeless: BranchStatus.PhaseTwo_CommitFailed_Unretryable,
    xaNotFound: BranchStatus.PhaseTwo_CommitFailed_XAER_NOTA_Retryable,
  },
  rollback: {
    done: BranchStatus.PhaseTwo_Rollbacked,
    hopeless: BranchStatus.PhaseTwo_RollbackFailed_Unretryable,
    xaNotFound: BranchStatus.PhaseTwo_RollbackFailed_XAER_NOTA_Retryable,
  },
} as const;

const rolledBack = ({ status }: Transaction): Transition =>
  isTimedOut(status) ? TRANSITIONS.timedOut : TRANSITIONS.rolledBack;

export function attemptPhaseTwo(
  context: CoreContext,
  transaction: Transaction,
  control: AttemptControl,
): Promise<AttemptResult> {
  const decision = COMMITTING.includes(transaction.status) ? 'commit' : 'rollback';
  if (isSaga(transaction)) return attemptSaga(context, transaction, decision, control.urgencyOf(false));
  const attempt = new BranchAttempt(context, transaction, decision, control);
  return decision === 'commit' ? attempt.commit() : attempt.rollBack();
}

async function attemptSaga(
  { rms }: CoreContext,
  transaction: Transaction,
  decision: Decision,
  urgency: Urgency,
): Promise<AttemptResult> {
  const branch = sagaBranch(transaction);
  const answer = await rms.call(decision, transaction.xid, branch, urgency);
  const obstacles = [obstacleOf(branch, answer)];
  if (answer.status === ANSWERS[decision].hopeless) return { kind: 'failed', obstacles };
  if (decision === 'rollback') {
    if (answer.status === ANSWERS.rollback.done) return { kind: 'finished', transition: rolledBack(transaction) };
    const forward = answer.status === BranchStatus.PhaseTwo_CommitFailed_Retryable;
    return { kind: 'retry', obstacles, left: 1, turn: forward ? TRANSITIONS.sagaForward : undefined };
  }
  switch (answer.status) {
    case BranchStatus.PhaseTwo_Committed:
      return { kind: 'finished', transition: TRANSITIONS.sagaCommitted };
    case BranchStatus.PhaseTwo_Rollbacked:
      return { kind: 'finished', transition: TRANSITIONS.sagaRolledBack };
    case BranchStatus.PhaseOne_Failed:
      return { kind: 'finished', transition: TRANSITIONS.sagaVanished };
    case BranchStatus.PhaseTwo_RollbackFailed_Retryable:
      return { kind: 'retry', obstacles, left: 1, turn: TRANSITIONS.sagaBackward };
    default:
      return { kind: 'retry', obstacles, left: 1 };
  }
}

class BranchAttempt {
  private readonly obstacles: Obstacle[] = [];
  /** Done but not yet recorded. When all goes well, finishing the transaction records them in one step. */
  private done: Branch[] = [];
  private left: number;
  private hopeless = false;

  constructor(
    private readonly context: CoreContext,
    private readonly transaction: Transaction,
    private readonly decision: Decision,
    private readonly control: AttemptControl,
  ) {
    this.left = transaction.branches.length;
  }

  commit(): Promise<AttemptResult> {
    const { branches } = this.transaction;
    if (branches.some(commitsInBackground)) return this.commitWithBackground();
    return this.callByResource(branches).then((allDone) => {
      if (allDone) this.control.foregroundCommitted();
      return this.result(TRANSITIONS.committed);
    });
  }

  async rollBack(): Promise<AttemptResult> {
    await this.callByResource(this.transaction.branches.toReversed());
    return this.result(rolledBack(this.transaction));
  }

  private async commitWithBackground(): Promise<AttemptResult> {
    const foreground: Branch[] = [];
    const background: Promise<boolean>[] = [];
    for (const branch of this.transaction.branches) {
      if (commitsInBackground(branch)) background.push(this.callInOrder([branch]));
      else foreground.push(branch);
    }
    if (foreground.length === 0 || (await this.callByResource(foreground))) this.control.foregroundCommitted();
    for (const call of background) await call;
    return this.result(TRANSITIONS.committed);
  }

  private callByResource(branches: readonly Branch[]): Promise<boolean> {
    if (!this.context.options.parallelResources) return this.callInOrder(branches);
    const chains = new Map<string, Branch[]>();
    for (const branch of branches) {
      const chain = chains.get(branch.resourceId);
      if (chain === undefined) chains.set(branch.resourceId, [branch]);
      else chain.push(branch);
    }
    return Promise.all([...chains.values()].map((chain) => this.callInOrder(chain))).then((all) => all.every(Boolean));
  }

  /** Tells whether all of them are done. */
  private async callInOrder(branches: readonly Branch[]): Promise<boolean> {
    const { context, transaction, decision, control } = this;
    let allDone = true;
    // By index: across an await, an iterator and its results are all garbage.
    for (let at = 0; at < branches.length; at++) {
      const branch = branches[at] as Branch;
      if (control.interrupted) return false;
      let obstacle: Obstacle | undefined;
      if (branch.status === BranchStatus.STOP_RETRY) {
        obstacle = { branch, answered: false, reason: 'an operator stopped this branch' };
      } else if (needsCall(decision, branch)) {
        // Undone branches give up their rows before the next call, which may take long.
        if (decision === 'rollback') this.recordDone();
        const address = addressOf(transaction, branch);
        const urgency = control.urgencyOf(decision === 'commit' && commitsInBackground(branch));
        obstacle = this.judge(address, await context.rms.call(decision, transaction.xid, address, urgency));
      }
      if (obstacle === undefined) {
        this.done.push(branch);
        this.left--;
        continue;
      }
      this.obstacles.push(obstacle);
      allDone = false;
      // As in Seata, a commit's retries go past a service that is down. A rollback never skips a branch.
      if (decision === 'rollback' || obstacle.answered || !control.isRetry) break;
    }
    return allDone;
  }

  private judge(branch: Branch, answer: BranchAnswer): Obstacle | undefined {
    const { done, hopeless, xaNotFound } = ANSWERS[this.decision];
    if (answer.status === done || (answer.status === xaNotFound && this.isPastXaDeadline())) return undefined;
    this.hopeless ||= answer.status === hopeless;
    return obstacleOf(branch, answer);
  }

  /** Until then, an XA branch that its database does not know may still be about to prepare. */
  private isPastXaDeadline(): boolean {
    const { beginTimeMs, timeoutMs } = this.transaction;
    const { clock, options } = this.context;
    return clock.now() > beginTimeMs + timeoutMs + Math.max(timeoutMs, options.xaNotFoundRetryMs);
  }

  private recordDone(): void {
    if (this.done.length === 0) return;
    for (const { branchId } of this.done) {
      // If this is lost the RM hears the decision again, which it must bear anyway.
      this.context.store.finishBranch(this.transaction.xid, branchId).catch(() => {});
    }
    this.done = [];
  }

  private result(transition: Transition): AttemptResult {
    if (this.left === 0) return { kind: 'finished', transition };
    this.recordDone();
    const { obstacles, left } = this;
    return this.hopeless ? { kind: 'failed', obstacles } : { kind: 'retry', obstacles, left };
  }
}
