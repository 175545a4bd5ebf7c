import { BranchStatus, BranchType } from '../../codec/enums.js';
import { type MessageOf, MessageType } from '../../codec/messages.js';
import type { Clock, Timer } from '../../store/base/runtime.js';
import type { Branch, Store } from '../../store/contract.js';
import type { Decision } from '../core/context.js';
import { COMMITTING, ROLLING_BACK } from '../core/transitions.js';
import type { Client } from './clients.js';
import { RELAYED_ANSWERS_MAX } from './limits.js';
import { couldBeCalled } from './routing.js';

export type BranchResponse = MessageOf<
  typeof MessageType.BranchCommitResponse | typeof MessageType.BranchRollbackResponse
>;

export const decisionOf = ({ type }: BranchResponse): Decision =>
  type === MessageType.BranchCommitResponse ? 'commit' : 'rollback';

export const DONE = { commit: BranchStatus.PhaseTwo_Committed, rollback: BranchStatus.PhaseTwo_Rollbacked } as const;

const FIRST_LOOK_MS = 25;
const LOOK_PERIOD_MS_MAX = 500;

/**
 * Carries an answer from the node that it reached to the node that called, through their store. The first removes the
 * branch, and the second looks for that. Calling again instead would run the application's confirm or cancel twice,
 * and side by side if it is merely slow.
 *
 * Only "done" is carried. It is a fact about the branch, true whoever asked. What to make of a failure is for the
 * calling node to say, so that call times out and is repeated.
 */
export class AnswerRelay {
  private recording = 0;

  constructor(
    private readonly store: Pick<Store, 'read' | 'finishBranch'>,
    private readonly clock: Clock,
  ) {}

  /** For an answer to no call of this node, or to one that has timed out. */
  async record(sender: Client, response: BranchResponse): Promise<void> {
    const { xid, branchId, branchStatus } = response;
    const decision = decisionOf(response);
    if (branchStatus !== DONE[decision] || this.recording >= RELAYED_ANSWERS_MAX) return;
    this.recording++;
    try {
      const { status, transaction } = await this.store.read(xid);
      const branch = transaction?.branches.find((one) => one.branchId === branchId);
      const isDecidedSo = (decision === 'commit' ? COMMITTING : ROLLING_BACK).includes(status);
      // The order of a saga's branches tells the core how to drive it, so only the core removes them.
      const hasSaga = transaction?.branches.some(({ type }) => type === BranchType.SAGA);
      if (branch && isDecidedSo && !hasSaga && couldBeCalled(sender, branch)) {
        await this.store.finishBranch(xid, branchId);
      }
    } catch {
      // The call is repeated, as for any answer that is lost.
    }
    this.recording--;
  }

  /**
   * Calls `onGone` when the branch is no longer in the store, with whether its transaction still is. A saga is
   * called as a whole, not as a stored branch. It reports its own end, which removes the transaction.
   */
  watch(xid: string, { branchId, type }: Branch, onGone: (isLive: boolean) => void): Timer {
    let timer: Timer | undefined;
    const lookAfter = (delayMs: number): void => {
      timer = this.clock.after(delayMs, async () => {
        const found = await this.store.read(xid).catch(() => undefined);
        if (timer === undefined) return;
        const branches = found?.transaction?.branches;
        if (found && branches === undefined) onGone(false);
        else if (type !== BranchType.SAGA && branches?.every((one) => one.branchId !== branchId)) onGone(true);
        else lookAfter(Math.min(delayMs * 2, LOOK_PERIOD_MS_MAX));
      });
    };
    lookAfter(FIRST_LOOK_MS);
    return {
      cancel() {
        timer?.cancel();
        timer = undefined;
      },
    };
  }
}
