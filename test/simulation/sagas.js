// Saga state machines. Each decides its own end, reports how it stands, and can be driven on by the coordinator.

import { BranchStatus, GlobalStatus } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { insist, registerSagaStep, runBranch } from './workload.js';

const { Committed, Rollbacked, CommitRetrying, RollbackRetrying, UnKnown, CommitFailed, RollbackFailed } = GlobalStatus;
const SETBACKS = [CommitRetrying, RollbackRetrying, UnKnown, CommitFailed, RollbackFailed];

export class Sagas {
  /** By xid. `end` is Committed or Rollbacked once the state machine has got there. */
  machines = new Map();

  constructor(world) {
    this.world = world;
  }

  /** `isNamed` is false for an engine that joins a transaction under another name, which its first branch makes a saga. */
  async run(instance, xid, isNamed) {
    const { world } = this;
    const { random, scheduler } = world;
    if (this.machines.has(xid)) return;
    // A state machine may fail to store its own record.
    const machine = { end: undefined, isLost: random.chance(0.1), isBroken: false };
    this.machines.set(xid, machine);
    machine.isBroken = world.strikes('a saga that never recovers', xid);
    if (!isNamed && !(await registerSagaStep(instance, xid))) return;
    for (let steps = random.below(4); steps > 0; steps--) {
      const step = random.chance(0.3) ? registerSagaStep(instance, xid) : runBranch(world, xid);
      if (random.chance(0.85)) await step;
    }
    await scheduler.sleep(random.below(random.pick([5, 50, 1500])));
    if (random.chance(0.1)) return;
    if (!machine.isLost && !machine.isBroken && random.chance(0.4))
      this.#end(xid, random.pick([Committed, Rollbacked]));
    await this.#report(instance, xid, machine.end ?? random.pick(SETBACKS));
  }

  /** Resolves with the answer to a phase-two call. */
  async answer(instance, { type, xid }) {
    const { world } = this;
    const { random } = world;
    const goesForward = type === MessageType.BranchCommitRequest;
    if (!this.machines.has(xid)) this.machines.set(xid, { end: undefined, isLost: true });
    const machine = this.machines.get(xid);
    if (machine.isLost) {
      this.#end(xid, Rollbacked);
      return goesForward ? BranchStatus.PhaseOne_Failed : BranchStatus.PhaseTwo_Rollbacked;
    }

    if (machine.end === undefined && this.#isStillBroken(machine)) {
      // Exactly as Seata's engine, whose step fails again.
      await this.#report(instance, xid, goesForward ? CommitRetrying : RollbackRetrying);
      return goesForward
        ? BranchStatus.PhaseTwo_CommitFailed_Retryable
        : BranchStatus.PhaseTwo_RollbackFailed_Retryable;
    }
    if (machine.end === undefined && world.strikes('a saga that is set back', xid)) {
      const reported = this.#report(instance, xid, random.pick(SETBACKS));
      if (random.chance(0.5)) await reported;
      return random.pick([
        BranchStatus.PhaseTwo_CommitFailed_Retryable,
        BranchStatus.PhaseTwo_RollbackFailed_Retryable,
        goesForward ? BranchStatus.PhaseTwo_CommitFailed_Unretryable : BranchStatus.PhaseTwo_RollbackFailed_Unretryable,
      ]);
    }
    this.#end(xid, goesForward === random.chance(0.8) ? Committed : Rollbacked);
    if (random.chance(0.7)) await this.#report(instance, xid, machine.end);
    if (machine.end === Rollbacked) return BranchStatus.PhaseTwo_Rollbacked;
    return goesForward ? BranchStatus.PhaseTwo_Committed : BranchStatus.PhaseTwo_CommitFailed_Retryable;
  }

  /** What an operator does before resuming a saga. */
  mend(xid) {
    if (this.machines.has(xid)) this.machines.get(xid).isBroken = false;
  }

  /** Where retry limits are set, it outlasts the faults: only a limit can end its retries. */
  #isStillBroken({ isBroken }) {
    const { isCalm, plan } = this.world;
    return isBroken && (!isCalm || Math.min(plan.core.commitRetryLimitMs, plan.core.rollbackRetryLimitMs) >= 0);
  }

  #end(xid, status) {
    const machine = this.machines.get(xid);
    machine.end ??= status;
    this.world.history.sagaEnded(xid, machine.end === Committed ? 'commit' : 'rollback');
  }

  #report(instance, xid, globalStatus) {
    return insist(instance, { type: MessageType.GlobalReportRequest, xid, globalStatus }, Boolean);
  }
}
