import type { EventEmitter } from 'node:events';
import type { BranchStatus, GlobalStatus } from '../../codec/enums.js';
import type { Clock, Log } from '../../store/base/runtime.js';
import type { Branch, Inspection, RowLock, Transaction, TransactionStore, WorkQueue } from '../../store/contract.js';

export type Decision = 'commit' | 'rollback';

/** Whether a TM or an operator is waiting for a call, whether it is a first call that nobody waits for, or a retry. */
export type Urgency = 'awaited' | 'background' | 'retry';

export interface BranchAnswer {
  /** Absent when no RM answered: none is connected, it went away, or it stayed silent. */
  readonly status: BranchStatus | undefined;
  /** The RM's failure text, or why there is no answer. */
  readonly detail: string;
  /** `<applicationId>:<ip>:<port>` of the RM that was called, if one was. */
  readonly rm?: string;
  /** Set, with no status, for XAER_NOTA from an instance that may just be unable to see the branch. */
  readonly isXaNotFound?: boolean;
}

/** How phase two leaves the core. `server/rpc` implements it. */
export interface ResourceManagers {
  /** Tells a branch's RM the decision, and always resolves. An `awaited` call goes ahead of those that wait their turn. */
  call(decision: Decision, xid: string, branch: Branch, urgency?: Urgency): Promise<BranchAnswer>;
  /** Ends the calls of this xid that still wait their turn. They resolve with no status. */
  withdraw(xid: string): void;
  canReach(branch: Branch): boolean;
  /** Asks one RM of each resource to delete its old undo logs. */
  deleteUndoLogs(saveDays: number): void;
}

export interface CoreOptions {
  /** `host:port`, the start of every xid from this node. */
  readonly address: string;
  readonly openTransactionsMax: number;
  readonly lockWaitMs: number;
  readonly commitRetryPeriodMs: number;
  readonly asyncCommitRetryPeriodMs: number;
  readonly rollbackRetryPeriodMs: number;
  /** Counted from begin; negative means for ever. */
  readonly commitRetryLimitMs: number;
  readonly rollbackRetryLimitMs: number;
  readonly unlockOnRollbackFailure: boolean;
  readonly unlockOnRollbackRetryLimit: boolean;
  readonly xaNotFoundRetryMs: number;
  /** Whether a transaction's different resources are called side by side. */
  readonly parallelResources: boolean;
  readonly applicationDataBytesMax: number;
  readonly enforceApplicationDataLimit: boolean;
  readonly undoLogSaveDays: number;
  readonly undoLogDeletePeriodMs: number;
}

/** A branch that an attempt at phase two did not get past. */
export interface Obstacle {
  readonly branch: Branch;
  /** Whether its RM answered at all. */
  readonly answered: boolean;
  /** The answer was XAER_NOTA, which in time comes to count as done. */
  readonly isXaNotFound?: boolean;
  /** As in `BranchAnswer`. */
  readonly rm?: string;
  readonly reason: string;
}

/** How this node's attempts at one transaction's phase two have gone. */
export interface Progress {
  readonly attempts: number;
  /** The branches that the last attempt that fell short began with, and those that it did not get past. */
  readonly branches: readonly Branch[];
  readonly obstacles: readonly Obstacle[];
}

/** What this node did. Listeners run in the request's way, so they must be quick and must not throw. */
export interface CoreEvents {
  began: [Transaction];
  /** It left Begin, by a request, a timeout or the end of its saga; the transaction has its new status. */
  decided: [Transaction];
  /** A saga's state machine told how it stands; the transaction is as it was before. */
  reported: [Transaction, reported: GlobalStatus];
  /** An attempt fell short, and there will be another. */
  retrying: [Transaction, Progress];
  /** It needs an operator; the transaction has its new status and reason. */
  failed: [Transaction];
  /** The transaction is as it was before its removal. */
  finished: [Transaction, outcome: GlobalStatus];
  /** A branch found a row taken, whether or not it got it by waiting. */
  conflict: [RowLock];
  /** A lock query, as for SELECT FOR UPDATE, found a row taken. */
  unlockable: [RowLock];
}

/** What all parts of the core share. */
export interface CoreContext {
  readonly store: TransactionStore & WorkQueue & Pick<Inspection, 'census'>;
  readonly rms: ResourceManagers;
  readonly clock: Clock;
  readonly log: Log;
  readonly options: CoreOptions;
  readonly events: EventEmitter<CoreEvents>;
}
