import { GlobalStatus } from '../../codec/enums.js';
import { assert } from '../../store/base/assert.js';
import type { Moved, Transaction, Transition } from '../../store/contract.js';
import type { CoreContext } from './context.js';
import type { Deadlines } from './deadlines.js';
import type { LockWaits } from './lock-waits.js';
import type { PhaseTwo } from './phase-two.js';

/** The way out of Begin, for a TM, a timeout, a failed XA prepare and a saga alike. The store lets only one of them win. */
export class Decisions {
  constructor(
    private readonly context: CoreContext,
    private readonly deadlines: Deadlines,
    private readonly lockWaits: LockWaits,
    private readonly phaseTwo: PhaseTwo,
  ) {}

  /** Resolves once the move is durable, with the transaction as it then is. Starting phase two is left to the caller. */
  decide(xid: string, transition: Transition): Promise<Moved> {
    const { store, clock } = this.context;
    const moving = store.move(xid, transition, clock.now());
    // Branches that wait for its rows try again now, so that their grant shares the move's flush.
    this.lockWaits.wake(xid);
    return moving.then(
      (found) => {
        // And once more, for those that began to wait during the move.
        this.lockWaits.wake(xid);
        if (found.status !== GlobalStatus.Begin) this.deadlines.remove(xid);
        if (found.moved) this.announce(found.transaction, transition);
        return found;
      },
      (error) => {
        // The decision may have been stored all the same, so phase two must look. Only for an xid that this node
        // watches: clients can make up any number of others, and a sweep finds the real ones.
        if (this.deadlines.has(xid)) this.phaseTwo.adopt(xid);
        throw error;
      },
    );
  }

  private announce(transaction: Transaction | undefined, transition: Transition): void {
    assert(transaction?.status === transition.to, 'a move that applied returns the transaction in its new status');
    if (transaction.status === GlobalStatus.TimeoutRollbacking) {
      const { xid, applicationId, name } = transaction;
      this.context.log.warn('A transaction timed out', { xid, applicationId, name });
    }
    this.context.events.emit('decided', transaction);
  }
}
