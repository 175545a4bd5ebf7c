import { BranchStatus, BranchType, GlobalStatus, nameOf } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Branch, Transaction } from '../../../store/contract.js';
import { isSaga, needsCall, sagaBranch } from '../../core/attempt.js';
import type { Decision, Progress } from '../../core/context.js';
import type { Coordinator } from '../../core/coordinator.js';
import { describeObstacles } from '../../core/phase-two.js';
import { DECIDED_TO_COMMIT, DECIDED_TO_ROLL_BACK } from '../../core/transitions.js';
import type { Clients } from '../../rpc/clients.js';
import { stateOf } from '../states.js';
import type { BranchView, Cause, State, TransactionView } from './views.js';

const HALTED_KEPT = 1000;

function decisionOf({ status }: Transaction): Decision | null {
  if (DECIDED_TO_COMMIT.includes(status)) return 'commit';
  return DECIDED_TO_ROLL_BACK.includes(status) ? 'rollback' : null;
}

function causeOf(state: State, decision: Decision | null, branch: BranchView | null, lastError: string): Cause {
  if (branch === null || state === 'stopped') return state;
  if (branch.status === 'STOP_RETRY') return 'branch-stopped';
  const cannotUndo = decision === 'rollback' && branch.type === 'AT' && lastError.includes('_Unretryable');
  if (state === 'failed' && cannotUndo) return 'data-changed';
  return state === 'retrying' && branch.reachableAt === null ? 'rm-absent' : state;
}

/** Says why a transaction is not finished, from what the store holds and what this node has tried. */
export class Explainer {
  /** A transaction's job ends when it fails or is stopped. This keeps the count of its attempts. */
  private readonly halted = new Map<string, { last: Progress; earlier: number }>();

  constructor(
    private readonly coordinator: Coordinator,
    private readonly clients: Clients,
  ) {
    coordinator.events.on('failed', ({ xid }) => this.keepAttempts(xid));
  }

  keepAttempts(xid: string): void {
    const last = this.coordinator.operator.progressOf(xid);
    if (last === undefined) return;
    this.halted.set(xid, { last, earlier: (this.attemptsAt(xid) ?? 0) - last.attempts });
    if (this.halted.size > HALTED_KEPT) this.halted.delete(this.halted.keys().next().value as string);
  }

  lastErrorOf({ xid, reason }: Transaction): string {
    return reason || describeObstacles(this.coordinator.operator.progressOf(xid)?.obstacles ?? []);
  }

  explain(transaction: Transaction): TransactionView {
    const { xid, name, applicationId, group, beginTimeMs, timeoutMs } = transaction;
    const [state, decision] = [stateOf(transaction.status), decisionOf(transaction)];
    const lastError = maskSecrets(this.lastErrorOf(transaction));
    const branch = decision && this.branchInTheWay(transaction, decision, lastError);
    const waitingFor = branch ? this.describe(branch) : null;
    return {
      xid,
      name,
      applicationId,
      group,
      status: nameOf(GlobalStatus, transaction.status),
      state,
      decision,
      beginTimeMs,
      ageMs: Math.max(0, Date.now() - beginTimeMs),
      timeoutMs,
      attempts: this.attemptsAt(xid),
      lastError,
      waitingFor,
      cause: causeOf(state, decision, waitingFor, lastError),
    };
  }

  describe(branch: Branch): BranchView {
    return {
      branchId: `${branch.branchId}`,
      type: nameOf(BranchType, branch.type),
      status: nameOf(BranchStatus, branch.status),
      resourceId: maskSecrets(branch.resourceId),
      clientId: branch.clientId,
      reachableAt: this.clients.route(branch)?.clientId ?? null,
    };
  }

  private attemptsAt(xid: string): number | null {
    const [current, halted] = [this.coordinator.operator.progressOf(xid), this.halted.get(xid)];
    const before = halted ? halted.earlier + halted.last.attempts : 0;
    return before + (current === halted?.last ? 0 : (current?.attempts ?? 0)) || null;
  }

  /** The one that the last error names, which also holds on a node that made no attempt; else the next to be called. */
  private branchInTheWay(transaction: Transaction, decision: Decision, lastError: string): Branch | undefined {
    if (isSaga(transaction)) return sagaBranch(transaction);
    const pending = transaction.branches.filter((branch) => needsCall(decision, branch));
    const named = /branch (\d+) on /.exec(lastError)?.[1];
    return pending.find(({ branchId }) => `${branchId}` === named) ?? pending.at(decision === 'commit' ? 0 : -1);
  }
}
