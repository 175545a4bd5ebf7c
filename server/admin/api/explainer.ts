import { BranchStatus, BranchType, GlobalStatus, nameOf } from '../../../codec/enums.js';
import { maskSecrets } from '../../../store/base/secrets.js';
import type { Branch, Store, Transaction } from '../../../store/contract.js';
import { addressOf, describeObstacles, isSaga, needsCall, sagaBranch } from '../../core/attempt.js';
import type { Decision, Progress } from '../../core/context.js';
import type { Coordinator } from '../../core/coordinator.js';
import type { Clients } from '../../rpc/clients.js';
import type { Cluster } from '../cluster/cluster.js';
import { SharedAnswer } from '../shared-answer.js';
import { decisionIn, stateOf } from '../states.js';
import { findOpenBlockers, type OpenBlocker } from './open-blockers.js';
import type { BranchView, Cause, State, TransactionView } from './views.js';

const HALTED_KEPT = 1000;

/** The ids of the branches that an error names, as `describeObstacles` words it. */
const branchesNamedIn = (error: string): string[] =>
  Array.from(error.matchAll(/(?:^|; )branch (\d+) on /g), ([, branchId]) => branchId as string);

/** Says why a transaction is not finished, from what the store holds and what this node has tried. */
export class Explainer {
  /** A transaction's job ends when it fails or is stopped. This keeps the count of its attempts. */
  private readonly halted = new Map<string, { last: Progress; earlier: number }>();
  private readonly findingBlockers: SharedAnswer<Map<string, OpenBlocker>>;
  private openBlockers = new Map<string, OpenBlocker>();

  constructor(
    private readonly coordinator: Coordinator,
    private readonly clients: Clients,
    private readonly store: Store,
    private readonly cluster: Cluster,
  ) {
    this.findingBlockers = new SharedAnswer(() => findOpenBlockers(store, cluster));
    coordinator.events.on('failed', ({ xid }) => this.keepAttempts(xid));
  }

  /** The open transactions that keep others from their rows, oldest first. */
  get blocking(): Transaction[] {
    return Array.from(this.openBlockers.values(), ({ transaction }) => transaction).sort(
      (a, b) => a.beginTimeMs - b.beginTimeMs,
    );
  }

  /** Call before explaining: learns what the other nodes have seen. */
  async refresh(): Promise<void> {
    await this.cluster.refresh();
    this.openBlockers = await this.findingBlockers.get();
  }

  forget(): void {
    this.findingBlockers.forget();
  }

  keepAttempts(xid: string): void {
    const last = this.coordinator.operator.progressOf(xid);
    if (last === undefined) return;
    this.halted.set(xid, { last, earlier: (this.attemptsAt(xid) ?? 0) - last.attempts });
    if (this.halted.size > HALTED_KEPT) this.halted.delete(this.halted.keys().next().value as string);
  }

  lastErrorOf(transaction: Transaction): string {
    const { xid, reason, branches } = transaction;
    const obstacles = this.coordinator.operator.progressOf(xid)?.obstacles ?? [];
    // Since this node's last attempt, a peer may have completed that branch, or an operator deleted it.
    const standing = obstacles.filter(
      ({ branch }) => isSaga(transaction) || branches.some(({ branchId }) => branchId === branch.branchId),
    );
    return reason || describeObstacles(standing);
  }

  explain(transaction: Transaction): TransactionView {
    const { xid, name, applicationId, group, beginTimeMs, timeoutMs } = transaction;
    const [state, decision] = [stateOf(transaction.status), decisionIn(transaction.status)];
    const lastError = maskSecrets(this.lastErrorOf(transaction));
    const named = isSaga(transaction) ? [] : branchesNamedIn(lastError);
    const isCulpritGone =
      named.length > 0 && !transaction.branches.some(({ branchId }) => named.includes(`${branchId}`));
    const waitingFor = isCulpritGone ? null : (this.nextToCall(transaction) ?? null);
    const turnedAway = state === 'open' ? (this.openBlockers.get(xid)?.conflicts ?? 0) : 0;
    let cause = this.causeOf(state, decision, waitingFor, lastError);
    if (turnedAway > 0) cause = 'blocking';
    if (isCulpritGone && state === 'failed') cause = 'branch-deleted';
    return {
      xid,
      name,
      applicationId,
      group,
      status: nameOf(GlobalStatus, transaction.status),
      state,
      decision,
      beginTimeMs,
      ageMs: Math.max(0, Math.round(this.store.now() - beginTimeMs)),
      timeoutMs,
      attempts: this.attemptsAt(xid),
      // This node's own attempts only find that the RM is not here, which is no news.
      lastError: state === 'retrying' && waitingFor?.reachableVia ? '' : lastError,
      waitingFor,
      cause,
      turnedAway,
    };
  }

  /** The branch with this id. Without one: the one that the last error names, else the first that an attempt would call. */
  nextToCall(transaction: Transaction, branchId?: string): BranchView | undefined {
    const decision = decisionIn(transaction.status);
    if (decision === null) return undefined;
    if (isSaga(transaction)) return this.describe(sagaBranch(transaction));
    const pending = transaction.branches.filter((branch) => needsCall(decision, branch));
    const ids = branchId === undefined ? branchesNamedIn(this.lastErrorOf(transaction)) : [branchId];
    const [named] = ids.flatMap((id) => pending.filter((branch) => `${branch.branchId}` === id));
    const branch = named ?? pending.at(decision === 'commit' ? 0 : -1);
    return branch && this.describe(branch, addressOf(transaction, branch));
  }

  /** `address` is where the branch is called, which differs for a saga. */
  describe(branch: Branch, address = branch): BranchView {
    const reachableAt = this.clients.route(address)?.clientId ?? null;
    return {
      branchId: `${branch.branchId}`,
      type: nameOf(BranchType, branch.type),
      status: nameOf(BranchStatus, branch.status),
      resourceId: maskSecrets(branch.resourceId),
      clientId: branch.clientId,
      reachableAt,
      reachableVia: reachableAt === null ? this.cluster.routeViaPeer(address) : null,
    };
  }

  private attemptsAt(xid: string): number | null {
    const [current, halted] = [this.coordinator.operator.progressOf(xid), this.halted.get(xid)];
    const before = halted ? halted.earlier + halted.last.attempts : 0;
    return before + (current === halted?.last ? 0 : (current?.attempts ?? 0)) || null;
  }

  private causeOf(state: State, decision: Decision | null, branch: BranchView | null, lastError: string): Cause {
    if (branch === null || state === 'stopped') return state;
    if (branch.status === 'STOP_RETRY') return 'branch-stopped';
    const cannotUndo = decision === 'rollback' && branch.type === 'AT' && lastError.includes('_Unretryable');
    if (state === 'failed' && cannotUndo) return 'data-changed';
    if (state !== 'retrying' || branch.reachableAt !== null || branch.reachableVia !== null) return state;
    return this.cluster.hasUnseenNodes ? 'rm-unseen' : 'rm-absent';
  }
}
