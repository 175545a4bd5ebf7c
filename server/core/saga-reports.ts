import { GlobalStatus } from '../../codec/enums.js';
import type { Found, Transaction, Transition } from '../../store/contract.js';
import type { CoreContext } from './context.js';
import type { Deadlines } from './deadlines.js';
import type { Decisions } from './decisions.js';
import type { PhaseTwo } from './phase-two.js';
import { announceFailure, recordFinish } from './results.js';
import { isRunningSaga, participantsOf, storeSagaEnd } from './saga.js';
import { ENDED, FAILED, IN_PHASE_TWO, sagaTransition, TRANSITIONS } from './transitions.js';

/**
 * What state machines report. Seata's engine reports each time that it stops, also in the middle of a phase-two call,
 * which it answers only after the report's reply. So a report never waits for an attempt, and does not interrupt one.
 */
export class SagaReports {
  constructor(
    private readonly context: CoreContext,
    private readonly decisions: Decisions,
    private readonly deadlines: Deadlines,
    private readonly phaseTwo: PhaseTwo,
  ) {}

  /** Resolves with the status to reply. For anything but a saga that has yet to end, this only reads the status. */
  async take(xid: string, reported: GlobalStatus): Promise<GlobalStatus> {
    const { store, events } = this.context;
    const { status, transaction } = await store.read(xid);
    if (transaction === undefined) return status === GlobalStatus.Finished ? reported : status;
    const transition = isRunningSaga(transaction) ? sagaTransition(reported) : undefined;
    if (transition === undefined) return status;
    events.emit('reported', transaction, reported);
    try {
      return await (ENDED.includes(transition.to) ? this.end(transaction, transition) : this.setBack(xid, transition));
    } catch (error) {
      this.phaseTwo.adopt(xid); // Some of it may have been stored.
      throw error;
    }
  }

  private async end(read: Transaction, transition: Transition): Promise<GlobalStatus> {
    const { xid } = read;
    const isCommit = transition.to === GlobalStatus.Committed;
    let found: Found = { status: read.status, transaction: read };
    // In Begin, a participant can still register after the read. So close the saga first, and use what that returns.
    if (found.status === GlobalStatus.Begin) {
      found = await this.decisions.decide(
        xid,
        isCommit ? TRANSITIONS.sagaClosesForward : TRANSITIONS.sagaClosesBackward,
      );
    }
    if (found.transaction === undefined) return found.status;
    if (participantsOf(found.transaction).length === 0) {
      return (await recordFinish(this.context, found.transaction, transition)).status;
    }
    this.phaseTwo.startUnawaited(xid, await storeSagaEnd(this.context, xid, isCommit ? 'commit' : 'rollback'));
    return transition.to;
  }

  private async setBack(xid: string, transition: Transition): Promise<GlobalStatus> {
    const { store, clock } = this.context;
    const isFailure = FAILED.includes(transition.to);
    const found = await store.move(xid, transition, clock.now(), isFailure ? 'the saga reported that it failed' : '');
    this.deadlines.remove(xid);
    if (isFailure && found.status === transition.to) announceFailure(this.context, found);
    if (IN_PHASE_TWO.includes(found.status)) this.phaseTwo.sagaReported(xid, found.status);
    return found.status;
  }
}
