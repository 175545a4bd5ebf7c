// One attempt at phase two: tells the branches the decision and reads their answers. It changes no status:
// results.ts stores what it comes to.

import { BranchStatus, BranchType, nameOf } from '../../codec/enums.js';
import { assert } from '../../store/base/assert.js';
import { maskSecrets } from '../../store/base/secrets.js';
import type { Branch, Transaction, Transition } from '../../store/contract.js';
import type { BranchAnswer, CoreContext, Decision, Obstacle, Urgency } from './context.js';
import { addressOf, branchToKeep, isSaga, participantsOf, sagaBranch, sagaEndOf } from './saga.js';
import { COMMITTING, isTimedOut, ROLLING_BACK, TRANSITIONS } from './transitions.js';

export { addressOf, isSaga, sagaBranch };

export interface Shortfall {
  /** `failed` is for an answer which says that trying again is pointless. */
  readonly kind: 'retry' | 'failed';
  readonly obstacles: readonly Obstacle[];
  /** How many branches are not done. */
  readonly left: number;
  /** Set when a saga's answer changes its direction. */
  readonly turn?: Transition;
}

export type AttemptResult =
  | { readonly kind: 'finished'; readonly transition: Transition }
  /** Its participants are still to be told. */
  | { readonly kind: 'saga ended'; readonly end: Decision }
  | Shortfall;

export interface AttemptControl {
  readonly isRetry: boolean;
  /** Once true, no further branch is called. */
  readonly interrupted: boolean;
  /** How urgent a call is now. `isBackground` is for one that a committing TM does not wait for. */
  urgencyOf(isBackground: boolean): Urgency;
  /** The branches that a committing TM waits for have all committed. */
  foregroundCommitted(): void;
}

export function needsCall(decision: Decision, { type, status }: Branch): boolean {
  // Its RM has undone it already.
  if (status === BranchStatus.PhaseOne_Failed || status === BranchStatus.PhaseOne_PrepareFailed) return false;
  if (decision === 'rollback') return true;
  return type !== BranchType.SAGA_ANNOTATION && !(type === BranchType.XA && status === BranchStatus.PhaseOne_RDONLY);
}

/** An AT branch has committed locally already; phase two only deletes its undo log, so no TM waits for it. */
export const commitsInBackground = (branch: Branch): boolean =>
  branch.type === BranchType.AT || !needsCall('commit', branch);

export function obstacleOf(branch: Branch, { status, detail, rm, isXaNotFound }: BranchAnswer): Obstacle {
  if (status === undefined) return { branch, answered: false, rm, isXaNotFound, reason: detail };
  const reason = `the RM answered ${nameOf(BranchStatus, status)}${detail === '' ? '' : `: ${detail}`}`;
  return { branch, answered: true, rm, reason };
}

export const describeObstacles = (obstacles: readonly Obstacle[]): string =>
  obstacles
    .slice(0, 3)
    .map(
      ({ branch, reason }) => `branch ${branch.branchId} on ${maskSecrets(branch.resourceId).slice(0, 256)}: ${reason}`,
    )
    .join('; ');

/** What RMs' answers mean. With `turning`, a saga says that it is going the other way, and `turn` stores that. */
const ANSWERS = {
  commit: {
    done: BranchStatus.PhaseTwo_Committed,
    hopeless: BranchStatus.PhaseTwo_CommitFailed_Unretryable,
    xaNotFound: BranchStatus.PhaseTwo_CommitFailed_XAER_NOTA_Retryable,
    turning: BranchStatus.PhaseTwo_RollbackFailed_Retryable,
    turn: TRANSITIONS.sagaBackward,
  },
  rollback: {
    done: BranchStatus.PhaseTwo_Rollbacked,
    hopeless: BranchStatus.PhaseTwo_RollbackFailed_Unretryable,
    xaNotFound: BranchStatus.PhaseTwo_RollbackFailed_XAER_NOTA_Retryable,
    turning: BranchStatus.PhaseTwo_CommitFailed_Retryable,
    turn: TRANSITIONS.sagaForward,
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
  assert(decision === 'commit' || ROLLING_BACK.includes(transaction.status), 'RMs hear only a stored decision');
  if (isSaga(transaction)) {
    const end = sagaEndOf(transaction);
    if (end === undefined) return callSaga(context, transaction, decision, control.urgencyOf(false));
    // The stored end is the truth. A crash, or an older report that arrived late, has left the opposite status.
    if (end !== decision) return Promise.resolve({ kind: 'saga ended', end });
  }
  const attempt = new BranchAttempt(context, transaction, decision, control);
  return decision === 'commit' ? attempt.commit() : attempt.rollBack();
}

/** Asks the state machine to go forward or to compensate. It may answer that it went the other way. */
async function callSaga(
  { rms }: CoreContext,
  transaction: Transaction,
  decision: Decision,
  urgency: Urgency,
): Promise<AttemptResult> {
  const branch = sagaBranch(transaction);
  const answer = await rms.call(decision, transaction.xid, branch, urgency);
  const ending = sagaEndingOf(transaction, decision, answer.status);
  if (ending === undefined) {
    const kind = answer.status === ANSWERS[decision].hopeless ? 'failed' : 'retry';
    const { turning, turn } = ANSWERS[decision];
    return {
      kind,
      obstacles: [obstacleOf(branch, answer)],
      left: 1,
      turn: answer.status === turning ? turn : undefined,
    };
  }
  if (participantsOf(transaction).length === 0) return { kind: 'finished', transition: ending };
  return { kind: 'saga ended', end: ending === TRANSITIONS.sagaCommitted ? 'commit' : 'rollback' };
}

function sagaEndingOf(saga: Transaction, decision: Decision, answer: BranchStatus | undefined): Transition | undefined {
  if (decision === 'rollback') return answer === BranchStatus.PhaseTwo_Rollbacked ? rolledBack(saga) : undefined;
  if (answer === BranchStatus.PhaseTwo_Committed) return TRANSITIONS.sagaCommitted;
  if (answer === BranchStatus.PhaseTwo_Rollbacked) return TRANSITIONS.sagaRolledBack;
  // It failed with nothing to compensate.
  return answer === BranchStatus.PhaseOne_Failed ? TRANSITIONS.sagaVanished : undefined;
}

/** Calls the branches: in order of registration to commit, and in reverse to roll back. */
class BranchAttempt {
  private readonly branches: readonly Branch[];
  private readonly obstacles: Obstacle[] = [];
  /** Branches that are done but still in the store. If all succeed, they go with the transaction in one step. */
  private done: Branch[] = [];
  private left: number;
  private hopeless = false;

  constructor(
    private readonly context: CoreContext,
    private readonly transaction: Transaction,
    private readonly decision: Decision,
    private readonly control: AttemptControl,
  ) {
    this.branches = participantsOf(transaction);
    this.left = this.branches.length;
  }

  commit(): Promise<AttemptResult> {
    const { branches } = this;
    if (branches.some(commitsInBackground)) return this.commitWithBackground();
    return this.callByResource(branches).then((allDone) => {
      if (allDone) this.control.foregroundCommitted();
      return this.result(TRANSITIONS.committed);
    });
  }

  async rollBack(): Promise<AttemptResult> {
    await this.callByResource(this.branches.toReversed());
    return this.result(rolledBack(this.transaction));
  }

  private async commitWithBackground(): Promise<AttemptResult> {
    const foreground: Branch[] = [];
    const background: Promise<boolean>[] = [];
    for (const branch of this.branches) {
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
    let callsOnlyXa = false;
    // An index loop, because `for...of` allocates an iterator and a result for each branch when the loop awaits.
    for (let at = 0; at < branches.length; at++) {
      const branch = branches[at] as Branch;
      if (control.interrupted) return false;
      if (callsOnlyXa && branch.type !== BranchType.XA) continue;
      let obstacle: Obstacle | undefined;
      if (branch.status === BranchStatus.STOP_RETRY) {
        obstacle = { branch, answered: false, reason: 'an operator stopped this branch' };
      } else if (needsCall(decision, branch)) {
        // Undone branches give up their rows before the next call, which may take long.
        if (decision === 'rollback') this.recordDone();
        const address = addressOf(transaction, branch);
        const urgency = control.urgencyOf(decision === 'commit' && commitsInBackground(branch));
        const isXaOver = branch.type === BranchType.XA && this.isPastXaDeadline();
        obstacle = this.judge(address, await context.rms.call(decision, transaction.xid, address, urgency), isXaOver);
      }
      if (obstacle === undefined) {
        this.done.push(branch);
        this.left--;
        continue;
      }
      this.obstacles.push(obstacle);
      allDone = false;
      // It has most likely ended already, and the XA branches behind it hold database locks until they are told.
      if (obstacle.isXaNotFound) continue;
      // Clients before 1.5 answer XAER_NOTA as a plain failure, for ever. So no XA branch waits behind a failing one.
      if (obstacle.answered && branch.type === BranchType.XA) callsOnlyXa = true;
      // As in Seata, a commit's retries go past a service that is down. A rollback waits for it.
      else if (decision === 'rollback' || obstacle.answered || !control.isRetry) break;
    }
    return allDone;
  }

  private judge(branch: Branch, answer: BranchAnswer, isXaOver: boolean): Obstacle | undefined {
    const { done, hopeless, xaNotFound } = ANSWERS[this.decision];
    if (answer.status === done) return undefined;
    if (answer.status === xaNotFound && branch.type === BranchType.XA) {
      return isXaOver ? undefined : { ...obstacleOf(branch, answer), isXaNotFound: true };
    }
    this.hopeless ||= answer.status === hopeless;
    return obstacleOf(branch, answer);
  }

  /**
   * Until then, an XA branch that its database does not know may still be about to prepare. Ask before the call,
   * since the answer may be old by the time that it arrives.
   */
  private isPastXaDeadline(): boolean {
    const { beginTimeMs, timeoutMs } = this.transaction;
    const { clock, options } = this.context;
    return clock.now() > beginTimeMs + timeoutMs + Math.max(timeoutMs, options.xaNotFoundRetryMs);
  }

  private recordDone(): void {
    if (this.done.length === 0) return;
    const kept = branchToKeep(this.transaction)?.branchId;
    for (const { branchId } of this.done) {
      if (branchId === kept) continue;
      // If this is lost the RM hears the decision again, which it must bear anyway.
      this.context.store.finishBranch(this.transaction.xid, branchId).catch(() => {});
    }
    this.done = [];
  }

  private result(transition: Transition): AttemptResult {
    if (this.left === 0) {
      assert(this.obstacles.length === 0, 'a transaction finishes only when every branch is done');
      return { kind: 'finished', transition };
    }
    this.recordDone();
    const { obstacles, left } = this;
    return { kind: this.hopeless ? 'failed' : 'retry', obstacles, left };
  }
}
