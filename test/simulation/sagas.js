// Saga state machines. Each decides its own end, reports how it stands, and can be driven on by the coordinator.

import { BranchStatus, BranchType, GlobalStatus } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';
import { insist } from './workload.js';

const { Committed, Rollbacked, CommitRetrying, RollbackRetrying, UnKnown, CommitFailed, RollbackFailed } = GlobalStatus;
const SETBACKS = [CommitRetrying, RollbackRetrying, UnKnown, CommitFailed, RollbackFailed];

export class Sagas {
  /** By xid. `end` is Committed or Rollbacked once the state machine has got there. */
  machines = new Map();

  constructor(world) {
    this.world = world;
  }

  async run(instance, xid) {
    const { random, scheduler } = this.world;
    if (this.machines.has(xid)) return;
    // A state machine may fail to store its own record.
    const machine = { end: undefined, isLost: random.chance(0.1) };
    this.machines.set(xid, machine);
    if (random.chance(0.3)) {
      const fields = { xid, branchType: BranchType.SAGA, resourceId: 'trip#book', lockKey: '', applicationData: '' };
      await instance.request({ type: MessageType.BranchRegisterRequest, ...fields });
    }
    await scheduler.sleep(random.below(random.pick([5, 50, 1500])));
    if (random.chance(0.1)) return;
    if (!machine.isLost && random.chance(0.4)) machine.end ??= random.pick([Committed, Rollbacked]);
    await this.#report(instance, xid, machine.end ?? random.pick(SETBACKS));
  }

  /** Resolves with the answer to a phase-two call. */
  async answer(instance, { type, xid }) {
    const { world } = this;
    const { random } = world;
    const goesForward = type === MessageType.BranchCommitRequest;
    const machine = this.machines.get(xid);
    if (machine === undefined || machine.isLost) {
      this.machines.set(xid, { end: undefined, isLost: true });
      return goesForward ? BranchStatus.PhaseOne_Failed : BranchStatus.PhaseTwo_Rollbacked;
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
    machine.end ??= goesForward === random.chance(0.8) ? Committed : Rollbacked;
    if (random.chance(0.5)) await this.#report(instance, xid, machine.end);
    if (machine.end === Rollbacked) return BranchStatus.PhaseTwo_Rollbacked;
    return goesForward ? BranchStatus.PhaseTwo_Committed : BranchStatus.PhaseTwo_CommitFailed_Retryable;
  }

  #report(instance, xid, globalStatus) {
    return insist(instance, { type: MessageType.GlobalReportRequest, xid, globalStatus }, Boolean);
  }
}
