// Saga state machines for the traffic. Each decides its own end, and the coordinator drives on those that stall.
import { BranchStatus, GlobalStatus } from '#codec/enums.js';
import { MessageType } from '#codec/messages.js';

const { Committed, Rollbacked, CommitRetrying, RollbackRetrying, UnKnown } = GlobalStatus;

export const SAGA_NAME = '$Saga_fault';
/** An engine registers `<applicationId>#<group>`. These are the wire client's defaults. */
export const SAGA_RESOURCE = 'app#group';

export class Sagas {
  /** Committed or Rollbacked by xid, once the state machine has got there. Undefined while it runs. */
  #ends = new Map();

  /** `report(xid, globalStatus)` tells the coordinator, and resolves when it has answered or the tries are used up. */
  constructor(history, random, report) {
    Object.assign(this, { history, random, report });
  }

  get count() {
    return this.#ends.size;
  }

  /** `runSteps` resolves with whether all of them succeeded. */
  async run(xid, runSteps) {
    const { random } = this;
    if (this.#ends.has(xid)) return;
    this.#ends.set(xid, undefined);
    const succeeded = await runSteps();
    if (random.chance(0.03)) return; // The engine dies, and the timeout brings the saga to another.
    if (random.chance(0.8)) this.#end(xid, succeeded ? Committed : Rollbacked);
    await this.report(xid, this.#ends.get(xid) ?? random.pick([CommitRetrying, RollbackRetrying, UnKnown]));
  }

  /** As Seata's engine: it runs the state machine on, reports how that went, and only then answers. */
  async answer({ type, xid }) {
    const { random } = this;
    const goesForward = type === MessageType.BranchCommitRequest;
    if (!this.#ends.has(xid)) {
      this.#end(xid, Rollbacked); // The reply to its begin was lost, so it never started.
      return goesForward ? BranchStatus.PhaseOne_Failed : BranchStatus.PhaseTwo_Rollbacked;
    }
    if (this.#ends.get(xid) === undefined && random.chance(0.2)) {
      await this.report(xid, goesForward ? CommitRetrying : RollbackRetrying);
      return BranchStatus[`PhaseTwo_${goesForward ? 'Commit' : 'Rollback'}Failed_Retryable`];
    }
    const end = this.#end(xid, goesForward ? Committed : Rollbacked);
    await this.report(xid, end);
    if (end === Rollbacked) return BranchStatus.PhaseTwo_Rollbacked;
    return goesForward ? BranchStatus.PhaseTwo_Committed : BranchStatus.PhaseTwo_CommitFailed_Retryable;
  }

  /** The first end stands. */
  #end(xid, status) {
    const end = this.#ends.get(xid) ?? status;
    this.#ends.set(xid, end);
    this.history.sagaEnded(xid, end === Committed ? 'commit' : 'rollback');
    return end;
  }
}
